"""The PMF that a permeability needs: on even bins, 0 in the water, and with its replicas."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from openneq.analysis.core.results import Finding, Mask, Profile
from openneq.analysis.core.verdicts import (
    DOUBTFUL,
    UNRELIABLE,
    finding,
    student,
)
from openneq.analysis.core.works import Seed, generator
from openneq.analysis.derived.transport.integrals import (
    FREEDOM,
)
from openneq.analysis.derived.transport.pooling import DRAWS
from openneq.analysis.histograms.bin_count import filled_pmf
from openneq.analysis.selection import applicable_to
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import PullsOrWindows
from openneq.errors import option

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
    options = {"method": "stiff-spring" if forward.cv is None else None, "rng": rng}

    def pmf_on(count: int) -> Profile:
        return method.pmf(np.linspace(low, high, count + 1), **options)

    return filled_pmf(pmf_on, _BINS, to_integrate=True)


def _as_bins(profile: Profile, edges: Array, rng: np.random.Generator) -> Profile:
    """For a constraint, whose free energy is the PMF. Its errors add up along the path."""
    x, (known, order) = (edges[1:] + edges[:-1]) / 2, np.unique(profile.x, return_index=True)
    value, error, low, high, good = (
        np.interp(x, known, values[order])
        for values in (profile.value, profile.error, *profile.interval, profile.trusted)
    )
    steps = rng.normal(size=(DRAWS, len(x))) * np.sqrt(
        np.abs(np.diff(error**2, prepend=error[0] ** 2))
    )
    curve = {"value": value, "error": error, "interval": (low, high), "trusted": good == 1}
    return replace(profile, x=x, replicas=value + steps.cumsum(axis=1), name="PMF", **curve)


def water(x: Array, low: float, high: float, plane: float | None, share: float = _WATER) -> Mask:
    outer = [end for end in (low, high) if end != plane]
    depth = share * (high - low) * 2 / len(outer)
    return np.asarray(np.min([np.abs(x - end) for end in outer], axis=0) < depth)


def zeroed(pmf: Profile, in_water: Mask, rng: np.random.Generator) -> Array:
    curve = pmf.to("kT")
    replicas = np.full((1, len(pmf.x)), np.nan) if curve.replicas is None else curve.replicas
    scatter = replicas[rng.permutation(DRAWS) % len(replicas)] - curve.value
    energy = np.vstack([curve.value, curve.value + scatter * _widening(curve)])
    seen = in_water & np.isfinite(curve.value)
    return np.asarray(
        energy - energy[:, seen if seen.any() else in_water].mean(axis=1, keepdims=True)
    )


def _widening(curve: Profile) -> float:
    """The PMF's own interval allows for few samples and for their skew, where its barrier is."""
    known = np.isfinite(curve.error) & (curve.error > 0)
    if not known.any():
        return 1.0
    margins = (curve.interval[1] - curve.interval[0])[known] / (2 * curve.error[known])
    return max(float(softmax(curve.value[known]) @ margins.clip(max=6)) / student(FREEDOM), 1.0)


def shifted(pmf: Profile, energy: Array) -> Profile:
    curve, error = pmf.to("kT"), energy[1:].std(axis=0)
    interval = tuple(energy[0] + side * student(FREEDOM) * error for side in (-1, 1))
    changed = {"value": energy[0], "error": error, "interval": interval, "replicas": energy[1:]}
    return replace(curve, **changed).to(pmf.unit)


def gaps(pmf: Profile) -> list[Finding]:
    reason = "The CV has not been everywhere in the range, so the PMF has gaps."
    return finding(UNRELIABLE * (not np.isfinite(pmf.value).all()), "empty-bins", reason)


def not_in_water(
    energy: Array, x: Array, low: float, high: float, plane: float | None
) -> list[Finding]:
    """In bulk water the PMF is level, and the same on both sides."""
    near, middle = water(x, low, high, plane, 1.2 * _WATER), x < (low + high) / 2
    ends = [end for end in (near & middle, near & ~middle) if end.any()]
    contrasts = [("still changes by {:.2g} kT near an end", _rise(end)) for end in ends]
    if len(ends) == 2:
        between = ends[0] / ends[0].sum() - ends[1] / ends[1].sum()
        contrasts.append(("differs by {:.2g} kT between the ends", between))
    found = []
    for words, weights in contrasts:
        change = energy[:, weights != 0] @ weights[weights != 0]
        excess = abs(change[0]) - 2.7 * np.nan_to_num(change[1:].std())
        reason = (
            f"The PMF {words.format(abs(change[0]))}, so an end is not in bulk water. Pull "
            f"further. For half of a symmetric membrane, pass {option('mirrored')}."
        )
        found += finding(
            UNRELIABLE if excess > 1 else DOUBTFUL * (excess > 0.1), "not-in-water", reason
        )
    return sorted(found, reverse=True)[:1]


def _rise(stretch: Mask) -> Array:
    """The weights that give how far a fitted line rises over a stretch."""
    place = np.where(stretch, np.arange(len(stretch)) - np.flatnonzero(stretch).mean(), 0)
    return np.asarray(place * stretch.sum() / max(place @ place, 1e-12))
