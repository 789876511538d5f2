"""The pieces of the HTML page. All text passes through `text` on its way in."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any, get_args

from openneq.analysis.core.results import Verdict
from openneq.errors import InputError
from openneq.report.wording import printable

_STYLE = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "openneq",  # the same data gives the same page
}


def figure(plot: Callable[[Any], Any], title: str, caption: str, verdict: str = "") -> str:
    """Nothing if the data has no such plot."""
    import matplotlib.style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, in its own fonts
        canvas = Figure(figsize=(5.2, 3.5), layout="constrained")
        try:
            plot(canvas.add_subplot())
        except InputError:
            return ""
        canvas.savefig(image, format="svg", dpi=200, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f"<figure><h3>{text(title)} {verdict and tag(verdict)}</h3>"
        f'<img alt="Plot: {text(title)}" width="520" height="350" src="{source}">'
        f"<figcaption>{text(caption)}</figcaption></figure>\n"
    )


def section(title: str, panels: list[str]) -> str:
    return f'<h2>{title}</h2>\n<div class="grid">\n{"".join(panels)}</div>\n' * any(panels)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = ["".join(f"<th>{text(name)}</th>" for name in header)]
    lines += [
        "".join(
            f"<td>{tag(cell) if cell in get_args(Verdict) else text(cell)}</td>" for cell in row
        )
        for row in rows
    ]
    return (
        f'<div class="scroll"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'
    )


def details(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>"


def bullets(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{text(line)}</li>' for line in lines)}</ul>" * bool(lines)


def tag(verdict: str) -> str:
    return f'<span class="tag {verdict}">{verdict}</span>'


def text(value: Any) -> str:
    return escape(printable(str(value)))
