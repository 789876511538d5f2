"""From a study file to its system and its protocol, with nothing run yet."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import openmm

from openneq.building.completion import Draft, check_density, completed
from openneq.building.files import read_structure, structure_of_pdb
from openneq.building.flexibility import FLEXIBLE_TIMESTEP, LONGEST_FLEXIBLE_TIMESTEP
from openneq.building.hydrogens import check_masses, repartition
from openneq.building.molecule import Molecule, Structure
from openneq.building.sources import load_files
from openneq.building.starts import read_starts
from openneq.building.steering import make_protocol, make_terms
from openneq.errors import InputError, OpenNEQWarning
from openneq.findings import collecting, refuse
from openneq.io.text import decode
from openneq.protocols import Protocol
from openneq.protocols.barostat import has_barostat
from openneq.protocols.values import positive
from openneq.simulation.options import HardwareRequest
from openneq.study.builtin import builder
from openneq.study.fields import under
from openneq.study.kinds.base import StudyTerms
from openneq.study.parsing import read_study
from openneq.study.tables import DynamicsTable, Study, SystemTable
from openneq.workflows.prepared import PreparedFile

log = logging.getLogger("openneq")


@dataclass(frozen=True)
class LoadedStudy:
    path: Path
    tables: Study
    text: str
    molecule: Molecule
    terms: StudyTerms
    protocol: Protocol
    prepared: str | None = None  # the PDB file of a structure that had to be built

    @classmethod
    def of(
        cls, path: Path, destination: "Destination | None" = None, constrained: bool = False
    ) -> "LoadedStudy":
        """Without a destination, a structure that has to be built is left as it was built.

        `constrained` gives even a flexible model the usual constraints.
        """
        study, text = read_study(path)
        if constrained:
            system = study.system.model_copy(update={"constraints": "h-bonds"})
            study = study.model_copy(update={"system": system})
        load = partial(cls._with_structure, path, study, text)
        recipe = _recipe(study, path.parent)
        if recipe is None:
            return load(None)
        origin, build = recipe
        if destination is None:
            return load(build().text)
        file = PreparedFile(destination.output, origin)
        structure = file.read()
        if structure is None:
            draft = build()
            with _quietly():
                destination.validate(load(draft.text))
            structure = file.keep(draft.relaxed(destination.hardware, file.cache_folder))
        loaded = load(structure)
        if study.prepare is not None:
            check_density(study, structure, loaded.molecule)
        return loaded

    @classmethod
    def _with_structure(
        cls, path: Path, study: Study, text: str, prepared: str | None
    ) -> "LoadedStudy":
        kelvin = _kelvin(study)
        structure = None if prepared is None else structure_of_pdb(prepared)
        molecule = load_system(study.system, path.parent, structure)
        if molecule.is_flexible:
            _check_timestep(study, molecule)
        is_bilayer = study.prepare is not None and study.prepare.membrane is not None
        _add_barostat(molecule.system, study.dynamics, kelvin, is_bilayer)
        terms = make_terms(study, molecule, kelvin)
        with under("protocol"):
            return cls(path, study, text, molecule, terms, study.protocol.protocol(terms), prepared)

    @property
    def options(self) -> dict[str, Any]:
        """What the file says, as keywords of `run_ensemble` or `converge`."""
        return _options(self.tables, self.molecule)


class Destination(NamedTuple):
    """The run that a study is loaded for."""

    output: Path
    hardware: HardwareRequest
    validate: Callable[[LoadedStudy], object]  # called before a new structure is relaxed


def _recipe(study: Study, folder: Path) -> tuple[str, Callable[[], Draft]] | None:
    """For a structure that has to be built: all that it is made from, and what builds it."""

    def pull(dry: Molecule) -> Protocol:
        with _quietly():  # it is described once it has its water
            return make_protocol(study, dry, _kelvin(study))

    table = study.system
    if study.prepare is not None and table.coordinates is not None:
        settings = study.prepare.model_dump(exclude_defaults=True)
        origin = f"{settings}{table.forcefield}{decode(table.coordinates)}"
        return origin, partial(completed, study, folder, pull)
    if table.builtin is not None and table.coordinates is None:
        draft = builder(table.builtin).get("draft")
        return None if draft is None else (table.builtin, draft)
    return None


@contextmanager
def _quietly() -> Iterator[None]:
    """For a rehearsal: what it would log, warn of and find is said when the step is repeated."""
    was, log.disabled = log.disabled, True
    try:
        with collecting(), warnings.catch_warnings(action="ignore", category=OpenNEQWarning):
            yield
    finally:
        log.disabled = was


def _kelvin(study: Study) -> float:
    return positive(study.dynamics.temperature, "K", "dynamics.temperature")


def load_system(table: SystemTable, folder: Path, structure: Structure | None = None) -> Molecule:
    """`folder` is that of the study file. A `structure` takes the place of the coordinates."""
    if table.builtin is None:
        molecule = load_files(table, folder, structure)
    else:
        molecule = _built_in(table, structure)
    if table.hydrogen_mass is not None:
        check_masses(molecule)
    return molecule


def _built_in(table: SystemTable, structure: Structure | None) -> Molecule:
    build = builder(str(table.builtin))["build"]
    molecule: Molecule = build(table) if structure is None else build(table, structure)
    if table.source is not None:
        return molecule
    if table.hydrogen_mass is not None:
        repartition(molecule, table.hydrogen_mass)
    if table.coordinates is None:
        return molecule
    own, topology = read_structure(table.coordinates), molecule.structure.topology
    return Molecule(molecule.system, replace(own, topology=topology, labels=()))


def _options(study: Study, molecule: Molecule) -> dict[str, Any]:
    dynamics, protocol, sampling = study.dynamics, study.protocol, study.sampling
    options = sampling.model_dump(exclude_unset=protocol.kind == "auto", exclude_none=True) | {
        "temperature": dynamics.temperature,
        "timestep": _timestep(dynamics, molecule),
        "friction": positive(dynamics.friction, "1/ps", "dynamics.friction"),
        "integrator": dynamics.integrator,
        "saved_frames": study.output.saved_frames,
    }
    options |= protocol.options
    for key in options.keys() & {"equilibration", "spacing"}:
        options[key] = positive(options[key], "ps", f"sampling.{key}", or_zero=True)
    if study.output.saved_frames:
        options["topology"] = molecule.topology
    if study.output.saved_atoms is not None:
        options["saved_atoms"] = molecule.select(
            study.output.saved_atoms, "output.saved_atoms", strict=False
        )
    if study.system.reverse_coordinates is not None:
        options["reverse_positions"] = read_structure(study.system.reverse_coordinates)
    if study.system.starts:
        options["starts"] = read_starts(study.system.starts, study.system.starts_every, molecule)
    return options


def _timestep(dynamics: DynamicsTable, molecule: Molecule) -> float:
    if molecule.is_flexible and "timestep" not in dynamics.model_fields_set:
        return FLEXIBLE_TIMESTEP
    return positive(dynamics.timestep, "ps", "dynamics.timestep")


def _check_timestep(study: Study, molecule: Molecule) -> None:
    """Of a flexible model."""
    longest = LONGEST_FLEXIBLE_TIMESTEP
    if study.system.hydrogen_mass is not None:  # which slows the bonds
        longest *= math.sqrt(positive(study.system.hydrogen_mass, "amu", "system.hydrogen_mass"))
    if _timestep(study.dynamics, molecule) > 1.001 * longest:
        refuse(
            "long-timestep",
            f"The bonds of a flexible model need a dynamics.timestep of {1000 * longest:.2g} fs or "
            'less. To freeze them all the same, write system.constraints = "h-bonds".',
        )


def _add_barostat(
    system: openmm.System, dynamics: DynamicsTable, kelvin: float, is_bilayer: bool
) -> None:
    if dynamics.pressure is None:
        if dynamics.barostat is not None:
            raise InputError("dynamics.barostat needs dynamics.pressure.")
        return
    bars = positive(dynamics.pressure, "bar", "dynamics.pressure")
    if not system.usesPeriodicBoundaryConditions():
        raise InputError("dynamics.pressure needs a periodic system.")
    if has_barostat(system):
        raise InputError("The system has a barostat already. Remove dynamics.pressure.")
    if dynamics.barostat == "membrane" or (is_bilayer and dynamics.barostat is None):
        kind = openmm.MonteCarloMembraneBarostat
        system.addForce(kind(bars, 0.0, kelvin, kind.XYIsotropic, kind.ZFree))
    else:
        system.addForce(openmm.MonteCarloBarostat(bars, kelvin))
