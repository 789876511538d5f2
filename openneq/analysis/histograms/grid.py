"""Bins along one CV or two, and the PMF from the probability of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from openneq.analysis.checks.confinement import NOT_A_DISTANCE, describe_pmf
from openneq.analysis.core.results import Mask, Profile, default_unit, kt_in
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.uncertainty import freedom_of, skew_allowance, student
from openneq.analysis.core.verdicts import Axis, judge, make_profile, with_findings, worst
from openneq.data.arrays import as_floats
from openneq.data.ensemble import Array, Coordinate, coordinate_names
from openneq.data.windows import PullsOrWindows, lacking
from openneq.english import counted
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding
from openneq.units import to_float

MAX_BINS = 10_000
TRUSTED_SHARE = 0.95  # of a trusted cell's weight, which comes from trusted frames or windows
_FEWER_BINS = "Use fewer bins, or sample more."


@dataclass(frozen=True)
class Bins:
    """Along one CV."""

    edges: Array
    coordinate: Coordinate
    remove_radial: bool = False

    @classmethod
    def over(
        cls,
        bins: int | ArrayLike,
        samples: Array,
        coordinate: Coordinate,
        remove_radial: bool = False,
    ) -> "Bins":
        """Bins with the edges given, or so many over the range that is well sampled."""
        period = coordinate.period
        if remove_radial and (period or coordinate.unit == "rad" or samples.min() <= 0):
            raise InputError(NOT_A_DISTANCE)
        if isinstance(bins, int | np.integer):
            if not 1 <= bins <= MAX_BINS:
                raise InputError(f"bins must be between 1 and {MAX_BINS}, not {bins}.")
            low, high = np.quantile(samples, [0.001, 0.999])
            if low == high:
                raise InputError("The CV never changes, so there is no PMF along it.")
            if period and high - low >= period:
                low, high = -period / 2, period / 2
            return cls(np.linspace(low, high, int(bins) + 1), coordinate, remove_radial)
        edges = _edges(bins, coordinate)
        if not (
            edges.ndim == 1
            and 2 <= len(edges) <= MAX_BINS + 1
            and np.isfinite(edges).all()
            and (np.diff(edges) > 0).all()
        ):
            raise InputError(f"bins must be a whole number or 2 to {MAX_BINS + 1} rising edges.")
        if period and np.ptp(edges) > period * (1 + 1e-6):
            raise InputError(f"The bins span more than the CV's period of {period:g}.")
        return cls(edges, coordinate, remove_radial)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def centers(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def index(self, cv: Array) -> Any:
        """The bin of each value. NaN and values outside get the extra bin `len(self)`."""
        period = self.coordinate.period
        if period:
            cv = self.edges[0] + (cv - self.edges[0]) % period
        index = np.searchsorted(self.edges[:-1], cv, side="right") - 1
        index[(index < 0) | ~(cv <= self.edges[-1])] = len(self)
        return index

    def log_jacobian(self, cv: Array) -> Any:
        return 2 * np.log(np.maximum(cv, 1e-100)) if self.remove_radial else 0.0


class Masses(NamedTuple):
    """What an estimator finds for each cell of a grid."""

    log: Array  # of its probability, up to a constant
    resampled: Array  # the same from the bootstrap, shaped (resample, cell)
    trusted: Mask
    independent: ArrayLike  # how many independent samples lie behind it
    widening: float  # the factor on the bootstrap's variance


@dataclass(frozen=True)
class Grid:
    """Cells over one CV or two, numbered row by row. Points are shaped (..., axis)."""

    axes: tuple[Bins, ...]
    name: str = "PMF"
    caveats: Sequence[Finding] = ()

    @classmethod
    def along(
        cls,
        pulls: PullsOrWindows,
        column: int,
        bins: int | ArrayLike,
        samples: Array,
        remove_radial: bool,
    ) -> "Grid":
        """For the PMF along one pulled CV."""
        name, caveats = describe_pmf(pulls, column, remove_radial)
        coordinate = replace(
            pulls.coordinates[column], name=coordinate_names(pulls.coordinates)[column]
        )
        return cls((Bins.over(bins, samples, coordinate, remove_radial),), name, caveats)

    def __len__(self) -> int:
        return int(np.prod([len(axis) for axis in self.axes]))

    @property
    def centers(self) -> Array:
        mesh = np.meshgrid(*(axis.centers for axis in self.axes), indexing="ij")
        return np.column_stack([values.ravel() for values in mesh])

    @property
    def volumes(self) -> Array:
        return np.ravel(reduce(np.multiply.outer, [np.diff(axis.edges) for axis in self.axes]))

    def index(self, points: Array) -> Any:
        """The cell of each point. Points outside get the extra cell `len(self)`."""
        cell = self.axes[0].index(points[..., 0])
        for number, axis in enumerate(self.axes[1:], 1):
            along = axis.index(points[..., number])
            cell = np.where(along < len(axis), cell * len(axis) + along, len(self))
        return np.minimum(cell, len(self))

    def log_jacobian(self, points: Array) -> Any:
        return sum(axis.log_jacobian(points[..., n]) for n, axis in enumerate(self.axes))

    def free_energy(self, masses: Masses) -> tuple[Array, Array, Array | None]:
        """In kT for each cell: the value, its error, and bootstrap samples with that scatter.

        Each is normalised over the trusted cells, so errors are relative to the deepest trusted
        well. Without a second sample there is no bootstrap.
        """
        filled = np.isfinite(masses.log)
        if not filled.any():
            raise InputError("No sample of the CV lies within the bins.")
        anchor = masses.trusted & filled if (masses.trusted & filled).any() else filled
        value = np.where(filled, np.log(self.volumes) - masses.log, np.nan)
        value -= value[anchor].min()
        if masses.widening == np.inf:
            return value, np.where(filled, np.inf, np.nan), None
        change = masses.resampled - np.where(filled, masses.log, 0)
        # A resample that misses a cell's few samples says only that it could lie much higher.
        change[~np.isfinite(masses.resampled)] = -5.0
        change -= logsumexp((masses.log + change)[:, anchor], axis=1, keepdims=True)
        factor = np.sqrt(masses.widening)
        error = np.where(filled, change.std(axis=0, ddof=1) * factor, np.nan)
        return value, error, value - (change - change.mean(axis=0)) * factor

    def profile(
        self, estimator: str, masses: Masses, findings: list[Finding], temperature: float | None
    ) -> Profile:
        """The PMF of a grid with one axis."""
        (bins,) = self.axes
        axis = Axis(bins.centers, bins.coordinate.name, bins.coordinate.unit)
        value, error, samples = self.free_energy(masses)
        margin, trusted = _margin(masses, error), masses.trusted & np.isfinite(value)
        findings = findings + self._gaps(trusted, findings)
        pmf = make_profile(
            estimator, axis, value, error, margin, trusted, findings, temperature, self.name, "kT"
        )
        if samples is not None:
            freedom = np.broadcast_to(freedom_of(masses.independent), value.shape)
            pmf = replace(pmf, replicas=samples, freedom=freedom)
        return with_findings(pmf.to(default_unit(temperature)), list(self.caveats))

    def surface(
        self, estimator: str, masses: Masses, findings: list[Finding], temperature: float | None
    ) -> Surface:
        """The PMF of a grid with two axes."""
        x, y = self.axes
        value, error, _ = self.free_energy(masses)
        findings, trusted = [*findings, *self.caveats], masses.trusted & np.isfinite(value)
        if not trusted.any():
            findings += self._gaps(trusted, findings)
        unit = default_unit(temperature)
        value, error, margin = (
            (values * kt_in(unit, temperature)).reshape(len(x), len(y))
            for values in (value, error, _margin(masses, error))
        )
        return Surface(
            x.centers,
            y.centers,
            value,
            error,
            (value - margin, value + margin),
            unit,
            **judge(findings),
            trusted=trusted.reshape(value.shape) & (not worst(self.caveats)),
            names=(x.coordinate.name, y.coordinate.name),
            units=(x.coordinate.unit, y.coordinate.unit),
            estimator=estimator,
            temperature=temperature,
        )

    def _gaps(self, trusted: Mask, known: list[Finding]) -> list[Finding]:
        """Thin tails are normal and only marked. A thin bin between good ones is a fault."""
        if any(found.grade for found in known):
            return []
        good = np.flatnonzero(trusted)
        if not len(good):
            return [
                Finding(UNRELIABLE, "empty-bins", f"Every bin holds too few samples. {_FEWER_BINS}")
            ]
        thin = np.flatnonzero(~trusted[good[0] : good[-1]]) + good[0]
        thin = [bin for bin in thin if min((good < bin).sum(), (good > bin).sum()) > 2]
        if not thin:
            return []
        place = f"{self.axes[0].centers[thin[0]]:.4g} {self.axes[0].coordinate.unit}".strip()
        reason = f"{len(thin)} inner bins, the first at {place}, hold too few samples."
        return [Finding(DOUBTFUL, "thin-bins", f"{reason} {_FEWER_BINS}")]


def _margin(masses: Masses, error: Array) -> Array:
    return np.asarray(student(masses.independent) * error * skew_allowance(error))


def _edges(bins: Any, coordinate: Coordinate) -> Array:
    if hasattr(bins, "value_in_unit"):
        unit = bins.unit
        scale = to_float(1.0 * unit, coordinate.unit or "nm", "bins")
        return scale * as_floats(bins.value_in_unit(unit), "bins")
    return np.array(as_floats(bins, "bins"))


def missing_for_pmf(ensemble: PullsOrWindows) -> str | None:
    """The sentence that says why there is no PMF, if there is none."""
    missing = lacking(ensemble)
    if not missing:
        return None
    sentence = f"A PMF needs what the data lacks: {missing}."
    if ensemble.center is not None and ensemble.spring_constant is None:
        sentence += " For a constraint pull, the free-energy profile is itself the PMF."
    return sentence


def pick_coordinate(ensemble: PullsOrWindows, coordinate: int | str) -> int:
    """The column of a pulled CV, from its number, counted from 0, or its name."""
    names = coordinate_names(ensemble.coordinates)
    if isinstance(coordinate, str):
        if coordinate not in names:
            listed = ", ".join(map(repr, names))
            raise InputError(f"No pulled CV is named {coordinate!r}. The data has: {listed}.")
        return names.index(coordinate)
    if not isinstance(coordinate, int | np.integer) or coordinate not in range(len(names)):
        raise InputError(f"The data has {counted(len(names), 'CV')}, and not the one asked for.")
    return int(coordinate)
