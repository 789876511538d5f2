"""Groups of atoms and their centres of mass."""

from collections.abc import Iterable
from types import UnionType
from typing import Any

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import warn_corrected
from openneq.protocols.values import in_nanometers, is_whole

Group = tuple[int, ...]


def as_group(atoms: object, name: str = "A group") -> Group:
    """Atom indices, checked. A single index is a group of one."""
    atoms = atoms.tolist() if isinstance(atoms, np.ndarray) else atoms
    indices: list[Any] = list(atoms) if isinstance(atoms, Iterable) else [atoms]
    if not indices:
        raise InputError(f"{name} is empty.")
    if not all(is_whole(i) and i >= 0 for i in indices):
        raise InputError(f"{name} must be a list of atom indices, counted from 0.")
    if len(set(indices)) < len(indices):
        raise InputError(f"{name} lists an atom twice.")
    return tuple(int(i) for i in indices)


def sizes(groups: Iterable[Group]) -> str:
    """The groups in a few words, for a repr."""
    return ", ".join(f"{len(g)} atoms" if len(g) > 1 else f"atom {g[0]}" for g in groups)


def forces_of(system: openmm.System, kind: type | UnionType) -> list[openmm.Force]:
    return [force for force in system.getForces() if isinstance(force, kind)]


def rows_of(owner: openmm.Force | openmm.System, table: str) -> list[Any]:
    """The parameters of each entry of one of its tables, such as "Bond"."""
    get = "getExclusionParticles" if table == "Exclusion" else f"get{table}Parameters"
    return list(map(getattr(owner, get), range(getattr(owner, f"getNum{table}s")())))


def charges(system: openmm.System) -> Array:
    """Of each atom, in e. They are all 0 in a system without a NonbondedForce."""
    forces = forces_of(system, openmm.NonbondedForce)
    if not forces:
        return np.zeros(system.getNumParticles())
    return np.array([charge._value for charge, *_ in rows_of(forces[0], "Particle")])


def masses(system: openmm.System, group: Iterable[int] | None = None) -> Array:
    """Of all atoms by default."""
    atoms = range(system.getNumParticles()) if group is None else group
    # They come in daltons, and converting each would be slow in a large system.
    return np.array([system.getParticleMass(i)._value for i in atoms])


def fixed_atoms(system: openmm.System) -> set[int]:
    massless = np.flatnonzero(masses(system) == 0)
    return {atom for atom in massless.tolist() if not system.isVirtualSite(atom)}


def check_inside(system: openmm.System, groups: Iterable[Group]) -> None:
    highest, atoms = max(map(max, groups), default=-1), system.getNumParticles()
    if highest >= atoms:
        raise InputError(f"Atom {highest} is not in the system, which has {atoms} (from 0).")


def weights(system: openmm.System, group: Group) -> Array:
    """Each atom's share of the centre: by mass, or equal where fixed atoms have lost theirs."""
    share = masses(system, group)
    real = np.array([not system.isVirtualSite(i) for i in group])
    if not share.any():
        share = np.ones(len(group))
    elif not share[real].all():
        warn_corrected(
            "A group holds both fixed atoms (mass 0) and moving ones, so its centre is taken with "
            "equal weights. Fix atoms with restraints.Fixed to keep the centre of mass."
        )
        share = real.astype(float)
    return share / share.sum()


def inverse_mass(system: openmm.System, group: Group) -> float:
    """Of the group's centre. It is 0 for a group that cannot move."""
    total = masses(system, group).sum()
    return 1 / total if total else 0.0


def centroid_force(
    energy: str, system: openmm.System, groups: Iterable[Group], *, equal: bool = False
) -> openmm.CustomCentroidBondForce:
    """A force on the centres g1, g2, …. It has one bond: OpenMM finds molecules wrongly in more."""
    groups = list(groups)
    force = openmm.CustomCentroidBondForce(len(groups), energy)
    for group in groups:
        force.addGroup(group, [1.0] * len(group) if equal else weights(system, group).tolist())
    force.addBond(list(range(len(groups))))
    force.setUsesPeriodicBoundaryConditions(system.usesPeriodicBoundaryConditions())
    return force


def reference_positions(positions: object, group: Group, name: str) -> Array:
    """The group's rows, from positions of the whole system or of the group alone."""
    array = in_nanometers(positions, name)
    if len(array) > max(group):
        return array[list(group)]
    if len(array) != len(group):
        raise InputError(f"{name} needs a position for each atom of the system or of the group.")
    return array
