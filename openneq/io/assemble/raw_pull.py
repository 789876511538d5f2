"""One trajectory as a reader finds it, and what can be worked out from its columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array, Coordinate
from openneq.data.periods import nearest_image
from openneq.data.pull_vector import DISPLACEMENT


@dataclass(frozen=True, eq=False)
class RawPull:
    """In nm, rad, ps and kJ/mol. What belongs to a CV is shaped (frame, CV).

    As in `PathEnsemble`, `| Any` stands for None, without asking for a check at every use.
    """

    name: str
    work: Array
    clock: Array | Any = None  # the time, or the step: what orders the rows
    tick: float | None = 1.0  # ps for each unit of the clock, where that is known
    center: Array | Any = None
    cv: Array | Any = None
    spring: Array | Any = None  # may be shaped (CV,) where it is constant
    coordinates: Sequence[Coordinate] = (Coordinate(),)
    cv_names: Sequence[str] = ()  # what the file calls each coordinate, where it names them
    temperature: float | None = None
    in_kt: bool = False
    work_continues: bool = False  # whether the engine carries the work over a restart
    is_integrated: bool = False  # whether the work comes from the other columns, and checks nothing
    may_be_averaged: bool = False  # whether its force may be a mean over each interval
    own_start: str = ""  # the setting that starts the trap at each replica's own CV

    def __post_init__(self) -> None:
        if self.spring is not None:
            shape = (len(self.work), len(self.coordinates))
            object.__setattr__(self, "spring", np.broadcast_to(self.spring, shape))

    def __len__(self) -> int:
        return len(self.work)

    def __getitem__(self, frames: Any) -> "RawPull":
        return replace(self, **{name: values[frames] for name, values in self.columns.items()})

    @property
    def columns(self) -> dict[str, Any]:
        """Those of the arrays along the frames that it has, by name."""
        arrays = {name: getattr(self, name) for name in ("work", "clock", "center", "cv", "spring")}
        return {name: values for name, values in arrays.items() if values is not None}

    def followed_by(self, after: "RawPull") -> "RawPull":
        """With the columns that both have."""
        ours, theirs = self.columns, after.columns
        both: dict[str, Any] = {
            name: np.concatenate([values, theirs[name]]) if name in theirs else None
            for name, values in ours.items()
        }
        return replace(self, **both)

    def along(self, columns: list[int]) -> "RawPull":
        """With only these of its CVs."""
        if len(columns) == len(self.coordinates):
            return self
        arrays = {name: getattr(self, name) for name in ("center", "cv", "spring")}
        return replace(
            self,
            coordinates=[self.coordinates[column] for column in columns],
            cv_names=[self.cv_names[column] for column in columns] if self.cv_names else (),
            **{name: values[:, columns] for name, values in arrays.items() if values is not None},
        )

    def from_zero(self) -> "RawPull":
        """With the work counted from its first row."""
        return replace(self, work=self.work - self.work[0])

    def shifted(self, by: Array) -> "RawPull":
        """With the trap and the CV moved alike."""
        if self.center is None or not by.any():
            return self
        return replace(self, center=self.center + by, cv=None if self.cv is None else self.cv + by)

    @property
    def travel(self) -> float:
        """Of the first trap, from its start to its end."""
        return 0.0 if self.center is None else float(self.center[-1, 0] - self.center[0, 0])

    @property
    def has_time(self) -> bool:
        return self.clock is not None and bool(self.tick)

    @property
    def elapsed(self) -> Array:
        """In ps, or else in the units of the clock."""
        return np.asarray(self.clock - self.clock[0]) * (self.tick or 1)

    @property
    def is_displacement(self) -> bool:
        return self.coordinates[0].name == DISPLACEMENT

    @property
    def stretch(self) -> Array:
        return stretch(self.center, self.cv, self.coordinates)


@dataclass(frozen=True)
class LinearTrap:
    """A trap whose centre is start + rate·clock. A constraint has no spring."""

    start: float
    rate: float
    spring: float | None


def unnamed_cv(unit: str) -> Coordinate:
    """Where a file does not say what kind of angle it has, that is taken to be periodic."""
    return Coordinate("cv", unit, 2 * math.pi if unit == "rad" else None)


def stretch(center: Array, cv: Array, coordinates: Sequence[Coordinate]) -> Array:
    """Centre minus CV, the short way round where the CV is periodic."""
    distance = center - cv
    for i, coordinate in enumerate(coordinates):
        distance[:, i] = nearest_image(distance[:, i], coordinate.period)
    return distance


def integrate(force: Array, center: Array) -> Array:
    """W = ∫ f dλ by trapezoids, summed over the CVs."""
    return cumulative((0.5 * (force[1:] + force[:-1]) * np.diff(center, axis=0)).sum(axis=1))


def trap_work(pull: RawPull, spring: Array) -> Array:
    """W = ∫k(λ − z)dλ + ½∫(z − λ)²dk from the rows, with the exact work where the trap jumps."""
    distance = pull.stretch
    spring = np.broadcast_to(spring, distance.shape)
    work = integrate(spring * distance, pull.center) + integrate(distance**2 / 2, spring)
    at = np.flatnonzero(jumps(pull.center, spring))
    if not len(at):
        return work
    steps, move = np.diff(work), pull.center[at + 1] - pull.center[at]
    steps[at] = jump_work(distance[at], move, spring[at], spring[at + 1]).sum(axis=1)
    return cumulative(steps)


def jumps(center: Array, spring: Array) -> NDArray[np.bool_]:
    """For each interval, whether the trap changes in it and rests before it and after it."""
    changes = np.diff(center, axis=0).any(axis=1) | np.diff(spring, axis=0).any(axis=1)
    if changes.all():
        return np.zeros_like(changes)
    padded = np.r_[False, changes, False]
    return np.asarray(changes & ~padded[:-2] & ~padded[2:])


def jump_work(distance: Array, move: Array, spring: Array, new_spring: Array) -> Array:
    """The change in ½k(λ − z)² while the CV stays put. `distance` is λ − z before the move."""
    return (new_spring * (distance + move) ** 2 - spring * distance**2) / 2


def cumulative(steps: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(steps)])


def fit_trap(clock: Array, position: Array, force: Array, precision: float) -> LinearTrap | None:
    """The trap with x = start + rate·t − f/k to within `precision`, if there is one."""
    if len(clock) < 5:
        return None
    duration, strength = np.ptp(clock), np.ptp(force)
    if not duration or not strength:
        return None
    terms = np.column_stack([np.ones_like(clock), (clock - clock[0]) / duration, force / strength])
    fitted, _, rank, _ = np.linalg.lstsq(terms, position)
    first, travel, give = fitted
    residual = np.abs(terms @ fitted - position).max()
    if rank < 3 or residual > precision or give > precision:
        return None
    # People type round numbers, and every pull of a set should come out with the same ones.
    slack = max(2 * residual, precision / 100)
    rate = roundest(travel / duration, slack / duration)
    start = roundest(first, slack) - rate * clock[0]
    if give > -precision:
        return LinearTrap(start, rate, None)
    return LinearTrap(start, rate, roundest(strength / -give, strength * slack / give**2))


def fit_springs(terms: Array, values: Array) -> Array | None:
    """The constant springs k with values = Σ k·terms, if there are such."""
    springs, _, rank, _ = np.linalg.lstsq(terms, values)
    if rank < terms.shape[1] or len(values) <= rank or not (springs > 0).all():
        return None
    misfit = float(np.linalg.norm(terms @ springs - values) / np.linalg.norm(values))
    if not misfit < 0.02:
        return None
    slack = max(3 * misfit / math.sqrt(len(values)), 1e-9)
    return np.array([roundest(spring, spring * slack) for spring in springs])


def roundest(value: float, slack: float) -> float:
    """The number with the fewest digits within `slack` of `value`."""
    candidates = (0.0, *(float(f"{value:.{digits}e}") for digits in range(16)))
    return next((number for number in candidates if abs(number - value) <= slack), float(value))
