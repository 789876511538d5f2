"""Ace-(Ala)₁₀-NMe in vacuum with Amber ff14SB, built as an ideal α-helix."""

import numpy as np
from openmm import app

from openneq.building.geometry import place
from openneq.building.molecule import Molecule, Structure
from openneq.building.sources import load_files
from openneq.data.ensemble import Array
from openneq.study.tables import SystemTable

PHI, PSI, OMEGA = -57.0, -47.0, 180.0
Residue = dict[str, Array]


def build(table: SystemTable) -> Molecule:
    if table.source is not None:  # the papers' CHARMM22 model, from the user's files
        return load_files(table)
    residues = _helix(10)
    topology = app.Topology()
    chain = topology.addChain()
    for name, atoms in residues:
        residue = topology.addResidue(name, chain)
        for atom in atoms:
            topology.addAtom(atom, app.Element.getBySymbol(atom[0]), residue)
    topology.createStandardBonds()
    force_field = app.ForceField("amber14/protein.ff14SB.xml")
    system = force_field.createSystem(topology, constraints=app.HBonds)
    positions = np.array([position for _, atoms in residues for position in atoms.values()])
    return Molecule(system, Structure(positions.round(4), topology=topology))


def _helix(length: int) -> list[tuple[str, Residue]]:
    behind, alpha, carbon = np.array([[-0.05, 0.1, 0.0], [0.0, 0.0, 0.0], [0.152, 0.0, 0.0]])
    last = {"CH3": alpha, "C": carbon}
    residues = [("ACE", last)]
    for number in range(length + 1):
        nitrogen = place(behind, alpha, carbon, 0.133, 116.2, PSI)
        last["O"] = place(behind, alpha, carbon, 0.123, 120.5, PSI + 180)
        hydrogen = place(alpha, carbon, nitrogen, 0.101, 119.0, OMEGA + 180)
        alpha = place(alpha, carbon, nitrogen, 0.146, 121.7, OMEGA)
        last = {"N": nitrogen, "H": hydrogen}
        if number == length:
            residues.append(("NME", last | {"C": alpha} | _methyl(carbon, nitrogen, alpha, "H")))
            break
        beta = place(carbon, nitrogen, alpha, 0.153, 110.4, PHI - 122)
        last |= {"CA": alpha, "HA": place(carbon, nitrogen, alpha, 0.109, 108.5, PHI + 119)}
        behind, carbon = nitrogen, place(carbon, nitrogen, alpha, 0.152, 111.2, PHI)
        last |= {"CB": beta, **_methyl(nitrogen, alpha, beta, "HB"), "C": carbon}
        residues.append(("ALA", last))
    cap = residues[0][1]
    cap |= _methyl(cap["O"], cap["C"], cap["CH3"], "H")
    return residues


def _methyl(a: Array, b: Array, carbon: Array, name: str) -> Residue:
    return {f"{name}{i + 1}": place(a, b, carbon, 0.109, 109.5, 60 + 120 * i) for i in range(3)}
