"""A summary as one tidy CSV table: a row for each estimate and for each point of each curve."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from openneq.analysis import Profile, Summary, Surface
from openneq.analysis.core.results import cell, codes_of
from openneq.files import write_text
from openneq.report import auto_run, rupture, transport
from openneq.report.fields import estimate_row
from openneq.report.short_paths import for_sharing
from openneq.report.target import check_target
from openneq.typing import PathLike

Row = tuple[Any, ...]
_FIRST_COLUMNS = "quantity,estimator,x,value,error,low,high,unit,x_name,x_unit,verdict"
_HEADER = f"{_FIRST_COLUMNS},findings,text\n"
_WIDTH = len(_HEADER.split(","))
_TIME = "simulated time", "ps"


def to_csv(summary: Summary, path: PathLike | None = None, **curves: Profile) -> str:
    """Give a summary as a CSV table, with a row for each estimate and each point of a curve.

    The first row after the header is the chosen estimate. Each row has its verdict and the codes of
    its findings, and the last rows give their reasons and the notes. No absolute path is in it.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are given in its unit.
    path : str or path, optional
        A file to write the table to.
    **curves : Profile
        Further curves, such as `friction=curve`. The keyword is their `quantity`.

    Returns
    -------
    str
        The table, whether or not it was written to a file.

    Raises
    ------
    InputError
        If `path` exists, and is neither empty nor an earlier table of this kind.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300))
    >>> print(report.to_csv(summary, "results.csv"))
    quantity,estimator,x,value,error,low,high,unit,x_name,x_unit,verdict,findings,text
    delta_f,...,kJ/mol,,,reliable,,
    ...
    """
    text = io.StringIO()
    text.write(_HEADER)
    writer = csv.writer(text, lineterminator="\n")
    summary, curves = for_sharing(summary, curves)
    for row in _rows(summary, curves):
        writer.writerow([*map(cell, row), *[""] * (_WIDTH - len(row))])
    if path is not None:
        check_csv_target(Path(path))
        write_text(path, text.getvalue())
    return text.getvalue()


def check_csv_target(path: Path) -> None:
    check_target(path, (_HEADER, f"{_FIRST_COLUMNS}\n"), "table")


def _rows(summary: Summary, more: dict[str, Profile]) -> Iterator[Row]:
    """Each may stop short of the last columns."""
    ordered = sorted(summary.estimates.values(), key=lambda e: e.estimator != summary.estimator)
    for e in ordered:
        yield estimate_row("delta_f", e.estimator, e)
    for e in ordered:
        if e.kofke_pi is not None:
            yield "kofke_pi", e.estimator, "", e.kofke_pi
    if found := summary.binding:
        yield estimate_row("delta_g", "", found.delta_g)
        for name, term in found.terms.items():
            yield estimate_row("delta_g_term", name, term)
        judged = found.delta_g.verdict, codes_of(found.delta_g.findings)
        yield "kd", "", "", found.kd, "", *found.kd_interval, "mol/L", "", "", *judged
    if run := summary.auto:
        target = auto_run.in_unit(summary, run.target_error)
        words = summary.unit, *_TIME, "reached" if run.reached else "not reached"
        yield "target_error", run.method, run.simulated_time, target, "", "", "", *words
        for time, error, verdict in auto_run.rounds(summary):
            yield "pmf_error", run.method, time, error, "", "", "", summary.unit, *_TIME, verdict
    if summary.transport is not None:
        yield from transport.csv_rows(summary.transport)
    curves = {"profile": summary.profile, "pmf": summary.pmf} | transport.curves(summary.transport)
    for quantity, curve in (curves | more).items():
        if curve is not None:
            yield from _points(quantity, curve)
    if summary.surface is not None:
        yield from _cells(summary.surface)
    for direction, ways in summary.routes.items():
        for number, route in enumerate(ways.routes if len(ways.routes) > 1 else (), 1):
            name = f"{direction} route {number}"
            yield estimate_row("route_work", name, route.mean_work, len(route.pulls), "pulls")
    if summary.rupture is not None:
        yield from rupture.csv_rows(summary.rupture)
    yield from rupture.force_rows(summary.forces)
    yield from _words(summary, more)


def _points(quantity: str, curve: Profile) -> Iterator[Row]:
    columns = (each.tolist() for each in (curve.x, curve.value, curve.error, *curve.interval))
    units, codes = (curve.unit, curve.x_name, curve.x_unit), codes_of(curve.findings)
    for verdict, *numbers in zip(curve._verdicts(), *columns, strict=True):
        yield quantity, curve.estimator, *numbers, *units, verdict, codes


def _cells(surface: Surface) -> Iterator[Row]:
    """The table has one column for a place, so the second CV's value stands as the estimator."""
    columns = (each.tolist() for each in surface._columns().values())
    units, codes = (surface.unit, surface.names[0], surface.units[0]), codes_of(surface.findings)
    for verdict, x, y, *numbers, _ in zip(surface._verdicts(), *columns, strict=True):
        second = f"{surface.names[1]} = {y:.10g} {surface.units[1]}".strip()
        yield "surface", second, x, *numbers, *units, verdict, codes


def _words(summary: Summary, more: dict[str, Profile]) -> Iterator[Row]:
    """The reason for each finding, remarks among them, and the notes."""
    results: list[Any] = [*summary.estimates.values(), summary.profile, summary.pmf]
    results += [summary.surface, *more.values()]
    notes = list(summary.notes)
    if summary.binding is not None:
        results.append(summary.binding.delta_g)
    if summary.transport is not None:
        results += transport.estimates(summary.transport).values()
    if summary.rupture is not None:
        results += rupture.results(summary.rupture)
        notes += summary.rupture.notes
    blank = ("",) * 9
    findings = (found for result in results if result is not None for found in result.findings)
    for found in dict.fromkeys(findings):
        yield "finding", *blank, found.verdict, found.code, found.reason
    for note in notes:
        yield "note", *blank, "", "", note
