"""The [protocol] table, with the study's CVs and restraints, as a `Protocol`."""

from collections.abc import Sequence

import numpy as np

from openneq.errors import InputError
from openneq.protocols import Protocol, Schedule
from openneq.protocols.cvs import CV
from openneq.protocols.restraints import Restraint
from openneq.protocols.values import coordinate, positive
from openneq.study import tables
from openneq.study.molecule import Molecule
from openneq.study.parts import Parts, spring_unit, under
from openneq.units import to_float


def make_protocol(study: tables.Study, molecule: Molecule, kelvin: float) -> Protocol:
    parts, table = Parts(study, molecule, kelvin), study.protocol
    pulled = [parts.cv(each, "cv") for each in study.cv]
    if table.kind == "constant-force":
        held, record = _held_and_recorded(study, parts, pulled[0])
        with under("protocol"):
            return Protocol.constant_force(
                pulled[0],
                _with_unit_of(table.end, parts.settled(table.start, pulled[0]), table.start),
                table.end,
                table.duration[0],
                force=table.force[0],
                spring_constant=table.spring_constant and parts.spring(table.spring_constant, "nm"),
                restraints=held,
                record=record,
            )
    if table.kind != "piecewise":
        written = table.start * len(pulled) if table.start == [tables.CURRENT] else table.start
        with under("protocol"):
            pairs = zip(
                _one_each(written, pulled, "start"), pulled, table.end * len(pulled), strict=False
            )
            start = [_with_unit_of(end, parts.settled(each, cv), each) for each, cv, end in pairs]
        table = table.model_copy(update={"start": start})
    schedule, springs = make_trap(table, [cv.unit for cv in pulled], kelvin)
    held, record = _held_and_recorded(study, parts, pulled[0])
    with under("protocol"):
        return Protocol(pulled, schedule, springs, restraints=held, record=record)


def _held_and_recorded(
    study: tables.Study, parts: Parts, pulled: CV
) -> tuple[list[Restraint], dict[str, CV]]:
    held = [parts.restraint(each, pulled) for each in study.restraint]
    return held, {name: parts.cv(each, f"record.{name}") for name, each in study.record.items()}


def _with_unit_of(end: str, start: str, written: str) -> str:
    """The current value of a CV that has no unit of its own takes that of the end."""
    if start == written or coordinate(start, "start")[1]:
        return start
    return f"{start} {coordinate(end, 'end')[1]}".strip()


def make_trap(
    table: tables.AutoTable | tables.SetByHand, cv_units: Sequence[str | None], kelvin: float | None
) -> tuple[Schedule, list[float]]:
    """The schedule and the spring constants. A CV of unknown unit takes that of its centres."""
    with under("protocol"):
        start = table.centers[0] if table.kind == "piecewise" else table.start
        units = [
            unit or coordinate(x, "start")[1] or ""
            for unit, x in zip(cv_units, _one_each(start, cv_units, "start"), strict=True)
        ]
        if table.kind == "auto":  # only its range counts
            ends = _center(table.start, units, "start"), _center(table.end, units, "end")
            return Schedule.linear(*ends, duration=1), [1.0]
        written = _one_each(table.spring_constant, units, "spring_constant")
        springs = [
            to_float(k, spring_unit(unit), "spring_constant", temperature=kelvin)
            for k, unit in zip(written, units, strict=True)
        ]
        return _schedule(table, units), springs


def _center(values: list[str], units: list[str], key: str) -> list[str]:
    pairs = zip(_one_each(values, units, key), units, strict=True)
    return [f"{to_float(value, unit, key)!r} {unit}" for value, unit in pairs]


def _schedule(table: tables.SetByHand, units: list[str]) -> Schedule:
    def center(values: list[str], key: str) -> list[str]:
        return _center(values, units, key)

    def counted_or_listed(given: int | list[list[str]], key: str) -> int | list[list[str]]:
        return given if isinstance(given, int) else [center(each, key) for each in given]

    if table.kind == "piecewise":
        knots = [center(each, "centers") for each in table.centers]
        return Schedule.piecewise(
            table.times, knots, spring_scale=table.spring_scale, smooth=table.smooth
        )
    start, end = center(table.start, "start"), center(table.end, "end")
    if table.kind == "umbrella":
        windows = counted_or_listed(table.windows, "windows")
        return Schedule.umbrella(
            start, end, table.duration, windows=windows, hold=table.hold, exchange=table.exchange
        )
    duration = _travel_time(table, units) if table.duration is None else table.duration
    if table.kind == "multistep":
        steps = counted_or_listed(table.steps, "steps")
        return Schedule.multistep(start, end, duration, steps=steps, hold=table.hold)
    if table.kind == "mirror":
        return Schedule.mirror(start, end, duration)
    build = Schedule.there_and_back if table.kind == "there-and-back" else Schedule.linear
    return build(start, end, duration, smooth=table.smooth)


def _travel_time(
    table: tables.PullTable | tables.MirrorTable | tables.MultistepTable, units: list[str]
) -> float:
    if len(set(units)) > 1:
        raise InputError("speed cannot serve CVs in different units. Give the duration.")
    start, end = ([to_float(x, units[0], "") for x in each] for each in (table.start, table.end))
    length = float(np.linalg.norm(np.subtract(end, start)))
    if not length:
        raise InputError("start and end are equal, so a speed gives no duration.")
    trips = 2 if table.kind == "there-and-back" else 1
    return trips * length / positive((table.speed or [""])[0], f"{units[0] or 1}/ps", "speed")


def _one_each(values: list[str], cvs: Sequence[object], key: str) -> list[str]:
    if len(values) != len(cvs):
        raise InputError(f"{key} has {len(values)} values, but there are {len(cvs)} CVs.")
    return values
