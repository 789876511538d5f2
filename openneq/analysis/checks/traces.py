"""The recorded values that the checks look at, and the test that they share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, stdtr

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import WindowSamples

Indices = NDArray[np.int64]

FEWEST = 4  # trajectories, below which no scatter can be judged


class Trace(NamedTuple):
    """A value shaped (trajectory, frame), with its name as it reads in a sentence."""

    name: str
    values: Array


def observed(pulls: PathEnsemble, rows: Indices, frames: Indices) -> Iterator[Trace]:
    """Each recorded value. A periodic one gives its cosine and its sine, which have no seam."""
    for name, recorded in pulls.observables.items():
        values, period = recorded[np.ix_(rows, frames)], pulls._period_of(name)
        turns = [part(2 * np.pi * values / period) for part in (np.cos, np.sin)] if period else []
        yield from (Trace(f"recorded value {name!r}", each) for each in turns or [values])


def cv_name(pulls: PathEnsemble | WindowSamples, column: int) -> str:
    return "CV" if len(pulls.coordinates) == 1 else f"CV {column + 1}"


def with_unit(value: float, pulls: PathEnsemble | WindowSamples, column: int = 0) -> str:
    return f"{round(value, 9) + 0.0:.3g} {pulls.coordinates[column].unit}".strip()


def score(changes: Array, count: float) -> Array:
    """Student's t of each column's mean, as the normal deviate that is as unlikely."""
    t = changes.mean(axis=0) * np.sqrt(count) / np.maximum(changes.std(axis=0, ddof=1), 1e-12)
    return np.asarray(-np.sign(t) * ndtri(np.maximum(stdtr(max(count - 1, 1), -np.abs(t)), 1e-300)))


def chance(deviate: float) -> float:
    """Of a normal deviate as far out as this, on either side."""
    return float(2 * ndtr(-abs(deviate)))
