"""A summary as one tidy CSV table: a row for each estimate and for each point of each curve."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from openneq.analysis import Profile, Summary, Surface
from openneq.analysis.core.results import cell
from openneq.files import write_text
from openneq.report import auto_run, rupture, transport
from openneq.report.fields import estimate_row
from openneq.report.target import check_target
from openneq.typing import PathLike

_HEADER = "quantity,estimator,x,value,error,low,high,unit,x_name,x_unit,verdict\n"
_TIME = "simulated time", "ps"


def to_csv(summary: Summary, path: PathLike | None = None, **curves: Profile) -> str:
    """Give a summary as a CSV table, with a row for each estimate and each point of a curve.

    The first row after the header is the chosen estimate.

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
    quantity,estimator,x,value,error,low,high,unit,x_name,x_unit,verdict
    delta_f,...,kJ/mol,,,reliable
    ...
    """
    text = io.StringIO()
    text.write(_HEADER)
    rows = (map(cell, row) for row in _rows(summary, curves))
    csv.writer(text, lineterminator="\n").writerows(rows)
    if path is not None:
        check_csv_target(Path(path))
        write_text(path, text.getvalue())
    return text.getvalue()


def check_csv_target(path: Path) -> None:
    check_target(path, _HEADER, "table")


def _rows(summary: Summary, more: dict[str, Profile]) -> Iterator[tuple[Any, ...]]:
    ordered = sorted(summary.estimates.values(), key=lambda e: e.estimator != summary.estimator)
    for e in ordered:
        yield estimate_row("delta_f", e.estimator, e)
    if found := summary.binding:
        named = [
            ("delta_g", "", found.delta_g),
            *(("delta_g_term", *t) for t in found.terms.items()),
        ]
        for quantity, name, e in named:
            yield estimate_row(quantity, name, e)
        yield "kd", "", "", found.kd, "", *found.kd_interval, "mol/L", "", "", found.delta_g.verdict
    if run := summary.auto:
        target, state = (
            auto_run.in_unit(summary, run.target_error),
            "reached" if run.reached else "not reached",
        )
        yield (
            "target_error",
            run.method,
            run.simulated_time,
            target,
            "",
            "",
            "",
            summary.unit,
            *_TIME,
            state,
        )
        for time, error, verdict in auto_run.rounds(summary):
            yield "pmf_error", run.method, time, error, "", "", "", summary.unit, *_TIME, verdict
    if summary.transport is not None:
        yield from transport.csv_rows(summary.transport)
    more = transport.curves(summary.transport) | more
    for quantity, curve in ({"profile": summary.profile, "pmf": summary.pmf} | more).items():
        if curve is None:
            continue
        poor = "unreliable" if curve.verdict == "unreliable" else "doubtful"
        columns = curve.x, curve.value, curve.error, *curve.interval, curve.trusted
        for *numbers, trusted in zip(*(column.tolist() for column in columns), strict=True):
            words = curve.unit, curve.x_name, curve.x_unit, "reliable" if trusted else poor
            yield quantity, curve.estimator, *numbers, *words
    if summary.surface is not None:
        yield from _cells(summary.surface)
    for direction, ways in summary.routes.items():
        for number, route in enumerate(ways.routes if len(ways.routes) > 1 else (), 1):
            name = f"{direction} route {number}"
            yield estimate_row("route_work", name, route.mean_work, len(route.pulls), "pulls")
    if summary.rupture is not None:
        yield from rupture.csv_rows(summary.rupture)
    yield from rupture.force_rows(summary.forces)


def _cells(surface: Surface) -> Iterator[tuple[Any, ...]]:
    """The table has one column for a place, so the second CV's value stands as the estimator."""
    poor = "unreliable" if surface.verdict == "unreliable" else "doubtful"
    columns = (each.tolist() for each in surface._columns().values())
    for x, y, *numbers, trusted in zip(*columns, strict=True):
        words = surface.unit, surface.names[0], surface.units[0], "reliable" if trusted else poor
        second = f"{surface.names[1]} = {y:.10g} {surface.units[1]}".strip()
        yield "surface", second, x, *numbers, *words
