"""A `Protocol` as the keys of a [protocol] table, in the units that the user chose."""

from collections.abc import Sequence
from math import isclose
from typing import Any

import numpy as np

from openneq.data.ensemble import Array
from openneq.protocols import Protocol, Schedule
from openneq.protocols.schedule import window_centers
from openneq.study import tables
from openneq.study.parts import spring_unit
from openneq.study.steering import make_trap
from openneq.units import split, to_float

_NAME = "The study's protocol"
_Pulls = tables.PullTable | tables.MirrorTable | tables.MultistepTable | tables.PiecewiseTable


def protocol_keys(
    protocol: Protocol, direction: str, old: tables.SetByHand, kelvin: float | None
) -> dict[str, Any]:
    """The table that runs `protocol`, which was made from that of `old`, in `direction`.

    A value that need not change keeps its text, and a key that is left out is to be removed.
    """
    keys = old.model_dump(exclude_unset=True)
    schedule, springs = make_trap(old, protocol.schedule.units, kelvin)
    new, new_springs = protocol.schedule, list(protocol.spring_constants)
    if old.kind == "umbrella":  # they only go on for longer
        return keys | {"duration": _like(old.duration, new.durations[0], "ps")}
    if (new, new_springs) != (schedule, springs):  # else an adaptive study stays adaptive
        units = [spring_unit(unit) for unit in new.units]
        keys = {key: keys[key] for key in ("stride", "frames", "reverse") if key in keys}
        if new_springs[0] * new.spring_scale.max() > springs[0] * schedule.spring_scale.max():
            keys.pop("frames", None)  # a narrower trap needs more of them, and smaller moves
            keys.pop("stride", None)
        keys["spring_constant"] = _each_like(old.spring_constant, new_springs, units, kelvin)
        keys |= _schedule_keys(new, old, schedule)
    if new.exchange:
        return {key: keys[key] for key in keys if key not in ("stride", "frames", "reverse")}
    if keys["kind"] in ("forward", "reverse", "bidirectional"):
        keys["kind"] = "bidirectional" if direction == "both" else direction
    elif keys["kind"] in ("multistep", "piecewise") and (direction == "both" or "reverse" in keys):
        keys["reverse"] = direction != "forward"
    return keys


def _schedule_keys(new: Schedule, old: _Pulls, before: Schedule) -> dict[str, Any]:
    units, centers = [unit or "" for unit in new.units], new.centers
    smooth = {"smooth": new.smooth} if "smooth" in old.model_fields_set else {}
    if old.kind == "piecewise" and new.kind == "pull":
        scale = {} if old.spring_scale is None else {"spring_scale": new.spring_scale.tolist()}
        knots = [_each_like(*pair, units) for pair in zip(old.centers, centers, strict=False)]
        times = [_like(*pair, "ps") for pair in zip(old.times, new.times, strict=False)]
        return {"kind": "piecewise", "times": times, "centers": knots} | scale | smooth
    start, end = (
        (old.centers[0], old.centers[-1]) if old.kind == "piecewise" else (old.start, old.end)
    )
    farthest = centers[1 if new.symmetry == "there-and-back" else -1]
    keys: dict[str, Any] = {
        "kind": "forward" if new.symmetry == "none" else new.symmetry,
        "start": _each_like(start, centers[0], units),
        "end": _each_like(end, farthest, units),
    }
    if new.exchange:
        lasting = {"duration": new.durations[0], "hold": new.durations[1:3].sum()}
        keys |= {"kind": "umbrella", "exchange": True, "windows": len(window_centers(new))}
        return keys | {key: f"{time:.10g} ps" for key, time in lasting.items()}
    spans = np.diff(new.times)
    moving = spans[::2].sum() if new.kind == "multistep" else spans.sum()
    if old.kind == "piecewise":
        keys["duration"] = _like(old.times[-1], moving, "ps")
    elif old.speed is not None:
        length = np.linalg.norm(np.diff(centers, axis=0), axis=1).sum()
        keys["speed"] = _like(old.speed[0], length / moving, f"{units[0] or 1}/ps")
    elif old.duration is not None:
        keys["duration"] = _like(old.duration, moving, "ps")
    return keys | (_step_keys(new, old, before) if new.kind == "multistep" else smooth)


def _step_keys(new: Schedule, old: _Pulls, before: Schedule) -> dict[str, Any]:
    steps: Any = [
        [f"{x:.10g} {unit}".strip() for x, unit in zip(center, new.units, strict=True)]
        for center in new.centers[1:-1:2]
    ]
    hold = old.hold if old.kind == "multistep" else "0 ps"
    if steps:
        hold = _like(hold, new.times[2] - new.times[1], "ps")
    if old.kind == "multistep" and np.array_equal(new.centers, before.centers):
        steps = old.steps
    return {"kind": "multistep", "steps": steps, "hold": hold}


def _each_like(
    written: list[str],
    values: Array | list[float],
    units: Sequence[str],
    kelvin: float | None = None,
) -> list[str]:
    return [_like(*each, kelvin) for each in zip(written, values, units, strict=True)]


def _like(written: str, value: float, unit: str, kelvin: float | None = None) -> str:
    """`value`, which is in `unit`, as text in the unit of `written`."""
    if isclose(to_float(written, unit, _NAME, temperature=kelvin), value, rel_tol=1e-9):
        return written
    theirs = split(written, _NAME)[1]
    return (
        f"{value / to_float(f'1 {theirs}', unit, _NAME, temperature=kelvin):.10g} {theirs}".strip()
    )
