"""`run_study`: from a study file to a folder of trajectories."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import openmm

from openneq.errors import InputError
from openneq.io.native.header import users_entries
from openneq.protocols.barostat import has_barostat
from openneq.protocols.values import positive
from openneq.simulation.runner import Run, run_ensemble
from openneq.study.builtin import builder
from openneq.study.files import read_structure
from openneq.study.molecule import Molecule
from openneq.study.parsing import read_study
from openneq.study.solvent import Contents
from openneq.study.sources import load_files
from openneq.study.steering import make_protocol
from openneq.study.tables import DynamicsTable, ProtocolTable, Study, SystemTable
from openneq.typing import PathLike
from openneq.workflows.adaptive import adapt_steps
from openneq.workflows.auto.converge import converge
from openneq.workflows.options import StudyOptions

log = logging.getLogger("openneq")


def run_study(study: PathLike, output: PathLike, **options: Unpack[StudyOptions]) -> Run:
    """Run a study file, as `openneq run` does.

    The same call again finishes an interrupted run, and more trajectories extend it.

    Parameters
    ----------
    study : str or path
        A TOML file that describes the system, the protocol and the sampling. The paths in it are
        relative to its own folder.
    output : str or path
        The folder for forward.nc, reverse.nc and the checkpoints.
    **options
        Keywords of `run_ensemble`, such as `workers`, `platform`, `executor` and `trajectories`.
        They take the place of what the file says.

    Returns
    -------
    Run
        Its `forward` and `reverse` are the pulls, ready for `openneq.analysis`.

    See Also
    --------
    run_ensemble : The same for a system and a protocol that you built in Python.

    Examples
    --------
    >>> import pathlib, openneq
    >>> _ = pathlib.Path("study.toml").write_text('''
    ... system = { builtin = "symmetric-well" }
    ... dynamics = { temperature = "120 K", timestep = "1 fs", integrator = "brownian" }
    ... cv = { kind = "projection", groups = [0], axis = "z" }
    ... sampling = { trajectories = 10, equilibration = "0.5 ps", spacing = "0.5 ps", seed = 1 }
    ... [protocol]
    ... kind = "bidirectional"
    ... start = "-1.5 nm"
    ... end = "0 nm"
    ... duration = "0.5 ps"
    ... spring_constant = "15 kJ/mol/nm^2"
    ... ''')
    >>> run = openneq.run_study("study.toml", "pulls")
    >>> len(run.forward), len(run.reverse)
    (10, 10)
    """
    path = Path(study)
    parsed, text = read_study(path)
    kelvin = positive(parsed.dynamics.temperature, "K", "dynamics.temperature")
    molecule = load_system(parsed.system, path.parent)
    _add_barostat(molecule.system, parsed.dynamics, kelvin)
    protocol = make_protocol(parsed, molecule, kelvin)
    provenance = {"study_text": text, "study_folder": str(path.parent.resolve())}
    own = users_entries(options.get("metadata"), reserved=provenance)
    settings: dict[str, Any] = {
        **_options(parsed, molecule),
        **options,
        "metadata": own | provenance,
    }
    _log_size(molecule)
    for cv in protocol.cvs:
        if cv.groups:
            log.info(f"The {cv.name} is of: {'; '.join(map(molecule.describe, cv.groups))}.")
    given = molecule.system, molecule.structure
    table = parsed.protocol
    if table.kind == "auto":
        settings |= {"restraints": protocol.restraints, "record": protocol.record}
        unit, ends = protocol.coordinates[0].unit, protocol.schedule.centers[:, 0].tolist()
        start, end = (f"{x!r} {unit}".strip() for x in ends)
        return converge(*given, protocol.cvs[0], start, end, output, **settings)
    if table.kind == "multistep" and table.adaptive:
        pilot: dict[str, Any] = settings | {"trajectories": table.pilot}
        protocol = adapt_steps(*given, protocol, output, max_steps=table.max_steps, **pilot)
    return run_ensemble(*given, protocol, output, **settings)


def load_system(table: SystemTable, folder: Path) -> Molecule:
    if table.builtin is None:
        return load_files(table, folder)
    molecule: Molecule = builder(table.builtin)["build"](table)
    if table.coordinates is not None and table.source is None:
        topology = molecule.structure.topology
        structure = replace(read_structure(table.coordinates), topology=topology, labels=())
        return Molecule(molecule.system, structure)
    return molecule


def _log_size(molecule: Molecule) -> None:
    topology = molecule.structure.topology
    water = "" if topology is None else f", with {Contents.of(topology).waters} water molecule(s)"
    log.info(f"The system has {molecule.system.getNumParticles()} atom(s){water}.")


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
    return options


def _direction(table: ProtocolTable) -> str:
    if table.kind == "multistep" or table.kind == "piecewise":
        return "both" if table.reverse else "forward"
    return {"bidirectional": "both", "reverse": "reverse"}.get(table.kind, "forward")


def _add_barostat(system: openmm.System, dynamics: DynamicsTable, kelvin: float) -> None:
    if dynamics.pressure is None:
        if dynamics.barostat is not None:
            raise InputError("dynamics.barostat needs dynamics.pressure.")
        return
    bars = positive(dynamics.pressure, "bar", "dynamics.pressure")
    if not system.usesPeriodicBoundaryConditions():
        raise InputError("dynamics.pressure needs a periodic system.")
    if has_barostat(system):
        raise InputError("The system has a barostat already. Remove dynamics.pressure.")
    if dynamics.barostat == "membrane":
        kind = openmm.MonteCarloMembraneBarostat
        system.addForce(kind(bars, 0.0, kelvin, kind.XYIsotropic, kind.ZFree))
    else:
        system.addForce(openmm.MonteCarloBarostat(bars, kelvin))
