"""A summary as one tidy CSV table: a row for each estimate and for each point of each curve."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from pathlib import Path

from openneq.analysis import Profile, Summary
from openneq.analysis.core.results import cell, codes_of
from openneq.files import write_text
from openneq.report.rows import Row
from openneq.report.sections import sections_of, with_curves
from openneq.report.short_paths import for_sharing
from openneq.report.target import check_target
from openneq.typing import PathLike

_HEADER = ",".join(Row._fields) + "\n"
_FIRST_RELEASE_HEADER = _HEADER.replace(",findings,text", "")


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
    for *columns, findings, words in _rows(for_sharing(with_curves(summary, curves))):
        writer.writerow(map(cell, (*columns, codes_of(findings), words)))
    if path is not None:
        check_csv_target(Path(path))
        write_text(path, text.getvalue())
    return text.getvalue()


def check_csv_target(path: Path) -> None:
    check_target(path, (_HEADER, _FIRST_RELEASE_HEADER), "table")


def _rows(summary: Summary) -> Iterator[Row]:
    """The results, then the reason for each of their findings, and then the notes."""
    findings, notes = {}, [Row("note", text=note) for note in summary.notes]
    for section in sections_of(summary):
        for row in section.rows():
            findings.update(dict.fromkeys(row.findings))
            if row.quantity == "note":
                notes.append(row)
            else:
                yield row
    for found in findings:
        yield Row("finding", verdict=found.verdict, findings=[found], text=found.reason)
    yield from notes
