"""The frames that a PMF is built from: those of an ordinary pull, or of each step in turn."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from openneq.analysis.core.works import Seed, generator, resample_count
from openneq.analysis.histograms.traps import Traps
from openneq.analysis.paths.reweighting import Reweighting
from openneq.data.ensemble import Array
from openneq.data.frames import spread_over

EXACT = 2e7  # trap energies that may be computed one by one
_MOST_FRAMES = 4000  # closer frames repeat one another


class Chain:
    """Stretches that each start where the last one ends, with the trap and ΔF_t of each frame.

    They share `most` frames, but each keeps `per_width` in each trap width, and `fewest` in all.
    """

    def __init__(self, legs: Sequence[Reweighting], most: float, per_width: int, fewest: int):
        self.ensemble, self.weights = legs[0].ensemble, legs[0].weights
        self.widening = max(paths.weights.bootstrap_factor for paths in legs)
        self.stretches: list[tuple[Reweighting, Any]] = []  # with the frames that are used
        parts, free_energy, start = [], [], 0.0
        for paths in legs:
            traps = Traps.of(paths.ensemble)
            count = max(most / len(legs), per_width * traps.spacing().sum(), fewest)
            frames = spread_over(len(traps), int(count))
            self.stretches.append((paths, frames))
            parts.append(traps[frames])
            free_energy.append(start + paths.scan.value[frames])
            start += paths.scan.value[-1]
        center, spring = np.vstack([p.center for p in parts]), np.vstack([p.spring for p in parts])
        self.traps = Traps(center, spring, parts[0].periods)
        self.free_energy = np.concatenate(free_energy)
        self.spacing = max(traps.spacing().max(initial=0) for traps in parts)  # in trap widths

    @classmethod
    def of(cls, legs: Sequence[Reweighting]) -> "Chain":
        """With the frames that Hummer–Szabo can afford."""
        most: float = _MOST_FRAMES
        if len(legs[0].ensemble.coordinates) > 1:  # every trap is evaluated at every sample
            most = min(most, np.sqrt(EXACT / len(legs[0].weights.log)))
        return cls(legs, most, per_width=2, fewest=8)

    @property
    def has_one_trap(self) -> bool:
        traps = self.traps
        return len(traps.periods) == 1 and bool(np.ptp(traps.spring) == 0 < np.ptp(traps.center))

    def some_samples(self, variable: int | str) -> Array:
        """Of a pulled or a recorded CV, and enough to show its range."""
        count = max(400_000 // len(self.stretches) // len(self.weights.log), 11)
        parts = [
            paths.values(variable, frames[spread_over(len(frames), count)]).ravel()
            for paths, frames in self.stretches
        ]
        return np.concatenate(parts)

    def resampled(self, rng: Seed) -> Iterator[tuple[Reweighting, Any, Array, Array]]:
        """Each stretch, its resamples' factors on the weights, and their change of its first ΔF."""
        draw, resamples = generator(rng), resample_count(len(self.weights.log))
        counts = [works.resample(draw, resamples) for works in self.weights.samples]
        if len(self.stretches) > 1 and counts[0].shape == counts[-1].shape:
            counts[-1] = counts[0]  # a reverse row branches from the forward row of the same number
        start = np.zeros(resamples)
        for paths, frames in self.stretches:
            factors = paths.weights.resampled(counts)
            yield paths, frames, factors, start
            start = start - np.log(np.maximum(factors @ paths.shares([-1])[1][:, 0], 1e-300))
