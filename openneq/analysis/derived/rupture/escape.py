"""The escape rate under a force, fitted by likelihood. Forces are in kT/nm and times in ps.

A bond that felt the force F(t) until it broke at T has the likelihood k(F(T))·exp(−∫k dt), and one
that never broke has the second factor alone. k₀ is solved for exactly, and the rest on a grid,
whose likelihood also gives the intervals.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, logsumexp

from openneq.analysis.core.results import Mask
from openneq.analysis.core.uncertainty import student
from openneq.data.ensemble import Array

LogRate = Callable[[Array], Array]
Range = tuple[float, float, float]  # the likeliest value and its 95 % interval

_LEVELS, _STEPS, _ZOOMS = 200, 61, 3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class Histories(NamedTuple):
    """For each pull, a force that rose steadily from `first` to `last`."""

    first: Array
    last: Array
    duration: Array
    broke: Mask

    def hazards(self, log_rate: LogRate) -> Array:
        """∫k dt. Under the right k, these are exponential with a mean of 1."""
        forces, times = self.quadrature()
        return np.asarray((times * np.exp(log_rate(forces))).sum(axis=1))

    def quadrature(self) -> tuple[Array, Array]:
        forces = self.first[:, None] + np.outer(self.last - self.first, (_NODES + 1) / 2)
        return forces, np.outer(self.duration, _WEIGHTS / 2)


class Fit(NamedTuple):
    distance: Range
    log_rate: Range
    barrier: Range
    likelihood: float
    curve: LogRate
    has_barrier: bool  # as a third parameter


class Escapes:
    """The pulls of all speeds or forces. `inefficiency` of them in a row count as one."""

    def __init__(self, groups: Sequence[Histories], inefficiency: float) -> None:
        self.groups, self.inefficiency = groups, inefficiency
        pulls = Histories(*map(np.concatenate, zip(*groups, strict=True)))
        self.last, self.count = pulls.last, int(pulls.broke.sum())
        # Forces, with the ruptures and the time at each, so that a fit visits no single pull.
        forces, times = pulls.quadrature()
        self.levels = np.linspace(min(forces.min(), self.last.min()), self.last.max(), _LEVELS)
        self._events = _shared_out(self.last, pulls.broke, self.levels)
        self._times = _shared_out(forces, times, self.levels)

    def bell(self) -> Fit:
        """k = k₀·exp(F·x)."""
        reach = 60 / np.ptp(self.levels)
        return self._search((-reach, 5 * reach), (0, 0), 1.0)

    def dhs(self, nu: float, bell: Fit) -> Fit:
        """k = k₀·a^(1/ν − 1)·exp(ΔG·(1 − a^(1/ν))), with a = 1 − ν·F·x/ΔG."""
        _, low, high = bell.distance
        return self._search((low / 3, 3 * high), (0, 1 - 1e-4), nu)

    def misfit(self, fit: Fit) -> float:
        """The chance of so poor a fit, against a rate and a spread of its own for each group."""
        gains = [_gain(group.hazards(fit.curve), group.broke) for group in self.groups]
        freedom = sum(each for _, each in gains) - (3 if fit.has_barrier else 2)
        return float(chdtrc(max(freedom, 1), 2 * sum(g for g, _ in gains) / self.inefficiency))

    def _search(self, slopes: tuple[float, float], bends: tuple[float, float], nu: float) -> Fit:
        """Over the slope of ln k at the mean rupture force, and 1 − a at the greatest force.

        Unlike x and ΔG, the data bear on these two almost independently.
        """
        levels, events, times = self.levels, self._events, self._times
        mean, top = levels @ events / self.count, max(levels[-1], 1e-300)
        allowed = student(self.count / self.inefficiency) ** 2 / 2 * self.inefficiency
        for _ in range(_ZOOMS):
            axes = np.linspace(*slopes, _STEPS), np.linspace(*bends, _STEPS if bends[1] else 1)
            slope, bend = np.meshgrid(*axes, indexing="ij")
            distance = slope / (1 - bend * mean / top) ** (1 / nu - 1)
            shape = _shape(levels, distance[..., None], bend[..., None] / top, nu)
            log_rate = np.log(self.count) - logsumexp(shape, b=times, axis=-1)
            likelihood = shape @ events + self.count * (log_rate - 1)
            room = allowed + likelihood - likelihood.max()
            near = np.nonzero(room > -allowed)
            slopes, bends = _around(axes[0], near[0]), _around(axes[1], near[1])
        best, inside = np.unravel_index(likelihood.argmax(), slope.shape), room >= 0
        with np.errstate(divide="ignore", invalid="ignore"):
            barrier = np.where(bend > 0, nu * distance * top / bend, np.inf)

        def over(values: Array, margin: Array | float = 0.0) -> Range:
            low, high = (values - margin)[inside].min(), (values + margin)[inside].max()
            return float(values[best]), float(low), float(high)

        return Fit(
            over(distance),
            over(log_rate, np.sqrt(2 * room.clip(min=0) / self.count)),
            over(barrier),
            float(likelihood[best]),
            lambda force: log_rate[best] + _shape(force, distance[best], bend[best] / top, nu),
            has_barrier=nu < 1,
        )


def _shape(force: Array, distance: Array, inverse_critical: Array, nu: float) -> Array:
    """ln(k/k₀), in a form that becomes Bell's as the critical force ΔG/(ν·x) grows large."""
    inverse_critical = np.maximum(inverse_critical, 1e-12)
    log_a = np.log1p(-np.minimum(force * inverse_critical, 1 - 1e-9))
    barrier = nu * distance / inverse_critical
    return np.asarray((1 / nu - 1) * log_a - barrier * np.expm1(log_a / nu))


def _around(axis: Array, chosen: Any) -> tuple[float, float]:
    return float(axis[max(chosen.min() - 1, 0)]), float(axis[min(chosen.max() + 1, len(axis) - 1)])


def _shared_out(values: Array, amounts: Array | Mask, levels: Array) -> Array:
    """Each amount between the two levels on either side of its value."""
    place = np.interp(values.ravel(), levels, np.arange(len(levels)))
    below = np.minimum(place.astype(int), len(levels) - 2)
    upper = amounts.ravel() * (place - below)
    lower = np.bincount(below, amounts.ravel() - upper, len(levels))
    return np.asarray(lower + np.bincount(below + 1, upper, len(levels)))


def _gain(hazards: Array, broke: Mask) -> tuple[float, int]:
    """The log-likelihood of the best Weibull distribution less that of exp(−H), and its freedom."""
    count, logs = int(broke.sum()), np.log(np.maximum(hazards, 1e-300))
    if not count:
        return float(hazards.sum()), 1
    powers = np.geomspace(0.1, 10, 81) if count > 4 else np.ones(1)
    totals = np.array([logsumexp(power * logs) for power in powers])
    best = count * (np.log(count * powers) - totals - 1) + (powers - 1) * logs[broke].sum()
    return float(best.max() + hazards.sum()), 1 + (count > 4)


def not_exponential(lifetimes: Array, broke: Mask) -> float:
    """The chance of lifetimes as unlike those of one barrier as these."""
    if broke.sum() <= 4:
        return 1.0
    return float(chdtrc(1, max(2 * _gain(lifetimes * broke.sum() / lifetimes.sum(), broke)[0], 0)))
