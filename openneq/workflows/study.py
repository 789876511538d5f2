"""`run_study`: from a study file to a folder of trajectories."""

from __future__ import annotations

import logging
import time
from pathlib import Path
from typing import Any

from openneq.building.solvent import Contents
from openneq.findings import DOUBTFUL, add_finding, collecting, collecting_for_run
from openneq.io.native.run_folder import PREPARED, record_latest_study
from openneq.simulation.plan import RunPlan
from openneq.simulation.run import Run
from openneq.simulation.runner import run_ensemble
from openneq.simulation.store.folder import recall_findings
from openneq.simulation.store.manifest import AnotherStudy, is_begun
from openneq.simulation.store.own_files import is_users, write_own
from openneq.typing import PathLike
from openneq.workflows.adaptive import adapt_steps
from openneq.workflows.binding.record import withdraw_binding
from openneq.workflows.loading import LoadedStudy
from openneq.workflows.prepared import load_for_run
from openneq.workflows.series import amount_of, check_folder
from openneq.workflows.validation import PlannedPart, known_keywords, validate

log = logging.getLogger("openneq")

_FROZEN = (
    "This folder can go on only with the flexible model's bonds to hydrogen constrained, which is "
    "another model than the one named. For that one, use a new folder."
)


def run_study(study: PathLike, output: PathLike, **options: object) -> Run:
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
        They take the place of what the file says. A study of `kind = "auto"` also takes
        `target_error`, `budget` and `time_limit`, as `converge` does.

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
    keywords = known_keywords(options)
    with collecting_for_run(is_begun(output)):
        loaded = load_for_run(path, output, keywords)
        try:
            return _run_study(loaded, output, keywords, began)
        except AnotherStudy as refusal:
            if not (loaded.molecule.is_flexible and "system.particles differs" in str(refusal)):
                raise _with_cause(refusal, loaded, output) from None
    with collecting_for_run(is_begun=True):  # the released defaults froze its bonds
        loaded = load_for_run(path, output, keywords, constrained=True)
        add_finding(DOUBTFUL, "frozen-bonds", _FROZEN)
        return _run_study(loaded, output, keywords, began)


def _with_cause(refusal: AnotherStudy, study: LoadedStudy, output: Path) -> AnotherStudy:
    file = output / PREPARED
    if study.prepared is None or (file.exists() and not is_users(file, output)):
        return refusal
    return AnotherStudy(f"{refusal} The cause may be that its {PREPARED} is missing or changed.")


def _run_study(study: LoadedStudy, output: Path, options: dict[str, Any], began: float) -> Run:
    keywords, binding, parts = validate(study, output, options)
    _describe(study)
    if parts[0].folder == output:
        run = _pull(parts[0])
        if parts[0].plan.setup.shard[0] == 0:
            if binding is None:
                withdraw_binding(output)
            else:
                binding.finish(run, output, began)
        record_latest_study(run.folder, keywords["metadata"])
    else:
        plans = [each.plan for each in parts if isinstance(each.plan, RunPlan)]
        key = str(study.tables.protocol.SERIES_KEY)
        check_folder(output, plans, key)
        for each in parts:
            value, unit = amount_of(each.study)
            log.info(f"The {key} is {value:g} {unit}.")
            record_latest_study(_pull(each).folder, each.keywords["metadata"])
        run = Run(output)
    if study.prepared is not None and not (output / PREPARED).exists():
        write_own(output / PREPARED, study.prepared, output)
    return run


def _pull(planned: PlannedPart) -> Run:
    study, output = planned.study, planned.folder
    table = study.tables.protocol
    with collecting() as found:  # the pulls store all that is found by the time that they run
        found += planned.findings
        recall_findings(output)
        if not (table.kind == "multistep" and table.adaptive):
            return planned.plan.run()
        given = study.molecule.system, study.molecule.structure
        pilot = planned.keywords | {"trajectories": table.pilot}
        protocol = adapt_steps(*given, study.protocol, output, max_steps=table.max_steps, **pilot)
        return run_ensemble(*given, protocol, output, **planned.keywords)


def _describe(study: LoadedStudy) -> None:
    molecule = study.molecule
    topology = molecule.structure.topology
    water = "" if topology is None else f", with {Contents.of(topology).waters} water molecule(s)"
    log.info(f"The system has {molecule.system.getNumParticles()} atom(s){water}.")
    for cv in study.protocol.cvs:
        if cv.groups:
            log.info(f"The {cv.name} is of: {'; '.join(map(molecule.describe, cv.groups))}.")
