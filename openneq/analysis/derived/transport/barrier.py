"""The PMF that a permeability needs: on even bins, 0 in the water, and with its bootstrap."""

from dataclasses import replace

import numpy as np

from openneq.analysis.core.results import Profile, bootstrap_of
from openneq.analysis.core.uncertainty import (
    NORMAL,
    Bootstrap,
    freedom_for,
    rise_weights,
    skew_allowance,
)
from openneq.analysis.core.verdicts import finding, finding_if, grade
from openneq.analysis.core.works import Seed, generator
from openneq.analysis.derived.transport.pooling import DRAWS, FREEDOM
from openneq.analysis.histograms.bin_count import filled_pmf
from openneq.analysis.selection import applicable_to
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import PullsOrWindows
from openneq.errors import option
from openneq.findings import UNRELIABLE, Finding

_BINS = 60, 30, 15
_WATER = 0.1  # of the range, at each end


def pmf_over(
    forward: PullsOrWindows, reverse: PathEnsemble | None, low: float, high: float, rng: Seed
) -> Profile:
    """With as many bins as the samples fill."""
    applicable = applicable_to(forward, reverse, rng)
    method = applicable.methods[applicable.recommended]
    if forward.spring_constant is None:
        return _as_bins(method.profile(), np.linspace(low, high, _BINS[0] + 1), generator(rng))
    form = "stiff-spring" if forward.cv is None else None

    def pmf_on(count: int) -> Profile:
        return method.pmf(np.linspace(low, high, count + 1), method=form, rng=rng)

    return filled_pmf(pmf_on, _BINS, to_integrate=True)


def _as_bins(profile: Profile, edges: Array, rng: np.random.Generator) -> Profile:
    """For a constraint, whose free energy is the PMF. Its errors add up along the path."""
    x = (edges[1:] + edges[:-1]) / 2
    known, order = np.unique(profile.x, return_index=True)
    value, error, low, high, good = (
        np.interp(x, known, values[order])
        for values in (profile.value, profile.error, *profile.interval, profile.trusted)
    )
    step_errors = np.sqrt(np.abs(np.diff(error**2, prepend=error[0] ** 2)))
    samples = value + (rng.normal(size=(DRAWS, len(x))) * step_errors).cumsum(axis=1)
    with np.errstate(invalid="ignore"):
        quantile = (high - low) / (2 * error) / skew_allowance(samples.std(axis=0, ddof=1))
    return replace(
        profile,
        x=x,
        value=value,
        error=error,
        interval=(low, high),
        trusted=good == 1,
        name="PMF",
        replicas=samples,
        freedom=freedom_for(np.nan_to_num(quantile, nan=NORMAL)),
    )


class Barrier:
    """A PMF from `low` to `high`, with water at each of these ends that is no mirror `plane`."""

    def __init__(
        self, pmf: Profile, low: float, high: float, plane: float | None, rng: np.random.Generator
    ) -> None:
        outer = [end for end in (low, high) if end != plane]
        self.x, self._ends = pmf.x, (low, high)
        self.length = (high - low) * 2 / len(outer)  # from water to water
        self._depth = np.min([np.abs(self.x - end) for end in outer], axis=0)
        self.in_water = self._depth < _WATER * self.length

        # In kT and 0 in the water, with samples to pair with those of the friction.
        energy = bootstrap_of(pmf.to("kT"))
        energy = energy.carried_by(energy.value).widened_to(FREEDOM).redrawn(DRAWS, rng)
        seen = self.in_water & np.isfinite(energy.value)
        level = seen if seen.any() else self.in_water
        self.energy = energy.map(lambda rows: rows - rows[..., level].mean(axis=-1, keepdims=True))
        value, margin = self.energy.value, self.energy.margin
        self.pmf = replace(
            pmf.to("kT"),
            value=value,
            error=self.energy.error,
            interval=(value - margin, value + margin),
            replicas=self.energy.samples,
            freedom=np.full(len(self.x), float(FREEDOM)),
        ).to(pmf.unit)

    def gaps(self) -> list[Finding]:
        reason = "The CV has not been everywhere in the range, so the PMF has gaps."
        return finding_if(not np.isfinite(self.pmf.value).all(), UNRELIABLE, "empty-bins", reason)

    def not_in_water(self) -> list[Finding]:
        """In bulk water the PMF is level, and the same on both sides."""
        near, is_first_half = self._depth < 1.2 * _WATER * self.length, self.x < np.mean(self._ends)
        ends = [end for end in (near & is_first_half, near & ~is_first_half) if end.any()]
        found, width = [], np.ptp(self._ends) / len(self.x)
        for end in ends:
            rise = self.energy[end].weighted_sum(rise_weights(self.x[end], width))
            found += _uneven(rise, "still changes by {:.2g} kT near an end")
        if len(ends) == 2:
            weights = ends[0] / ends[0].sum() - ends[1] / ends[1].sum()
            step = self.energy[near].weighted_sum(weights[near])
            found += _uneven(step, "differs by {:.2g} kT between the ends")
        return sorted(found, reverse=True)[:1]


def _uneven(change: Bootstrap, words: str) -> list[Finding]:
    size = abs(float(change.value))
    excess = np.nan_to_num(size - 2.7 * np.nan_to_num(change.error))
    reason = (
        f"The PMF {words.format(size)}, so an end is not in bulk water. Pull further. For half of "
        f"a symmetric membrane, pass {option('mirrored')}."
    )
    return finding(grade(-excess, -0.1, -1), "not-in-water", reason)
