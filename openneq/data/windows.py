"""`WindowSamples`: equilibrium samples under fixed traps, each sample with its window."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from openneq.data.arrays import as_rows, as_springs, sample_numbers, sample_values
from openneq.data.ensemble import Array, Coordinate, PathEnsemble, Recorded, hiding_private_fields
from openneq.data.periods import nearest_image
from openneq.data.window_set import WindowSet
from openneq.english import counted
from openneq.errors import InputError
from openneq.typing import QuantityLike

Numbers = NDArray[np.int32]


@hiding_private_fields
@dataclass(frozen=True, eq=False, repr=False)
class _WindowFields(Recorded):
    """What `WindowSamples` is given. Its own annotations say what that has been converted to."""

    cv: ArrayLike
    window: ArrayLike
    center: ArrayLike
    spring_constant: ArrayLike
    temperature: QuantityLike | None = None
    _: KW_ONLY
    replica: ArrayLike | None = None
    walker: ArrayLike | None = None
    time: ArrayLike | None = None
    # The forward and reverse pulls of the same run, which give the friction that exchanges hide.
    _pulls: tuple[PathEnsemble, PathEnsemble] | None = None


class WindowSamples(_WindowFields):
    """The equilibrium samples of umbrella windows, each with its window, replica and walker.

    `load` and the runners return one for umbrella windows, without the samples that served to
    equilibrate. Make one yourself to analyse arrays from any other source. Windows may differ in
    their spring and in their number of samples. Arrays are plain numbers in nm, rad, ps and
    kJ/mol. Without a temperature, energies are in kT.

    Each parameter is also a read-only attribute, in which lists have become NumPy arrays and
    quantities plain floats. As for the trajectories of a `PathEnsemble`, `len` counts the replicas,
    indexing selects some of them, and `dataclasses.replace` makes a changed copy.

    Parameters
    ----------
    cv : array_like
        The value of the collective variable (CV), in nm or rad, shaped (sample,), or (sample, CV)
        for several.
    window : array_like of int
        The window that each sample was drawn in, counted from 0.
    center : array_like
        The centre of each window's trap, in nm or rad, shaped (window,) or (window, CV). Neighbours
        stand side by side.
    spring_constant : float or array_like
        k in ½k(cv − center)², in kJ/mol/nm² or kJ/mol/rad²: one number, one for each CV, or an
        array shaped like `center`. The attribute always has that shape.
    temperature : float, str or Quantity, optional
        In K, or with its unit, as in "27 °C".
    replica : array_like of int, optional
        The independent run that each sample comes from, counted from 0. By default it is 0.
    walker : array_like of int, optional
        Where copies of the system move between the windows, the one that gave each sample, counted
        from 0 in each replica. It is None for windows that were sampled separately.
    time : array_like, optional
        The time of each sample in its simulation, in ps. Without it, the samples of each window
        and of each walker must stand in order of time. The diffusion coefficient needs it.
    coordinates : sequence of Coordinate, optional
        The name, unit and period of each CV that has a trap.
    observables : mapping of str to array_like, optional
        Values that were recorded without a trap, each shaped (sample,).
    observable_units : mapping of str to str, optional
        Their units, by name.
    labels : sequence of str, optional
        A name for each replica, such as its file, for use in messages.
    ids : sequence of str, optional
        A key for each replica that its copies share, so that none is counted twice.
    failed, left_out : int
        How many more replicas became unstable, or ended early, and so have no samples here. A
        selection of the replicas takes its share of both, rounded up.
    metadata : mapping of str to str, optional
        Text on how the samples were made: protocol, integrator, platform and versions.

    Raises
    ------
    InputError
        If the shapes do not match, or a value is not finite.

    Examples
    --------
    >>> from openneq import WindowSamples
    >>> cv, window = [0.48, 0.53, 0.51, 0.62, 0.57], [0, 0, 0, 1, 1]
    >>> windows = WindowSamples(cv, window, [0.5, 0.6], [1000, 2000], temperature=300)
    >>> windows
    <WindowSamples: 5 samples in 2 windows, 1 replica at 300 K>
    >>> windows.by_window()
    [array([0.48, 0.53, 0.51]), array([0.62, 0.57])]
    """

    kind: ClassVar[str] = "umbrella"

    if TYPE_CHECKING:  # `| Any` stands for None, without asking for a check at every use
        cv: Array
        window: Numbers
        center: Array
        spring_constant: Array
        temperature: float | None
        replica: Numbers
        walker: Numbers | Any
        time: Array | Any
        coordinates: Sequence[Coordinate]
        observables: Mapping[str, Array]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_traps()
        self._check_samples()

    def __len__(self) -> int:
        return len(self.ids or self.labels) or int(self.replica.max(initial=-1)) + 1

    def __getitem__(self, replicas: int | slice | Sequence[int] | np.ndarray) -> WindowSamples:
        """The replicas that an index, a slice, a list of indices or a mask picks."""
        picked = np.atleast_1d(np.arange(len(self))[replicas])
        rows = [np.flatnonzero(self.replica == replica) for replica in picked]
        return self._with_samples(
            np.concatenate([np.arange(0), *rows]),
            replica=np.arange(len(picked)).repeat([len(own) for own in rows]),
            **self._record_of(picked),
        )

    def __repr__(self) -> str:
        samples = f"{counted(len(self.cv), 'sample')} in {counted(len(self.center), 'window')}"
        return f"<WindowSamples: {samples}, {counted(len(self), 'replica')} {self._conditions()}>"

    def by_window(self, values: ArrayLike | None = None) -> list[np.ndarray]:
        """The samples of each window: replica after replica, each in order of time.

        Parameters
        ----------
        values : array_like, optional
            One for each sample, such as `time` or one of the `observables`. By default it is `cv`.

        Returns
        -------
        list of ndarray
            One for each window, in the unit of `values`.

        Examples
        --------
        >>> from openneq import WindowSamples
        >>> windows = WindowSamples([0.1, 0.9, 0.2], [0, 1, 0], [0, 1], 50, time=[1, 1, 2])
        >>> windows.by_window(windows.time)
        [array([1., 2.]), array([1.])]
        """
        return self._grouped(values, self._window_order, self._counts.sum(axis=1))

    def by_walker(self, values: ArrayLike | None = None) -> list[np.ndarray]:
        """The samples of each walker in order of time, whichever windows it was in.

        Parameters
        ----------
        values : array_like, optional
            One for each sample. `window` gives the walkers' paths. By default it is `cv`.

        Returns
        -------
        list of ndarray
            One for each walker of the first replica, then of the second, and so on.

        Raises
        ------
        InputError
            If the windows were sampled separately, and so have no walkers.

        Examples
        --------
        >>> from openneq import WindowSamples
        >>> cv, window = [0.1, 0.9, 0.6, 0.4], [0, 1, 0, 1]
        >>> windows = WindowSamples(cv, window, [0, 1], 50, walker=[0, 1, 1, 0])
        >>> windows.by_walker()
        [array([0.1, 0.4]), array([0.9, 0.6])]
        """
        if self.walker is None:
            raise InputError("These windows were sampled separately, and have no walkers.")
        group = self.replica * np.int64(self.walker.max(initial=0) + 1) + self.walker
        return self._grouped(values, self._in_order(group), np.unique(group, return_counts=True)[1])

    def _settings(self) -> dict[str, Any]:
        springs = np.unique(self.spring_constant)
        times = None if self.time is None else self._in_turn(self.time)[0]
        return {
            "kind": self.kind,
            "sampling": "in separate windows" if self.walker is None else "with exchanges",
            "temperature": self.temperature,
            "number of windows": len(self.center),
            "spring constant": springs[0] if len(springs) == 1 else self.spring_constant,
            "centre of a window": self.center,
            "number of samples in a window": self._segments,
            "timing": None if times is None else times - times[:1],
        }

    @cached_property
    def _states(self) -> WindowSet:
        shape = len(self.center), -1
        periods = tuple(coordinate.period for coordinate in self.coordinates)
        spring = self.spring_constant.reshape(shape) / self.kt
        return WindowSet(self.center.reshape(shape), spring, periods)

    @cached_property
    def _counts(self) -> NDArray[np.intp]:
        """The number of samples, shaped (window, replica)."""
        shape = len(self.center), len(self)
        group = self.window * np.int64(len(self)) + self.replica
        return np.bincount(group, minlength=math.prod(shape)).reshape(shape)

    @cached_property
    def _replicas(self) -> int:
        """How many can be set side by side. Replicas of unequal length count as one, end to end."""
        return len(self) if len(self) and (self._counts == self._counts[:, :1]).all() else 1

    def _by_replica(self, values: np.ndarray) -> list[Any]:
        """Each window's values, shaped (replica, time, ...)."""
        return [own.reshape(self._replicas, -1, *own.shape[1:]) for own in self.by_window(values)]

    def _in_turn(self, values: np.ndarray) -> Any:
        """Shaped (replica, sample, ...), with the samples of one window after those of the last."""
        return values[self._rows_in_turn]

    @cached_property
    def _rows_in_turn(self) -> NDArray[np.intp]:
        return np.concatenate(self._by_replica(np.arange(len(self.cv))), axis=1)

    @property
    def _segments(self) -> NDArray[np.intp]:
        """The first and the last place of each window in what `_in_turn` gives."""
        lengths = self._counts.sum(axis=1) // self._replicas
        return np.column_stack([lengths.cumsum() - lengths, lengths.cumsum() - 1])

    @cached_property
    def _series(self) -> list[Array]:
        """Each window's CVs, shaped (replica, time, CV), in the turn nearest its centre."""
        states = self._states
        series = self._by_replica(self.cv.reshape(len(self.cv), len(states.periods)))
        for cv, center in zip(series, states.center, strict=True):
            for column, period in enumerate(states.periods):
                cv[..., column] = nearest_image(cv[..., column], period, to=center[column])
        return series

    @cached_property
    def _exchanges(self) -> NDArray[np.int64]:
        """The walker in each window at each time, shaped (replica, window, time)."""
        if (self._counts == self._counts.max()).all():
            walker = np.stack(self._by_replica(self.walker), axis=1)
            if (np.sort(walker, axis=1) == np.arange(len(self.center))[:, None]).all():
                return walker.astype(np.int64)
        raise InputError(
            "Walkers can be analysed and saved only if they exchange: at every time, each walker "
            "must be in exactly one window, and each window must hold one."
        )

    def _with_samples(self, rows: Any, **changes: Any) -> WindowSamples:
        names = "cv", "window", "replica", "walker", "time"
        columns = {name: getattr(self, name) for name in names}
        chosen = {name: values[rows] for name, values in columns.items() if values is not None}
        observables = {name: values[rows] for name, values in self.observables.items()}
        return replace(self, **(chosen | changes), observables=observables)

    @cached_property
    def _window_order(self) -> NDArray[np.intp]:
        return self._in_order(self.window * np.int64(len(self)) + self.replica)

    def _in_order(self, group: np.ndarray) -> NDArray[np.intp]:
        """The samples by their group, and within it by time."""
        group = group.astype(np.min_scalar_type(group.max(initial=0)))  # short ones sort by radix
        if self.time is None:
            return np.argsort(group, kind="stable")
        by_time = np.argsort(self.time, kind="stable")
        return by_time[np.argsort(group[by_time], kind="stable")]

    def _grouped(self, values: ArrayLike | None, order: Any, sizes: Any) -> list[np.ndarray]:
        array = self.cv if values is None else np.asarray(values)
        if array.shape[:1] != self.cv.shape[:1]:
            raise InputError(f"values needs an entry for each of the {len(self.cv)} samples.")
        return np.split(array[order], sizes.cumsum())[:-1]

    def _check_traps(self) -> None:
        center = as_rows(self.center, "center")
        if center.ndim not in (1, 2) or not center.size or not np.isfinite(center).all():
            raise InputError("center needs finite values, shaped (window,) or (window, CV).")
        spring = as_springs(self.spring_constant, center.shape)
        self._set(center=center, spring_constant=spring.copy())
        self._check_coordinates(center.size // len(center))

    def _check_samples(self) -> None:
        cv = as_rows(self.cv, "cv")
        if cv.ndim != self.center.ndim or cv.shape[1:] != self.center.shape[1:]:
            raise InputError(
                f"cv {cv.shape} and center {self.center.shape} do not match. cv has a row for each "
                "sample, and center one for each window."
            )
        if self.labels and self.ids and len(self.labels) != len(self.ids):
            raise InputError("labels and ids each need one entry for each replica.")
        samples = len(cv)
        replicas = len(self.ids or self.labels) or samples
        replica = np.zeros(samples, dtype=np.int32) if self.replica is None else self.replica
        self._set(
            cv=sample_values(cv, "cv", cv.shape),
            window=sample_numbers(self.window, "window", samples, len(self.center)),
            replica=sample_numbers(replica, "replica", samples, replicas),
            time=None if self.time is None else sample_values(self.time, "time", (samples,)),
            observables={k: sample_values(v, k, (samples,)) for k, v in self.observables.items()},
        )
        if self.walker is not None:
            self._set(walker=sample_numbers(self.walker, "walker", samples, samples))


PullsOrWindows = PathEnsemble | WindowSamples
Data = TypeVar("Data", bound=Recorded)  # for a function that returns the type it is given


class Timing(NamedTuple):
    """Of windows that exchange, in ps."""

    interval: float  # between samples
    duration: float  # of the samples in each window
    equilibration: float  # before them


def timing(windows: WindowSamples) -> Timing:
    """Of windows that exchange, and that have times."""
    time = windows._by_replica(windows.time)[0][0]
    interval = np.ptp(time) / max(len(time) - 1, 1)
    spans = interval, interval * len(time), max(time[0] - interval, 0)
    return Timing(*(float(f"{span:.12g}") for span in spans))  # less the rounding of differences


def converted(data: PullsOrWindows) -> PullsOrWindows:
    """What a program passes in, with a `PathEnsemble` of the kind "umbrella" as `WindowSamples`."""
    if not isinstance(data, PullsOrWindows):
        raise InputError(
            f"A PathEnsemble or WindowSamples is needed here, not {type(data).__name__}."
        )
    if isinstance(data, WindowSamples) or data.kind != "umbrella":
        return data
    return from_frames(data, data.time)


def from_frames(frames: PathEnsemble, time: Array | None) -> WindowSamples:
    """From trajectories that hold the windows in turn. `time` may start anew in each window."""
    missing = lacking(frames)
    if missing:
        raise InputError(f"An umbrella run needs what the data lacks: {missing}.")
    first, last = frames.segments.T
    taken = np.concatenate([np.arange(a, b + 1) for a, b in frames.segments])
    window = np.arange(len(first)).repeat(last - first + 1)
    if frames.walkers is not None:  # all ran at once, and began at the time 0
        tick = taken - first[window] + first[0] + 1
        order = np.argsort(tick, kind="stable")
        taken, window = taken[order], window[order]
        time = None if time is None else np.ptp(time[:2]) * tick[order]
    elif time is not None:
        time = time[taken]

    def samples(values: Any) -> Any:
        return None if values is None else values[:, taken].reshape(-1, *values.shape[2:])

    return WindowSamples(
        samples(frames.cv),
        np.tile(window, len(frames)),
        frames.center[first],
        np.broadcast_to(frames.spring_constant, frames.center.shape)[first],
        replica=np.arange(len(frames)).repeat(len(taken)),
        walker=samples(frames.walkers),
        time=None if time is None else np.tile(time, len(frames)),
        observables={name: samples(values) for name, values in frames.observables.items()},
        **frames._record(),
    )


def refuse_windows(data: object) -> None:
    """For whatever needs work, which windows do not have."""
    if isinstance(data, PullsOrWindows) and data.kind == "umbrella":
        raise InputError(
            "Umbrella windows are equilibrium samples, and this needs pulls. In Python, "
            "analysis.umbrella gives their free energies."
        )


def as_pulls(data: object) -> PathEnsemble:
    """Refuses anything else."""
    refuse_windows(data)
    if not isinstance(data, PathEnsemble):
        raise InputError(f"A PathEnsemble is needed here, not {type(data).__name__}.")
    return data


def as_windows(data: PullsOrWindows) -> WindowSamples:
    """Windows that have enough in them to be analysed."""
    windows = converted(data)
    if not isinstance(windows, WindowSamples):
        raise InputError("These are pulls, not umbrella windows.")
    if not len(windows.cv) or len(windows.center) < 2:
        raise InputError("An umbrella run needs a finished trajectory and two windows or more.")
    sizes = windows._counts.sum(axis=1)
    if not sizes.all():
        raise InputError(f"Window {sizes.argmin() + 1} has no samples.")
    return windows


def trimmed(windows: WindowSamples, rows: ArrayLike) -> WindowSamples:
    """Without so many of the first samples of each window, in every replica."""
    samples = windows._by_replica(np.arange(len(windows.cv)))
    counts = np.broadcast_to(rows, len(samples))
    kept = [own[:, count:].ravel() for own, count in zip(samples, counts, strict=True)]
    return windows._with_samples(np.sort(np.concatenate(kept)))


def lacking(ensemble: PullsOrWindows) -> str:
    """What the trap's energy needs and the data does not have, in words."""
    needs = {
        "the trap centres": ensemble.center,
        "the values of the CV": ensemble.cv,
        "the spring constant": ensemble.spring_constant,
    }
    return ", ".join(name for name, value in needs.items() if value is None)
