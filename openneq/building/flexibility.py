"""Models that were fitted with free bonds, and that constraints would turn into other models."""

import numpy as np
import openmm
from openmm import app

from openneq.building.solvent import is_water

FLEXIBLE_TIMESTEP, LONGEST_FLEXIBLE_TIMESTEP = 0.0005, 0.001  # ps; an O–H bond swings in 0.009
# The angle of SPC/Fw rests at 113.24° and that of q-SPC/Fw at 112°. No rigid model exceeds 109.5°.
_FLEXIBLE_ANGLES = 111, 115


def is_flexible(
    field: app.ForceField | None, system: openmm.System, topology: app.Topology
) -> bool:
    """`system` is as it is built with rigid water, and `field` is its force field if it has one."""
    if any("Amoeba" in type(f).__name__ or "Hippo" in type(f).__name__ for f in system.getForces()):
        return True
    water = next(filter(is_water, topology.residues()), None)
    if water is None:
        return False
    if field is not None and not all(each.rigidWater for each in field._templates.values()):
        return True
    return _FLEXIBLE_ANGLES[0] < _constrained_angle(system, water) < _FLEXIBLE_ANGLES[1]


def _constrained_angle(system: openmm.System, water: app.Residue) -> float:
    """In degrees, or NaN if the water is not rigid."""
    atoms, sides = {atom.index for atom in water.atoms()}, []
    for index in range(system.getNumConstraints()):
        first, _, length = system.getConstraintParameters(index)
        if first in atoms:
            sides.append(length.value_in_unit(openmm.unit.nanometer))
        if len(sides) == 3:
            return float(np.degrees(2 * np.arcsin(min(max(sides) / min(sides) / 2, 1))))
    return np.nan
