"""A summary as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from openneq._version import __version__
from openneq.analysis import Profile, Summary
from openneq.data.records.studies import without_paths
from openneq.errors import InputError
from openneq.files import write_text
from openneq.report.blocks import Block, Figure, Remarks
from openneq.report.manuscript import methods_paragraph
from openneq.report.sections import answers_first, with_curves
from openneq.report.short_paths import for_sharing
from openneq.report.target import check_target
from openneq.report.wording import printable
from openneq.typing import PathLike

_OPENING = "<!DOCTYPE html>\n<!-- A report by openneq, which may replace it. -->\n"
_MEANINGS = {
    "reliable": "The data passed every check of the sampling. No check can see a state that no "
    "trajectory reached, or a fault of the force field.",
    "doubtful": "The true value may lie outside the interval.",
    "unreliable": "Do not quote this number: the data cannot give it.",
}
_MOST_NAMES = 2  # of inputs at the top of the page
_PLOT_STYLE = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "openneq",  # the same data gives the same page
}


def write_page(summary: Summary, path: PathLike, **curves: Profile) -> None:
    """Write a summary as one HTML page, with its plots and a methods paragraph inside.

    The page has no scripts and loads nothing, so it can be mailed or opened offline. It holds
    no absolute path.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are shown in its unit.
    path : str or path
        The file to write.
    **curves : Profile
        Further curves, such as `friction=curve`. They are plotted after the profile.

    Raises
    ------
    InputError
        If `path` exists, and is neither empty nor an earlier report.

    Examples
    --------
    >>> from pathlib import Path
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300))
    >>> report.write_page(summary, "report.html")
    >>> Path("report.html").read_text(encoding="utf-8").splitlines()[0]
    '<!DOCTYPE html>'
    """
    check_page_target(Path(path))
    write_text(path, _page(for_sharing(with_curves(summary, curves))))


def check_page_target(path: Path) -> None:
    check_target(path, (_OPENING,), "report")


def _page(summary: Summary) -> str:
    sections = answers_first(summary)
    lead = sections[0].lead()
    status: list[Block] = []
    by_title: dict[str, list[Block]] = {}
    for section in sorted(sections, key=lambda section: section.is_evidence):
        for block in section.blocks():
            if isinstance(block, Remarks) and block.is_status:
                status.append(block)
            elif block != lead:
                blocks = by_title.setdefault(section.title, [])
                is_main = isinstance(block, Figure) and block.is_main
                blocks.insert(0 if is_main else len(blocks), block)
    studies = sections[0].pulls.provenance.studies
    page = _template().render(
        summary=summary,
        lead=lead,
        status=status,
        sections=by_title,
        temperature="" if summary.temperature is None else f"{summary.temperature:g} K",
        methods=methods_paragraph(summary),
        studies=[without_paths(study.text.replace("\r\n", "\n")) for study in studies],
    )
    return _OPENING + printable(page.lstrip())


def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("openneq", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    constants = {"meanings": _MEANINGS, "most_names": _MOST_NAMES, "version": __version__}
    helpers = {"svg": _svg, "kind": lambda block: type(block).__name__}
    return environment.get_template("page.html", globals=constants | helpers)


def _svg(plot: Callable[[Any], Any]) -> str:
    """In base 64, or nothing if the data has no such plot."""
    import matplotlib.figure
    import matplotlib.style

    image = io.BytesIO()
    with matplotlib.style.context(["default", _PLOT_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, in its own fonts
        canvas = matplotlib.figure.Figure(figsize=(5.2, 3.5), layout="constrained")
        try:
            plot(canvas.add_subplot())
        except InputError:
            return ""
        canvas.savefig(image, format="svg", dpi=200, metadata={"Date": None})
    return base64.b64encode(image.getvalue()).decode()
