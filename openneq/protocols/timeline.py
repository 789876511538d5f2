"""A schedule cut into whole steps: where the trap stops, and which stops are frames.

Between two stops the trap dwells at the centre of the interval's middle. At a stop it passes
through that moment's nominal centre, which is where a frame is taken. Every division below is a
palindrome, so a schedule and its reverse are exact mirrors in time.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from openneq.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.schedule import Leg, Schedule

Indices = NDArray[np.int64]

ADDED_DISSIPATION = 0.05  # kT that the default stride may add, by the estimates below
MAX_STOPS = 50_000_000
_FRAMES, _MOST_FRAMES, _WINDOW_SAMPLES = 200, 5000, 200
_UNKNOWN_PERIOD_STRIDE = 25


@dataclass(frozen=True)
class Timeline:
    """Traps are shaped (stop, 2, CV): the centres, then the spring constants."""

    timestep: float
    stride: int
    steps: Indices  # the step at which each stop comes
    nominal: Array
    dwell: Array  # on the way to each stop, and then at rest after the last
    frames: Indices  # the stops that are recorded
    segments: Indices | None  # first and last frame of each step or window

    @property
    def length(self) -> int:
        return int(self.steps[-1])

    @cached_property
    def midway(self) -> Array:
        """At each stop, the trap whose force is the mean of those before and after its step."""
        old, new = self.dwell[np.searchsorted(self.steps, self.steps)], self.dwell[1:]
        springs = old[:, 1] + new[:, 1]
        share = np.divide(new[:, 1], springs, out=np.full_like(springs, 0.5), where=springs > 0)
        return np.stack([old[:, 0] + share * (new[:, 0] - old[:, 0]), springs / 2], axis=1)


def build(
    schedule: Schedule,
    springs: Array,
    timestep: float,
    kt: float,
    stride: int,
    frames: int | None = None,
) -> Timeline:
    legs = schedule._legs
    lengths = leg_steps(schedule, timestep)
    if sum(n // stride for leg, n in zip(legs, lengths, strict=True) if leg.moves) > MAX_STOPS:
        raise InputError(f"The trap would move more than {MAX_STOPS:,} times. Raise the stride.")
    framed = sum(n for leg, n in zip(legs, lengths, strict=True) if _has_frames(leg))
    intervals = _default_frames(schedule, springs, kt) if frames is None else frames - 1
    steps, recorded = [np.zeros(1, int)], [np.zeros(1, int)]
    nominal, dwell = [_trap(legs[0], np.zeros(1), springs, False)], []
    for leg, n in zip(legs, lengths, strict=True):
        wanted = max(1, round(intervals * n / max(framed, 1))) if _has_frames(leg) else 1
        if schedule._kind == "multistep" and leg.role == "hold":
            wanted = 2  # the frame half-way shows whether the system has come to rest
        stops = _palindrome(n, math.ceil(n / stride) if leg.moves else wanted)
        dwells = len(stops) - 1
        if frames is None and (spacing := _divisor_near(dwells, dwells // wanted)):
            wanted = dwells // spacing  # evenly spaced where that is possible
        fraction = stops / n if n else np.array([0.0, 1.0])
        nominal.append(_trap(leg, fraction[1:], springs, schedule._smooth))
        dwell.append(_trap(leg, (fraction[1:] + fraction[:-1]) / 2, springs, schedule._smooth))
        steps.append(steps[-1][-1] + stops[1:])
        recorded.append(recorded[-1][-1] + _palindrome(dwells, wanted)[1:])
    return Timeline(
        timestep,
        stride,
        np.concatenate(steps),
        np.concatenate(nominal),
        np.concatenate([nominal[0], *dwell, nominal[-1][-1:]]),
        np.concatenate(recorded),
        _segments(schedule, np.cumsum([len(part) for part in recorded]) - 1),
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
    schedule: Schedule, springs: Array, timestep: float, kt: float, inverse_masses: Array | None
) -> int:
    """The longest dwell whose jumps add little dissipation.

    A system that relaxes between jumps loses ½k·Δλ² at each. Where the dwell τ is short beside
    the trap's period, the jumps are a sawtooth force of variance (k·Δλ)²/12, and a mass m whose
    vibrations are spread evenly up to that frequency absorbs it with a mobility of τ/4m.
    """
    pairs = zip(schedule._legs, leg_steps(schedule, timestep), strict=True)
    moving = [(leg, n) for leg, n in pairs if leg.moves and n]
    if not moving:
        return 1
    k = springs * max(max(leg.scale) for leg in schedule._legs)
    speed_squared = sum(np.subtract(leg.end, leg.start) ** 2 / (n * timestep) for leg, n in moving)
    speed_squared = speed_squared * (1.25 if schedule._smooth else 1) + 1e-300  # ∫v² dt
    budget = ADDED_DISSIPATION * kt
    dwell = float(budget / np.sum(k * speed_squared / 2))
    if inverse_masses is None or not inverse_masses.any():
        dwell = min(dwell, _UNKNOWN_PERIOD_STRIDE * timestep)
    else:
        dwell = max(dwell, np.cbrt(budget / np.sum(k**2 * speed_squared * inverse_masses / 48)))
        period = 2 * np.pi / np.sqrt(np.max(k * inverse_masses))
        dwell = min(dwell, period / 3)  # longer dwells would resonate with the trap
    lengths = [n for _, n in moving]
    most = min(dwell / timestep, sum(lengths) / _default_frames(schedule, springs, kt, moving=True))
    stride = max(1, int(most))
    return _divisor_near(math.gcd(*lengths), stride) or stride


def _default_frames(schedule: Schedule, springs: Array, kt: float, moving: bool = False) -> int:
    """Enough that frames lie within half the trap's width, as the PMF needs."""
    if schedule._kind == "umbrella" and not moving:
        return _WINDOW_SAMPLES * sum(leg.role == "sample" for leg in schedule._legs)
    stiffest = springs * max(max(leg.scale) for leg in schedule._legs)
    widths = np.abs(np.diff(schedule._knots(), axis=0)).sum(axis=0) * np.sqrt(stiffest / kt)
    return int(np.clip(2 * widths.max(), _FRAMES, _MOST_FRAMES))


def _has_frames(leg: Leg) -> bool:
    return leg.role in ("pull", "sample")


def _trap(leg: Leg, fraction: Array, springs: Array, smooth: bool) -> Array:
    s = ((1 - np.cos(np.pi * fraction)) / 2 if smooth else fraction)[:, None]

    def between(a: Array, b: Array) -> Array:  # exact at both ends, and where they are equal
        return np.where(s == 1, b, a + s * (b - a))

    centers = between(np.array(leg.start), np.array(leg.end))
    return np.stack([centers, between(springs * leg.scale[0], springs * leg.scale[1])], axis=1)


def _palindrome(total: int, parts: int) -> Indices:
    """Boundaries that cut `total` into about `parts` near-equal pieces, alike from both ends."""
    parts = max(1, min(parts, total))
    if total % 2 and not parts % 2:
        parts += 1
    half = (2 * np.arange(parts // 2 + 1) * total + parts) // (2 * parts)
    return np.concatenate([half, total - half[: (parts + 1) // 2][::-1]])


def _divisor_near(total: int, most: int) -> int | None:
    """The largest divisor of `total` from half of `most` up to `most`."""
    return next((d for d in range(most, most // 2, -1) if total % d == 0), None)


def _segments(schedule: Schedule, knot_frames: Indices) -> Indices | None:
    role = {"multistep": "pull", "umbrella": "sample"}.get(schedule._kind)
    chosen = [i for i, leg in enumerate(schedule._legs) if leg.role == role]
    return np.array([knot_frames[i : i + 2] for i in chosen]) if chosen else None
