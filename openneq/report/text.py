"""A summary as plain text for a terminal."""

from __future__ import annotations

import textwrap

import numpy as np

from openneq.analysis import Profile, Summary, Surface
from openneq.analysis.core.results import interval_text, with_error
from openneq.analysis.diagnostics.routes import route_lines
from openneq.data.frames import spread_over
from openneq.report import auto_run, binding, rupture, transport
from openneq.report.json_object import work_statistics
from openneq.report.wording import (
    WIDTH,
    bullets,
    headline,
    kofke_sentence,
    printable,
    simulated,
    table,
)


def to_text(summary: Summary, **curves: Profile) -> str:
    """Give a summary as the text that `openneq analyze` prints.

    The answer comes first, then the work, the other estimators, the curves and the notes.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are given in its unit.
    **curves : Profile
        Further curves, such as `friction=curve`. They follow the profile and the PMF.

    Returns
    -------
    str
        The text, without a final line end.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300))
    >>> print(report.to_text(summary))
    ΔF = 9.4... kJ/mol by ...
    95 % interval: ...
    Verdict: reliable
    ...
    """
    sections = _binding(summary) + (rupture.sections(summary.rupture) if summary.rupture else [])
    sections += transport.sections(summary.transport) if summary.transport else []
    if summary.estimates:
        sections += [_headline(summary), *_steering(summary), _work(summary), _estimators(summary)]
    shown = [
        summary.profile,
        summary.pmf,
        *transport.curves(summary.transport).values(),
        *curves.values(),
    ]
    said = summary.estimate.reasons + (
        summary.transport.permeability.reasons if summary.transport else ()
    )
    sections += [_curve(curve, said) for curve in shown if curve is not None]
    if summary.surface is not None:
        sections.append(_surface(summary.surface, summary.estimate.reasons))
    for direction, found in summary.routes.items():
        if len(found.routes) > 1:
            lines = route_lines(found)
            sections.append([f"The {direction} pulls take {len(lines)} routes", *bullets(lines)])
    if summary.notes:
        sections.append(["Notes", *bullets(summary.notes)])
    return printable("\n\n".join("\n".join(lines) for lines in sections))


def _headline(summary: Summary) -> list[str]:
    one = summary.estimate
    answer, detail = headline(one)
    return [
        f"{answer} by {one.estimator}",
        detail,
        f"Verdict: {one.verdict}",
        *bullets(one.reasons),
    ]


def _binding(summary: Summary) -> list[list[str]]:
    if (found := summary.binding) is None:
        return []
    one, terms = found.delta_g, [(f"  {name}", *rest) for name, *rest in binding.rows(found)]
    return [
        [*binding.lines(found), f"Verdict: {one.verdict}", *bullets(one.reasons)],
        [*table([("Term", f"in {one.unit}", "verdict"), *terms]), binding.ranges(found)],
    ]


def _steering(summary: Summary) -> list[list[str]]:
    if summary.auto is None:
        return []
    lines = textwrap.wrap(auto_run.state(summary), WIDTH) + bullets(auto_run.outlook(summary))
    rows = [
        (f"  {simulated(time)}", f"{error:.2g}", verdict)
        for time, error, verdict in auto_run.rounds(summary)
    ]
    lines += table([("  After", f"error in {summary.unit}", "verdict"), *rows]) * bool(rows)
    return [lines, ["Chosen", *bullets(summary.auto.choices)]][: 1 + bool(summary.auto.choices)]


def _work(summary: Summary) -> list[str]:
    at = "" if summary.temperature is None else f" at {summary.temperature:g} K"
    if (first := summary.forward or summary.reverse) and first.kind == "umbrella":
        kind = "umbrella windows" + " that exchange" * (first.walkers is not None)
        return [f"{len(first.segments)} {kind}, {len(first)} replica{'s' * (len(first) > 1)}{at}"]
    rows = [(f"Work in {summary.unit}{at}", "pulls", "mean", "std")]
    for name, side in (("forward", summary.forward), ("reverse", summary.reverse)):
        if work := work_statistics(side, summary.kt):
            count = str(work["n"]) + f" (+{work['failed']} failed)" * bool(work["failed"])
            count += f" (+{work['left_out']} left out)" * bool(work["left_out"])
            spread = f"{work['std']:.4g}" if work["n"] > 1 else "-"
            rows.append((f"  {name}", count, f"{work['mean']:.6g}", spread))
    lines = table(rows)
    if summary.step_variances is not None:
        widths = np.sqrt(summary.step_variances) * summary.kt
        lines.append(
            f"  {len(widths)} steps, with std from {widths.min():.3g} to {widths.max():.3g} "
            f"(step {widths.argmax() + 1})"
        )
    if closure := summary.closure:
        amount = with_error(closure.value, closure.error)
        lines.append(f"  ΔF between the ends, which should be 0: {amount} ({closure.verdict})")
    return lines


def _estimators(summary: Summary) -> list[str]:
    rows = [("Estimator", f"ΔF in {summary.unit}", "95 % interval", "verdict")]
    for name, one in summary.estimates.items():
        mark = "*" if name == summary.recommended else " "
        rows.append(
            (f"{mark} {name}", with_error(one.value, one.error), interval_text(one), one.verdict)
        )
    why = textwrap.wrap(f"* Recommended. {summary.why}", WIDTH, subsequent_indent="  ")
    return table(rows) + why + textwrap.wrap(kofke_sentence(summary.estimates), WIDTH)


def _surface(surface: Surface, said: tuple[str, ...]) -> list[str]:
    lines = [f"PMF over {' and '.join(surface.names)} (in {surface.unit}): {surface.verdict}"]
    lines += bullets(reason for reason in surface.reasons if reason not in said)
    columns = spread_over(len(surface.y), 7)
    rows = [("  " + " \\ ".join(surface.names), *(f"{y:.3g}" for y in surface.y[columns]))]
    for row in spread_over(len(surface.x), 9):
        cells = zip(surface.value[row, columns], surface.trusted[row, columns], strict=True)
        texts = ("" if np.isnan(v) else f"{v:.1f}" if good else f"({v:.1f})" for v, good in cells)
        rows.append((f"  {surface.x[row]:.3g}", *texts))
    return [
        *lines,
        *table(rows),
        "  A blank was never visited, and one in brackets is not trusted.",
    ]


def _curve(curve: Profile, said: tuple[str, ...]) -> list[str]:
    unit = f", in {curve.unit}" * bool(curve.unit)
    lines = [f"{curve.name[0].upper()}{curve.name[1:]} ({curve.estimator}{unit}): {curve.verdict}"]
    lines += bullets(reason for reason in curve.reasons if reason not in said)
    rows = [(f"  {curve.x_name}" + f" in {curve.x_unit}" * bool(curve.x_unit), "", "")]
    for point in spread_over(len(curve.x), 9).tolist():
        known = np.isfinite(curve.value[point])
        amount = with_error(curve.value[point], curve.error[point]) if known else "no data"
        doubt = "not trusted" if known and not curve.trusted[point] else ""
        rows.append((f"  {round(curve.x[point], 9) + 0.0:.4g}", amount, doubt))
    return lines + table(rows)
