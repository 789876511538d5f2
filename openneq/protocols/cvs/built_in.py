"""What openneq's own CVs share: their groups define them, and their force is fitted to a system."""

from abc import ABC, abstractmethod

import openmm

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.cvs.base import CV
from openneq.protocols.groups import Group, centroid_force, inverse_mass
from openneq.typing import GroupLike


class BuiltInCV(CV, ABC):
    @abstractmethod
    def _force(self, system: openmm.System, near: str | None = None) -> openmm.Force: ...

    def _centered_groups(self) -> tuple[Group, ...]:
        return self.groups

    def _in_laboratory(self) -> bool:
        return False

    def _description(self) -> dict[str, object]:
        return {"kind": self.name, "groups": [list(group) for group in self.groups]}


class CentroidCV(BuiltInCV):
    """A CV of a few centres of mass, which fits in one direct force."""

    def __init__(self, *groups: GroupLike) -> None:
        super().__init__(*groups)
        if len(set(map(frozenset, self._groups))) < len(groups):
            raise InputError(f"The groups of a {self.name} must differ from each other.")

    @abstractmethod
    def _expression(self, system: openmm.System, first: int, near: str | None) -> str:
        """The CV for a centroid force in which its groups are numbered from `first`."""

    @abstractmethod
    def _measure(self, *centers: Array) -> Array:
        """The same from centres shaped (copy, 3), without a periodic box."""

    def _force(self, system: openmm.System, near: str | None = None) -> openmm.Force:
        force = centroid_force(self._expression(system, 1, near), system, self._groups)
        if near and near.isidentifier() and near in force.getEnergyFunction():
            force.addGlobalParameter(near, 0.0)
        return force

    def _inverse_mass(self, system: openmm.System) -> float:
        return sum(inverse_mass(system, group) for group in self._groups)
