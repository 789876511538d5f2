"""The harmonic traps of a protocol, frame by frame, and their energies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.window_set import WindowSet


class Traps(WindowSet):
    """The frames of pulls, taken as windows: V(z, t) = Σ ½k(z − λ_t)² in kT."""

    @classmethod
    def of(cls, ensemble: PathEnsemble, frames: Any = slice(None)) -> "Traps":
        center = ensemble.center.reshape(len(ensemble.center), -1)
        spring = np.broadcast_to(ensemble.spring_constant, ensemble.center.shape) / ensemble.kt
        periods = tuple(coordinate.period for coordinate in ensemble.coordinates)
        return cls(center[frames], spring.reshape(center.shape)[frames], periods)

    def on(self, columns: Sequence[int]) -> "Traps":
        """The part that acts on these CVs."""
        periods = tuple(self.periods[column] for column in columns)
        return Traps(self.center[:, list(columns)], self.spring[:, list(columns)], periods)

    @property
    def width(self) -> float:
        """Of the narrowest trap."""
        return float(self.spring.max() ** -0.5)

    def log_mixture(self, points: Array, free_energy: Array) -> Array:
        """ln Σ_t exp(F_t − V(z, t)) at each point."""
        result = np.empty(len(points))
        size = max(2**17 // len(self), 1)
        for first in range(0, len(points), size):
            exponent = free_energy - self.reduced_energies(points[first : first + size])
            peak = exponent.max(axis=1)
            exponent = np.maximum(exponent - peak[:, None], -50)  # underflow is slow
            result[first : first + size] = peak + np.log(np.exp(exponent).sum(axis=1))
        return result
