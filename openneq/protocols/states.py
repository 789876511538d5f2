"""Umbrella windows as states in their own right, apart from any order of visiting them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from openneq.data.ensemble import Array


@dataclass(frozen=True)
class UmbrellaWindows:
    """What `Schedule.umbrella` was given. Times are in ps."""

    points: tuple[tuple[float, ...], ...]
    duration: float  # of the sampling in each
    hold: float  # before that
    exchange: bool

    def __len__(self) -> int:
        return len(self.points)

    @property
    def centers(self) -> Array:
        """Shaped (window, CV)."""
        return np.array(self.points)

    def reversed(self) -> Self:
        return replace(self, points=self.points[::-1])
