"""Keeping the volume right under a barostat.

OpenMM takes all that a bond or a centroid force joins for one molecule, which its barostats move
as a rigid body and count once. That is harmless for a few molecules, and wrong for a bilayer.
"""

import copy

import openmm

from openneq.errors import InputError
from openneq.protocols.forces import bare, centered_groups_of, is_ours, nested
from openneq.protocols.groups import rows_of
from openneq.protocols.periodic import molecules

_FEW = 4


def has_barostat(system: openmm.System) -> bool:
    return any("Barostat" in type(force).__name__ for force in system.getForces())


def spans_many_molecules(system: openmm.System) -> bool:
    """Whether our forces between centres link more than a few molecules, alone or in a chain."""
    spans = [sum(centered_groups_of(force), ()) for force in _between_centers(system)]
    if sum(map(len, spans)) <= _FEW:
        return False
    labels, linked = molecules(system), list[set[int]]()
    for atoms in spans:
        own = set(labels[list(atoms)])
        linked.append(own.union(*(earlier for earlier in linked if earlier & own)))
    return max(map(len, linked)) > _FEW


def leave_molecules_apart(system: openmm.System) -> None:
    """Keep OpenMM from joining them. A GPU still wraps them as one, as their centre needs.

    For a bond of n groups, OpenMM joins the force's first n groups, whichever the bond names. So
    these become stand-ins of one atom. `check_molecules` would notice if that ceased to work.
    """
    if not spans_many_molecules(system):
        return
    for force in _between_centers(system):
        stand_in, moved = force.getGroupParameters(0)[0][:1], {}
        for group in range(min(force.getNumGroupsPerBond(), force.getNumGroups())):
            moved[group] = force.addGroup(*force.getGroupParameters(group))
            force.setGroupParameters(group, stand_in, [1.0])
        for bond, (groups, parameters) in enumerate(rows_of(force, "Bond")):
            force.setBondParameters(bond, [moved.get(group, group) for group in groups], parameters)


def check_molecules(system: openmm.System) -> None:
    """Ask OpenMM itself what our forces join."""
    if not has_barostat(system):
        return
    context = bare(system, *map(copy.deepcopy, filter(is_ours, system.getForces())))
    labels = molecules(system)
    joined = max(len(set(labels[list(atoms)])) for atoms in context.getMolecules())
    if joined > _FEW:
        raise InputError(
            f"The force of a CV or restraint joins {joined} molecules, so the barostat would move "
            "them as one rigid body and the volume would be wrong. Run at constant volume, or use "
            "a CV without bonds between them."
        )


def _between_centers(system: openmm.System) -> list[openmm.CustomCentroidBondForce]:
    ours = nested(*filter(is_ours, system.getForces()))
    centroids = [force for force in ours if isinstance(force, openmm.CustomCentroidBondForce)]
    return [force for force in centroids if force.getNumGroupsPerBond() > 1]
