"""How many frames each leg of a schedule gets.

Sums are exact (`fsum`), so that a leg gets the same number in a schedule and in its reverse.
`per_width` is 1 over the trap's thermal width in each CV, where the spring is stiffest.
"""

import math

import numpy as np

from openneq.data.ensemble import Array
from openneq.protocols.schedule import Leg, Schedule

_FRAMES, _MOST_FRAMES, _WINDOW_SAMPLES = 200, 5000, 200
_MOST_BY_DISTANCE = 0.9  # of the frames, so that a hold always gets some


def is_uneven(schedule: Schedule) -> bool:
    """Whether a pull rests or changes its speed, so that time is no measure of distance."""
    timed = [leg for leg in schedule._legs if leg.duration]
    if schedule.kind != "pull" or not timed:
        return False
    speeds = np.array([abs(np.subtract(leg.end, leg.start)) / leg.duration for leg in timed])
    rests = any(leg.role == "hold" for leg in timed)
    return rests or not np.allclose(speeds, speeds.max(axis=0), rtol=1e-6, atol=0)


def share_by_time(
    schedule: Schedule, per_width: Array, lengths: list[int], frames: int | None
) -> list[int]:
    """The intervals between frames in each leg, for a trap that moves at one speed."""
    legs = schedule._legs
    if frames is not None:
        intervals = frames - 1
    elif schedule.kind == "umbrella":
        intervals = _WINDOW_SAMPLES * sum(leg.role == "sample" for leg in legs)
    else:
        intervals = for_whole_path(schedule, per_width)
    framed = max(1, sum(n for leg, n in zip(legs, lengths, strict=True) if _has_frames(leg)))
    # In a multistep hold, the frame half-way shows whether the system has come to rest.
    at_rest = 2 if schedule.kind == "multistep" else 1
    return [
        max(1, round(intervals * n / framed)) if _has_frames(leg) else at_rest
        for leg, n in zip(legs, lengths, strict=True)
    ]


def share_by_distance(
    schedule: Schedule, per_width: Array, lengths: list[int], frames: int | None, room: list[int]
) -> list[int]:
    """The same for an uneven pull, whose legs have `room` for so many.

    Half go by distance, or more if the PMF needs them, and the others by time.
    """
    needs = for_each_leg(schedule, per_width) * np.sign(lengths)
    stops_apart = np.maximum(room // np.maximum(needs, 1), 1)  # frames fall on whole stops
    needs = np.ceil(room / stops_apart) * np.sign(needs)
    need = math.fsum(needs)
    intervals = np.clip(2 * need, _FRAMES, _MOST_FRAMES) if frames is None else frames - 1
    intervals = min(intervals, sum(room))
    by_distance = np.clip(need / intervals, 0.5, _MOST_BY_DISTANCE)
    weights = (1 - by_distance) * np.divide(lengths, sum(lengths))
    weights += by_distance * needs / (need or 1)
    shares = np.array(room, dtype=float)
    free = weights > 0
    while free.any():  # what a leg has no room for goes to the others
        offer = weights * (intervals - math.fsum(shares[~free])) / math.fsum(weights[free])
        full = free & (offer > room)
        if not full.any():
            shares[free] = offer[free]
            break
        free &= ~full
    return [max(1, round(share)) for share in shares.tolist()]


def for_whole_path(schedule: Schedule, per_width: Array) -> int:
    """Enough that frames lie within half the trap's width, as the PMF needs."""
    path = np.abs(np.diff(schedule.centers, axis=0)).sum(axis=0)
    return int(np.clip(2 * np.max(path * per_width), _FRAMES, _MOST_FRAMES))


def for_each_leg(schedule: Schedule, per_width: Array) -> Array:
    """The same for each leg on its own, at the speed of its fastest part."""
    widths = np.abs(np.diff(schedule.centers, axis=0)) * per_width
    needs = np.ceil((np.pi if schedule.smooth else 2) * widths.max(axis=1))
    return np.minimum(needs, _MOST_FRAMES)


def _has_frames(leg: Leg) -> bool:
    return leg.role in ("pull", "sample")
