"""The gramicidin A dimer, from its sequence and the hydrogen bonds of the right-handed β6.3 helix.

L- and D-residues alternate, so four backbone angles describe the helix, and two numbers more its
partner. They are fitted so that every hydrogen bond has its usual length.
"""

import numpy as np
import openmm
from openmm import app, unit
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from openneq.building.geometry import place
from openneq.data.ensemble import Array

SEQUENCE = "FOR VAL GLY ALA DLE ALA DVA VAL DVA TRP DLE TRP DLE TRP DLE TRP ETA".split()  # noqa: SIM905
MIRRORED = {"DLE": "LEU", "DVA": "VAL"}
# The residue of the N–H and that of the C=O, within a helix and between the two.
WITHIN = [(n, n - 7) for n in range(7, 16, 2)] + [(n, n + 5) for n in range(2, 11, 2)]
BETWEEN = [(1, 5), (3, 3), (5, 1)]
STRAND = np.array([-120.0, 140.0, 120.0, -110.0])  # φ and ψ of an L- and a D-residue, to start from
# χ1 and χ2 as for an L-residue. The indoles point to the water, and 9 stacks on 15.
ROTAMERS = {4: (180, 60), 9: (175, 90), 10: (180, 60), 12: (-60, 175), 14: (-60, 175)}
USUAL = {"VAL": (180, 0), "TRP": (-65, -80)}

# Each atom by three before it, its bond, its angle, and a torsion that may add to χ1 or χ2.
SIDE_CHAINS = {
    "VAL": ["CG1 N CA CB .152 110.5 0 1", "CG2 N CA CB .152 110.5 123 1"],
    "LEU": [
        "CG N CA CB .153 116 0 1",
        "CD1 CA CB CG .152 110.5 0 2",
        "CD2 CA CB CG .152 110.5 123 2",
    ],
    "TRP": [
        *("CG N CA CB .150 114 0 1", "CD1 CA CB CG .137 127 0 2", "CD2 CA CB CG .143 126.7 180 2"),
        *("NE1 CB CG CD1 .138 110.2 180 0", "CE2 CB CG CD2 .141 107.2 180 0"),
        *("CE3 CB CG CD2 .140 133.9 0 0", "CZ2 CG CD2 CE2 .140 122.4 180 0"),
        *("CZ3 CG CD2 CE3 .139 118.8 180 0", "CH2 CD2 CE2 CZ2 .137 117.5 0 0"),
    ],
    "ETA": [
        *(
            "H11 H N C1 .109 109.5 120 0",
            "H12 H N C1 .109 109.5 -120 0",
            "OG N C1 C2 .142 110 60 0",
        ),
        *(
            "H21 N C1 C2 .109 109.5 180 0",
            "H22 N C1 C2 .109 109.5 -60 0",
            "HG C1 C2 OG .096 108 180 0",
        ),
    ],
}
ETA_BONDS = "N-H N-C1 C1-H11 C1-H12 C1-C2 C2-H21 C2-H22 C2-OG OG-HG"
Residue = dict[str, Array]


def dimer(field: app.ForceField, platform: openmm.Platform) -> app.Modeller:
    """With its hydrogens, along z and centred on the origin."""
    fits = (least_squares(_strain, [*STRAND, turn, 0.0]) for turn in (0, 90))
    *angles, turn, lift = min(fits, key=lambda fit: fit.cost).x
    helix = _on_axis(_backbone(*angles), turn, lift)
    for number, (name, atoms) in enumerate(zip(SEQUENCE, helix, strict=True)):
        _add_side_chain(atoms, name, number)
    topology, positions = app.Topology(), []
    for flip in ([1, 1, 1], [1, -1, -1]):
        _add_chain(topology, helix)
        positions += [openmm.Vec3(*(place * flip)) for atoms in helix for place in atoms.values()]
    topology.createStandardBonds()
    model = app.Modeller(topology, positions * unit.nanometer)
    model.addHydrogens(field, platform=platform)
    for residue, name in zip(model.topology.residues(), 2 * SEQUENCE, strict=True):
        residue.name = name
    _ease(model, field, platform)
    return model


def _backbone(*angles: float) -> list[Residue]:
    behind, alpha, carbon = np.array([[-0.05, 0.1, 0.0], [0.042, 0.0, 0.0], [0.152, 0.0, 0.0]])
    residues, psi = [{"H": alpha, "C": carbon}], 0.0
    for number in range(1, len(SEQUENCE)):
        nitrogen = place(behind, alpha, carbon, 0.133, 116.2, psi)
        residues[-1]["O"] = place(behind, alpha, carbon, 0.123, 120.5, psi + 180)
        hydrogen = place(alpha, carbon, nitrogen, 0.101, 119.0, 0)
        phi, psi = angles[:2] if number % 2 else angles[2:]
        behind, alpha = nitrogen, place(alpha, carbon, nitrogen, 0.146, 121.7, 180)
        carbon = place(
            carbon, nitrogen, alpha, 0.152, 110.0, 180 if SEQUENCE[number] == "ETA" else phi
        )
        names = ("C1", "C2") if SEQUENCE[number] == "ETA" else ("CA", "C")
        residues.append({"N": nitrogen, "H": hydrogen, names[0]: alpha, names[1]: carbon})
    return residues


def _on_axis(helix: list[Residue], turn: float, lift: float) -> list[Residue]:
    """Rising along z from `lift`, and turned about it."""
    alphas = np.array([residue["CA"] for residue in helix[1:-1:2]])  # which lie on an exact helix
    bends = np.diff(alphas, 2, axis=0)  # each points at the axis
    axis = np.cross(bends[0], bends[1])
    axis *= np.sign(axis @ (alphas[-1] - alphas[0])) / np.linalg.norm(axis)
    inward = bends[0] / np.linalg.norm(bends[0])
    cosine = inward @ bends[1] / np.linalg.norm(bends[1])
    origin = alphas[1] + bends[0] / (2 - 2 * cosine)
    frame = np.array([inward, np.cross(axis, inward), axis])
    rotation = Rotation.from_euler("z", turn, degrees=True).as_matrix() @ frame
    shift = np.array([0, 0, lift + 0.2]) - rotation @ origin
    return [{name: rotation @ at + shift for name, at in atoms.items()} for atoms in helix]


def _strain(numbers: Array) -> Array:
    helix = _on_axis(_backbone(*numbers[:4]), *numbers[4:])
    pairs = [(helix[n], helix[o]["O"]) for n, o in WITHIN]
    pairs += [(helix[n], helix[o]["O"] * [1, -1, -1]) for n, o in BETWEEN]
    lengths = [[np.linalg.norm(donor[name] - oxygen) for name in "NH"] for donor, oxygen in pairs]
    return np.r_[(np.array(lengths) - [0.29, 0.19]).ravel() / 0.01, (numbers[:4] - STRAND) / 15]


def _add_side_chain(atoms: Residue, name: str, number: int) -> None:
    hand, name = (-1, MIRRORED[name]) if name in MIRRORED else (1, name)
    if name not in ("FOR", "GLY", "ETA"):
        atoms["CB"] = place(atoms["C"], atoms["N"], atoms["CA"], 0.153, 110.4, -122 * hand)
    chis = 0, *ROTAMERS.get(number, USUAL.get(name, ()))
    for row in SIDE_CHAINS.get(name, ()):
        new, *known, length, angle, torsion, chi = row.split()
        twist = hand * (float(torsion) + chis[int(chi)])
        atoms[new] = place(*(atoms[each] for each in known), float(length), float(angle), twist)


def _add_chain(topology: app.Topology, helix: list[Residue]) -> None:
    """Under other names for now: OpenMM knows the L-residues, and takes FOR for formaldehyde."""
    chain, made = topology.addChain(), []
    for number, (name, atoms) in enumerate(zip(SEQUENCE, helix, strict=True)):
        residue = topology.addResidue(
            (MIRRORED | {"FOR": "CAP"}).get(name, name), chain, str(number)
        )
        made.append({a: topology.addAtom(a, app.Element.getBySymbol(a[0]), residue) for a in atoms})
    topology.addBond(made[-2]["C"], made[-1]["N"])
    for cap, bonds in ((made[0], "C-H C-O"), (made[-1], ETA_BONDS)):
        for bond in bonds.split():
            topology.addBond(*(cap[name] for name in bond.split("-")))


def _ease(model: app.Modeller, field: app.ForceField, platform: openmm.Platform) -> None:
    """Side chains find room, while the backbone is held."""
    system = field.createSystem(model.topology)
    hold = openmm.CustomExternalForce("2000*((x-x0)^2+(y-y0)^2+(z-z0)^2)")
    for name in ("x0", "y0", "z0"):
        hold.addPerParticleParameter(name)
    for atom in model.topology.atoms():
        if atom.name in ("N", "CA", "C", "O"):
            hold.addParticle(atom.index, model.positions[atom.index])
    system.addForce(hold)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform)
    context.setPositions(model.positions)
    openmm.LocalEnergyMinimizer.minimize(context, 20, 200)
    model.positions = context.getState(getPositions=True).getPositions()
