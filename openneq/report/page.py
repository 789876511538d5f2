"""A summary as one self-contained HTML page."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from openneq._version import __version__
from openneq.analysis import Estimate, Forces, Profile, Rupture, Summary, forces
from openneq.analysis.core.results import interval_text, with_error
from openneq.analysis.diagnostics.routes import route_lines
from openneq.data.frames import spread_over
from openneq.data.provenance import without_paths
from openneq.errors import InputError
from openneq.files import write_text
from openneq.report import (
    auto_run,
    binding,
    cv_plots,
    force_plots,
    plots,
    pull_plots,
    rupture,
    transport,
)
from openneq.report import markup as html
from openneq.report.json_object import work_statistics
from openneq.report.manuscript import methods_paragraph
from openneq.report.short_paths import for_sharing
from openneq.report.target import check_target
from openneq.report.wording import headline, kofke_sentence
from openneq.typing import PathLike

_OPENING = "<!DOCTYPE html>\n<!-- A report by openneq, which may replace it. -->\n"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MEANINGS = {
    "reliable": "The data passed every check of the sampling. No check can see a state that no "
    "trajectory reached, or a fault of the force field.",
    "doubtful": "The true value may lie outside the interval.",
    "unreliable": "Do not quote this number: the data cannot give it.",
}
_BAND = "The band is the 95\N{NO-BREAK SPACE}% interval."
_MOST_NAMES, _MOST_RECORDED, _FORCE_POINTS = 2, 4, 100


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
    summary, curves = for_sharing(summary, curves)
    write_text(path, _page(summary, curves.values()))


def check_page_target(path: Path) -> None:
    check_target(path, (_OPENING,), "report")


def _page(summary: Summary, curves: Iterable[Profile]) -> str:
    one, name, _ = _result(summary)
    body = [
        _answer(summary),
        html.section("Binding", _binding(summary)),
        html.section("Rupture", _rupture(summary)),
        html.section("Transport", _transport(summary)),
        html.section("Along the path", _curves(summary, curves)),
        html.section("What the pulls did", _routes(summary)),
        html.section("How the run steered itself", _steering(summary)),
        html.section("The data", _data(summary) if summary.estimates else []),
        html.section("Estimators", _estimators(summary) if summary.estimates else []),
        _methods(summary),
        _provenance(summary),
    ]
    style = (files("openneq.report") / "page.css").read_text(encoding="utf-8")
    return (
        f'{_OPENING}<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{html.text(_headline(one, name)[0])}, {one.verdict} · openneq</title>\n"
        f"<style>\n{style}</style>\n"
        f"</head>\n<body>\n{''.join(body)}</body>\n</html>\n"
    )


def _result(summary: Summary) -> tuple[Estimate, str, str]:
    """What the page leads with, its name, and a few words more."""
    if summary.binding is not None:
        return summary.binding.delta_g, "ΔG°", binding.lines(summary.binding)[2]
    if summary.transport is not None:
        how = f"with D from the {summary.transport.diffusion.estimator}"
        return summary.transport.permeability, "Permeability", how
    if summary.rupture is not None:
        return rupture.lead(summary.rupture)
    return summary.estimate, "ΔF", f"by {summary.estimator}"


def _headline(one: Estimate, name: str) -> tuple[str, str]:
    return (transport.headline if name == "Permeability" else headline)(one, name)


def _transport(summary: Summary) -> list[str]:
    if (found := summary.transport) is None:
        return []
    captions = {
        "PMF from the water": (found.pmf, "It is 0 at the ends of the range."),
        "Diffusion coefficient": (found.diffusion, "It is pooled as far as its noise needs."),
        "Resistance": (found.resistance, "This is exp(PMF/kT)/D, whose area is 1/P."),
    }
    panels = [
        html.figure(partial(plots.plot_profile, curve), title, f"{words} {_BAND}", curve.verdict)
        for title, (curve, words) in captions.items()
        if np.isfinite(curve.value).any()
    ]
    if (one := found.conductance) is not None:
        answer, detail = map(html.text, transport.headline(one, "Greatest conductance"))
        own = [reason for reason in one.reasons if reason not in found.permeability.reasons]
        title = f"<h3>{answer} {html.tag(one.verdict)}</h3>"
        panels.append(f"<div>{title}<p>{detail}</p>{html.bullets(own)}</div>")
    return panels


def _rupture(summary: Summary) -> list[str]:
    if (found := summary.rupture) is None:
        return []
    means = "Lines are 95 % intervals, and an open circle is not reliable."
    spread = "Of the pulls that broke." if found.speeds else "The runs that never broke count too."
    tables = "".join(html.table(header, rows) for header, *rows in rupture.tables(found))
    tables += f'<div class="faint">{html.bullets([*rupture.reasons(found), *found.notes])}</div>'
    if rows := rupture.free_energies(found):
        tables += f"{html.table(rows[0], rows[1:])}<p>{html.text(rupture.agreement(found))}</p>"
    fits = "".join(
        f"<h3>{html.text(fit.distance.estimator)} fit {html.tag(fit.verdict)}</h3>"
        f"{html.table((rows := rupture.parameters(fit))[0], rows[1:])}"
        f'<div class="faint">{html.bullets(fit.reasons)}</div>'
        for fit in rupture.fits(found)
    )
    return [
        *_force_curves(found),
        html.figure(partial(force_plots.plot_spectrum, found), "Force spectrum", means),
        html.figure(partial(force_plots.plot_ruptures, found), "Distribution", spread),
        f"<div>{tables}</div>",
        f"<div>{fits}</div>" * bool(fits),
    ]


def _force_curves(found: Forces | Rupture) -> list[str]:
    caption = "Single pulls, smoothed." + " Dots mark their peaks." * isinstance(found, Rupture)
    return [
        html.figure(
            partial(force_plots.plot_forces, found, against=x), f"Force against {x}", caption
        )
        for x in ("extension", "time")
    ]


def _routes(summary: Summary) -> list[str]:
    panels = []
    for direction, found in summary.routes.items():
        pulls = getattr(summary, direction)
        for name in list(pulls.observables)[:_MOST_RECORDED]:
            plot = partial(cv_plots.plot_routes, pulls, found, name)
            caption = "Each route has its colour, and an odd pull is black."
            panels.append(html.figure(plot, f"{name} in the {direction} pulls", caption))
        if len(found.routes) > 1:
            lines = route_lines(found)
            panels.append(f"<div><h3>The {direction} routes</h3>{html.bullets(lines)}</div>")
    return panels


def _binding(summary: Summary) -> list[str]:
    if (found := summary.binding) is None:
        return []
    terms = html.table(("Term", f"In {summary.unit}", "Verdict"), binding.rows(found))
    held = html.bullets(found.restraints or ["none"])
    return [
        f'<div>{terms}<p class="faint">{html.text(binding.ranges(found))}</p></div>',
        f"<div><h3>Restraints during the pull</h3>{held}</div>",
    ]


def _answer(summary: Summary) -> str:
    (one, name, how), names = _result(summary), summary.inputs
    answer, detail = _headline(one, name)
    names = names if len(names) <= _MOST_NAMES else (f"{names[0]} and {len(names) - 1} more",)
    source = f" · {', '.join(names)}" * bool(names)
    at = "" if summary.temperature is None else f" · {summary.temperature:g} K"
    advice = target = ""
    if summary.auto is not None:
        target = (
            f"<p>{html.text(' '.join([auto_run.state(summary), *auto_run.outlook(summary)]))}</p>\n"
        )
    elif (
        summary.estimate.verdict != "reliable"
        and summary.estimator not in ("mbar", "wham", "ti")
        and not summary.rupture
    ):
        advice = "<p><code>openneq plan</code> says what to run next.</p>"
    return (
        f'<header><p class="faint">openneq report{html.text(source)}</p>\n'
        f"<h1>{html.text(answer)}</h1>\n"
        f"<p>{html.text(detail)} · {html.text(how)}{at}</p>\n"
        f'<div class="verdict {one.verdict}"><p><strong>{one.verdict.capitalize()}.</strong> '
        f"{_MEANINGS[one.verdict]}</p>{html.bullets(one.reasons)}{advice}</div>\n"
        f"{target}"
        f'<div class="faint">{html.bullets(summary.notes)}</div></header>\n'
    )


def _curves(summary: Summary, more: Iterable[Profile]) -> list[str]:
    figures = []
    if (surface := summary.surface) is not None:
        reasons = [reason for reason in surface.reasons if reason not in summary.estimate.reasons]
        caption = " ".join(
            ["Blank cells were never visited, and dotted ones are not trusted.", *reasons]
        )
        plot = partial(cv_plots.plot_surface, surface)
        figures.append(html.figure(plot, "PMF over two CVs", caption, surface.verdict))
    for curve in (summary.pmf, summary.profile, *more):
        if curve is not None and np.isfinite(curve.value).any():
            reasons = [reason for reason in curve.reasons if reason not in summary.estimate.reasons]
            title = curve.name[0].upper() + curve.name[1:]
            if curve is summary.profile and summary.pmf is not None:
                title += " of system and trap"
            caption = " ".join([f"Estimator: {curve.estimator}. {_BAND}", *reasons])
            figures.append(
                html.figure(partial(plots.plot_profile, curve), title, caption, curve.verdict)
            )
    return figures


def _steering(summary: Summary) -> list[str]:
    if summary.auto is None:
        return []
    caption = "The error is the root mean square over the range, after a least-squares shift."
    return [
        html.figure(partial(plots.plot_convergence, summary), "Error after each round", caption),
        f"<div><h3>What was chosen</h3>{html.bullets(summary.auto.choices)}</div>",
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
    figures = [
        html.figure(partial(plot, summary), title, caption) for plot, title, caption in panels
    ]
    if summary.rupture is None and (pulls := summary.forward or summary.reverse):
        with suppress(InputError):
            some = pulls[spread_over(len(pulls), 20)]
            figures[2:2] = _force_curves(forces(some, points=_FORCE_POINTS))
    return figures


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
        html.table(("Estimator", f"ΔF in {summary.unit}", "95 % interval", "Verdict"), rows),
        f'<p class="faint">* Recommended. {html.text(summary.why)}</p>',
        f'<p class="faint">{html.text(kofke_sentence(summary.estimates))}</p>',
        _work_table(summary),
    ]
    if reasons := [
        f"{name}: {reason}" for name, e in summary.estimates.items() for reason in e.reasons
    ]:
        parts.append(html.details("The reasons for these verdicts", html.bullets(reasons)))
    caption = "Lines are 95 % intervals, and the dotted one is the answer above."
    return [
        html.figure(partial(plots.plot_estimates, summary), "Side by side", caption),
        f"<div>{''.join(parts)}</div>",
    ]


def _work_table(summary: Summary) -> str:
    rows = []
    for name, side in (("forward", summary.forward), ("reverse", summary.reverse)):
        if side and side.kind != "umbrella" and (work := work_statistics(side, summary.kt)):
            spread = f"{work['std']:.4g}" if work["n"] > 1 else "–"
            rows.append((name, work["n"], work["failed"], f"{work['mean']:.5g}", spread))
    table = html.table((f"Work in {summary.unit}", "Pulls", "Failed", "Mean", "Std"), rows) * bool(
        rows
    )
    if closure := summary.closure:
        amount = f"{with_error(closure.value, closure.error)} {closure.unit}"
        table += (
            f"<p>ΔF between the ends, which should be 0: {amount} {html.tag(closure.verdict)}</p>"
        )
    return table


def _methods(summary: Summary) -> str:
    lines = "".join(
        f"<p>{html.text(line)}</p>" for line in methods_paragraph(summary).split("\n") if line
    )
    return (
        '<h2>Methods</h2>\n<p class="faint">This says only what the files record. Add the system, '
        f'the force field and the atoms that were pulled.</p>\n<div class="methods">{lines}</div>\n'
    )


def _provenance(summary: Summary) -> str:
    pulls: Any = summary.forward or summary.reverse
    parts = []
    for study in pulls.provenance.studies:
        text = without_paths(study.text.replace("\r\n", "\n"))
        parts.append(html.details("The study file", f"<pre>{html.text(text)}</pre>"))
    if len(summary.inputs) > _MOST_NAMES:
        parts.append(
            html.details(f"The {len(summary.inputs)} inputs", html.bullets(summary.inputs))
        )
    return f"<footer>{''.join(parts)}<p>Written by openneq {__version__}.</p></footer>\n"
