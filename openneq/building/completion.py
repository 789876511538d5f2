"""The [prepare] table: from a bare PDB file to a structure with all its atoms, water and ions."""

import io
import logging
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import openmm
from openmm import app

from openneq.building.box import box_sides, trap_heights
from openneq.building.files import pdb_text, read_structure, reading, structure_of_pdb
from openneq.building.membrane import in_membrane
from openneq.building.molecule import Molecule, Structure
from openneq.building.relaxation import Conditions, at_its_density, cache_file, cached, relaxed
from openneq.building.solvent import Contents, polymer_residues
from openneq.building.sources import check_templates, cutoff_of, force_field_of, load_files
from openneq.building.water import Solvent
from openneq.english import counted
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, add_finding
from openneq.protocols import Protocol
from openneq.protocols.values import digest, in_nanometers, positive
from openneq.simulation.options import HardwareRequest
from openneq.study.tables import PrepareTable, Study, SystemTable

log = logging.getLogger("openneq")

_LONGEST_LINK = 0.25  # nm, between two residues of a chain
_LEAST_RELAXATION, _MOST_RELAXATION = 10, 1e7  # ps
_SETTLED = "REMARK   1 THE WATER IS AT ITS DENSITY\n"


@dataclass(frozen=True)
class Draft:
    """A structure as it was built, as the text of a PDB file."""

    text: str
    # Gives the relaxed text. Shards find that of the first among them in the folder, if any.
    relaxed: Callable[[HardwareRequest, Path | None], str]


def completed(study: Study, folder: Path, pull: Callable[[Molecule], Protocol]) -> Draft:
    """`folder` is that of the study file, and `pull` gives its protocol on a molecule."""
    table, system = study.prepare, study.system
    assert table is not None and system.coordinates is not None
    structure = read_structure(system.coordinates)
    if structure.topology is None:
        raise InputError("[prepare] needs a PDB or mmCIF file as system.coordinates.")
    _check_chains(structure)
    before, duration = Contents.of(structure.topology), _relaxation_time(study, table)
    with reading(f"{system.coordinates} for [prepare]"), repeatably() as platform:
        field, is_implicit = force_field_of(system, folder)
        solvent = _solvent(system, table, before, is_implicit)
        model, added = _with_all_atoms(structure, field, table.ph, platform)
        solute = model.topology.getNumAtoms()
        if solvent is not None:
            added += _surround(model, field, table.membrane, solvent, pull, before)
        elif not before.is_solvated:
            model.topology.setPeriodicBoxVectors(None)  # a crystal's cell is no simulation box
        log.info(f"Added {added}.")
    text = pdb_text(model.topology, model.positions)
    if solvent is None or not duration or system.nonbonded == "no-cutoff":
        return Draft(text, lambda *_: text)
    kelvin = study.dynamics.kelvin
    bars = positive(study.dynamics.pressure or "1 bar", "bar", "dynamics.pressure")
    conditions = Conditions(kelvin, bars, duration)

    def relax_membrane(request: HardwareRequest, _: Path | None) -> str:
        settings = solute, cutoff_of(system), kelvin, duration
        file = cache_file(str(table.membrane), text, system.forcefield, settings)
        return cached(file, lambda: relaxed(text, field, *settings, request))

    def relax_water(request: HardwareRequest, shared: Path | None) -> str:
        def settle() -> str:
            molecule = load_files(system, folder, structure_of_pdb(text))
            return _SETTLED + at_its_density(molecule, solute, conditions, request)

        key = digest(repr((text, system.model_dump(exclude={"coordinates"}), conditions)))
        return settle() if shared is None else cached(shared / f"water-{key}.pdb", settle)

    return Draft(text, relax_water if table.membrane is None else relax_membrane)


def _relaxation_time(study: Study, table: PrepareTable) -> float:
    # Water alone needs less than a membrane.
    is_short = table.membrane is None and "relaxation" not in table.model_fields_set
    written = "20 ps" if is_short else table.relaxation
    duration = positive(written, "ps", "prepare.relaxation", or_zero=True)
    if duration > _MOST_RELAXATION:
        raise InputError(
            f"prepare.relaxation is {table.relaxation}, over the limit of 10 µs of simulated time."
        )
    if duration < _LEAST_RELAXATION and study.dynamics.pressure is None:
        raise InputError(
            f"New water needs a prepare.relaxation of {_LEAST_RELAXATION} ps or more to come to "
            "its density. Raise that, or give dynamics.pressure."
        )
    return duration


def _solvent(
    system: SystemTable, table: PrepareTable, before: Contents, is_implicit: bool
) -> Solvent | None:
    """That which is to be added, if any."""
    assert system.coordinates is not None
    if is_implicit or not table.water:
        idle = table.model_fields_set.intersection(table.WATER_KEYS)
        if idle:
            raise InputError(f"prepare.{min(idle)} needs explicit water that [prepare] adds.")
        return None
    if before.is_solvated:
        raise InputError(f"{system.coordinates.name} has its water. Set prepare.water = false.")
    return Solvent.of(table, system.forcefield or (), cutoff_of(system))


def check_density(study: Study, text: str, molecule: Molecule) -> None:
    """Of the prepared structure `text`, which a folder may have kept from an earlier release."""
    if study.prepare is None:
        return
    has_new_water = study.prepare.water and molecule.system.usesPeriodicBoundaryConditions()
    is_settled = _SETTLED in text or study.prepare.membrane or study.dynamics.pressure
    if has_new_water and not is_settled:
        add_finding(
            DOUBTFUL,
            "thin-water",
            "An earlier openneq added the water and left it some 5 % too thin, and there is no "
            "barostat. Run the study in a new folder.",
        )


def _surround(
    model: app.Modeller,
    field: app.ForceField,
    lipid: str | None,
    solvent: Solvent,
    pull: Callable[[Molecule], Protocol],
    before: Contents,
) -> str:
    """Gives what it added, in words."""

    def dry() -> Molecule:
        structure = Structure(model.positions, None, model.topology)
        return Molecule(field.createSystem(model.topology), structure)

    bilayer = ""
    if lipid is None:
        molecule = dry()
        sides = box_sides(molecule, pull(molecule), solvent.padding, solvent.cutoff)
        solvent.fill(model, field, sides, with_ions=True)
    else:
        built = in_membrane(model, field, lipid, solvent, lambda: trap_heights(pull(dry())))
        bilayer = f", {built}"
    now, vectors = Contents.of(model.topology), model.topology.getPeriodicBoxVectors()
    box = " × ".join(f"{side:.3g}" for side in in_nanometers(vectors, "The box").diagonal())
    waters, ions = now.waters - before.waters, now.ions - before.ions
    return f"{bilayer}, {waters} waters and {ions} ions, in a box of {box} nm"


@contextmanager
def repeatably() -> Iterator[openmm.Platform]:
    """Every shard of a run must come to the same structure. Modeller draws from `random`."""
    platform, state = openmm.Platform.getPlatformByName("CPU"), random.getstate()
    threads = platform.getPropertyDefaultValue("Threads")
    platform.setPropertyDefaultValue("Threads", "1")
    random.seed(0)
    try:
        yield platform
    finally:
        random.setstate(state)
        platform.setPropertyDefaultValue("Threads", threads)


def _check_chains(structure: Structure) -> None:
    positions, polymer = structure.positions, set(polymer_residues(structure.topology))
    for chain in structure.topology.chains():
        for one, other in pairwise(residue for residue in chain.residues() if residue in polymer):
            ends = [
                [positions[atom.index] for atom in residue.atoms() if atom.name in names]
                for residue, names in ((one, ("C", "O3'")), (other, ("N", "P")))
            ]
            if all(ends) and np.linalg.norm(ends[0][0] - ends[1][0]) > _LONGEST_LINK:
                raise InputError(
                    f"Chain {chain.id} has a gap between {one.name}{one.id} and "
                    f"{other.name}{other.id}. openneq builds no missing residues. Model them first"
                    ", or put a TER line there to make two chains."
                )


def _with_all_atoms(
    structure: Structure, field: app.ForceField, ph: float, platform: openmm.Platform
) -> tuple[app.Modeller, str]:
    """And what it added, in words."""
    from pdbfixer import PDBFixer

    text = pdb_text(structure.topology, structure.positions)
    fixer = PDBFixer(pdbfile=io.StringIO(text), platform=platform)
    fixer.missingResidues = {}
    fixer.findMissingAtoms()
    fixer.addMissingAtoms(seed=1)
    model = app.Modeller(fixer.topology, fixer.positions)
    check_templates(field, model.topology)
    model.addHydrogens(field, pH=ph, platform=platform)
    heavy = counted(fixer.topology.getNumAtoms() - structure.topology.getNumAtoms(), "heavy atom")
    hydrogens = counted(model.topology.getNumAtoms() - fixer.topology.getNumAtoms(), "hydrogen")
    model.addExtraParticles(field)
    return model, f"{heavy} and {hydrogens} at pH {ph:g}"
