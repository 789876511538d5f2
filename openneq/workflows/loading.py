"""From a study file to its system and its protocol, with nothing run yet."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import openmm

from openneq.building.completion import check_density, prepared_pdb
from openneq.building.files import read_structure, structure_of_pdb
from openneq.building.flexibility import FLEXIBLE_TIMESTEP, LONGEST_FLEXIBLE_TIMESTEP
from openneq.building.hydrogens import check_masses, repartition
from openneq.building.molecule import Molecule, Structure
from openneq.building.sources import load_files
from openneq.building.starts import read_starts
from openneq.building.steering import make_protocol
from openneq.errors import InputError
from openneq.findings import refuse
from openneq.io.native.run_folder import STATE, series_folder, series_folders
from openneq.io.text import decode
from openneq.protocols import Protocol
from openneq.protocols.barostat import has_barostat
from openneq.protocols.values import positive
from openneq.simulation.parallel.tuning import HardwareRequest
from openneq.simulation.store.manifest import is_taken, refusal
from openneq.study.builtin import builder
from openneq.study.parsing import read_study
from openneq.study.series import series_of
from openneq.study.tables import DynamicsTable, Study, SystemTable
from openneq.workflows.prepared import kept

log = logging.getLogger("openneq")


@dataclass(frozen=True)
class LoadedStudy:
    tables: Study
    text: str
    molecule: Molecule
    protocol: Protocol

    @classmethod
    def of(
        cls,
        path: Path,
        output: Path | None = None,
        hardware: HardwareRequest | None = None,
        constrained: bool = False,
    ) -> "LoadedStudy":
        """A structure that has to be prepared is kept in `output`, and relaxed on `hardware`.

        `constrained` gives even a flexible model the usual constraints.
        """
        study, text = read_study(path)
        if constrained:
            system = study.system.model_copy(update={"constraints": "h-bonds"})
            study = study.model_copy(update={"system": system})
        kelvin = positive(study.dynamics.temperature, "K", "dynamics.temperature")
        molecule = _molecule(study, path.parent, kelvin, output, hardware)
        if study.system.hydrogen_mass is not None:
            check_masses(molecule)
        if molecule.is_flexible:
            _check_timestep(study, molecule)
        is_bilayer = study.prepare is not None and study.prepare.membrane is not None
        _add_barostat(molecule.system, study.dynamics, kelvin, is_bilayer)
        return cls(study, text, molecule, make_protocol(study, molecule, kelvin))

    def series(self, output: Path) -> Iterator[tuple["LoadedStudy", Path]]:
        """Each speed or force as a study of its own, with its folder. The quickest comes first."""
        parts = series_of(self.tables, self.text)
        if len(parts) < 2 and not (parts and output.is_dir() and series_folders(output)):
            yield self, output
            return
        if is_taken(output):
            raise refusal(output, f"it has the pulls of one {parts[0].key}, and this lists several")
        kelvin = positive(self.tables.dynamics.temperature, "K", "dynamics.temperature")
        with _quietly():
            protocols = [make_protocol(part.tables, self.molecule, kelvin) for part in parts]
        for part, protocol in zip(parts, protocols, strict=True):
            log.info(f"The {part.key} is {part.value:g} {part.unit}.")
            folder = series_folder(output, part.key, part.value, part.unit)
            yield LoadedStudy(part.tables, part.text, self.molecule, protocol), folder

    @property
    def options(self) -> dict[str, Any]:
        """What the file says, as keywords of `run_ensemble` or `converge`."""
        return _options(self.tables, self.molecule)


def _molecule(
    study: Study, folder: Path, kelvin: float, output: Path | None, hardware: HardwareRequest | None
) -> Molecule:
    def pull(dry: Molecule) -> Protocol:
        with _quietly():  # it is described once it has its water
            return make_protocol(study, dry, kelvin)

    table = study.system
    if study.prepare is not None and table.coordinates is not None:
        settings = study.prepare.model_dump(exclude_defaults=True)
        given = f"{settings}{table.forcefield}{decode(table.coordinates)}"
        state = output and output / STATE
        text = kept(output, given, lambda: prepared_pdb(study, folder, pull, hardware, state))
        solvated = load_files(table, folder, structure_of_pdb(text))
        if hardware is not None:
            check_density(study, text, solvated)
        return solvated
    built = builder(table.builtin) if table.builtin and table.coordinates is None else {}
    if "prepared" in built:
        text = kept(output, str(table.builtin), lambda: built["prepared"](hardware))
        return _built_in(table, structure_of_pdb(text))
    return load_system(table, folder)


@contextmanager
def _quietly() -> Iterator[None]:
    was, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was


def load_system(table: SystemTable, folder: Path) -> Molecule:
    if table.builtin is None:
        return load_files(table, folder)
    molecule = _built_in(table)
    if table.coordinates is not None and table.source is None:
        topology = molecule.structure.topology
        structure = replace(read_structure(table.coordinates), topology=topology, labels=())
        return Molecule(molecule.system, structure)
    return molecule


def _built_in(table: SystemTable, *structure: Structure) -> Molecule:
    molecule: Molecule = builder(str(table.builtin))["build"](table, *structure)
    if table.hydrogen_mass is not None and table.source is None:
        repartition(molecule, table.hydrogen_mass)
    return molecule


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
