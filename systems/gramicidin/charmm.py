"""Gramicidin A in a bilayer from the user's CHARMM files, with CMAP for L- and D-residues."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openmm
from openmm import app

from openneq.building.molecule import Molecule
from openneq.building.sources import charmm_parameters, load_files
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import warn_corrected
from openneq.study.tables import SystemTable

log = logging.getLogger("openneq")

KCAL = 4.184
ALPHA_TYPES = {"L": "CT1", "glycine": "CT2"}  # CHARMM's type of the α-carbon picks the map


def build(table: SystemTable) -> Molecule:
    if table.charmm is None:
        raise InputError(f'builtin = "gramicidin" takes CHARMM files or none, not {table.source}.')
    molecule = load_files(table)
    system, structure = molecule.system, molecule.structure
    if structure.box_vectors is None:
        raise InputError(f"{table.coordinates} has no periodic box, and the bilayer needs one.")
    if any(
        isinstance(f, openmm.CMAPTorsionForce) and f.getNumTorsions() for f in system.getForces()
    ):
        log.info(f"{table.charmm.name} has CMAP terms of its own, so none are added.")
        return molecule
    maps = _users_maps(table) or _bundled_maps()
    maps["D"] = np.roll(maps["L"][::-1, ::-1], 1, axis=(0, 1))  # E_D(φ, ψ) = E_L(−φ, −ψ)
    force = openmm.CMAPTorsionForce()
    index = {kind: force.addMap(len(grid), grid.ravel().tolist()) for kind, grid in maps.items()}
    for kind, backbone in _backbones(structure.topology, structure.positions):
        force.addTorsion(index[kind], *backbone[:4], *backbone[1:])
    if not force.getNumTorsions():
        raise InputError(f"{table.charmm} holds no peptide.")
    system.addForce(force)
    return molecule


def _backbones(topology: app.Topology, positions: Array) -> Iterator[tuple[str, list[int]]]:
    """Each residue's kind, and its atoms C(−1), N, CA, C and N(+1)."""
    bonded: dict[app.Atom, dict[str, app.Atom]] = defaultdict(dict)
    for a, b in topology.bonds():
        bonded[a][b.name], bonded[b][a.name] = b, a
    for alpha in (atom for atom in topology.atoms() if atom.name == "CA"):
        n, c, beta = map(bonded[alpha].get, ("N", "C", "CB"))
        if n is None or c is None or "C" not in bonded[n] or "N" not in bonded[c]:
            continue
        kind = "glycine"
        if beta is not None:  # D-residues often carry the names of L, so the coordinates decide
            arms = positions[[n.index, c.index, beta.index]] - positions[alpha.index]
            kind = "L" if np.linalg.det(arms) > 0 else "D"
        yield kind, [atom.index for atom in (bonded[n]["C"], n, alpha, c, bonded[c]["N"])]


def _users_maps(table: SystemTable) -> dict[str, Array]:
    """In OpenMM's order and units. Empty unless the parameter files have both."""
    known = charmm_parameters(table).cmap_types
    maps = {}
    for kind, alpha in ALPHA_TYPES.items():
        cmap = known.get(("C", alpha, "NH1", "C", "NH1", "C", alpha, "NH1"))
        if cmap is None:
            return {}
        maps[kind] = KCAL * np.reshape(list(cmap.grid.switch_range().T), (cmap.resolution, -1))
    return maps


def _bundled_maps() -> dict[str, Array]:
    warn_corrected(
        "The parameter files have no CMAP tables, so those of CHARMM36 are used. For the paper's, "
        "add to system.parameters a file that holds the CMAP section of par_all22_prot.prm."
    )
    tables = ElementTree.parse(Path(app.__file__).parent / "data" / "charmm36.xml")
    grids = [np.array(m.text.split(), float) for m in tables.iterfind("CMAPTorsionForce/Map")]
    numbers = {
        tuple(value for key, value in sorted(term.items()) if key != "map"): int(term.attrib["map"])
        for term in tables.iterfind("CMAPTorsionForce/Torsion")
    }
    return {
        kind: grids[numbers["C", "NH1", alpha, "C", "NH1"]].reshape(24, 24)
        for kind, alpha in ALPHA_TYPES.items()
    }
