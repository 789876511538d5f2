"""The mean force of each window's trap, and its integral along the line of centres."""

from functools import cached_property
from typing import Any

import numpy as np

from openneq.analysis.checks.traces import Indices
from openneq.analysis.core.verdicts import grade
from openneq.analysis.windows.resampling import Resampling
from openneq.data.ensemble import Array
from openneq.data.windows import WindowSamples
from openneq.errors import InputError


class MeanForces:
    """Of the force ∂V/∂s in kT, where s is the distance along the line of centres."""

    def __init__(self, windows: WindowSamples, drawn: Resampling) -> None:
        from scipy.integrate import cumulative_trapezoid

        self._traps, self._drawn = windows._states, drawn
        self._exchange = windows.walker is not None
        lengths = np.linalg.norm(np.diff(self._traps.center, axis=0), axis=1)
        self._distance = np.r_[0, np.cumsum(np.maximum(lengths, 1e-9))]
        self._slope = self._traps.spring * np.gradient(self._traps.center, self._distance, axis=0)
        # Each window's forces, shaped (replica, time), and their means.
        self.series = [self._force(window, cv) for window, cv in enumerate(windows._series)]
        self.means = np.array([force.mean() for force in self.series])
        # The matrix that takes mean forces to free energies.
        unit_forces = np.eye(len(self.means))
        self.trapezoid = cumulative_trapezoid(unit_forces, self._distance, axis=0, initial=0)
        self.by_trapezoids = self.trapezoid @ self.means

    def variance_of(self, rule: Array) -> Array:
        """Of weighted sums of the mean forces, which exchanges make depend on each other."""
        drawn = self._drawn
        if not self._exchange:
            variances = [force.var() * force.size / max(force.size - 1, 1) for force in self.series]
            return np.asarray(rule**2 @ (variances / drawn.independent))
        window = drawn.window
        forces = self._force(window, drawn.samples) / drawn.sizes[window]
        resampled = drawn.totals(window, forces) @ rule.T
        return np.asarray(resampled.var(axis=0, ddof=1) * drawn.widening)

    @cached_property
    def integral(self) -> tuple[Array, Array, Any]:
        """Value, error and grade, by a cubic spline. The trapezoid rule shows if that is safe."""
        from scipy.interpolate import CubicSpline

        if np.ptp(self._traps.spring, axis=0).any() or np.diff(self._distance).min() < 1e-8:
            raise InputError("Thermodynamic integration needs one spring and distinct centres.")
        rule = CubicSpline(self._distance, np.eye(len(self.means))).antiderivative()(self._distance)
        value, error = rule @ self.means, np.sqrt(self.variance_of(rule))
        gap = np.abs(value - self.by_trapezoids) / np.maximum(2 * error, 0.1)
        return value, error, np.maximum.accumulate(grade(-gap, -1, -4))

    def _force(self, window: int | Indices, cv: Array) -> Array:
        return np.asarray(((self._traps.center[window] - cv) * self._slope[window]).sum(axis=-1))
