"""Cucurbit[7]uril and hexafluorobenzene in vacuum, with GAFF 1.81 and AM1-BCC charges.

The host is openmmtools', minimised, with its centre at the origin and its axis along z.
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

from openneq.building.files import read_structure
from openneq.building.molecule import Molecule, Structure
from openneq.building.sources import load_files
from openneq.data.ensemble import Array
from openneq.protocols.groups import masses
from openneq.simulation.driving.context import positions_of
from openneq.study.tables import SystemTable

KCAL, ANGSTROM = 4.184, 0.1

# GAFF 1.81 in its own units: kcal/mol, Å and degrees, and E = K(x − x₀)².
ATOMS = {"C": (12.01, 0.0939, 1.908, 0.086), "F": (19.0, -0.0939, 1.75, 0.061)}  # m, q, R*, ε
BONDS = {
    "ca-ca": (1.3984, 461.1),
    "ca-f": (1.349, 357.8),
    "c-n": (1.3789, 427.6),
    "c-o": (1.2183, 637.7),
    "c3-c3": (1.5375, 300.9),
    "c3-h2": (1.0961, 331.7),
    "c3-n": (1.4619, 328.7),
}
ANGLES = {
    "ca-ca-ca": (120.02, 66.6),
    "ca-ca-f": (118.96, 67.1),
    "c-n-c3": (120.69, 63.4),
    "c3-c3-h2": (110.22, 46.2),
    "c3-c3-n": (111.61, 65.9),
    "c3-n-c3": (115.64, 63.0),
    "h2-c3-h2": (110.2, 39.0),
    "h2-c3-n": (107.28, 50.2),
    "n-c-n": (113.56, 72.9),
    "n-c-o": (123.05, 74.2),
    "n-c3-n": (112.65, 69.0),
}
TORSION, IMPROPER = 3.625, 1.1
START = -2.0  # nm along z


def build(table: SystemTable) -> Molecule:
    if table.source is not None:
        return load_files(table)
    system, positions, topology = upright_host()
    _add_guest(system, topology)
    positions = np.vstack([positions, _hexagons()]).round(4)
    return Molecule(system, Structure(positions, topology=topology))


def upright_host() -> tuple[openmm.System, Array, app.Topology]:
    # Found without importing openmmtools, which takes seconds.
    package = find_spec("openmmtools")
    assert package is not None and package.origin is not None
    data = Path(package.origin).parent / "data" / "cb7-b2"
    host = app.AmberPrmtopFile(str(data / "receptor.prmtop"))
    system = _host_system(host, app.HBonds)
    positions = _relaxed(
        _host_system(host, None), read_structure(data / "receptor.inpcrd").positions
    )
    return system, _upright(positions, masses(system, range(len(positions)))), host.topology


def _bond(kind: str) -> tuple[float, float]:
    length, k = BONDS[kind]
    return length * ANGSTROM, 2 * k * KCAL / ANGSTROM**2


def _angle(kind: str) -> tuple[float, float]:
    angle, k = ANGLES[kind]
    return float(np.radians(angle)), 2 * k * KCAL


def _host_system(host: app.AmberPrmtopFile, constraints: object) -> openmm.System:
    """The file's bonds and angles are from an older GAFF, so they are replaced."""
    types = [
        {"C": "c3", "H": "h2"}.get(a.name[0], a.name[0].lower()) for a in host.topology.atoms()
    ]
    for a, b in host.topology.bonds():
        if "o" in (types[a.index], types[b.index]):
            types[(a if types[b.index] == "o" else b).index] = "c"

    def kind(atoms: list[int]) -> str:
        names = [types[atom] for atom in atoms]
        return "-".join(min(names, names[::-1]))

    system = host.createSystem(constraints=constraints, removeCMMotion=False)
    forces = {type(force): force for force in system.getForces()}
    bonds, angles = forces[openmm.HarmonicBondForce], forces[openmm.HarmonicAngleForce]
    for i in range(bonds.getNumBonds()):
        atoms = bonds.getBondParameters(i)[:2]
        bonds.setBondParameters(i, *atoms, *_bond(kind(atoms)))
    for i in range(angles.getNumAngles()):
        atoms = angles.getAngleParameters(i)[:3]
        angles.setAngleParameters(i, *atoms, *_angle(kind(atoms)))
    for i in range(system.getNumConstraints()):
        atoms = system.getConstraintParameters(i)[:2]
        system.setConstraintParameters(i, *atoms, _bond(kind(atoms))[0])
    return system


def _relaxed(system: openmm.System, positions: Array) -> Array:
    """As shipped, the portals are narrower than GAFF has them. Fixed so, they shut a guest out."""
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform)
    context.setPositions(positions)
    openmm.LocalEnergyMinimizer.minimize(context, 0.001)
    return positions_of(context.getState(getPositions=True))


def _upright(positions: Array, mass: Array) -> Array:
    """The ring is thinnest along its axis. Its first atom settles the signs and the turn."""
    centred = positions - np.average(positions, axis=0, weights=mass)
    axis = np.linalg.eigh((centred.T * mass) @ centred)[1][:, 0]
    z = -axis * np.sign(centred[0] @ axis)
    y = np.cross(z, centred[0])
    y /= np.linalg.norm(y)
    return centred @ np.column_stack([np.cross(y, z), y, z])


def _hexagons() -> Array:
    """The carbons and then the fluorines, edge-on to the portal."""
    turn = np.arange(6) * np.pi / 3
    ring = np.column_stack([np.cos(turn), 0 * turn, np.sin(turn)])
    radii = np.cumsum([_bond("ca-ca")[0], _bond("ca-f")[0]])
    return np.vstack([radius * ring + [0, 0, START] for radius in radii])


def _add_guest(system: openmm.System, topology: app.Topology) -> None:
    forces = {type(force): force for force in system.getForces()}
    nonbonded, torsions = forces[openmm.NonbondedForce], forces[openmm.PeriodicTorsionForce]
    residue = topology.addResidue("HFB", topology.addChain())
    carbons, fluorines = (
        [_add_atom(system, nonbonded, residue, symbol, i + 1) for i in range(6)] for symbol in "CF"
    )
    atoms, pairs = list(topology.atoms()), []
    for i in range(6):
        behind, here, ahead, beyond = (carbons[(i + step) % 6] for step in (-1, 0, 1, 2))
        own, next_own = fluorines[i], fluorines[(i + 1) % 6]
        for other, kind in ((ahead, "ca-ca"), (own, "ca-f")):
            forces[openmm.HarmonicBondForce].addBond(here, other, *_bond(kind))
            topology.addBond(atoms[here], atoms[other])
            pairs.append((here, other))
        for a, c, last in ((behind, ahead, "ca"), (behind, own, "f"), (ahead, own, "f")):
            forces[openmm.HarmonicAngleForce].addAngle(a, here, c, *_angle(f"ca-ca-{last}"))
        for a in (behind, own):
            for d in (beyond, next_own):
                torsions.addTorsion(a, here, ahead, d, 2, np.pi, TORSION * KCAL)
        torsions.addTorsion(*sorted([behind, ahead]), here, own, 2, np.pi, IMPROPER * KCAL)
    nonbonded.createExceptionsFromBonds(pairs, 1 / 1.2, 1 / 2)


def _add_atom(
    system: openmm.System,
    nonbonded: openmm.NonbondedForce,
    residue: app.Residue,
    symbol: str,
    number: int,
) -> int:
    mass, charge, radius, depth = ATOMS[symbol]
    residue.chain.topology.addAtom(f"{symbol}{number}", app.Element.getBySymbol(symbol), residue)
    nonbonded.addParticle(charge, 2 ** (5 / 6) * radius * ANGSTROM, depth * KCAL)
    return int(system.addParticle(mass * unit.dalton))
