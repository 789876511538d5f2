"""The stretches that a PMF is built from: one for an ordinary pull, or one for each step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from openneq.analysis.core.works import Seed, generator, resample_count
from openneq.analysis.histograms.traps import Traps
from openneq.analysis.paths.reweighting import Reweighting
from openneq.data.ensemble import Array
from openneq.data.frames import spread_over

EXACT = 2e7  # trap energies that may be computed one by one
_MOST_FRAMES = 4000  # closer frames repeat one another


@dataclass(frozen=True)
class Stretch:
    """A pull, the frames of it that are used, and ΔF at its start."""

    paths: Reweighting
    frames: Any
    start: float

    @property
    def free_energy(self) -> Array:
        return self.start + self.paths.scan.value[self.frames]

    @property
    def traps(self) -> Traps:
        return Traps.of(self.paths.ensemble, self.frames)


def stretches_of(chain: Sequence[Reweighting]) -> list[Stretch]:
    stretches, start = [], 0.0
    for paths in chain:
        count, frames = len(paths.weights.log), paths.ensemble.work.shape[1]
        most = _MOST_FRAMES / len(chain)
        if len(paths.ensemble.coordinates) > 1:  # every trap is evaluated at every sample
            most = min(most, np.sqrt(EXACT / count) / len(chain))
        most = max(most, Traps.of(paths.ensemble).spacing().sum() * 2, 8)
        stretches.append(Stretch(paths, spread_over(frames, int(most)), start))
        start += paths.scan.value[-1]
    return stretches


def resampled(stretches: list[Stretch], rng: Seed) -> Iterator[tuple[Stretch, Array, Array]]:
    """Each with its resamples' factors on the weights, and their change of ΔF at its start."""
    draw, weights = generator(rng), stretches[0].paths.weights
    counts = [w.resample(draw, resample_count(len(weights.log))) for w in weights.samples]
    if len(stretches) > 1 and counts[0].shape == counts[-1].shape:
        counts[-1] = counts[0]  # a reverse row branches from the forward row of the same number
    start = np.zeros(len(counts[0]))
    for stretch in stretches:
        factors = stretch.paths.weights.resampled(counts)
        yield stretch, factors, start
        start = start - np.log(np.maximum(factors @ stretch.paths.shares([-1])[1][:, 0], 1e-300))


def has_one_trap(stretches: list[Stretch]) -> bool:
    traps = Traps.joined([stretch.traps for stretch in stretches])
    return len(traps.periods) == 1 and bool(np.ptp(traps.spring) == 0 < np.ptp(traps.center))


def widening(stretches: list[Stretch]) -> float:
    return max(stretch.paths.weights.bootstrap_factor for stretch in stretches)
