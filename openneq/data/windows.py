"""`WindowSamples`: equilibrium samples under fixed traps, each sample with its window."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array, Coordinate, PathEnsemble, window_segments
from openneq.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class WindowSamples:
    """Windows may differ in their spring and in their number of samples and replicas.

    Attributes
    ----------
    center, spring_constant
        Of each window's trap, shaped (window, CV).
    cv
        Shaped (sample, CV). The samples of one window and replica stand in order of time.
    window
        The window that each sample was drawn in.
    replica
        The independent run that it comes from. Those of one window are equally long.
    kt
        kT in the energy unit of the spring constants.
    walker
        Where windows exchange, the copy of the system that gave each sample, shaped (replica,
        window, time).
    """

    center: Array
    spring_constant: Array
    cv: Array
    window: NDArray[np.integer]
    replica: NDArray[np.integer]
    coordinates: tuple[Coordinate, ...]
    kt: float
    walker: NDArray[np.int64] | None = None

    @classmethod
    def of(cls, ensemble: PathEnsemble) -> "WindowSamples":
        """From an umbrella run, in which each trajectory holds the windows in turn."""
        if ensemble.kind != "umbrella":
            raise InputError("These are pulls, not umbrella windows.")
        if missing := lacking(ensemble):
            raise InputError(f"An umbrella run needs what the data lacks: {missing}.")
        if not len(ensemble) or len(ensemble.segments) < 2:
            raise InputError("An umbrella run needs a finished trajectory and two windows or more.")
        first, last = ensemble.segments.T
        frames = np.concatenate([np.arange(a, b + 1) for a, b in ensemble.segments])
        window = np.arange(len(first), dtype=np.int32).repeat(last - first + 1)
        spring = np.broadcast_to(ensemble.spring_constant, ensemble.center.shape)
        walker, shape = ensemble.walkers, (len(ensemble), len(first), -1)
        return cls(
            ensemble.center[first].reshape(len(first), -1),
            spring[first].reshape(len(first), -1),
            ensemble.cv[:, frames].reshape(len(ensemble) * len(frames), -1),
            np.tile(window, len(ensemble)),
            np.arange(len(ensemble), dtype=np.int32).repeat(len(frames)),
            tuple(ensemble.coordinates),
            ensemble.kt,
            None if walker is None else walker[:, frames].reshape(shape).astype(np.int64),
        )

    def __len__(self) -> int:
        return len(self.center)

    def __repr__(self) -> str:
        return f"<WindowSamples: {len(self.cv)} samples in {len(self)} windows>"

    @cached_property
    def series(self) -> list[Array]:
        """Each window's samples, shaped (replica, time, CV), in the turn nearest its centre."""
        order = np.lexsort((self.replica, self.window))
        ends = np.bincount(self.window, minlength=len(self)).cumsum()[:-1]
        periods = np.array([coordinate.period or 0 for coordinate in self.coordinates])
        series = []
        for window, rows in enumerate(np.split(order, ends)):
            lengths = np.unique(self.replica[rows], return_counts=True)[1]
            if not len(rows) or np.ptp(lengths):
                raise InputError(f"Window {window + 1} needs samples, as many from each replica.")
            cv = self.cv[rows]
            cv -= periods * np.round((cv - self.center[window]) / np.where(periods, periods, 1))
            series.append(cv.reshape(len(lengths), lengths[0], -1))
        return series

    @property
    def replicas(self) -> int:
        """How many run through every window, or 1 where the windows differ in that."""
        counts = {len(series) for series in self.series}
        return counts.pop() if len(counts) == 1 else 1


def last_samples(windows: PathEnsemble, count: int) -> PathEnsemble:
    """Of windows that exchange."""
    frames = (windows.segments[:, 1:] + np.arange(1 - count, 1)).ravel()
    spring = windows.spring_constant
    return replace(
        windows,
        **{name: getattr(windows, name)[:, frames] for name in ("work", "cv", "walkers")},
        center=windows.center[frames],
        spring_constant=spring[frames] if np.ndim(spring) else spring,
        time=None if windows.time is None else windows.time[: len(frames)],
        segments=window_segments(len(windows.segments), count, 0),
        observables={name: values[:, frames] for name, values in windows.observables.items()},
    )


def lacking(ensemble: PathEnsemble) -> str:
    """What the trap's energy needs and the data does not have, in words."""
    needs = {
        "the trap centres": ensemble.center,
        "the values of the CV": ensemble.cv,
        "the spring constant": ensemble.spring_constant,
    }
    return ", ".join(name for name, value in needs.items() if value is None)
