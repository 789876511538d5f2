"""The [system] table as an OpenMM system, from each kind of input."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from openmm import System, app, unit

from openneq.building.files import (
    deserialize,
    force_field_file,
    read_models,
    read_structure,
    reading,
)
from openneq.building.flexibility import is_flexible
from openneq.building.labels import EngineFile, engine_labels, names_as_written
from openneq.building.molecule import Molecule, Structure
from openneq.building.solvent import Contents, check_solvent, is_water, polymer_residues
from openneq.errors import InputError
from openneq.findings import warn_harmless
from openneq.protocols.groups import masses
from openneq.protocols.periodic import default_box
from openneq.protocols.values import in_nanometers, positive
from openneq.study.builtin import builder
from openneq.study.selection import Label
from openneq.study.tables import SystemTable

log = logging.getLogger("openneq")

Box: TypeAlias = "unit.Quantity | None"

_CONSTRAINTS = {"none": None, "h-bonds": app.HBonds, "all-bonds": app.AllBonds}
_SOLVENTS = {"hct": app.HCT, "obc1": app.OBC1, "obc2": app.OBC2, "gbn": app.GBn, "gbn2": app.GBn2}


def load_system(table: SystemTable, folder: Path, structure: Structure | None = None) -> Molecule:
    """`folder` is that of the study file. A `structure` takes the place of the coordinates."""
    if table.builtin is None:
        molecule = load_files(table, folder, structure)
    else:
        build = builder(table.builtin)["build"]
        molecule = build(table) if structure is None else build(table, structure)
    if table.source is None and table.coordinates is not None:
        own, topology = read_structure(table.coordinates), molecule.structure.topology
        molecule = Molecule(molecule.system, replace(own, topology=topology, labels=()))
    if table.hydrogen_mass is not None:
        if table.source is None:  # OpenMM's readers do it for the systems that they build
            _repartition(molecule, table.hydrogen_mass)
        mass = masses(molecule.system, range(molecule.system.getNumParticles()))
        if mass.min() < 0:
            atom = molecule.describe((int(mass.argmin()),))
            raise InputError(f"system.hydrogen_mass leaves {atom} with no mass. Lower it.")
    return molecule


def _repartition(molecule: Molecule, written: str) -> None:
    """Each hydrogen takes its further mass from the atom that it is bonded to, except in water."""
    system = molecule.system
    mass = positive(written, "amu", "system.hydrogen_mass") * unit.dalton
    bonds = [
        (hydrogen, heavy)
        for bond in molecule.structure.topology.bonds()
        for hydrogen, heavy in (bond, bond[::-1])
        if hydrogen.element is app.element.hydrogen and not is_water(hydrogen.residue)
    ]
    if not bonds:
        raise InputError("system.hydrogen_mass needs a system with hydrogens. Remove it.")
    for hydrogen, heavy in bonds:
        transfer = mass - system.getParticleMass(hydrogen.index)
        system.setParticleMass(hydrogen.index, mass)
        system.setParticleMass(heavy.index, system.getParticleMass(heavy.index) - transfer)


def load_files(
    table: SystemTable, folder: Path = Path(), structure: Structure | None = None
) -> Molecule:
    """As `load_system`, for a table that names the files."""
    assert table.coordinates is not None and table.source is not None
    structure = structure or read_structure(table.coordinates)
    named = structure if table.topology is None else read_models(table.topology)[0][0]
    if table.xml is not None:
        structure = replace(structure, topology=named.topology, labels=named.labels)
        return Molecule(deserialize(table.xml, System), structure)
    if table.coordinates.suffix.lower() == ".xml" and table.nonbonded != "pme":
        structure = _without_default_box(structure)
    with reading(f"system.{table.source} ({getattr(table, table.source)})"):
        labels, own_box = _labels_and_box(table, named)
        if structure.box_vectors is None and table.nonbonded == "pme":
            structure = replace(structure, box_vectors=own_box)
        field, is_implicit = force_field_of(table, folder)
        nonbonded, is_periodic = _nonbonded(table, structure.box_vectors is not None, is_implicit)
        options = _force_options(table, nonbonded, is_periodic)
        system, topology = _system(table, field, named, structure.box_vectors, options)
        may_be_free = "constraints" not in table.model_fields_set or table.constraints == "none"
        is_free = may_be_free and is_flexible(field, system, topology)
        if is_free:
            log.info("The model is a flexible one, so no bond is constrained.")
            options |= {"constraints": None, "rigidWater": False}
            system, topology = _system(table, field, named, structure.box_vectors, options)
    check_solvent(table, Contents.of(topology), is_implicit, is_periodic, own_box is not None)
    if table.nonbonded is None:
        box = "a periodic box" if is_periodic else "no periodic box"
        has = "implicit solvent" if is_implicit else box
        reach = "" if nonbonded == "no-cutoff" else f" at {cutoff_of(table):g} nm"
        log.info(f'The system has {has}, so nonbonded = "{nonbonded}"{reach}.')
    return Molecule(system, replace(structure, topology=topology, labels=labels), is_free)


def force_field_of(table: SystemTable, folder: Path) -> tuple[app.ForceField, bool]:
    """None for another kind of source, and whether the system has implicit solvent."""
    if table.forcefield is None:
        return None, table.implicit_solvent is not None
    files = [force_field_file(name, folder) for name in table.forcefield]
    field = app.ForceField(*files)
    # The files in OpenMM's implicit/ are scripts, and older ones have a force of their own.
    is_script = any(Path(name).parent.name == "implicit" for name in files)
    forces = [type(each).__name__ for each in field.getGenerators()]
    return field, is_script or any("GB" in name or "Kirkwood" in name for name in forces)


def check_templates(
    field: app.ForceField, topology: app.Topology, with_water: bool = False
) -> None:
    """Of all but proteins and nucleic acids, which may yet get their hydrogens, as may water."""
    polymer = set(polymer_residues(topology))
    unknown = [each for each in field.getUnmatchedResidues(topology) if each not in polymer]
    if with_water and any(map(is_water, unknown)):
        raise InputError(
            'system.forcefield has no water model. Add one, such as "amber14/tip3p.xml".'
        )
    names = list(dict.fromkeys(each.name for each in unknown if not is_water(each)))
    if names:
        raise InputError(
            f"The force field has no parameters for {', '.join(names[:10])}. A ligand needs all "
            "its hydrogens and CONECT lines in the PDB file, and a force-field file of its own in "
            "system.forcefield, such as openmmforcefields or ParmEd can write. Or parametrise the "
            "complex with AmberTools, CHARMM-GUI or GROMACS, and give those files. Take out what "
            "only comes from the crystal."
        )


def _labels_and_box(table: SystemTable, named: Structure) -> tuple[Sequence[Label], Box]:
    """Of the file that describes the system. `named` is the coordinates or the key `topology`."""
    if table.forcefield is None:
        with names_as_written():
            file = _engine_file(table, None)
        return engine_labels(file, named.labels), file.topology.getPeriodicBoxVectors()
    if named.topology is None:
        raise InputError("system.forcefield needs a PDB or mmCIF file as coordinates or topology.")
    return named.labels, named.box_vectors


def _system(
    table: SystemTable,
    field: app.ForceField | None,
    named: Structure,
    box: Box,
    options: Mapping[str, object],
) -> tuple[System, app.Topology]:
    if field is not None:
        named.topology.setPeriodicBoxVectors(box)
        return _from_force_field(field, named.topology, options), named.topology
    file = _engine_file(table, box)
    if table.charmm is not None:
        return file.createSystem(charmm_parameters(table), **options), file.topology
    return file.createSystem(**options), file.topology


def _engine_file(table: SystemTable, box: Box) -> EngineFile:
    if table.charmm is not None:
        return app.CharmmPsfFile(str(table.charmm), periodicBoxVectors=box)
    if table.amber is not None:
        return app.AmberPrmtopFile(str(table.amber), periodicBoxVectors=box)
    include = table.include and str(table.include)
    return app.GromacsTopFile(str(table.gromacs), periodicBoxVectors=box, includeDir=include)


def _from_force_field(
    field: app.ForceField, topology: app.Topology, options: Mapping[str, object]
) -> System:
    try:
        return field.createSystem(topology, **options)
    except ValueError as error:
        elements = {atom.element for r in polymer_residues(topology) for atom in r.atoms()}
        if "No template" in str(error) and elements and app.element.hydrogen not in elements:
            raise InputError(
                "The protein or nucleic acid has no hydrogens, and the force field needs them. "
                'A [prepare] table adds them, as under "Preparing a structure" in the manual\'s '
                "page on study files."
            ) from None
        if "No template" in str(error):
            check_templates(field, topology, with_water=True)
        raise


def charmm_parameters(table: SystemTable) -> app.CharmmParameterSet:
    files = [str(path) for path in table.parameters]
    with warnings.catch_warnings(record=True) as remarks:
        try:
            parameters = app.CharmmParameterSet(*files)
        except (KeyError, RuntimeError):  # older sets have terms for types that they never define
            parameters = app.CharmmParameterSet(*files, permissive=True)
    if remarks:  # files that overlap give hundreds
        warn_harmless(
            f"The CHARMM files give {len(remarks)} term(s) twice. As in CHARMM, the later one "
            f"counts. The first is: {remarks[0].message}"
        )
    return parameters


def _without_default_box(structure: Structure) -> Structure:
    """A State saved in vacuum still has a box, the one that every System begins with."""
    box = structure.box_vectors
    unset = box is None or np.array_equal(in_nanometers(box, "The box"), default_box(System()))
    return replace(structure, box_vectors=None) if unset else structure


def _nonbonded(table: SystemTable, has_box: bool, is_implicit: bool) -> tuple[str, bool]:
    """The method, and whether it is periodic."""
    # A force field's implicit solvent can be periodic, but only with a cutoff that was asked for.
    is_periodic = has_box and not (
        table.implicit_solvent or (is_implicit and table.nonbonded is None)
    )
    without_box = "cutoff" if table.cutoff else "no-cutoff"
    choice = table.nonbonded or ("pme" if is_periodic else without_box)
    if choice == "pme" and is_implicit:
        raise InputError('Implicit solvent needs nonbonded = "no-cutoff" or "cutoff", not "pme".')
    if choice == "pme" and not is_periodic:
        raise InputError('system.nonbonded = "pme" needs coordinates with a periodic box.')
    if choice == "no-cutoff" and (table.cutoff or table.switch):
        raise InputError('system.cutoff and system.switch need nonbonded = "cutoff" or "pme".')
    return choice, is_periodic and choice != "no-cutoff"


def cutoff_of(table: SystemTable) -> float:
    return positive(table.cutoff or "1 nm", "nm", "system.cutoff")


def _force_options(table: SystemTable, nonbonded: str, is_periodic: bool) -> dict[str, object]:
    methods = {
        "pme": app.PME,
        "cutoff": app.CutoffPeriodic if is_periodic else app.CutoffNonPeriodic,
        "no-cutoff": app.NoCutoff,
    }
    cutoff = cutoff_of(table)
    options = {
        "nonbondedMethod": methods[nonbonded],
        "nonbondedCutoff": cutoff * unit.nanometer,
        "constraints": _CONSTRAINTS[table.constraints],
    }
    if table.switch is not None:
        switch = positive(table.switch, "nm", "system.switch")
        if switch >= cutoff:
            raise InputError(f"system.switch must be less than the cutoff of {cutoff:g} nm.")
        options["switchDistance"] = switch * unit.nanometer
    if table.hydrogen_mass is not None:
        mass = positive(table.hydrogen_mass, "amu", "system.hydrogen_mass")
        options["hydrogenMass"] = mass * unit.dalton
    if table.implicit_solvent is not None:
        options["implicitSolvent"] = _SOLVENTS[table.implicit_solvent]
    return options
