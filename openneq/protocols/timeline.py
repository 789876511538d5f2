"""A schedule cut into whole steps: where the trap stops, and which stops are frames.

Every division is a palindrome, so a schedule and its reverse are exact mirrors in time.
"""

import math
from dataclasses import dataclass

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.frames import (
    for_each_leg,
    for_whole_path,
    is_uneven,
    share_by_distance,
    share_by_time,
)
from openneq.protocols.schedule import Schedule
from openneq.protocols.trap_stops import Column, Indices, TrapStops, column, pieces

ADDED_DISSIPATION = 0.05  # kT that the default stride may add, by the estimates below
MAX_STOPS, MAX_FRAMES = 50_000_000, 5_000_000
_UNKNOWN_PERIOD_STRIDE = 25


@dataclass(frozen=True)
class Timeline:
    """The columns have a row for each stop, as `TrapStops` describes them."""

    timestep: float
    stride: int
    steps: Indices | Column
    nominal: Array | Column
    dwell: Array | Column
    midway: Array | Column
    frames: Indices  # the stops that are recorded
    segments: Indices | None  # first and last frame of each step or window

    @property
    def length(self) -> int:
        return int(self.steps[-1])


def build(
    schedule: Schedule,
    springs: Array,
    timestep: float,
    kt: float,
    stride: int,
    frames: int | None = None,
    by_time: bool = False,
) -> Timeline:
    """`by_time` shares out even an uneven pull's frames by time, as older files have them."""
    lengths = leg_steps(schedule, timestep)
    legs = list(zip(schedule._legs, lengths, strict=True))
    if sum(n // stride for leg, n in legs if leg.moves) > MAX_STOPS:
        raise InputError(f"The trap would move more than {MAX_STOPS:,} times. Raise the stride.")
    room = [pieces(n, math.ceil(n / stride) if leg.moves else n) for leg, n in legs]
    per_width = np.sqrt(springs * schedule.spring_scale.max() / kt)
    if is_uneven(schedule) and not by_time:
        shares = share_by_distance(schedule, per_width, lengths, frames, room)
    else:
        shares = share_by_time(schedule, per_width, lengths, frames)
    dwells, intervals = [], []
    for (leg, n), most, wanted in zip(legs, room, shares, strict=True):
        count = most if leg.moves else pieces(n, wanted)
        dwells.append(count)
        spacing = _divisor_near(count, count // wanted) if frames is None else None
        if spacing:
            wanted = count // spacing  # evenly spaced where that is possible
        intervals.append(pieces(count, wanted))
    if sum(intervals) > MAX_FRAMES:
        raise InputError(
            f"Each pull would store {sum(intervals) + 1:,} frames, over the limit of "
            f"{MAX_FRAMES:,}. Ask for fewer frames; no work is lost between them."
        )
    stops = TrapStops(schedule, springs, lengths, dwells)
    return Timeline(
        timestep,
        stride,
        column(stops.steps, len(stops)),
        column(stops.nominal, len(stops)),
        column(stops.dwell, len(stops) + 1),
        column(stops.midway, len(stops)),
        stops.spread(intervals),
        _segments(schedule, np.cumsum([0, *intervals])),
    )


def leg_steps(schedule: Schedule, timestep: float) -> list[int]:
    """Each leg rounded on its own, which keeps the mirror. Halves go down."""
    lengths = [math.ceil(leg.duration / timestep - 0.5 - 1e-6) for leg in schedule._legs]
    if not any(lengths) and any(leg.duration for leg in schedule._legs):
        raise InputError(f"The duration {schedule.duration} is under one step of {timestep:g} ps.")
    if sum(lengths) >= 2**53:
        raise InputError(f"The duration {schedule.duration} has too many steps to count.")
    return lengths


def default_stride(
    schedule: Schedule,
    springs: Array,
    timestep: float,
    kt: float,
    inverse_masses: Array | None,
    by_time: bool = False,
) -> int:
    """The longest dwell whose jumps add little dissipation.

    A system that relaxes between jumps loses ½k·Δλ² at each. Where the dwell τ is short beside
    the trap's period, the jumps are a sawtooth force of variance (k·Δλ)²/12, and a mass m whose
    vibrations are spread evenly up to that frequency absorbs it with a mobility of τ/4m.
    """
    steps = leg_steps(schedule, timestep)
    moving = [(leg, n) for leg, n in zip(schedule._legs, steps, strict=True) if leg.moves and n]
    if not moving:
        return 1
    k = springs * schedule.spring_scale.max()
    speed_squared = sum(np.subtract(leg.end, leg.start) ** 2 / (n * timestep) for leg, n in moving)
    speed_squared = speed_squared * (1.25 if schedule.smooth else 1) + 1e-300  # ∫v² dt
    budget = ADDED_DISSIPATION * kt
    dwell = float(budget / np.sum(k * speed_squared / 2))
    if inverse_masses is None or not inverse_masses.any():
        dwell = min(dwell, _UNKNOWN_PERIOD_STRIDE * timestep)
    else:
        dwell = max(dwell, np.cbrt(budget / np.sum(k**2 * speed_squared * inverse_masses / 48)))
        period = 2 * np.pi / np.sqrt(np.max(k * inverse_masses))
        dwell = min(dwell, period / 3)  # longer dwells would resonate with the trap
    lengths, per_width = [n for _, n in moving], np.sqrt(k / kt)
    most = min(dwell / timestep, sum(lengths) / for_whole_path(schedule, per_width))
    if is_uneven(schedule) and not by_time:  # a fast leg needs stops to take its frames at
        needs = zip(steps, for_each_leg(schedule, per_width), strict=True)
        most = min([most, *(n / need for n, need in needs if n and need)])
    stride = max(1, int(most))
    return _divisor_near(math.gcd(*lengths), stride) or stride


def _segments(schedule: Schedule, knot_frames: Indices) -> Indices | None:
    role = {"multistep": "pull", "umbrella": "sample"}.get(schedule.kind)
    chosen = [i for i, leg in enumerate(schedule._legs) if leg.role == role]
    return np.array([knot_frames[i : i + 2] for i in chosen]) if chosen else None


def _divisor_near(total: int, most: int) -> int | None:
    """The largest divisor of `total` from half of `most` up to `most`."""
    return next((d for d in range(most, most // 2, -1) if total % d == 0), None)
