"""Restraints that keep a group near an axis: a cylinder, and a funnel."""

from __future__ import annotations

import math

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.cvs.projection import AxisLike, Projection
from openneq.protocols.groups import centroid_force
from openneq.protocols.restraints.base import Confinement
from openneq.protocols.values import positive
from openneq.typing import GroupLike, QuantityLike, VectorLike
from openneq.units import to_float


class Sideways(Confinement):
    """A cylindrical restraint that keeps a centre of mass near an axis.

    The energy is ½k(ρ − radius)² where the distance ρ from the axis exceeds `radius`, and 0 within.

    Parameters
    ----------
    group : int or list of int
        The atoms, counted from 0.
    axis : {"x", "y", "z"}, array_like or pair of groups
        The direction of the axis: fixed in the laboratory, or from the centre of one group of
        atoms to that of another, so that it turns with them.
    reference : int or list of int, optional
        The atoms through whose centre of mass the axis runs. With an axis of two groups, it is by
        default the first.
    spring_constant : float, str or Quantity
        k. A plain number is in kJ/mol/nm².
    radius : float, str or Quantity, optional
        The radius of the cylinder. A plain number is in nm.
    origin : array_like or Quantity, optional
        A point on the axis if there is no reference group, by default (0, 0, 0). Plain numbers
        are in nm.

    Examples
    --------
    >>> from openneq.restraints import Sideways
    >>> Sideways(9, "z", range(9), spring_constant=1000, radius="2 angstrom")
    <Sideways restraint of atom 9 along z from 9 atoms, k = 1000 kJ/mol/nm^2 beyond 0.2 nm>
    """

    _length = _angle = 0.0  # of a funnel's cone

    def __init__(
        self,
        group: GroupLike,
        axis: AxisLike,
        reference: GroupLike | None = None,
        *,
        spring_constant: QuantityLike,
        radius: QuantityLike = 0.0,
        origin: VectorLike | None = None,
    ) -> None:
        self._cv = self._line = Projection(group, axis, reference, origin=origin)
        self._groups = self._line.groups
        self._spring = positive(spring_constant, "kJ/mol/nm^2", "spring_constant")
        self._radius = positive(radius, "nm", "radius", or_zero=True)

    @property
    def radius(self) -> float:
        """The distance from the axis within which there is no force, in nm."""
        return self._radius

    @property
    def axis(self) -> Array:
        """The direction of the axis, as a unit vector. It is zero for an axis of two groups."""
        return self._line._axis.copy()

    def _details(self) -> str:
        wall = f"k = {self._spring:g} kJ/mol/nm^2 beyond {self._radius:g} nm"
        return f"restraint {self._line._details()}, {wall}"

    def _energy(self, system: openmm.System) -> str:
        excess = self._line._off_axis_squared(system, 1)
        if self._radius:
            excess = f"(sqrt(max({excess}, {self._radius**2}))-{self._radius})^2"
        return f"{self._spring / 2}*({excess})"

    def _radius_at(self, system: openmm.System, first: int) -> str:
        return str(self._radius)

    def _excess(self, system: openmm.System, first: int) -> str:
        """How far the group lies outside the wall."""
        aside = f"sqrt(max({self._line._off_axis_squared(system, first)}, 1e-10))"
        return f"max({aside}-{self._radius_at(system, first)}, 0)"

    def _measure_excess(self, *centers: Array) -> Array:
        offset, along = self._line._offset(*centers), self._line._measure(*centers)
        aside = np.sqrt(np.maximum(np.vecdot(offset, offset) - along**2, 1e-10))
        widening = math.tan(self._angle) * np.maximum(self._length - along, 0)
        return np.asarray(np.maximum(aside - self._radius - widening, 0))

    def _add_to(self, system: openmm.System) -> None:
        force = centroid_force(self._energy(system), system, self._groups)
        force.setName("openneq sideways restraint")
        system.addForce(force)

    def _description(self) -> dict[str, object]:
        wall = {"spring_constant": round(self._spring, 6), "radius": round(self._radius, 9)}
        return self._line._description() | {"kind": "sideways"} | wall


class Funnel(Sideways):
    """A cone about a binding site, which narrows to a cylinder on the way out.

    The energy is ½k(ρ − R)² where the distance ρ from the axis exceeds R. With z the position
    along the axis, R is `radius` beyond z = `length`, and `radius` + (`length` − z)·tan(`angle`)
    before it. So the axis must point out of the site.

    Parameters
    ----------
    group, axis, reference, origin
        As for `Sideways`. A periodic system needs a reference group or an axis of two groups.
    spring_constant : float, str or Quantity
        k. A plain number is in kJ/mol/nm².
    radius : float, str or Quantity
        That of the cylinder. A plain number is in nm.
    length : float, str or Quantity
        Where along the axis the cone meets the cylinder. A plain number is in nm.
    angle : float, str or Quantity
        Between the axis and the cone. A plain number is in rad.

    Examples
    --------
    >>> from openneq.restraints import Funnel
    >>> shape = {"radius": "0.1 nm", "length": "1.2 nm", "angle": "30 deg"}
    >>> Funnel(9, "z", range(9), spring_constant=1000, **shape)
    <Funnel restraint of atom 9 along z from 9 atoms, k = 1000 kJ/mol/nm^2 beyond 0.1 nm,
     widening by 30 deg before 1.2 nm>
    """

    def __init__(
        self,
        group: GroupLike,
        axis: AxisLike,
        reference: GroupLike | None = None,
        *,
        spring_constant: QuantityLike,
        radius: QuantityLike,
        length: QuantityLike,
        angle: QuantityLike,
        origin: VectorLike | None = None,
    ) -> None:
        super().__init__(
            group, axis, reference, spring_constant=spring_constant, radius=radius, origin=origin
        )
        self._length = to_float(length, "nm", "length")
        self._angle = positive(angle, "rad", "angle")
        if self._angle >= math.pi / 2:
            raise InputError(f"angle must be less than 90 deg, not {angle}.")

    def _details(self) -> str:
        cone = f"widening by {math.degrees(self._angle):g} deg before {self._length:g} nm"
        return f"{super()._details()}, {cone}"

    def _energy(self, system: openmm.System) -> str:
        return f"{self._spring / 2}*{self._excess(system, 1)}^2"

    def _radius_at(self, system: openmm.System, first: int) -> str:
        if self._in_laboratory() and system.usesPeriodicBoundaryConditions():
            raise InputError("In a periodic system, a funnel needs a reference group.")
        before = f"max({self._length}-{self._line._expression(system, first, None)}, 0)"
        return f"({self._radius}+{math.tan(self._angle)}*{before})"

    def _description(self) -> dict[str, object]:
        cone = {"length": round(self._length, 9), "angle": round(self._angle, 9)}
        return super()._description() | {"kind": "funnel"} | cone
