"""A PMF over any CVs, pulled or recorded, which sums over the pulled ones that it does not show."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from openneq.analysis.checks.confinement import check_radial
from openneq.analysis.core.results import Mask, Profile
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.verdicts import worst
from openneq.analysis.histograms.grid import Bins, Grid, Masses, pick_coordinate
from openneq.data.ensemble import Array, Coordinate, coordinate_names
from openneq.data.windows import PullsOrWindows
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, RELIABLE, Finding

MAX_CELLS = 40_000
_TAIL = 0.001  # of the samples. Beyond the last trap, a lone sample would outweigh all the rest.


def is_recorded(pulls: PullsOrWindows, name: int | str) -> bool:
    """A pulled CV of the same name goes first."""
    pulled = coordinate_names(pulls.coordinates)
    if not isinstance(name, str) or name in pulled:
        return False
    if pulls.observables and name not in pulls.observables:
        listed = ", ".join(map(repr, [*pulled, *pulls.observables]))
        raise InputError(f"No pulled or recorded CV is named {name!r}. The data has: {listed}.")
    return name in pulls.observables


def coordinate_of(pulls: PullsOrWindows, chosen: int | str) -> Coordinate:
    if is_recorded(pulls, chosen):
        name = str(chosen)
        return Coordinate(name, pulls.observable_units.get(name, ""), pulls._period_of(name))
    column = pick_coordinate(pulls, chosen)
    return replace(pulls.coordinates[column], name=coordinate_names(pulls.coordinates)[column])


@dataclass(frozen=True)
class Marginal:
    ensemble: PullsOrWindows
    variables: tuple[int | str, ...]  # the column of a pulled CV, or the name of a recorded one
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)  # of those summed over

    @classmethod
    def of(cls, pulls: PullsOrWindows, chosen: Sequence[int | str]) -> "Marginal":
        variables = [c if is_recorded(pulls, c) else pick_coordinate(pulls, c) for c in chosen]
        if len(set(variables)) < len(variables):
            raise InputError("A surface needs two different CVs.")
        return cls(pulls, tuple(variables))

    @property
    def columns(self) -> int:
        return len(self.ensemble.coordinates)

    @property
    def pulled(self) -> list[int]:
        return [each for each in self.variables if isinstance(each, int)]

    @property
    def recorded(self) -> list[str]:
        return [each for each in self.variables if isinstance(each, str)]

    @property
    def shown(self) -> list[int]:
        """The columns of the variables, where the recorded ones follow all the pulled CVs."""
        return [
            self.columns + self.recorded.index(each) if isinstance(each, str) else each
            for each in self.variables
        ]

    def within(self, samples: Array) -> "Marginal":
        """Over the range that these samples of the pulled CVs cover well."""
        limits = {}
        for column in set(range(self.columns)).difference(self.pulled):
            low, high = np.quantile(samples[:, column], [_TAIL, 1 - _TAIL])
            if high - low < (self.ensemble.coordinates[column].period or np.inf):
                limits[column] = low, high
        return replace(self, limits=limits)

    def counts(self, cv: Array) -> Mask:
        """Whether each sample, shaped (..., pulled CV), lies within the limits."""
        inside = np.ones(cv.shape[:-1], dtype=bool)
        for column, (low, high) in self.limits.items():
            inside &= (low <= cv[..., column]) & (cv[..., column] <= high)
        return inside

    def grid(self, bins: Any, points: Array, remove_radial: bool) -> Grid:
        coordinates = [coordinate_of(self.ensemble, each) for each in self.variables]
        if remove_radial:
            provenance = self.ensemble.provenance
            check_radial(provenance, provenance.recorded.get(coordinates[0].name))
        try:
            each = [bins] if len(coordinates) == 1 else list(bins)
        except TypeError:  # one value for both
            each = [bins, bins]
        if len(each) != len(coordinates):
            raise InputError(
                "The bins of a surface are one number, or a pair with those of each CV."
            )
        columns = zip(each, points.T, coordinates, strict=True)
        axes = tuple(Bins.over(*column, remove_radial) for column in columns)
        name = "PMF without the radial term" if remove_radial else "PMF"
        grid = Grid(axes, name, self._caveats())
        if len(grid) > MAX_CELLS:
            raise InputError(f"{len(grid):,} cells are over the limit of {MAX_CELLS:,}.")
        return grid

    def result(
        self, grid: Grid, estimator: str, masses: Masses, findings: list[Finding]
    ) -> Profile | Surface:
        if len(self.pulled) < self.columns and worst(findings):
            # Each cell may take its weight from the stretch of the path that is in doubt.
            masses = masses._replace(trusted=np.zeros_like(masses.trusted))
        make = grid.profile if len(grid.axes) == 1 else grid.surface
        return make(estimator, masses, findings, self.ensemble.temperature)

    def _caveats(self) -> list[Finding]:
        if self.columns > 1 and len(self.pulled) < self.columns:
            reason = (
                "The pulled CVs are confined to the path of their traps, so this PMF is that of "
                "the states along the path. Pull one CV, and record the others."
            )
            return [Finding(DOUBTFUL, "confined-cvs", reason)]
        found = []
        for column, (low, high) in self.limits.items():
            pulled = self.ensemble.coordinates[column]
            span = f"{low:.3g} to {high:.3g} {pulled.unit}".strip()
            reason = f"This PMF counts the states in which the {pulled.name} is from {span}."
            found.append(Finding(RELIABLE, "pulled-range", reason))
        return found
