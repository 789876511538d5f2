"""Periodic boxes, and groups that lie across their faces."""

from collections.abc import Iterable

import numpy as np
import openmm
from numpy.typing import NDArray
from openmm import unit

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.forces import IN_ONE_IMAGE
from openneq.protocols.groups import Group, centroid_force, forces_of, rows_of

# A group that leaves less of the box free than this, as a membrane does, has no one whole image.
_LEAST_GAP = 0.25
_LONGEST_BOND = 0.3  # nm; a longer one is a spring of the user's own


def default_box(system: openmm.System) -> Array:
    vectors = system.getDefaultPeriodicBoxVectors()
    return np.array([vector.value_in_unit(unit.nanometer) for vector in vectors])


def to_nearest_images(shifts: Array, box: Array) -> Array:
    """Vectors shaped (..., 3), reduced as OpenMM reduces them."""
    for side in (2, 1, 0):
        shifts = shifts - box[side] * np.round(shifts[..., side, None] / box[side, side])
    return shifts


def molecules(system: openmm.System) -> NDArray[np.int64]:
    """A label for each atom's molecule. OpenMM's own would join all that a trap acts on."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    atoms = system.getNumParticles()
    pairs = [row[:2] for row in rows_of(system, "Constraint")]
    for force in forces_of(system, openmm.HarmonicBondForce | openmm.CustomBondForce):
        pairs += [row[:2] for row in rows_of(force, "Bond")]
    sites = filter(system.isVirtualSite, range(atoms))
    pairs += [(i, system.getVirtualSite(i).getParticle(0)) for i in sites]
    first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
    graph = coo_array((np.ones(len(pairs)), (first, second)), shape=(atoms, atoms))
    return np.asarray(connected_components(graph, directed=False)[1])


def check_unbroken(system: openmm.System, positions: Array, box: Array) -> None:
    """OpenMM's bonds ignore the box, and would drag a wrapped atom back through everything."""
    rows = rows_of(system, "Constraint")
    for force in system.getForces():
        if type(force) is openmm.HarmonicBondForce and not force.usesPeriodicBoundaryConditions():
            rows += rows_of(force, "Bond")
    pairs = np.array([row[:2] for row in rows if row[2]._value < _LONGEST_BOND], int).reshape(-1, 2)
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    if lengths.max(initial=0) > np.diag(box).min() / 2 + _LONGEST_BOND:
        first, second = pairs[lengths.argmax()]
        raise InputError(
            f"The bonded atoms {first} and {second} lie {lengths.max():.3g} nm apart, so their "
            "molecule is broken across the periodic box. Make molecules whole first, as "
            "`gmx trjconv -pbc whole` or MDTraj's make_molecules_whole does."
        )


def keep_together(system: openmm.System, groups: Iterable[Group]) -> None:
    """A GPU wraps each molecule on its own, unless a force joins them. This one adds no energy."""
    labels = molecules(system)
    for group in groups:
        _, firsts = np.unique(labels[list(group)], return_index=True)
        if len(firsts) > 1:
            force = centroid_force("0", system, [tuple(group[i] for i in firsts)], equal=True)
            force.setName(IN_ONE_IMAGE)
            system.addForce(force)


def made_whole(
    positions: Array, box: Array, labels: NDArray[np.int64], groups: Iterable[Group]
) -> Array:
    """The positions, with molecules moved by box vectors so that each group lies together."""
    positions = positions.copy()
    for group in map(list, groups):
        members, which = np.unique(labels[group], return_inverse=True)
        centers = np.zeros((len(members), 3))
        np.add.at(centers, which, positions[group] / np.bincount(which)[which, None])
        fractions = centers @ np.linalg.inv(box)
        shifts = np.zeros((labels.max() + 1, 3))
        shifts[members] = np.column_stack([_gathering(column) for column in fractions.T])
        positions += shifts[labels] @ box
    return positions


def _gathering(fractions: Array) -> Array:
    """Whole boxes to add to each fractional coordinate, so that the widest gap lies outside."""
    ordered = np.sort(fractions % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    if gaps.max() < _LEAST_GAP or np.ptp(fractions) < 1 - gaps.max() + 0.1:
        return np.zeros_like(fractions)
    shifts = -np.floor(fractions - (ordered[gaps.argmax()] + gaps.max() / 2))
    return shifts - np.sort(shifts)[len(shifts) // 2]  # most molecules stay where they are
