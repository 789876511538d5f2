"""Restraints as the trap of a protocol whose spring fades, so that their cost is a pull's ΔF."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.protocols.cvs.base import CV
from openneq.protocols.cvs.built_in import CentroidCV
from openneq.protocols.cvs.custom import Custom
from openneq.protocols.cvs.shape import RMSD
from openneq.protocols.groups import Group
from openneq.protocols.protocol import Protocol
from openneq.protocols.restraints.axial import Sideways
from openneq.protocols.restraints.base import Positions, Restraint
from openneq.protocols.restraints.on_cvs import FlatBottom
from openneq.protocols.schedule import Schedule

_KNOTS = 16
_POWER = 4  # most of the free energy changes while the spring is weak


class _Trap(NamedTuple):
    cv: CV
    center: float
    spring: float


def releasing(
    system: openmm.System, released: Sequence[Restraint], kept: Sequence[Restraint], duration: float
) -> Protocol:
    """It starts with all these restraints, and ends with only those that are kept."""
    traps = [_as_trap(each, system) for each in released]
    pinned = [_RigidPart(each) for each in released if isinstance(each, Positions)]
    progress = np.linspace(0, 1, _KNOTS + 1)
    schedule = Schedule.piecewise(
        (duration * progress).tolist(),
        [[trap.center for trap in traps]] * len(progress),
        spring_scale=((1 - progress) ** _POWER).tolist(),
    )
    cvs, springs = [trap.cv for trap in traps], [trap.spring for trap in traps]
    return Protocol(cvs, schedule, springs, restraints=[*kept, *pinned])


def _as_trap(restraint: Restraint, system: openmm.System) -> _Trap:
    if isinstance(restraint, Positions):
        return _shape_trap(restraint)
    assert isinstance(restraint, Sideways | FlatBottom)
    spring = restraint.spring_constant
    if isinstance(restraint, FlatBottom) and np.ptp(restraint.bounds) == 0:
        return _Trap(restraint.cv, restraint.bounds[0], spring)
    if isinstance(restraint, FlatBottom) and not isinstance(restraint.cv, CentroidCV):
        return _Trap(Custom(restraint._force(system, "{}"), name=_Excess.name), 0.0, spring)
    return _Trap(_Excess(restraint), 0.0, spring)


def _shape_trap(restraint: Positions) -> _Trap:
    """Σ½k|r − r₀|² is ½kN·RMSD², and a remainder that only holds the atoms' place and turn."""
    (atoms,) = restraint.groups
    positions = np.zeros((max(atoms) + 1, 3))
    positions[list(atoms)] = restraint._positions
    return _Trap(RMSD(atoms, positions), 0.0, restraint.spring_constant * len(atoms))


class _RigidPart(Restraint):
    """That remainder. It costs the same with the ligand bound and free, so it can stay."""

    _holds_atoms = True

    def __init__(self, whole: Positions) -> None:
        self._whole, self._groups = whole, whole.groups

    def _centered_groups(self) -> tuple[Group, ...]:
        return self._groups

    def _add_to(self, system: openmm.System) -> None:
        self._whole._add_to(system)
        shape = _shape_trap(self._whole)
        force = openmm.CustomCVForce(f"-{shape.spring / 2}*rmsd^2")
        force.addCollectiveVariable("rmsd", shape.cv._force(system))
        force.setName("openneq shape released")
        system.addForce(force)

    def _description(self) -> dict[str, object]:
        return self._whole._description() | {"kind": "place and turn"}


class _Excess(CentroidCV):
    """How far a restraint's wall is pushed in."""

    name = "excess"

    def __init__(self, restraint: Sideways | FlatBottom) -> None:
        self._restraint, self._groups = restraint, restraint.groups
        self.unit = restraint._cv.unit

    def _expression(self, system: openmm.System, first: int, near: str | None) -> str:
        return self._restraint._excess(system, first)

    def _measure(self, *centers: Array) -> Array:
        return self._restraint._measure_excess(*centers)

    def _centered_groups(self) -> tuple[Group, ...]:
        return self._restraint._centered_groups()

    def _in_laboratory(self) -> bool:
        return self._restraint._in_laboratory()

    def _inverse_mass(self, system: openmm.System) -> float:
        return self._restraint._cv._inverse_mass(system) or 0.0

    def _description(self) -> dict[str, object]:
        return super()._description() | {"of": self._restraint._description()}


class DistanceFromPoint(CentroidCV):
    """For a site that is fixed in the laboratory."""

    name, unit = "distance", "nm"

    def __init__(self, group: Group, point: Array) -> None:
        super().__init__(group)
        self._point = point.round(6)

    def _expression(self, system: openmm.System, first: int, near: str | None) -> str:
        return f"pointdistance(x{first}, y{first}, z{first}, {', '.join(map(str, self._point))})"

    def _measure(self, *centers: Array) -> Array:
        return np.asarray(np.linalg.norm(centers[0] - self._point, axis=-1))

    def _in_laboratory(self) -> bool:
        return True

    def _description(self) -> dict[str, object]:
        return super()._description() | {"point": self._point.tolist()}
