"""Runs under a constant force, and the speed of ordinary pulls."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from openneq.data.ensemble import Array, Recorded
from openneq.data.records.protocol import CONSTANT_FORCE, Clamp

Item = TypeVar("Item")

KIND = CONSTANT_FORCE
_SAME_SPEED = 1.15  # the most by which one measured speed exceeds the next


def clamp_of(pulls: Recorded) -> Clamp | None:
    """What the recorded protocol says of a constant force, if it had one."""
    return pulls.provenance.records.clamp


def speed_of(center: Array | None, time: Array | None) -> float:
    """Of one trap on its way to its farthest point, in nm/ps. It is NaN if it is not known."""
    if center is None or time is None or center.size != len(center):
        return np.nan
    away = np.abs(center.ravel() - center.flat[0])
    far = int(away.argmax())
    begun = int(np.flatnonzero(away[: far + 1] == 0)[-1])
    return float(away[far] / (time[far] - time[begun])) if time[far] > time[begun] else np.nan


def by_speed(items: Iterable[Item], speed: Callable[[Item], float]) -> list[list[Item]]:
    """Groups by rising speed, each in the order given. Those of unknown speed come last."""
    listed = list(items)
    speeds = np.nan_to_num([speed(item) for item in listed], nan=np.inf)
    gaps = [high for low, high in pairwise(np.sort(speeds)) if high > _SAME_SPEED * low]
    group = np.searchsorted(gaps, speeds, side="right")
    return [[listed[n] for n in np.flatnonzero(group == each)] for each in np.unique(group)]
