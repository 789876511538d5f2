"""A bilayer of any width around a protein, cut from one of the patches that OpenMM ships.

Modeller.addMembrane lays whole patches, and so never gives under 26,000 atoms. Lipids that are cut
out of one overlap at the new faces of the box, which a soft repulsion mends.
"""

import logging
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openmm
from numpy.typing import NDArray
from openmm import app, unit

from openneq.building.solvent import heavy_atoms, is_water
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.values import in_nanometers
from openneq.simulation.driving.context import positions_of

log = logging.getLogger("openneq")

_CELL, _RADIUS = 0.05, 0.25  # nm: of the grid on which a cross-section is drawn, and of an atom
_THIN = 0.4  # the width of the protein as it is put in, before it grows to its own
_CONTACT = 0.39  # nm between two heavy atoms
_STAGES, _STEPS = 10, 120


@dataclass(frozen=True)
class Patch:
    """With its middle at z = 0."""

    residue: app.Residue  # one of its lipids
    lipids: Array  # shaped (lipid, atom, 3)
    sides: Array

    @classmethod
    def of(cls, name: str) -> "Patch":
        file = app.PDBFile(str(Path(app.__file__).parent / "data" / f"{name}.pdb"))
        positions = in_nanometers(file.positions, "The patch")
        residues = [residue for residue in file.topology.residues() if not is_water(residue)]
        lipids = positions[[[atom.index for atom in residue.atoms()] for residue in residues]]
        sides = in_nanometers(file.topology.getPeriodicBoxVectors(), "The patch").diagonal()
        return cls(residues[0], lipids - [0, 0, lipids[..., 2].mean()], sides[:2])

    @property
    def area_per_lipid(self) -> float:
        return float(2 * self.sides.prod() / len(self.lipids))

    @property
    def head(self) -> float:
        """The mean height of the phosphorus atoms."""
        return float(np.abs(self.lipids[:, self.is_element("P"), 2]).mean())

    def is_element(self, symbol: str) -> NDArray[np.bool_]:
        return np.array([atom.element.symbol == symbol for atom in self.residue.atoms()])

    def tiled(self, width: Array) -> Array:
        """Enough lipids to cover this width about the origin, with some to spare."""
        reach = [
            math.ceil(half / side) + 1 for half, side in zip(width / 2, self.sides, strict=True)
        ]
        x, y = (np.arange(-n, n) * side for n, side in zip(reach, self.sides, strict=True))
        shifts = np.array([[[[dx, dy, 0]]] for dx in x for dy in y])
        return np.concatenate(list(self.lipids + shifts))


@dataclass(frozen=True)
class Outline:
    """The cross-section of a protein between two heights, with its pores filled."""

    cells: NDArray[np.bool_]
    corner: Array

    @classmethod
    def of(cls, atoms: Array, low: float, high: float) -> "Outline":
        from scipy import ndimage

        points = atoms[(low <= atoms[:, 2]) & (atoms[:, 2] <= high), :2]
        if not len(points):
            return cls(np.zeros((1, 1), dtype=bool), np.zeros(2))
        corner = points.min(axis=0) - 2 * _RADIUS
        empty = np.ones(((np.ptp(points, axis=0) + 4 * _RADIUS) // _CELL + 1).astype(int), bool)
        empty[tuple(((points - corner) // _CELL).astype(int).T)] = False
        covered = ndimage.distance_transform_edt(empty) * _CELL <= _RADIUS
        return cls(ndimage.binary_fill_holes(covered), corner)

    @property
    def area(self) -> float:
        return float(self.cells.sum() * _CELL**2)

    def holds(self, points: Array) -> NDArray[np.bool_]:
        index = ((points[:, :2] - self.corner) // _CELL).astype(int)
        return np.asarray(self.cells[tuple(index.clip(0, np.array(self.cells.shape) - 1).T)])


def add_bilayer(
    model: app.Modeller, patch: Patch, field: app.ForceField, width: Array, protein: Array
) -> None:
    """`protein` are the heavy atoms that it must make room for, centred on the z axis."""
    lipids = np.concatenate([_leaflet(patch, width, protein, side) for side in (-1, 1)])
    bonds, topology = list(patch.residue.internal_bonds()), app.Topology()
    chain = topology.addChain()
    for _ in lipids:
        residue = topology.addResidue(patch.residue.name, chain)
        atoms = {a: topology.addAtom(a.name, a.element, residue) for a in patch.residue.atoms()}
        for first, second in bonds:
            topology.addBond(atoms[first], atoms[second])
    if field.getUnmatchedResidues(topology):
        raise InputError(
            'system.forcefield has no such lipid. "amber14-all.xml" and "charmm36.xml" have them.'
        )
    log.info(f"Packing {len(lipids)} lipids into {width[0]:.3g} × {width[1]:.3g} nm.")
    packed = _packed(field, topology, lipids.reshape(-1, 3), width, protein)
    model.add(topology, [openmm.Vec3(*position) for position in packed] * unit.nanometer)


def _leaflet(patch: Patch, width: Array, protein: Array, side: int) -> Array:
    """As many as fill the area that the protein leaves, from the middle of the box outward."""
    from scipy.spatial import KDTree

    lipids = patch.tiled(width)
    lipids = lipids[side * lipids[..., 2].mean(axis=1) > 0]
    centers, heights = lipids.mean(axis=1), side * np.linspace(0, patch.head, 4)
    slices = [Outline.of(protein, *sorted(heights[n : n + 2])) for n in range(3)]
    count = round((width.prod() - np.mean([each.area for each in slices])) / patch.area_per_lipid)
    is_free = ~slices[1].holds(centers)
    if len(protein):  # one that lay across the protein would stay threaded through it
        thin, heavy = KDTree(protein * [_THIN, _THIN, 1]), lipids[:, ~patch.is_element("H")]
        is_free &= np.isinf(thin.query(heavy, distance_upper_bound=0.2)[0]).all(axis=1)
    order = np.argsort(np.abs(centers[:, :2] / width).max(axis=1), kind="stable")
    return np.asarray(lipids[order[is_free[order]][:count]])


def _packed(
    field: app.ForceField, topology: app.Topology, lipids: Array, width: Array, protein: Array
) -> Array:
    """The repulsion hardens while the protein widens. Each atom is held near its height."""
    system = field.createSystem(topology, removeCMMotion=False, hydrogenMass=4 * unit.dalton)
    for index in reversed(range(system.getNumForces())):
        if hasattr(system.getForce(index), "getCutoffDistance"):
            system.removeForce(index)
    heavy = heavy_atoms(topology)
    system.addForce(_heights(lipids, heavy))
    fixed = [system.addParticle(0) for _ in protein]
    system.addForce(_repulsion(system, topology, heavy, fixed))
    tall = 2 * np.abs(np.vstack([lipids, protein])[:, 2]).max() + 2
    system.setDefaultPeriodicBoxVectors(*np.diag([*width, tall]))
    integrator = openmm.LangevinMiddleIntegrator(300, 5, 0.002)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("CPU"))
    growth = zip(np.linspace(_THIN, 1, _STAGES), np.geomspace(20, 2000, _STAGES), strict=True)
    for scale, hardness in growth:
        context.setPositions(np.vstack([lipids, protein * [scale, scale, 1]]))
        context.setParameter("hardness", hardness)
        integrator.step(_STEPS)
        lipids = positions_of(context.getState(getPositions=True))[: len(lipids)]
    return lipids


def _heights(lipids: Array, heavy: list[int]) -> openmm.Force:
    force = openmm.CustomExternalForce("50*(z-height)^2")
    force.addPerParticleParameter("height")
    for atom in heavy:
        force.addParticle(atom, [lipids[atom, 2]])
    return force


def _repulsion(
    system: openmm.System, topology: app.Topology, heavy: list[int], fixed: list[int]
) -> openmm.Force:
    force = openmm.CustomNonbondedForce(f"counts1*counts2*hardness*(1-r/{_CONTACT})^2")
    force.addGlobalParameter("hardness", 0)
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(_CONTACT)
    force.addPerParticleParameter("counts")
    counted = {*heavy, *fixed}
    for atom in range(system.getNumParticles()):
        force.addParticle([atom in counted])
    force.createExclusionsFromBonds([(a.index, b.index) for a, b in topology.bonds()], 3)
    return force
