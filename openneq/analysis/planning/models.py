"""The error that Gaussian work of a given variance leaves, and the pulls needed to lower it."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from openneq.analysis.endstate.bar import ENOUGH_OVERLAP
from openneq.analysis.endstate.bennett_equation import fermi
from openneq.analysis.endstate.bias import expected_error
from openneq.analysis.endstate.jarzynski import kofke
from openneq.data.ensemble import Array

FEWEST, MOST = 20, 10_000_000  # trajectories in each direction
# Dissipation falls as 1/duration only near equilibrium. From a fast pilot it falls more slowly.
SLOWING_POWER = 0.8
_COUNTS = [n * 10**power for power in range(6) for n in range(10, 100)] + [MOST]  # two figures
_SCORES = np.linspace(-12, 12, 241)
_GAUSSIAN = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()

Model = Callable[[float], float]
"""The RMS error in kT from so many independent pulls; infinite if the verdict would be poor."""


def slowed(variances: Array, slowdown: float) -> Array:
    return np.asarray(variances / slowdown**SLOWING_POWER)


def one_way(variances: Array) -> Model:
    """Jarzynski's average in each step, bias included."""

    def error(count: float) -> float:
        reaches_tail = kofke(variances.max() / 2, count) >= 0.5
        return expected_error(variances, count).rmse if reaches_tail else np.inf

    return error


def two_way(variances: Array) -> Model:
    """BAR in each step: N·variance = 1/⟨f⟩ − 2, with f Bennett's function of the forward work."""
    dissipated = variances[:, None] / 2 + np.sqrt(variances[:, None]) * _SCORES
    overlap = fermi(dissipated) @ _GAUSSIAN
    single = max(float(np.sum(1 / overlap - 2)), 0)
    least = 2 * ENOUGH_OVERLAP / overlap.min()  # twice the limit, since a sample's overlap scatters
    return lambda count: float(np.sqrt(single / count)) if count >= least else np.inf


def for_pmf(model: Model, samples_in_a_bin: float) -> Model:
    """The PMF's error is at most half that of ΔF, plus the noise of each bin's weighted samples."""

    def error(count: float) -> float:
        variance = model(count) ** 2
        return float(np.sqrt(variance / 4 + (variance + 1 / count) / samples_in_a_bin))

    return error


def measured(error: float, pulls: float) -> Model:
    """A reliable error from so many pulls, falling as 1/√N."""
    return lambda count: float(error * np.sqrt(pulls / count))


def pulls_needed(model: Model, target: float, inefficiency: float, least: int = 0) -> int | None:
    """Rounded up to two figures, or None if `MOST` are not enough."""

    def suffices(count: int) -> bool:
        independent = count / inefficiency
        return count >= least and independent >= FEWEST and model(independent) <= target

    place = bisect_left(_COUNTS, True, key=suffices)
    return _COUNTS[place] if place < len(_COUNTS) else None
