"""The [prepare] table: from a bare PDB file to a structure with all its atoms, water and ions."""

import io
import logging
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import openmm
from openmm import app

from openneq.building.density import Conditions, at_its_density
from openneq.building.files import pdb_text, read_structure, reading, structure_of_pdb
from openneq.building.membrane import in_membrane
from openneq.building.molecule import Molecule, Structure
from openneq.building.relaxation import cache_file, cached, relaxed
from openneq.building.solvent import Contents, polymer_residues, solvent_atoms
from openneq.building.sources import check_templates, cutoff_of, force_field_of, load_files
from openneq.building.water import Solvent
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, add_finding
from openneq.protocols import Protocol
from openneq.protocols.cvs import Distance, Projection
from openneq.protocols.evaluation import CVEvaluator
from openneq.protocols.periodic import molecules
from openneq.protocols.restraints import Fixed, Positions
from openneq.protocols.values import digest, in_nanometers, positive
from openneq.simulation.parallel.tuning import HardwareRequest
from openneq.study.tables import Study

log = logging.getLogger("openneq")

_LONGEST_LINK = 0.25  # nm, between two residues of a chain
_LEAST_RELAXATION = 10  # ps
_SETTLED = "REMARK   1 THE WATER IS AT ITS DENSITY\n"
_SHRINKING, _GAPS = 1.05, 0.2  # a new box may shorten by this factor, and a small one by this in nm


def prepared_pdb(
    study: Study,
    folder: Path,
    pull: Callable[[Molecule], Protocol],
    request: HardwareRequest | None,
    keep_in: Path | None,
) -> str:
    """The text of a PDB file. `pull` gives the study's protocol on a molecule.

    What it adds is relaxed on the hardware of `request`, or without one is left as it was built.
    Shards find the relaxed water of the first among them in the folder `keep_in`.
    """
    table, system = study.prepare, study.system
    assert table is not None and system.coordinates is not None
    structure = read_structure(system.coordinates)
    if structure.topology is None:
        raise InputError("[prepare] needs a PDB or mmCIF file as system.coordinates.")
    before = Contents.of(structure.topology)
    _check_chains(structure)
    duration = positive(table.relaxation_time, "ps", "prepare.relaxation", or_zero=True)
    if duration < _LEAST_RELAXATION and study.dynamics.pressure is None:
        raise InputError(
            f"New water needs a prepare.relaxation of {_LEAST_RELAXATION} ps or more to come to "
            "its density. Raise that, or give dynamics.pressure."
        )
    with reading(f"{system.coordinates} for [prepare]"), repeatably() as platform:
        field, is_implicit = force_field_of(system, folder)
        adds_water = table.water and not is_implicit
        idle = table.model_fields_set.intersection(table.WATER_KEYS)
        if idle and not adds_water:
            raise InputError(f"prepare.{min(idle)} needs explicit water that [prepare] adds.")
        model = _with_heavy_atoms(structure, platform)
        heavy = model.topology.getNumAtoms()
        check_templates(field, model.topology)
        model.addHydrogens(field, pH=table.ph, platform=platform)
        added = heavy - before.atoms, model.topology.getNumAtoms() - heavy
        said = "Added {} heavy atom(s) and {} hydrogen(s) at pH {:g}".format(*added, table.ph)
        model.addExtraParticles(field)
        solute = model.topology.getNumAtoms()
        if adds_water:
            if before.is_solvated:
                raise InputError(
                    f"{system.coordinates.name} has its water. Set prepare.water = false."
                )
            solvent = Solvent.of(table, system.forcefield or (), cutoff_of(system))
            said += _surround(model, field, table.membrane, solvent, pull, before)
        elif not before.is_solvated:
            model.topology.setPeriodicBoxVectors(None)  # a crystal's cell is no simulation box
        log.info(f"{said}.")
    text = pdb_text(model.topology, model.positions)
    if not adds_water or request is None or not duration or system.nonbonded == "no-cutoff":
        return text
    kelvin = positive(study.dynamics.temperature, "K", "dynamics.temperature")
    if table.membrane is not None:
        settings = solute, cutoff_of(system), kelvin, duration
        file = cache_file(table.membrane, text, system.forcefield, settings)
        return cached(file, lambda: relaxed(text, field, *settings, request))
    bars = positive(study.dynamics.pressure or "1 bar", "bar", "dynamics.pressure")
    conditions = Conditions(kelvin, bars, duration)

    def settle() -> str:
        molecule = load_files(system, folder, structure_of_pdb(text))
        return _SETTLED + at_its_density(molecule, solute, conditions, request)

    if keep_in is None:
        return settle()
    key = digest(repr((text, system.model_dump(exclude={"coordinates"}), conditions)))
    return cached(keep_in / f"water-{key}.pdb", settle)


def check_density(study: Study, text: str, molecule: Molecule) -> None:
    """Of the prepared structure `text`, which a folder may have kept from an earlier release."""
    assert study.prepare is not None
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

    if lipid is None:
        sides, said = _box(molecule := dry(), pull(molecule), solvent.padding, solvent.cutoff), ""
        solvent.fill(model, field, sides, with_ions=True)
    else:
        said = ", " + in_membrane(model, field, lipid, solvent, lambda: _heights(pull(dry())))
    now, vectors = Contents.of(model.topology), model.topology.getPeriodicBoxVectors()
    box = " × ".join(f"{side:.3g}" for side in in_nanometers(vectors, "The box").diagonal())
    added = now.waters - before.waters, now.ions - before.ions
    return "{}, {} waters and {} ions, in a box of {} nm".format(said, *added, box)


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
    positions = in_nanometers(structure.positions, "The positions")
    polymer = set(polymer_residues(structure.topology))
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


def _with_heavy_atoms(structure: Structure, platform: openmm.Platform) -> app.Modeller:
    from pdbfixer import PDBFixer

    text = pdb_text(structure.topology, structure.positions)
    fixer = PDBFixer(pdbfile=io.StringIO(text), platform=platform)
    fixer.missingResidues = {}
    fixer.findMissingAtoms()
    fixer.addMissingAtoms(seed=1)
    return app.Modeller(fixer.topology, fixer.positions)


def _box(dry: Molecule, protocol: Protocol, padding: float, cutoff: float) -> Array:
    """With `padding` around the solute, wherever the pull takes it and however it may turn."""
    positions = in_nanometers(dry.structure.positions, "The positions")
    solute = np.delete(np.arange(len(positions)), list(solvent_atoms(dry.structure.topology)))
    is_held = any(isinstance(each, Fixed | Positions) for each in protocol.restraints)
    points = positions[solute] if len(solute) else positions
    diameter = (
        2 * np.linalg.norm(points - (points.min(axis=0) + points.max(axis=0)) / 2, axis=1).max()
    )
    sides = np.ptp(points, axis=0) if is_held else np.full(3, diameter)
    now = CVEvaluator(dry.system, protocol.cvs).read(positions, np.eye(3))
    least, labels = np.full(3, 2 * cutoff), molecules(dry.system)
    for cv, value, centers in zip(protocol.cvs, now, protocol.schedule.centers.T, strict=True):
        if not isinstance(cv, Distance | Projection):
            continue
        is_fixed = isinstance(cv, Projection) and not cv._follows
        share = np.abs(cv._axis) if isinstance(cv, Projection) and is_fixed else np.ones(3)
        travel, farthest = np.abs(centers - value).max(), np.abs(centers).max()
        if len(cv.groups) > 1 and labels[cv.groups[0][0]] != labels[cv.groups[1][0]]:
            sizes = [np.ptp(positions[labels == labels[g[0]]], axis=0).max() for g in cv.groups[:2]]
            # A ligand that has not left the host's outline adds nothing to it.
            travel = min(travel, max(farthest + min(sizes) / 2 - max(sizes) / 4, 0))
        sides = sides + share * travel
        least = np.maximum(least, share * 2 * (farthest + 0.1) * (len(cv.groups) > 1))
    least = np.maximum(_SHRINKING * least, least + _GAPS)
    return np.asarray(np.maximum(sides + 2 * padding, least).round(2))


def _heights(protocol: Protocol) -> Array:
    """The trap's centres, if it moves a group along the normal of the membrane."""
    cv, centers = protocol.cvs[0], protocol.schedule.centers[:, 0]
    is_normal = isinstance(cv, Projection) and not cv._follows and abs(cv._axis[2]) > 0.99
    return centers * cv._axis[2] if isinstance(cv, Projection) and is_normal else np.empty(0)
