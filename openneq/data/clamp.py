"""Runs under a constant force, and the speed of ordinary pulls."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from openneq.data.ensemble import Array, Recorded
from openneq.data.records.protocol import Clamp

Item = TypeVar("Item")

_SAME_SPEED = 1.15  # the most by which one measured speed exceeds the next


def clamp_of(pulls: Recorded) -> Clamp | None:
    """What the recorded protocol says of a constant force, if it had one."""
    return pulls.provenance.records.clamp


def way_out(center: Array) -> tuple[int, int]:
    """The frames at which one trap sets out, and at which it is farthest from there."""
    away = np.abs(center - center[0])
    last = int(away.argmax())
    return int(np.flatnonzero(away[: last + 1] == 0)[-1]), last


def speed_of(center: Array | None, time: Array | None) -> float:
    """Of one trap on its way to its farthest point, in nm/ps. It is NaN if it is not known."""
    if center is None or time is None or center.size != len(center):
        return np.nan
    center = center.ravel()
    first, last = way_out(center)
    duration = time[last] - time[first]
    return float(abs(center[last] - center[first]) / duration) if duration > 0 else np.nan


def by_speed(items: Iterable[Item], speed: Callable[[Item], float]) -> list[list[Item]]:
    """Groups by rising speed, each in the order given. Those of unknown speed come last."""
    listed = list(items)
    speeds = np.nan_to_num([speed(item) for item in listed], nan=np.inf)
    gaps = [high for low, high in pairwise(np.sort(speeds)) if high > _SAME_SPEED * low]
    group = np.searchsorted(gaps, speeds, side="right")
    return [[listed[n] for n in np.flatnonzero(group == each)] for each in np.unique(group)]
