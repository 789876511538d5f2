"""The recorded values that the checks look at, and the test that they share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, stdtr

from openneq.analysis.core.results import Mask
from openneq.analysis.core.verdicts import Axis, frame_axis
from openneq.analysis.histograms.traps import Traps
from openneq.data.ensemble import Array, PathEnsemble, Recorded
from openneq.data.frames import spread_over
from openneq.data.trap_work import stretches
from openneq.data.window_set import WindowSet
from openneq.data.windows import PullsOrWindows, WindowSamples

Indices = NDArray[np.int64]

FEWEST = 4  # trajectories, below which no scatter can be judged
ALIKE = 1e12  # the variance ratio of groups whose members differ only by rounding


class Trace(NamedTuple):
    """A value shaped (trajectory, frame), with its name as it reads in a sentence."""

    name: str
    values: Array


@dataclass(frozen=True)
class Excerpt:
    """Some frames of some trajectories. A replica of windows counts as one that visits each."""

    traps: WindowSet  # at each frame
    stretch: Array  # the CV less the centre, shaped (trajectory, frame, CV)
    recorded: list[Trace]
    axis: Axis  # the place of each frame
    rests: Indices  # the frames at which the system has had time to come to rest

    @classmethod
    def of(cls, data: PullsOrWindows, rows: int, frames: int, bounds: bool = False) -> "Excerpt":
        """Up to so many `rows` and `frames`; with `bounds`, the ends of each step or window too."""
        if isinstance(data, WindowSamples):
            return cls._of_windows(data, rows, frames, bounds)
        segments = np.empty((0, 2), dtype=int) if data.segments is None else data.segments
        taken, rests = _frames(data.work.shape[1], frames, segments, bounds)
        some, axis = spread_over(len(data), rows), frame_axis(data)
        return cls(
            Traps.of(data, taken),
            stretches(data, some, taken),
            list(observed(data, some, taken)),
            axis._replace(x=axis.x[taken]),
            rests,
        )

    @classmethod
    def _of_windows(cls, windows: WindowSamples, rows: int, frames: int, bounds: bool) -> "Excerpt":
        samples = windows._rows_in_turn
        taken, rests = _frames(samples.shape[1], frames, windows._segments, bounds)
        samples = samples[np.ix_(spread_over(len(samples), rows), taken)]
        window, axis = windows.window[samples[0]], window_axis(windows)
        recorded = {name: values[samples] for name, values in windows.observables.items()}
        return cls(
            windows._states[window],
            windows._states.stretch(np.atleast_3d(windows.cv[samples]), window),
            list(_traces(windows, recorded)),
            axis._replace(x=axis.x[window]),
            rests,
        )


def _frames(count: int, most: int, segments: Indices, bounds: bool) -> tuple[Indices, Indices]:
    """The frames to take, and which of those begin a later segment or end the trajectory."""
    taken = spread_over(count, most)
    if bounds:
        taken = np.union1d(taken, segments)
    return taken, np.searchsorted(taken, [*segments[1:, 0], count - 1])


def window_axis(windows: WindowSamples) -> Axis:
    """The trap centre, or the window's number where there are several CVs."""
    if len(windows.coordinates) > 1:
        return Axis(np.arange(1.0, len(windows.center) + 1), "window")
    return Axis(windows.center, "trap centre", windows.coordinates[0].unit)


def observed(pulls: PathEnsemble, rows: Indices, frames: Indices) -> Iterator[Trace]:
    cells = np.ix_(rows, frames)
    return _traces(pulls, {name: values[cells] for name, values in pulls.observables.items()})


def _traces(data: Recorded, recorded: Mapping[str, Array]) -> Iterator[Trace]:
    """A periodic value gives its cosine and its sine, which have no seam."""
    for name, values in recorded.items():
        period = data._period_of(name)
        turns = [part(2 * np.pi * values / period) for part in (np.cos, np.sin)] if period else []
        yield from (Trace(f"recorded value {name!r}", each) for each in turns or [values])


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
    row = np.arange(len(values)).repeat(outside.sum(axis=1))
    return int(np.count_nonzero((sides[1:] != sides[:-1]) & (row[1:] == row[:-1])))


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
