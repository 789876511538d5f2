"""The recorded values that the checks look at, and the test that they share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, stdtr

from openneq.analysis.core.results import Mask
from openneq.analysis.core.verdicts import frame_axis
from openneq.analysis.histograms.traps import Traps
from openneq.data.ensemble import Array, Recorded
from openneq.data.frames import spread_over
from openneq.data.window_set import WindowSet
from openneq.data.windows import PullsOrWindows, WindowSamples

Indices = NDArray[np.int64]
Trace = tuple[str, Array]  # a name as it reads in a sentence, and values shaped (trajectory, frame)

FEWEST = 4  # trajectories, below which no scatter can be judged
ALIKE = 1e12  # the variance ratio of groups whose members differ only by rounding


class Excerpt:
    """Some frames of some trajectories. A replica of windows counts as one that visits each."""

    traps: WindowSet  # at each frame
    rests: Indices  # the frames at which the system has had time to come to rest

    def __init__(self, data: PullsOrWindows, rows: int, frames: int, bounds: bool = False) -> None:
        """Up to so many `rows` and `frames`; with `bounds`, the ends of each step or window too."""
        if isinstance(data, WindowSamples):
            samples = data._rows_in_turn
            taken, self.rests = _frames(samples.shape[1], frames, data._segments, bounds)
            cells: Any = samples[np.ix_(spread_over(len(samples), rows), taken)]
            places = data.window[cells[0]]
            self.traps, axis = data._states[places], frame_axis(data)
        else:
            segments = np.empty((0, 2), dtype=int) if data.segments is None else data.segments
            places, self.rests = _frames(data.work.shape[1], frames, segments, bounds)
            cells = np.ix_(spread_over(len(data), rows), places)
            self.traps, axis = Traps.of(data, places), frame_axis(data)
        self.axis = axis._replace(x=axis.x[places])
        # The CV less the centre, shaped (trajectory, frame, CV).
        self.stretch = self.traps.stretch(np.atleast_3d(data.cv[cells]), slice(None))
        self.recorded = observed(data, cells)


def _frames(count: int, most: int, segments: Indices, bounds: bool) -> tuple[Indices, Indices]:
    """The frames to take, and which of those begin a later segment or end the trajectory."""
    taken = spread_over(count, most)
    if bounds:
        taken = np.union1d(taken, segments)
    return taken, np.searchsorted(taken, [*segments[1:, 0], count - 1])


def observed(data: Recorded, cells: Any) -> list[Trace]:
    """The recorded values at an index. A periodic one gives its cosine and sine, without a seam."""
    traces = []
    for name, recorded in data.observables.items():
        values, period = recorded[cells], data._period_of(name)
        turns = [part(2 * np.pi * values / period) for part in (np.cos, np.sin)] if period else []
        traces += [(f"recorded value {name!r}", each) for each in turns or [values]]
    return traces


def cv_name(data: Recorded, column: int) -> str:
    return "CV" if len(data.coordinates) == 1 else f"CV {column + 1}"


def with_unit(value: float, data: Recorded, column: int = 0) -> str:
    return f"{round(value, 9) + 0.0:.3g} {data.coordinates[column].unit}".strip()


def score(changes: Array, count: float) -> Array:
    """Student's t of each column's mean, as the normal deviate that is as unlikely."""
    t = changes.mean(axis=0) * np.sqrt(count) / np.maximum(changes.std(axis=0, ddof=1), 1e-12)
    return np.asarray(-np.sign(t) * ndtri(np.maximum(stdtr(max(count - 1, 1), -np.abs(t)), 1e-300)))


def chance(deviate: float) -> float:
    """Of a normal deviate as far out as this, on either side."""
    return float(2 * ndtr(-abs(deviate)))


def crossings(values: np.ndarray, low: float, high: float) -> int:
    """How often the rows, all together, go from `low` or below to `high` or above, or back."""
    above = values >= high
    outside = above | (values <= low)
    sides = above[outside]
    changed = np.r_[False, sides[1:] != sides[:-1], False]
    changed[outside.sum(axis=1).cumsum()] = False  # from the end of one row to the next
    return int(np.count_nonzero(changed))


def variance_ratio(values: Array, groups: Indices) -> float:
    """Fisher's F: the variance between the groups over that within them. It is at most `ALIKE`."""
    deviation, sizes = values - values.mean(), np.bincount(groups)
    between = float((np.bincount(groups, deviation) ** 2 / sizes).sum())
    if not 1 < len(sizes) < len(values) or not between:
        return 1.0
    within = (float(deviation @ deviation) - between) / (len(values) - len(sizes))
    between /= len(sizes) - 1
    return ALIKE if ALIKE * within <= between else between / within


def two_clusters(values: Array, smallest: int) -> tuple[float, Mask]:
    """By how many standard deviations two groups of the values lie apart, and the lower group.

    The cut leaves the most variance between them, and each has `smallest` values or more.
    """
    ordered, count = np.sort(values), len(values)
    sizes = np.arange(smallest, count - smallest + 1)
    sums = np.cumsum(ordered - ordered.mean())[sizes - 1]
    size = sizes[np.argmax(sums**2 / (sizes * (count - sizes)))]
    low, high = ordered[:size], ordered[size:]
    lower = values <= low[-1]
    if np.ptp(ordered) <= 1e-9 or high[0] - low[-1] <= 1e-9 * np.abs(ordered).max():
        return 0.0, lower  # the gap is only rounding
    variance = np.mean([group.var(ddof=1) for group in (low, high) if len(group) > 1])
    return float((high.mean() - low.mean()) / max(np.sqrt(variance), 1e-12)), lower
