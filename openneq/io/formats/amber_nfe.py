"""AMBER's nfe (or ncsu) &smd output: time, n CVs, n centres, n springs and the total work."""

import re
from dataclasses import replace

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import warn_harmless
from openneq.io.assemble.gather import gather
from openneq.io.assemble.raw_pull import RawPull, unnamed_cv
from openneq.io.assemble.restarts import stitched
from openneq.io.file import File, Source, each
from openneq.io.numbers import LOOKALIKES, Digits, Rows, as_number, not_a_number
from openneq.io.options import Reading, cv_scale
from openneq.units import KJ_PER_KCAL


def detect(file: File) -> bool:
    return file.says(r"#\s*MD\stime.*handle_position")


def read(files: list[File], reading: Reading) -> list[Source]:
    reading.check_unit("energy", "kcal/mol", "AMBER output")
    reading.check_unit("time", "ps", "AMBER output")
    return gather(each(files, lambda file: _pull(file, reading)), reading)


def _pull(file: File, reading: Reading) -> RawPull:
    text = file.text()
    rows = Rows(text, file.name)
    count, extra = divmod(rows.width - 2, 3)
    if extra or count < 1:
        raise InputError(f"{file.name} has {rows.width} columns; nfe writes 3 for each CV, and 2.")
    scale, unit = cv_scale(reading.cv_unit("AMBER", "Å"))
    cv, center, spring = (rows.columns(range(1 + i * count, 1 + (i + 1) * count)) for i in range(3))
    pull = RawPull(
        file.name,
        rows[rows.width - 1] * KJ_PER_KCAL,
        clock=rows[0],
        center=center * scale,
        cv=cv * scale,
        spring=spring * KJ_PER_KCAL / scale**2,
        coordinates=[unnamed_cv(unit)] * count,
    )
    total = _total(text, file.name)
    if total is None or len(pull) < 2:
        warn_harmless(f"{file.name} has no 'total work done' line, so the run did not finish.")
        return stitched(pull)
    reading.note(
        "AMBER nfe: the last frame has the footer's total work. Its centre and CV are not "
        "printed, and were extrapolated by one output interval."
    )
    return stitched(_with_last_frame(pull, total * KJ_PER_KCAL))


def _total(text: str, name: str) -> float | None:
    footers = re.findall(r"(?i)total work done:[ \t]*(\S+)(\s?)", text)
    if len(footers) > 1:
        raise InputError(f"{name} holds several runs. Give each its own file.")
    if not footers:
        return None
    field, ending = footers[0]
    field = field.translate(LOOKALIKES).replace(",", ".")
    digits = Digits.of(field)
    if not ending and (digits is None or digits.decimals < 10):  # cut off within the number
        return None
    total = as_number(field)
    if total is None:
        raise not_a_number(field, f"{name}, total work")
    return total


def _with_last_frame(pull: RawPull, total: float) -> RawPull:
    center = _next(pull.center)
    last = replace(
        pull,
        work=np.array([total]),
        clock=2 * pull.clock[-1:] - pull.clock[-2],
        center=center[None],
        cv=pull.cv[-1:] + center - pull.center[-1],
        spring=_next(pull.spring).clip(min=0),
    )
    return pull.followed_by(last)


def _next(values: Array) -> Array:
    """The row after the last, on a path of cubic splines or of straight lines."""
    step = values[-1] - values[-2]
    if len(values) >= 4:
        bend = np.diff(values[-3:], 2, axis=0)[0] + np.diff(values[-4:], 3, axis=0)[0]
        step = np.where(np.abs(bend) < np.abs(step), step + bend, step)
    return np.asarray(values[-1] + step)
