"""The samples of umbrella windows that are analysed, and the bootstrap that gives their errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from openneq.analysis.checks.traces import Indices
from openneq.analysis.histograms.wham import RESAMPLES
from openneq.data.correlation import series_inefficiency
from openneq.data.ensemble import Array
from openneq.data.periods import nearest_image
from openneq.data.windows import WindowSamples

TIME_BLOCKS = 12
_MOST_SAMPLES = 3e6
_MOST_DRAWS = 20_000  # in one resample; beyond that, samples are drawn in short blocks
# The weights of exchanged samples change by so little that the result responds linearly.
_NUDGE = 0.03


@dataclass(frozen=True, eq=False)
class Resampling:
    """A resample gives each sample a weight, and each window keeps its total."""

    samples: Array  # shaped (sample, CV), window after window
    sizes: Array  # the number of samples in each window
    # A sample's weight is the sum over these of weights[resample, unit[sample]].
    parts: list[tuple[Array, Indices]]
    widening: float  # the factor on the variance of the resamples
    independent: Array  # how many independent samples each window has
    freedom: float = np.inf  # the degrees of freedom of an error, where blocks limit them

    def totals(self, groups: Any, values: Array | None = None) -> Array:
        """Each resample's sum of weights, or of weighted values, over each group of samples."""
        values = np.ones(len(groups)) if values is None else values
        total = np.zeros((RESAMPLES, groups.max() + 1))
        for weights, unit in self.parts:
            shape = weights.shape[1], total.shape[1]
            total += weights @ sparse.csr_array((values, (unit, groups)), shape)
        return total

    @property
    def window(self) -> Indices:
        """Of each sample."""
        return np.arange(len(self.sizes)).repeat(self.sizes.astype(int))


def of_windows(
    windows: WindowSamples, rng: np.random.Generator, recorded: Sequence[str] = ()
) -> Resampling:
    """The samples hold the pulled CVs, and after them the `recorded` ones."""
    series = windows._series
    for name in recorded:
        values = nearest_image(windows.observables[name], windows._period_of(name))
        series = [np.dstack(pair) for pair in zip(series, windows._by_replica(values), strict=True)]
    least_step = math.ceil(len(windows.cv) / _MOST_SAMPLES)
    if windows.walker is None:
        return _of_separate(series, least_step, rng)
    return _of_exchanging(series, windows._exchanges, least_step, rng)


def _of_separate(windows: list[Array], least_step: int, rng: np.random.Generator) -> Resampling:
    """Samples are thinned until they are about independent, and drawn with replacement."""
    inefficiencies = np.array([inefficiency(series) for series in windows])
    thinned = [
        series[:, :: int(max(g, least_step))]
        for series, g in zip(windows, inefficiencies, strict=True)
    ]
    sizes = np.array([series[..., 0].size for series in thinned])
    counts = np.minimum(sizes, max(_MOST_DRAWS // len(sizes), 50))
    starts = np.cumsum(counts) - counts
    unit = np.concatenate(
        [s + np.arange(n) * c // n for s, n, c in zip(starts, sizes, counts, strict=True)]
    )
    first, count, lengths = starts.repeat(counts), counts.repeat(counts), np.bincount(unit)
    weights = np.empty((RESAMPLES, len(first)))
    for row in weights:
        row[:] = np.bincount(first + (rng.random(len(first)) * count).astype(int), None, len(first))
        row *= (sizes / np.add.reduceat(row * lengths, starts)).repeat(counts)  # blocks differ
    # Samples one inefficiency apart are still slightly correlated, which a block holds already.
    leftover = [
        inefficiency(s) if c == n else 1 for s, c, n in zip(thinned, counts, sizes, strict=True)
    ]
    independent = np.array([series[..., 0].size for series in windows]) / inefficiencies
    widening = float(np.mean(leftover))
    return Resampling(_flat(thinned), sizes * 1.0, [(weights, unit)], widening, independent)


def _of_exchanging(
    windows: list[Array], walker: Indices, step: int, rng: np.random.Generator
) -> Resampling:
    """All samples are kept, and weighted at random by their block of time and by their walker.

    A swap carries a fluctuation into the next window, so a block of time spans all windows. A
    motion that is slower than a block stays with its walker, wherever that goes.
    """
    walker = walker[..., ::step].swapaxes(0, 1)  # shaped (window, replica, time)
    count, sets, length = walker.shape
    blocks, sizes = min(TIME_BLOCKS, length), np.full(count, float(sets * length))
    in_set = np.arange(sets)[:, None]
    block = np.broadcast_to(in_set * blocks + np.arange(length) * blocks // length, walker.shape)
    window = np.arange(count).repeat(sets * length)
    balance = np.ones((RESAMPLES, count))  # which keeps the total of each window
    parts = [(balance, window)]
    for unit in (block.ravel(), (in_set * count + walker).ravel()):
        units = unit.max() + 1
        weights = _NUDGE * np.sqrt(units / (units - 1)) * rng.normal(size=(RESAMPLES, units))
        balance -= weights @ sparse.csr_array((1 / sizes[window], (unit, window)))
        parts.append((weights, unit))
    samples = _flat([series[:, ::step] for series in windows])
    independent = np.array([series[..., 0].size / inefficiency(series) for series in windows])
    return Resampling(samples, sizes, parts, _NUDGE**-2, independent, TIME_BLOCKS * sets)


def inefficiency(series: Array) -> float:
    return max(map(series_inefficiency, np.moveaxis(series, -1, 0)))


def _flat(windows: list[Array]) -> Array:
    return np.concatenate([series.reshape(-1, series.shape[2]) for series in windows])
