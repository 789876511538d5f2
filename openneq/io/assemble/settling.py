"""The first rows of umbrella windows, in which the CV is still on its way to equilibrium."""

import numpy as np

from openneq.data.correlation import series_inefficiency
from openneq.data.ensemble import Array

_FEWEST = 20  # rows
_ALONE, _TOGETHER = 4.5, 3.5  # standard errors, by which the start of one window or of all is off


def unsettled_rows(windows: list[Array]) -> list[int]:
    """How many to leave out of each window's series, which is shaped (time, CV). At most half.

    Windows that were seeded alike lag alike, which their sum shows sooner than any one of them.
    """
    own = [max(_start(series, _ALONE) for series in window.T) for window in windows]
    length = min(map(len, windows))
    if length < _FEWEST:
        return own
    total = np.sum([_standardized(window)[:length] for window in windows], axis=0)
    common = max(_start(series, _TOGETHER) for series in total.T)
    return [max(rows, common) for rows in own]


def _standardized(window: Array) -> Array:
    late = window[len(window) // 2 :]
    spread = late.std(axis=0)
    return np.asarray((window - late.mean(axis=0)) / np.where(spread, spread, 1))


def _start(series: Array, significant: float) -> int:
    """The cut after which the mean is best known (White's rule), doubled for the tail.

    It is 0 unless the rows before it stand out, so that chance costs no samples.
    """
    if len(series) < _FEWEST:
        return 0
    late = series[len(series) // 2 :]
    values, cuts = series - late.mean(), np.arange(len(series) // 4 + 1)
    kept = len(series) - cuts
    mean, square = (np.cumsum(power[::-1])[::-1][cuts] / kept for power in (values, values**2))
    cut = int(np.argmin((square - mean**2) / kept))
    if not cut:
        return 0
    rest, counts = values[cut:], np.arange(1, cut + 1)
    offsets = np.cumsum(values[:cut]) / counts - rest.mean()
    inefficiency = series_inefficiency(rest)
    variances = rest.var() * (np.minimum(inefficiency / counts, 1) + inefficiency / len(rest))
    return 2 * cut if (offsets**2 > significant**2 * variances).any() else 0
