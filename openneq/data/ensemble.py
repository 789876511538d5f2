"""`PathEnsemble`: recorded pulls of one protocol, the data type that joins all the layers."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from openneq.data.arrays import along_frames, as_floats, as_springs
from openneq.data.provenance import Provenance
from openneq.errors import InputError, suggest
from openneq.typing import QuantityLike
from openneq.units import BOLTZMANN, to_float

Array = NDArray[np.float64]
Kind = Literal["pull", "multistep", "umbrella"]
Symmetry = Literal["none", "there-and-back", "mirror"]
Fields = TypeVar("Fields")


@dataclass(frozen=True)
class Coordinate:
    """The name, unit and period of a collective variable (CV) in a `PathEnsemble`.

    Parameters
    ----------
    name : str
        What results and plots call it. The radial term of a PMF applies to a "distance".
    unit : str
        "nm", "rad", or "" for a CV without a unit.
    period : float, optional
        The period of a periodic CV, in `unit`.

    Examples
    --------
    >>> import math
    >>> from openneq import Coordinate, PathEnsemble
    >>> phi = Coordinate("phi", "rad", period=2 * math.pi)
    >>> pulls = PathEnsemble([[0, 1.2], [0, 1.9]], center=[-1.0, 1.0], coordinates=[phi])
    >>> pulls.coordinates[0].unit
    'rad'
    """

    name: str = "cv"
    unit: str = ""
    period: float | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _RecordFields:
    """What pulls and windows are given in the same form."""

    coordinates: Sequence[Coordinate] = ()
    observables: Mapping[str, ArrayLike] = field(default_factory=dict)
    observable_units: Mapping[str, str] = field(default_factory=dict)
    labels: Sequence[str] = ()
    ids: Sequence[str] = ()
    failed: int = 0
    left_out: int = 0
    metadata: Mapping[str, str] = field(default_factory=dict)


class Recorded(_RecordFields, ABC):
    """What `PathEnsemble` and `WindowSamples` share: the conditions and the record of a run."""

    if TYPE_CHECKING:
        temperature: Any
        cv: Any
        observables: Mapping[str, Any]

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """What runs must share to be pooled, each by its name in a sentence."""

    def __post_init__(self) -> None:
        self._set(labels=tuple(self.labels), ids=tuple(self.ids))
        if self.temperature is not None:
            self._set(temperature=to_float(self.temperature, "K", "temperature"))
            if self.temperature <= 0:
                raise InputError(f"temperature must be above 0 K, not {self.temperature:g}.")
        for name, count in (("failed", self.failed), ("left_out", self.left_out)):
            if count < 0:
                raise InputError(f"{name} counts trajectories, and cannot be {count}.")

    @property
    def kt(self) -> float:
        """The thermal energy kT, in `energy_unit`."""
        return 1.0 if self.temperature is None else float(BOLTZMANN * self.temperature)

    @property
    def energy_unit(self) -> str:
        """The unit of energies: "kJ/mol", or "kT" without a temperature."""
        return "kT" if self.temperature is None else "kJ/mol"

    @property
    def provenance(self) -> Provenance:
        """How the run was made, read from `metadata`."""
        return Provenance.of(self.metadata)

    def _with_metadata(self, **entries: str | None) -> Self:
        """With those of the entries that are not empty."""
        given = {key: text for key, text in entries.items() if text}
        return replace(self, metadata={**self.metadata, **given}) if given else self

    def _record(self) -> dict[str, Any]:
        """What stays as it is when windows are laid out as trajectories, or taken out of them."""
        names = "temperature", "coordinates", "observable_units", "labels", "ids", "metadata"
        return {name: getattr(self, name) for name in (*names, "failed", "left_out")}

    def _record_of(self, picked: np.ndarray) -> dict[str, Any]:
        """The names of some trajectories or replicas, and their share of the lost ones."""
        whole, failed, left_out = self._whole_run()
        share = len(picked) / whole if whole else 1
        return {
            "labels": [self.labels[row] for row in picked] if self.labels else (),
            "ids": [self.ids[row] for row in picked] if self.ids else (),
            "failed": math.ceil(failed * share),
            "left_out": math.ceil(left_out * share),
        }

    def _losses(self) -> tuple[int, dict[str, int]]:
        """Of the whole run: how many trajectories were begun, and how many were lost."""
        whole, failed, left_out = self._whole_run()
        return whole + failed + left_out, {"failed": failed, "left_out": left_out}

    def _whole_run(self) -> tuple[int, int, int]:
        return len(self), self.failed, self.left_out

    def _period_of(self, observable: str) -> float | None:
        """Where no protocol is recorded, an angle that leaves 0 to π is taken for a dihedral."""
        if observable in self.provenance.recorded:
            return self.provenance.recorded[observable].period
        in_radians = self.observable_units.get(observable) == "rad"
        turns = in_radians and (abs(self.observables[observable] - np.pi / 2) > np.pi / 2).any()
        return 2 * np.pi if turns else None

    def _conditions(self) -> str:
        scale = "in kT" if self.temperature is None else f"at {self.temperature:g} K"
        return f"{scale}, {self.failed} failed" if self.failed else scale

    def _check_coordinates(self, count: int) -> None:
        self._set(coordinates=tuple(self.coordinates) or (Coordinate(),) * count)
        if len(self.coordinates) != count:
            raise InputError(f"coordinates needs one entry for each of the {count} CVs.")

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


def hiding_private_fields(fields: type[Fields]) -> type[Fields]:
    """`replace` has to pass them on, but a user never gives them, so help() does not show them."""
    signature = inspect.signature(fields.__init__)
    public = [each for each in signature.parameters.values() if not each.name.startswith("_")]
    fields.__init__.__signature__ = signature.replace(parameters=public)  # type: ignore[attr-defined]
    return fields


@hiding_private_fields
@dataclass(frozen=True, eq=False, repr=False)
class _Fields(Recorded):
    """What `PathEnsemble` is given. Its own annotations say what that has been converted to."""

    work: ArrayLike
    center: ArrayLike | None = None
    cv: ArrayLike | None = None
    spring_constant: ArrayLike | None = None
    temperature: QuantityLike | None = None
    _: KW_ONLY
    time: ArrayLike | None = None
    kind: Kind = "pull"
    symmetry: Symmetry = "none"
    mirror: QuantityLike | None = None
    segments: ArrayLike | None = None
    walkers: ArrayLike | None = None
    _run: tuple[int, int, int] | None = None  # for a selection: whole, failed and left out in all


class PathEnsemble(_Fields):
    """The recorded trajectories of one protocol in one direction.

    `load` and the runners return one for pulls, and every estimator of pulls takes one. Make one
    yourself to analyse arrays from any other source. Arrays are plain numbers in nm, rad, ps and
    kJ/mol. Without a temperature, energies are in kT.

    Each parameter is also a read-only attribute, in which lists have become NumPy arrays and
    quantities plain floats. One that defaults to None stays None. `len` counts the trajectories,
    indexing selects some of them, and `dataclasses.replace` makes a changed copy.

    Parameters
    ----------
    work : array_like
        The cumulative work done on the system, in kJ/mol, shaped (trajectory, frame). A flat
        list is taken as the total work of each trajectory.
    center : array_like, optional
        The centre of the trap, in nm or rad, shaped (frame,), or (frame, CV) for several
        collective variables (CVs). A free-energy profile needs it.
    cv : array_like, optional
        The value of the CV, in nm or rad, shaped (trajectory, frame), or (trajectory, frame, CV).
        A PMF needs it, with `center` and `spring_constant`.
    spring_constant : float or array_like, optional
        k in ½k(cv − center)², in kJ/mol/nm² or kJ/mol/rad²: one number, one for each CV, or an
        array shaped like `center`.
    temperature : float, str or Quantity, optional
        In K, or with its unit, as in "27 °C".
    time : array_like, optional
        The time of each frame, in ps. The friction needs it.
    kind : {"pull", "multistep", "umbrella"}
        A continuous pull, a pull in steps with equilibration between them, or umbrella windows
        that each trajectory holds in turn. Whatever is given those takes them as `WindowSamples`.
    symmetry : {"none", "there-and-back", "mirror"}
        Whether the protocol is its own reverse: because the trap retraces its path, or because
        it crosses the mirror plane of a symmetric system.
    mirror : float, str or Quantity, optional
        Where the mirror plane is, in nm or rad. The default for a mirror protocol is its middle.
    segments : array_like, optional
        The first and last frame of each step of a multistep protocol, or of the equilibrium
        samples of each umbrella window, shaped (segment, 2).
    coordinates : sequence of Coordinate, optional
        The name, unit and period of each pulled CV.
    observables : mapping of str to array_like, optional
        Values that were recorded without being pulled, each shaped (trajectory, frame).
    observable_units : mapping of str to str, optional
        Their units, by name.
    labels : sequence of str, optional
        A name for each trajectory, such as its file, for use in messages.
    ids : sequence of str, optional
        A key for each trajectory that its copies share, so that none is counted twice.
    failed : int
        How many more trajectories became unstable, and so have no row here.
    metadata : mapping of str to str, optional
        Text on how the trajectories were made: protocol, integrator, platform and versions.
    left_out : int
        How many more trajectories ended early, and so have no row either. A selection of the
        trajectories takes its share of this count and of `failed`, rounded up.
    walkers : array_like of int, optional
        For umbrella windows that ran at once and exchanged, the copy of the system that gave each
        sample, counted from 0 and shaped like `work`. Every window then has as many frames, and
        its segment leaves out as many of the first.

    Raises
    ------
    InputError
        If the shapes do not match, or a value is not finite.

    Examples
    --------
    >>> from openneq import PathEnsemble
    >>> work = [[0, 1.0, 2.5], [0, 2.0, 3.5], [0, 1.5, 3.0]]
    >>> pulls = PathEnsemble(work, center=[0.5, 0.6, 0.7], temperature=300)
    >>> pulls
    <PathEnsemble: 3 trajectories of 3 frames at 300 K>
    >>> pulls[pulls.total_work > 2.7].total_work
    array([3.5, 3. ])
    """

    if TYPE_CHECKING:  # `| Any` stands for None, without asking for a check at every use
        work: Array
        center: Array | Any
        cv: Array | Any
        spring_constant: Any  # a float, an array or None
        temperature: float | None
        time: Array | Any
        mirror: float | None
        segments: NDArray[np.intp] | Any
        observables: Mapping[str, Array]
        walkers: NDArray[np.int32] | Any

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_trajectories()
        self._check_trap()
        self._check_protocol()

    def __len__(self) -> int:
        return len(self.work)

    def __getitem__(self, rows: int | slice | Sequence[int] | np.ndarray) -> PathEnsemble:
        """The trajectories that an index, a slice, a list of indices or a mask picks."""
        picked = np.atleast_1d(np.arange(len(self))[rows])
        rows = rows if isinstance(rows, slice) else picked
        run = self._whole_run()
        return replace(
            self,
            **self._record_of(picked),
            _run=run if any(run[1:]) else None,
            work=self.work[rows],
            cv=None if self.cv is None else self.cv[rows],
            walkers=None if self.walkers is None else self.walkers[rows],
            observables={name: values[rows] for name, values in self.observables.items()},
        )

    def __repr__(self) -> str:
        frames = self.work.shape[1]
        return f"<PathEnsemble: {len(self)} trajectories of {frames} frames {self._conditions()}>"

    @property
    def total_work(self) -> Array:
        """The work at the end of each trajectory, in `energy_unit`."""
        return np.asarray(self.work[:, -1])

    def _settings(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "symmetry": self.symmetry,
            "number of frames": self.work.shape[1],
            "temperature": self.temperature,
            "spring constant": self.spring_constant,
            "path of the trap": self.center,
            "timing": self.time,
            "division into steps": self.segments,
        }

    def _whole_run(self) -> tuple[int, int, int]:
        return self._run or super()._whole_run()

    def _check_trajectories(self) -> None:
        work = as_floats(self.work, "work")
        if work.ndim == 1:
            work = np.column_stack([np.zeros_like(work), work])
        if work.ndim != 2 or work.shape[1] < 2:
            raise InputError(
                f"work must be shaped (trajectory, frame) with two frames or more, "
                f"not {work.shape}."
            )
        self._set(work=work)
        for name in ("labels", "ids"):
            if len(getattr(self, name)) not in (0, len(work)):
                raise InputError(f"{name} needs one entry for each of {len(work)} trajectories.")
        self._set(
            work=self._recorded(work, "work"),
            cv=None if self.cv is None else self._recorded(self.cv, "cv", several=True),
            observables={name: self._recorded(v, name) for name, v in self.observables.items()},
        )

    def _check_trap(self) -> None:
        frames = self.work.shape[1]
        if self.time is not None:
            self._set(time=along_frames(self.time, "time", frames))
            if self.time.ndim > 1 or (np.diff(self.time) < 0).any():
                raise InputError("time needs one value for each frame, and must not run backwards.")
        if self.center is not None:
            self._set(center=along_frames(self.center, "center", frames))
            if self.cv is not None and self.cv.shape[1:] != self.center.shape:
                raise InputError(f"cv {self.cv.shape} and center {self.center.shape} do not match.")
        shape = np.shape(self.center) if self.cv is None else self.cv.shape[1:]
        self._check_coordinates(shape[1] if len(shape) == 2 else 1)
        if self.spring_constant is not None:
            spring = as_springs(self.spring_constant, shape or (frames,))
            is_one_number = spring.ndim == 1 and not np.ptp(spring)
            self._set(spring_constant=float(spring[0]) if is_one_number else spring)

    def _check_protocol(self) -> None:
        for name, choices in (("kind", get_args(Kind)), ("symmetry", get_args(Symmetry))):
            value = getattr(self, name)
            if value not in choices:
                raise InputError(f"Unknown {name} {value!r}. {suggest(str(value), choices)}")
        if self._run is not None:  # it no longer holds once the counts have been replaced
            share = len(self) / self._run[0] if self._run[0] else 1
            if [math.ceil(n * share) for n in self._run[1:]] != [self.failed, self.left_out]:
                self._set(_run=None)
        if self.mirror is not None:
            self._set(mirror=to_float(self.mirror, self.coordinates[0].unit or "nm", "mirror"))
        elif self.symmetry == "mirror" and np.ndim(self.center) == 1:
            self._set(mirror=float(self.center[0] + self.center[-1]) / 2)
        if (self.kind == "pull") != (self.segments is None):
            raise InputError("Multistep and umbrella ensembles need segments, and only they do.")
        if self.segments is not None:
            segments = as_floats(self.segments, "segments")
            bounds = np.r_[0, segments.ravel(), self.work.shape[1] - 1]
            in_order = ((np.diff(bounds) >= 0) & (np.round(bounds[1:]) == bounds[1:])).all()
            if segments.shape[1:] != (2,) or not len(segments) or not in_order:
                raise InputError("segments must be pairs of first and last frames, in order.")
            self._set(segments=segments.astype(int))
        if self.walkers is not None:
            if self.kind != "umbrella":
                raise InputError("walkers go only with umbrella windows.")
            self._set(walkers=self._recorded(self.walkers, "walkers").astype(np.int32))

    def _recorded(self, values: Any, name: str, several: bool = False) -> Array:
        array = as_floats(values, name)
        if several and array.shape[2:] == (1,):
            array = array[..., 0]
        if array.shape[:2] != self.work.shape or array.ndim > 2 + several:
            raise InputError(f"{name} is shaped {array.shape}, but work is {self.work.shape}.")
        whole = np.isfinite(array).all(axis=tuple(range(1, array.ndim)))
        if not whole.all():
            row = int(np.argmin(whole))
            label = f" ({self.labels[row]})" if self.labels else ""
            raise InputError(f"The {name} of trajectory {row}{label} is NaN or infinite.")
        return array


def coordinate_names(coordinates: Sequence[Coordinate]) -> list[str]:
    """Those that share a name get their number, from 1, after it, as in "projection 2"."""
    names = [each.name for each in coordinates]
    return [f"{name} {n}" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]


def difference(one: Recorded, other: Recorded) -> str | None:
    """How the protocols of two runs differ, or None if their trajectories can be pooled."""
    ours, theirs = one._settings(), other._settings()
    for words in ours | theirs:
        a: Any = ours.get(words)
        b: Any = theirs.get(words)
        if np.shape(a) != np.shape(b) or (a is None) != (b is None):
            return f"the {words} differs"
        if isinstance(a, str):
            if a != b:
                return f"the {words} is {a} in one, {b} in the other"
        elif a is not None and not np.allclose(a, b, rtol=1e-7, atol=1e-9):
            return f"the {words} differs" + ("" if np.ndim(a) else f" ({a:g} and {b:g})")
    if (one.cv is None) != (other.cv is None) or one.coordinates != other.coordinates:
        return "the CV differs"
    if list(one.observables) != list(other.observables):
        return "the recorded observables differ"
    return None
