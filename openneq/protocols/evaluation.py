"""The values of CVs, apart from the trap and the dynamics."""

from collections.abc import Sequence

import numpy as np
import openmm
from openmm import unit

from openneq.data.ensemble import Array
from openneq.protocols.cvs.base import CV
from openneq.protocols.cvs.built_in import BuiltInCV
from openneq.protocols.forces import bare
from openneq.protocols.groups import masses
from openneq.protocols.protocol import Protocol
from openneq.protocols.restraints.base import with_masses_restored


class CVEvaluator:
    """Evaluates CVs in a context of its own, so that they cost nothing between frames."""

    def __init__(self, system: openmm.System, cvs: Sequence[CV], near: Array | None = None) -> None:
        self._force = openmm.CustomCVForce("0")
        for i, cv in enumerate(cvs):
            value = None if near is None else f"({near[i]})"
            self._force.addCollectiveVariable(f"cv{i}", cv._force(system, value))
        self._context = bare(system, self._force)

    @classmethod
    def of_records(cls, system: openmm.System, protocol: Protocol) -> "CVEvaluator | None":
        cvs = list(protocol.record.values())
        return cls(with_masses_restored(system, protocol.restraints), cvs) if cvs else None

    def read(self, positions: Array, box: Array) -> Array:
        self._context.setPeriodicBoxVectors(*box)
        self._context.setPositions(positions)
        return np.array(self._force.getCollectiveVariableValues(self._context))


def inverse_masses_at(
    system: openmm.System, cvs: Sequence[CV], positions: Array, box: Array
) -> Array:
    """Σ|∇cv|²/m of each CV at these positions. With a spring, it sets the trap's period."""
    mass, found = masses(system), []
    for cv in cvs:
        context = bare(system, cv._force(system))
        context.setPeriodicBoxVectors(*box)
        context.setPositions(positions)
        forces = context.getState(getForces=True).getForces(asNumpy=True)
        squares = np.square(forces.value_in_unit_system(unit.md_unit_system)).sum(axis=1)
        found.append(np.nan_to_num(np.sum(squares[mass > 0] / mass[mass > 0])))
    return np.array(found)


def values_from_centers(cvs: Sequence[CV], centers: list[Array]) -> Array:
    """The CVs of a fused trap, shaped (copy, CV), from each group's centres shaped (copy, 3)."""
    columns, first = [], 0
    for cv in cvs:
        last = first + len(cv._groups)
        columns.append(cv._measure(*centers[first:last]))  # type: ignore[attr-defined]
        first = last
    return np.column_stack(columns)


def users_forces(protocol: Protocol) -> list[openmm.Force]:
    """The forces of the pulled and recorded CVs that the user built."""
    cvs = *protocol.cvs, *protocol.record.values()
    return [cv.create_force() for cv in cvs if not isinstance(cv, BuiltInCV)]
