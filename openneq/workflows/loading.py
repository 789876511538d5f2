"""From a study file to its system and its protocol, with nothing run yet."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import openmm

from openneq.building.completion import Draft, completed
from openneq.building.files import read_structure, structure_of_pdb
from openneq.building.flexibility import FLEXIBLE_TIMESTEP, LONGEST_FLEXIBLE_TIMESTEP
from openneq.building.molecule import Molecule
from openneq.building.sources import load_system
from openneq.building.starts import read_starts
from openneq.building.steering import make_protocol, make_terms
from openneq.errors import InputError, OpenNEQWarning
from openneq.findings import collecting, refuse
from openneq.io.text import decode
from openneq.protocols import Protocol
from openneq.protocols.barostat import has_barostat
from openneq.protocols.values import positive
from openneq.study.builtin import builder
from openneq.study.fields import under
from openneq.study.kinds.base import StudyTerms
from openneq.study.parsing import read_study
from openneq.study.tables import DynamicsTable, Study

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
    def of(cls, path: Path) -> "LoadedStudy":
        """A structure that has to be built is left as it was built."""
        study, text = read_study(path)
        recipe = recipe_of(study, path.parent)
        return cls.with_structure(path, study, text, recipe.build().text if recipe else None)

    @classmethod
    def with_structure(
        cls, path: Path, study: Study, text: str, prepared: str | None
    ) -> "LoadedStudy":
        kelvin = study.dynamics.kelvin
        structure = None if prepared is None else structure_of_pdb(prepared)
        molecule = load_system(study.system, path.parent, structure)
        if molecule.is_flexible:
            _check_timestep(study, molecule)
        _add_barostat(molecule.system, study)
        terms = make_terms(study, molecule, kelvin)
        with under("protocol"):
            return cls(path, study, text, molecule, terms, study.protocol.protocol(terms), prepared)

    @property
    def options(self) -> dict[str, Any]:
        """What the file says, as keywords of `run_ensemble` or `converge`."""
        study, molecule = self.tables, self.molecule
        system, dynamics, protocol = study.system, study.dynamics, study.protocol
        sampling, output = study.sampling, study.output
        options = sampling.model_dump(exclude_unset=protocol.kind == "auto", exclude_none=True)
        options |= {
            "temperature": dynamics.temperature,
            "timestep": _timestep(dynamics, molecule),
            "friction": positive(dynamics.friction, "1/ps", "dynamics.friction"),
            "integrator": dynamics.integrator,
            "saved_frames": output.saved_frames,
            **protocol.options,
        }
        for key in options.keys() & {"equilibration", "spacing"}:
            options[key] = positive(options[key], "ps", f"sampling.{key}", or_zero=True)
        if output.saved_frames:
            options["topology"] = molecule.topology
        if output.saved_atoms is not None:
            options["saved_atoms"] = molecule.select(
                output.saved_atoms, "output.saved_atoms", strict=False
            )
        if system.reverse_coordinates is not None:
            options["reverse_positions"] = read_structure(system.reverse_coordinates)
        if system.starts:
            options["starts"] = read_starts(system.starts, system.starts_every, molecule)
        return options


class Recipe(NamedTuple):
    origin: str  # all that a structure is made from
    build: Callable[[], Draft]


def recipe_of(study: Study, folder: Path) -> Recipe | None:
    """For a structure that has to be built."""

    def pull(dry: Molecule) -> Protocol:
        with quietly():  # it is described once it has its water
            return make_protocol(study, dry, study.dynamics.kelvin)

    table = study.system
    if study.prepare is not None and table.coordinates is not None:
        settings = study.prepare.model_dump(exclude_defaults=True)
        origin = f"{settings}{table.forcefield}{decode(table.coordinates)}"
        return Recipe(origin, partial(completed, study, folder, pull))
    if table.builtin is not None and table.coordinates is None:
        draft = builder(table.builtin).get("draft")
        return None if draft is None else Recipe(table.builtin, draft)
    return None


@contextmanager
def quietly() -> Iterator[None]:
    """For a rehearsal: what it would log, warn of and find is said when the step is repeated."""
    was, log.disabled = log.disabled, True
    try:
        with collecting(), warnings.catch_warnings(action="ignore", category=OpenNEQWarning):
            yield
    finally:
        log.disabled = was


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


def _add_barostat(system: openmm.System, study: Study) -> None:
    dynamics, kelvin = study.dynamics, study.dynamics.kelvin
    if dynamics.pressure is None:
        if dynamics.barostat is not None:
            raise InputError("dynamics.barostat needs dynamics.pressure.")
        return
    bars = positive(dynamics.pressure, "bar", "dynamics.pressure")
    if not system.usesPeriodicBoundaryConditions():
        raise InputError("dynamics.pressure needs a periodic system.")
    if has_barostat(system):
        raise InputError("The system has a barostat already. Remove dynamics.pressure.")
    is_bilayer = study.prepare is not None and study.prepare.membrane is not None
    if dynamics.barostat == "membrane" or (is_bilayer and dynamics.barostat is None):
        kind = openmm.MonteCarloMembraneBarostat
        system.addForce(kind(bars, 0.0, kelvin, kind.XYIsotropic, kind.ZFree))
    else:
        system.addForce(openmm.MonteCarloBarostat(bars, kelvin))
