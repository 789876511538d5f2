"""Gramicidin A with a K⁺ at its mouth, in DMPC, water and KCl.

It is built here with Amber ff14SB and Lipid17, unless the study names CHARMM files.
"""

import runpy
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

from openneq.building.completion import Draft, repeatably
from openneq.building.files import pdb_text, read_structure, structure_of_pdb, whole_pdb
from openneq.building.membrane import in_membrane
from openneq.building.molecule import Molecule, Structure
from openneq.building.relaxation import cache_file, cached, relaxed
from openneq.building.sources import load_files
from openneq.building.water import Solvent
from openneq.simulation.options import HardwareRequest
from openneq.study.tables import SystemTable

HERE = Path(__file__).parent
FORCE_FIELD = "amber14/protein.ff14SB.xml", "amber14/lipid17.xml", "amber14/tip3p.xml"
FILES = [*FORCE_FIELD, str(HERE / "caps.xml")]
SOLVENT = Solvent("tip3p", salt=1.0, cation="K+", padding=0.8, cutoff=0.9)
MOUTH, KELVIN, RELAXATION = -1.3, 310.0, 10.0  # nm, K and ps
PORE_WATERS = np.linspace(-0.98, 1.12, 8)  # heights in nm, of the single file


def build(table: SystemTable, structure: Structure | None = None) -> Molecule:
    if table.source is not None:
        molecule: Molecule = runpy.run_path(str(HERE / "charmm.py"))["build"](table)
        return molecule
    if structure is None:
        given = table.coordinates
        structure = read_structure(given) if given else structure_of_pdb(draft().text)
    settings = {"cutoff": f"{SOLVENT.cutoff} nm", "hydrogen_mass": "3 amu", "nonbonded": "pme"}
    own = {"forcefield": FILES, "coordinates": table.coordinates or HERE, **settings}
    return load_files(table.model_copy(update=own), HERE, structure)


def draft() -> Draft:
    """As it is built, unless the cache has it relaxed."""
    sources = [(HERE / name).read_text("utf-8") for name in ("build.py", "dimer.py", "caps.xml")]
    file, field = cache_file("gramicidin", sources), app.ForceField(*FILES)
    done = whole_pdb(file)
    if done is not None:
        return Draft(done, lambda *_: done)
    text, solute = assembled(field)

    def relax(request: HardwareRequest, _: Path | None) -> str:
        settings = solute, SOLVENT.cutoff, KELVIN, RELAXATION
        return cached(file, lambda: relaxed(text, field, *settings, request))

    return Draft(text, relax)


def assembled(field: app.ForceField) -> tuple[str, int]:
    """With the number of atoms in the channel and the ion, which come first."""
    with repeatably() as platform:
        model = runpy.run_path(str(HERE / "dimer.py"))["dimer"](field, platform)
        solute = model.topology.getNumAtoms() + 1
        model.add(*_in_the_pore())
        in_membrane(model, field, "DMPC", SOLVENT, lambda: np.array([MOUTH, -MOUTH]))
    return pdb_text(model.topology, model.positions), solute


def _in_the_pore() -> tuple[app.Topology, unit.Quantity]:
    """The ion, whose residue is named ION, and waters whose oxygens face it."""
    topology, positions = app.Topology(), [openmm.Vec3(0, 0, MOUTH)]
    topology.addAtom("K", app.element.potassium, topology.addResidue("ION", topology.addChain()))
    chain = topology.addChain()
    for number, height in enumerate(PORE_WATERS):
        residue = topology.addResidue("HOH", chain)
        oxygen = topology.addAtom("O", app.element.oxygen, residue)
        for name in ("H1", "H2"):
            topology.addBond(oxygen, topology.addAtom(name, app.element.hydrogen, residue))
        aside = 0.0927 * np.cos(2 * number), 0.0927 * np.sin(2 * number)
        places = (0, 0, height), (0, 0, height + 0.0957), (*aside, height - 0.024)
        positions += [openmm.Vec3(*each) for each in places]
    return topology, positions * unit.nanometer
