"""Restraints on any CV, from which those on orientation and on conformation are built."""

from __future__ import annotations

import math

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.data.periods import nearest_image
from openneq.data.records.protocol import CONSTANT_FORCE
from openneq.errors import InputError
from openneq.protocols.cvs.base import CV
from openneq.protocols.cvs.built_in import CentroidCV
from openneq.protocols.groups import centroid_force
from openneq.protocols.periodic import keep_together
from openneq.protocols.restraints.base import Confinement
from openneq.protocols.values import coordinate, expect, positive, spring_unit
from openneq.typing import QuantityLike
from openneq.units import PN_PER_KJ_MOL_NM


class FlatBottom(Confinement):
    """No force while a CV lies between two bounds, and the energy ½k·d² at a distance d beyond.

    Parameters
    ----------
    cv : CV
        Any of `openneq.cvs`.
    spring_constant : float, str or Quantity
        k. A plain number is in kJ/mol/nm², or in kJ/mol/rad² for an angle.
    lower, upper : float, str or Quantity, optional
        The bounds. Plain numbers are in nm or rad. One may be left out, unless the CV is periodic.

    Examples
    --------
    >>> from openneq import cvs, restraints
    >>> restraints.FlatBottom(cvs.Distance(0, 9), spring_constant=500, upper="1.5 nm")
    <FlatBottom restraint on the distance up to 1.5 nm, k = 500 kJ/mol/nm^2>
    """

    def __init__(
        self,
        cv: CV,
        *,
        spring_constant: QuantityLike,
        lower: QuantityLike | None = None,
        upper: QuantityLike | None = None,
    ) -> None:
        expect(CV, "a CV from openneq.cvs", cv)
        cv._check()
        given = [coordinate(bound, "A bound") for bound in (lower, upper) if bound is not None]
        if len(given) < (2 if cv.period else 1):
            raise InputError("Give lower or upper, and both for a periodic CV.")
        units = {cv.unit, *(unit for _, unit in given)} - {None}
        if len(units) > 1:
            raise InputError(
                f"The {cv.name} and the bounds of its restraint differ in their units."
            )
        self._cv, self._groups, self._unit = cv, cv.groups, next(iter(units), "")
        self._lower = -math.inf if lower is None else given[0][0]
        self._upper = math.inf if upper is None else given[-1][0]
        if not 0 <= self._upper - self._lower <= (cv.period or math.inf):
            raise InputError("upper must not be below lower, or more than one period above it.")
        self._spring = positive(spring_constant, spring_unit(self._unit), "spring_constant")

    @property
    def cv(self) -> CV:
        """What is restrained."""
        return self._cv

    @property
    def bounds(self) -> tuple[float, float]:
        """Between which there is no force, in nm or rad. One that was left out is infinite."""
        return self._lower, self._upper

    @property
    def _middle(self) -> float:
        return float(np.mean([bound for bound in self.bounds if math.isfinite(bound)]))

    def _details(self) -> str:
        named = zip(("from", "up to"), self.bounds, strict=True)
        place = " ".join(f"{word} {bound:g}" for word, bound in named if math.isfinite(bound))
        place = f"at {self._lower:g}" if self._lower == self._upper else place
        where = f"{place} {self._unit}".strip()
        spring = f"{self._spring:g} {spring_unit(self._unit)}"
        return f"restraint on the {self._cv.name} {where}, k = {spring}"

    def _beyond(self, value: str) -> str:
        """How far a value lies outside the bounds, with its sign."""
        period = self._cv.period
        if period:
            value = f"({value}-{period}*floor(({value}-({self._middle}))/{period}+0.5))"
        if self._lower == self._upper:
            return f"({value}-({self._lower}))"
        named = zip(("min", "max"), self.bounds, strict=True)
        walls = (f"{side}({value}-({bound}), 0)" for side, bound in named if math.isfinite(bound))
        return f"({'+'.join(walls)})"

    def _excess(self, system: openmm.System, first: int) -> str:
        assert isinstance(self._cv, CentroidCV)
        return self._beyond(self._cv._expression(system, first, f"({self._middle})"))

    def _measure_excess(self, *centers: Array) -> Array:
        assert isinstance(self._cv, CentroidCV)
        value = nearest_image(self._cv._measure(*centers), self._cv.period, self._middle)
        return np.asarray(value - np.clip(value, *self.bounds))

    def _force(self, system: openmm.System, energy: str) -> openmm.Force:
        """With `energy` a function of the excess, which stands in it as {}, and the CV as {cv}."""
        if isinstance(self._cv, CentroidCV):
            value = self._cv._expression(system, 1, f"({self._middle})")
            energy = energy.format(self._beyond(value), cv=value)
            return centroid_force(energy, system, self._groups)
        force = openmm.CustomCVForce(energy.format(self._beyond("cv"), cv="cv"))
        force.addCollectiveVariable("cv", self._cv._force(system))
        return force

    def _energy(self) -> str:
        return f"{self._spring / 2}*{{}}^2"

    def _add_to(self, system: openmm.System) -> None:
        force = self._force(system, self._energy())
        force.setName("openneq restraint on a CV")
        system.addForce(force)
        if system.usesPeriodicBoundaryConditions() and not isinstance(self._cv, CentroidCV):
            keep_together(system, self._centered_groups())

    def _description(self) -> dict[str, object]:
        return {
            "kind": "harmonic" if self._lower == self._upper else "flat-bottom",
            "groups": [list(group) for group in self._groups],
            "cv": self._cv._description(),
            "bounds": [round(x, 9) if math.isfinite(x) else None for x in self.bounds],
            "spring_constant": round(self._spring, 6),
        }


class Harmonic(FlatBottom):
    """A harmonic restraint ½k(CV − centre)². A periodic CV takes the short way round.

    Parameters
    ----------
    cv : CV
        Any of `openneq.cvs`.
    center : float, str or Quantity
        A plain number is in nm or rad.
    spring_constant : float, str or Quantity
        k. A plain number is in kJ/mol/nm², or in kJ/mol/rad² for an angle.

    Examples
    --------
    >>> from openneq import cvs, restraints
    >>> restraints.Harmonic(cvs.Angle(0, 1, 9), "90 deg", "10 kcal/mol/rad**2")
    <Harmonic restraint on the angle at 1.5708 rad, k = 41.84 kJ/mol/rad^2>
    """

    def __init__(self, cv: CV, center: QuantityLike, spring_constant: QuantityLike) -> None:
        super().__init__(cv, spring_constant=spring_constant, lower=center, upper=center)


class ConstantForce(FlatBottom):
    """The energy −F·CV. Without the wall at `end`, a freed ligand would run through the box."""

    def __init__(self, cv: CV, force: float, end: float, spring_constant: float) -> None:
        if cv.period or cv.unit == "rad":
            raise InputError(f"A constant force acts on a length, and not on the {cv.name}.")
        wall = {"upper" if force > 0 else "lower": f"{end!r} nm"}
        super().__init__(cv, spring_constant=spring_constant, **wall)
        self._pull, self._end = force, end

    def _details(self) -> str:
        force = abs(self._pull) * PN_PER_KJ_MOL_NM
        return f"of {force:.4g} pN on the {self._cv.name}, as far as a wall at {self._end:g} nm"

    def _energy(self) -> str:
        return f"{super()._energy()}-({self._pull})*({{cv}})"

    def _description(self) -> dict[str, object]:
        own = {"kind": CONSTANT_FORCE, "force": round(self._pull, 6), "end": round(self._end, 9)}
        return super()._description() | own
