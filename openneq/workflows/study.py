"""`run_study`: from a study file to a folder of trajectories."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from openneq.building.molecule import Molecule
from openneq.building.solvent import Contents
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, Finding, add_finding, collecting, collecting_for_run
from openneq.io.native.header import users_entries
from openneq.simulation.parallel.tuning import HardwareRequest
from openneq.simulation.preparation import from_keywords
from openneq.simulation.runner import Run, run_ensemble
from openneq.simulation.store.folder import recall_findings
from openneq.simulation.store.manifest import AnotherStudy, is_begun
from openneq.study.kinds.auto import AutoTable
from openneq.typing import PathLike
from openneq.workflows.adaptive import adapt_steps
from openneq.workflows.auto.converge import converge
from openneq.workflows.binding.run import BindingRun
from openneq.workflows.loading import LoadedStudy
from openneq.workflows.options import StudyOptions

log = logging.getLogger("openneq")

_FROZEN = (
    "This folder can go on only with the flexible model's bonds to hydrogen constrained, which is "
    "another model than the one named. For that one, use a new folder."
)


def run_study(study: PathLike, output: PathLike, **options: Unpack[StudyOptions]) -> Run:
    """Run a study file, as `openneq run` does.

    The same call again finishes an interrupted run, and more trajectories extend it. With a
    `[binding]` table, it also computes the cost of the restraints.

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
        Its `forward` and `reverse` are the pulls, ready for `openneq.analysis`. With several speeds
        or forces, each has its own run in `series`.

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
    began, path, output = time.monotonic(), Path(study), Path(output)
    given: dict[str, Any] = dict(run_ensemble.__kwdefaults__ or {}) | options
    hardware = replace(from_keywords(HardwareRequest, given), executor=None)
    with collecting_for_run(is_begun(output)) as found:
        loaded = LoadedStudy.of(path, output, hardware)
        try:
            return _run_study(loaded, path, output, options, began, found)
        except AnotherStudy as refusal:
            if not (loaded.molecule.is_flexible and "system.particles differs" in str(refusal)):
                raise
    with collecting_for_run(is_begun=True) as found:  # the released defaults froze its bonds
        loaded = LoadedStudy.of(path, output, hardware, constrained=True)
        add_finding(DOUBTFUL, "frozen-bonds", _FROZEN)
        return _run_study(loaded, path, output, options, began, found)


def _run_study(
    loaded: LoadedStudy,
    path: Path,
    output: Path,
    options: StudyOptions,
    began: float,
    found: list[Finding],
) -> Run:
    """The pulls store all that is `found` by the time that they run."""
    stray = options.keys() & AutoTable.SAMPLING_KEYS
    if stray and loaded.tables.protocol.kind != "auto":
        raise InputError(f'{min(stray)} goes only with a study of kind = "auto".')
    molecule, protocol, table = loaded.molecule, loaded.protocol, loaded.tables.binding
    binding = None if table is None else BindingRun.of(table, molecule, protocol)
    provenance = {"study_text": loaded.text, "study_folder": str(path.parent.resolve())}
    own = users_entries(options.get("metadata"), reserved=provenance)
    settings: dict[str, Any] = {**loaded.options, **options, "metadata": own | provenance}
    _log_size(molecule)
    for cv in protocol.cvs:
        if cv.groups:
            log.info(f"The {cv.name} is of: {'; '.join(map(molecule.describe, cv.groups))}.")
    if binding is None:
        for part, folder in loaded.series(output):
            metadata = settings["metadata"] | {"study_text": part.text}
            with collecting() as own_findings:  # what one speed meets says nothing of another
                own_findings += found
                run = _pull(part, folder, settings | {"metadata": metadata})
        return run if folder == output else Run(output)
    run = _pull(loaded, output, binding.for_the_pulls(settings))
    if settings.get("shard", (0, 1))[0] == 0:
        with collecting():  # each cost keeps its own
            binding.finish(run, output, settings, began)
    return run


def _pull(study: LoadedStudy, output: Path, settings: dict[str, Any]) -> Run:
    protocol, table = study.protocol, study.tables.protocol
    given = study.molecule.system, study.molecule.structure
    if table.kind == "auto":
        settings = settings | {"restraints": protocol.restraints, "record": protocol.record}
        unit, ends = protocol.coordinates[0].unit, protocol.schedule.centers[:, 0].tolist()
        start, end = (f"{x!r} {unit}".strip() for x in ends)
        return converge(*given, protocol.cvs[0], start, end, output, **settings)
    recall_findings(output)
    if table.kind == "multistep" and table.adaptive:
        pilot: dict[str, Any] = settings | {"trajectories": table.pilot}
        protocol = adapt_steps(*given, protocol, output, max_steps=table.max_steps, **pilot)
    return run_ensemble(*given, protocol, output, **settings)


def _log_size(molecule: Molecule) -> None:
    topology = molecule.structure.topology
    water = "" if topology is None else f", with {Contents.of(topology).waters} water molecule(s)"
    log.info(f"The system has {molecule.system.getNumParticles()} atom(s){water}.")
