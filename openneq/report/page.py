"""A summary as one self-contained HTML page. All text passes through `_text` on its way in."""

from __future__ import annotations

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from openneq._version import __version__
from openneq.analysis import Estimate, Profile, Summary
from openneq.analysis.core.results import interval_text, with_error
from openneq.errors import InputError, OpenNEQWarning
from openneq.files import write_text
from openneq.report import auto_run, binding, plots, pull_plots
from openneq.report.json_object import work_statistics
from openneq.report.manuscript import methods_paragraph
from openneq.report.target import check_target
from openneq.report.wording import headline, printable
from openneq.typing import PathLike

_OPENING = "<!DOCTYPE html>\n<!-- A report by openneq, which may replace it. -->\n"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "openneq",  # the same data gives the same page
}
_MEANINGS = {
    "reliable": "The data passed every check of the sampling. No check can see a state that no "
    "trajectory reached, or a fault of the force field.",
    "doubtful": "The true value may lie outside the interval.",
    "unreliable": "Do not quote this number: the data cannot give it.",
}
_BAND = "The band is the 95\N{NO-BREAK SPACE}% interval."
_MOST_NAMES = 2


def write_page(summary: Summary, path: PathLike, **curves: Profile) -> None:
    """Write a summary as one HTML page, with its plots and a methods paragraph inside.

    The page has no scripts and loads nothing, so it can be mailed or opened offline.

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
    write_text(path, _page(summary, curves.values()))


def check_page_target(path: Path) -> None:
    check_target(path, _OPENING, "report")


def _page(summary: Summary, curves: Iterable[Profile]) -> str:
    one, name = _result(summary)
    body = [
        _answer(summary),
        _section("Binding", _binding(summary)),
        _section("Along the path", _curves(summary, curves)),
        _section("How the run steered itself", _steering(summary)),
        _section("The data", _data(summary)),
        _section("Estimators", _estimators(summary)),
        _methods(summary),
        _provenance(summary),
    ]
    style = (files("openneq.report") / "page.css").read_text(encoding="utf-8")
    return (
        f'{_OPENING}<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{_text(headline(one, name)[0])}, {one.verdict} · openneq</title>\n"
        f"<style>\n{style}</style>\n"
        f"</head>\n<body>\n{''.join(body)}</body>\n</html>\n"
    )


def _result(summary: Summary) -> tuple[Estimate, str]:
    """What the page leads with, and its symbol."""
    return (summary.estimate, "ΔF") if summary.binding is None else (summary.binding.delta_g, "ΔG°")


def _binding(summary: Summary) -> list[str]:
    if (found := summary.binding) is None:
        return []
    terms = _table(("Term", f"In {summary.unit}", "Verdict"), binding.rows(found))
    return [
        f'<div>{terms}<p class="faint">{_text(binding.ranges(found))}</p></div>',
        f"<div><h3>Restraints during the pull</h3>{_bullets(found.restraints or ['none'])}</div>",
    ]


def _answer(summary: Summary) -> str:
    (one, name), names = _result(summary), summary.inputs
    answer, detail = headline(one, name)
    how = f"by {one.estimator}" if summary.binding is None else binding.lines(summary.binding)[2]
    names = names if len(names) <= _MOST_NAMES else (f"{names[0]} and {len(names) - 1} more",)
    source = f" · {', '.join(names)}" * bool(names)
    at = "" if summary.temperature is None else f" · {summary.temperature:g} K"
    advice = target = ""
    if summary.auto is not None:
        target = (
            f"<p>{_text(' '.join([auto_run.state(summary), *auto_run.outlook(summary)]))}</p>\n"
        )
    elif summary.estimate.verdict != "reliable" and summary.estimator not in ("mbar", "wham", "ti"):
        advice = "<p><code>openneq plan</code> says what to run next.</p>"
    return (
        f'<header><p class="faint">openneq report{_text(source)}</p>\n<h1>{_text(answer)}</h1>\n'
        f"<p>{_text(detail)} · {_text(how)}{at}</p>\n"
        f'<div class="verdict {one.verdict}"><p><strong>{one.verdict.capitalize()}.</strong> '
        f"{_MEANINGS[one.verdict]}</p>{_bullets(one.reasons)}{advice}</div>\n"
        f"{target}"
        f'<div class="faint">{_bullets(summary.notes)}</div></header>\n'
    )


def _curves(summary: Summary, more: Iterable[Profile]) -> list[str]:
    figures = []
    for curve in (summary.pmf, summary.profile, *more):
        if curve is not None and np.isfinite(curve.value).any():
            reasons = [reason for reason in curve.reasons if reason not in summary.estimate.reasons]
            title = curve.name[0].upper() + curve.name[1:]
            if curve is summary.profile and summary.pmf is not None:
                title += " of system and trap"
            caption = " ".join([f"Estimator: {curve.estimator}. {_BAND}", *reasons])
            figures.append(
                _figure(partial(plots.plot_profile, curve), title, caption, curve.verdict)
            )
    return figures


def _steering(summary: Summary) -> list[str]:
    if summary.auto is None:
        return []
    caption = "The error is the root mean square over the range, after a least-squares shift."
    return [
        _figure(partial(plots.plot_convergence, summary), "Error after each round", caption),
        f"<div><h3>What was chosen</h3>{_bullets(summary.auto.choices)}</div>",
    ]


def _data(summary: Summary) -> list[str]:
    two_way = bool(summary.forward and summary.reverse)
    gap = " The gap between the two is what both dissipate." * two_way
    crossing = "ΔF lies in the low tail of the work, which the sample must reach."
    if two_way or summary.closure:
        crossing = "The two distributions must overlap where they cross."
    elif summary.reverse:
        crossing = "ΔF lies in the high tail of −W, which the sample must reach."
    if summary.step_variances is not None:
        crossing += " The totals are recombined from the steps of different trajectories."
    panels = [
        (pull_plots.plot_work, "Work", f"The mean, and single pulls as thin lines.{gap}"),
        (pull_plots.plot_force, "Force", "The mean of dW/dλ, and its spread among the pulls."),
        (pull_plots.plot_histograms, "Total work", crossing),
        (
            plots.plot_convergence,
            "Convergence",
            f"ΔF by {summary.estimator} from the first N trajectories. {_BAND}",
        ),
        (plots.plot_steps, "Steps", "Steps of equal variance give the smallest error."),
        (pull_plots.plot_windows, "Windows", "Each window must overlap with its neighbours."),
    ]
    panels = [each for each in panels if not (summary.auto and each[0] is plots.plot_convergence)]
    return [_figure(partial(plot, summary), title, caption) for plot, title, caption in panels]


def _estimators(summary: Summary) -> list[str]:
    rows = [
        (
            name + " *" * (name == summary.recommended),
            with_error(e.value, e.error),
            interval_text(e),
            e.verdict,
        )
        for name, e in summary.estimates.items()
    ]
    parts = [
        _table(("Estimator", f"ΔF in {summary.unit}", "95 % interval", "Verdict"), rows),
        f'<p class="faint">* Recommended. {_text(summary.why)}</p>',
        _work_table(summary),
    ]
    if reasons := [
        f"{name}: {reason}" for name, e in summary.estimates.items() for reason in e.reasons
    ]:
        parts.append(_details("The reasons for these verdicts", _bullets(reasons)))
    caption = "Lines are 95 % intervals, and the dotted one is the answer above."
    return [
        _figure(partial(plots.plot_estimates, summary), "Side by side", caption),
        f"<div>{''.join(parts)}</div>",
    ]


def _work_table(summary: Summary) -> str:
    rows = []
    for name, side in (("forward", summary.forward), ("reverse", summary.reverse)):
        if side and side.kind != "umbrella" and (work := work_statistics(side, summary.kt)):
            spread = f"{work['std']:.4g}" if work["n"] > 1 else "–"
            rows.append((name, work["n"], work["failed"], f"{work['mean']:.5g}", spread))
    table = _table((f"Work in {summary.unit}", "Pulls", "Failed", "Mean", "Std"), rows) * bool(rows)
    if closure := summary.closure:
        amount = f"{with_error(closure.value, closure.error)} {closure.unit}"
        table += f"<p>ΔF between the ends, which should be 0: {amount} {_tag(closure.verdict)}</p>"
    return table


def _methods(summary: Summary) -> str:
    lines = "".join(
        f"<p>{_text(line)}</p>" for line in methods_paragraph(summary).split("\n") if line
    )
    return (
        '<h2>Methods</h2>\n<p class="faint">This says only what the files record. Add the system, '
        f'the force field and the atoms that were pulled.</p>\n<div class="methods">{lines}</div>\n'
    )


def _provenance(summary: Summary) -> str:
    pulls: Any = summary.forward or summary.reverse
    parts = []
    for study in pulls.provenance.studies:
        text = study.text.replace("\r\n", "\n")
        parts.append(_details("The study file", f"<pre>{_text(text)}</pre>"))
    if len(summary.inputs) > _MOST_NAMES:
        parts.append(_details(f"The {len(summary.inputs)} inputs", _bullets(summary.inputs)))
    return f"<footer>{''.join(parts)}<p>Written by openneq {__version__}.</p></footer>\n"


def _figure(plot: Callable[[Any], Any], title: str, caption: str, verdict: str = "") -> str:
    """Nothing if the data has no such plot."""
    import matplotlib.style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore", OpenNEQWarning)  # the analysis has given them
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, in its own fonts
        figure = Figure(figsize=(5.2, 3.5), layout="constrained")
        try:
            plot(figure.add_subplot())
        except InputError:
            return ""
        figure.savefig(image, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f"<figure><h3>{_text(title)} {verdict and _tag(verdict)}</h3>"
        f'<img alt="Plot: {_text(title)}" width="520" height="350" src="{source}">'
        f"<figcaption>{_text(caption)}</figcaption></figure>\n"
    )


def _section(title: str, panels: list[str]) -> str:
    return f'<h2>{title}</h2>\n<div class="grid">\n{"".join(panels)}</div>\n' * any(panels)


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = ["".join(f"<th>{_text(name)}</th>" for name in header)]
    lines += [
        "".join(f"<td>{_tag(cell) if cell in _MEANINGS else _text(cell)}</td>" for cell in row)
        for row in rows
    ]
    return (
        f'<div class="scroll"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'
    )


def _details(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>"


def _bullets(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{_text(line)}</li>' for line in lines)}</ul>" * bool(lines)


def _tag(verdict: str) -> str:
    return f'<span class="tag {verdict}">{verdict}</span>'


def _text(value: Any) -> str:
    return html.escape(printable(str(value)))
