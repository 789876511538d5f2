"""From a study file to its system and its protocol, with nothing run yet."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import openmm

from openneq.errors import InputError
from openneq.files import write_text
from openneq.io.native.run_folder import PREPARED, series_folder, series_folders
from openneq.io.text import decode
from openneq.protocols import Protocol
from openneq.protocols.barostat import has_barostat
from openneq.protocols.values import digest, positive
from openneq.simulation.parallel.tuning import HardwareRequest
from openneq.simulation.store.manifest import is_taken, refusal
from openneq.study.builtin import builder
from openneq.study.completion import prepared_pdb
from openneq.study.files import read_structure, structure_of_pdb
from openneq.study.molecule import Molecule
from openneq.study.parsing import read_study
from openneq.study.series import series_of
from openneq.study.sources import load_files
from openneq.study.starts import read_starts
from openneq.study.steering import make_protocol
from openneq.study.tables import DynamicsTable, ProtocolTable, Study, SystemTable

log = logging.getLogger("openneq")

_REMARK = "REMARK   1 PREPARED BY OPENNEQ FROM"


@dataclass(frozen=True)
class LoadedStudy:
    tables: Study
    text: str
    molecule: Molecule
    protocol: Protocol

    @classmethod
    def of(
        cls, path: Path, output: Path | None = None, hardware: HardwareRequest | None = None
    ) -> "LoadedStudy":
        """A structure that has to be prepared is kept in `output`, and relaxed on `hardware`."""
        study, text = read_study(path)
        kelvin = positive(study.dynamics.temperature, "K", "dynamics.temperature")
        molecule = _molecule(study, path.parent, kelvin, output, hardware)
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
        text = _kept(output, given, lambda: prepared_pdb(study, folder, pull, hardware))
        return load_files(table, folder, structure_of_pdb(text))
    built = builder(table.builtin) if table.builtin and table.coordinates is None else {}
    if "prepared" in built:
        text = _kept(output, str(table.builtin), lambda: built["prepared"](hardware))
        molecule: Molecule = built["build"](table, structure_of_pdb(text))
        return molecule
    return load_system(table, folder)


def _kept(output: Path | None, given: str, prepare: Callable[[], str]) -> str:
    """A run goes on with the structure that it began with, which another OpenMM might not give."""
    remark, file = f"{_REMARK} {digest(given)}\n", output and output / PREPARED
    stored = decode(file) if file and file.is_file() else ""
    is_begun = output is not None and (is_taken(output) or bool(series_folders(output)))
    if is_begun and stored.startswith(remark):
        return stored
    if stored and not stored.startswith(_REMARK):
        raise InputError(f"{file} exists already. Choose another output folder.")
    text = remark + prepare()
    if output and not is_begun and not output.is_file():
        output.mkdir(parents=True, exist_ok=True)
        write_text(output / PREPARED, text)
    return text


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
    molecule: Molecule = builder(table.builtin)["build"](table)
    if table.coordinates is not None and table.source is None:
        topology = molecule.structure.topology
        structure = replace(read_structure(table.coordinates), topology=topology, labels=())
        return Molecule(molecule.system, structure)
    return molecule


def _options(study: Study, molecule: Molecule) -> dict[str, Any]:
    dynamics, protocol, sampling = study.dynamics, study.protocol, study.sampling
    options = sampling.model_dump(exclude_unset=protocol.kind == "auto", exclude_none=True) | {
        "temperature": dynamics.temperature,
        "timestep": positive(dynamics.timestep, "ps", "dynamics.timestep"),
        "friction": positive(dynamics.friction, "1/ps", "dynamics.friction"),
        "integrator": dynamics.integrator,
        "saved_frames": study.output.saved_frames,
    }
    if protocol.kind != "auto":
        options["direction"] = _direction(protocol)
        options |= {"stride": protocol.stride, "frames": protocol.frames}
    for key in options.keys() & {"equilibration", "spacing"}:
        options[key] = positive(options[key], "ps", f"sampling.{key}", or_zero=True)
    if study.output.saved_frames:
        options["topology"] = molecule.topology
    if study.output.saved_atoms is not None:
        options["saved_atoms"] = molecule.select(study.output.saved_atoms, "output.saved_atoms")
    if study.system.reverse_coordinates is not None:
        options["reverse_positions"] = read_structure(study.system.reverse_coordinates)
    if study.system.starts:
        options["starts"] = read_starts(study.system.starts, study.system.starts_every, molecule)
    return options


def _direction(table: ProtocolTable) -> str:
    if table.kind == "multistep" or table.kind == "piecewise":
        return "both" if table.reverse else "forward"
    return {"bidirectional": "both", "reverse": "reverse"}.get(table.kind, "forward")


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
