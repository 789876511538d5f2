"""`axis = "auto"`: the straight way out of a site that the host obstructs least."""

import logging

import numpy as np
from numpy.typing import NDArray

from openneq.building.molecule import Molecule
from openneq.building.solvent import solvent_atoms
from openneq.data.ensemble import Array
from openneq.data.frames import spread_over
from openneq.errors import InputError
from openneq.protocols.cvs.projection import AxisLike
from openneq.protocols.groups import Group, masses, weights
from openneq.protocols.periodic import made_whole, molecules
from openneq.protocols.values import in_nanometers

log = logging.getLogger("openneq")

_DIRECTIONS, _MOST_ATOMS, _PLACES = 600, 24, 30
_SOFTNESS = 0.05  # nm over which the repulsion of two atoms falls by a factor of e
_HEAVY = 4.5  # Da, which spares hydrogens with repartitioned mass too
_NEAR, _FEWEST = 1.5, 3  # nm from the ligand, and atoms, for each end of an axis that follows
_ALIGNED, _ASKEW = 0.5, 10  # degrees


def way_out(molecule: Molecule, ligand: Group, site: Group, is_held: bool) -> AxisLike:
    """A vector if the host is held in place, and otherwise two groups of its atoms."""
    system, labels = molecule.system, molecules(molecule.system)
    positions = in_nanometers(molecule.structure.positions, "The positions")
    mass = masses(system, range(len(positions)))
    heavy = (mass > _HEAVY) | (mass == 0)
    is_host = heavy & ~np.isin(labels, labels[list(ligand)])
    is_host[list(solvent_atoms(molecule.structure.topology) - set(site))] = False
    host = np.flatnonzero(is_host)
    if not host.size:
        raise InputError(
            'axis = "auto" needs a host that is another molecule than the pulled group.'
        )
    if system.usesPeriodicBoundaryConditions() and molecule.structure.box_vectors is not None:
        box = in_nanometers(molecule.structure.box_vectors, "The box")
        positions = made_whole(positions, box, labels, [(*ligand, *host.tolist())])
    moving = [atom for atom in ligand if heavy[atom]] or list(ligand)
    direction, clearance = _clearest(positions[moving], positions[host])
    said = (
        f"The least obstructed way out is along {(direction.round(3) + 0.0).tolist()}, where the "
        f"ligand would pass within {clearance:.2g} nm of the host."
    )
    if is_held:
        log.info(said)
        return list(direction.round(3) + 0.0)
    center = weights(system, ligand) @ positions[list(ligand)]
    tail, head = _ends(host, positions - center, mass, direction)
    log.info(
        f"{said} The axis turns with the host: it runs from the centre of "
        f"{molecule.describe(tail)} to that of {molecule.describe(head)}."
    )
    return tail, head


def _clearest(ligand: Array, host: Array) -> tuple[Array, float]:
    """The direction, and how near the two come along it."""
    from scipy.spatial import KDTree

    tree, atoms = KDTree(host), ligand[spread_over(len(ligand), _MOST_ATOMS)]
    reach = np.linalg.norm(host - ligand.mean(axis=0), axis=1).max() + 0.5
    way = reach * np.linspace(0, 1, _PLACES + 1)[1:] ** 1.5

    def best(directions: Array) -> tuple[Array, float]:
        points = atoms + directions[:, None, None] * way[:, None, None]
        gaps = tree.query(points, distance_upper_bound=1.0)[0]
        chosen = (np.exp(-gaps / _SOFTNESS).sum(axis=2) @ np.gradient(way)).argmin()
        return directions[chosen], float(min(gaps[chosen].min(), 1.0))

    nearby = best(_sphere(_DIRECTIONS))[0] + 0.15 * _sphere(_DIRECTIONS // 3)
    return best(nearby / np.linalg.norm(nearby, axis=1, keepdims=True))


def _sphere(count: int) -> Array:
    """Directions that are spread evenly, along a Fibonacci spiral."""
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])


def _ends(
    host: NDArray[np.intp], positions: Array, mass: Array, direction: Array
) -> tuple[Group, Group]:
    """The inner and the outer atoms near the site, less those that put their line askew."""
    distances = np.linalg.norm(positions[host], axis=1)
    near = host[distances <= max(_NEAR, np.sort(distances)[: 2 * _FEWEST][-1])]
    near = near[np.argsort(positions[near] @ direction, kind="stable")]
    third = max(len(near) // 3, 1)
    ends = [near[:third].tolist(), near[-third:].tolist()]

    def askew(groups: list[list[int]]) -> float:
        tail, head = (np.average(positions[g], axis=0, weights=mass[g] + 1e-9) for g in groups)
        cosine = (head - tail) @ direction / (np.linalg.norm(head - tail) + 1e-9)
        return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

    while askew(ends) > _ALIGNED:
        fewer = [
            [[atom for atom in group if atom != out] for group in ends]
            for group in ends
            if len(group) > max(_FEWEST, third // 2)
            for out in group
        ]
        best = min([ends, *fewer], key=askew)
        if best is ends:
            break
        ends = best
    if askew(ends) > _ASKEW:
        raise InputError(
            f"No two groups of the host's atoms lie along {direction.round(3).tolist()}, the way "
            'out. Hold the host with a "positions" restraint, or give the axis yourself.'
        )
    return tuple(sorted(ends[0])), tuple(sorted(ends[1]))
