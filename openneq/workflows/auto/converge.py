"""`converge`: give a range and a target error, and get a PMF."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import openmm

from openneq.errors import InputError, option_name
from openneq.findings import collecting_for_run
from openneq.io.native.run_folder import AUTO, CHOSEN, MANIFEST, pilot_folder
from openneq.protocols import Protocol, Schedule
from openneq.protocols.cvs import CV
from openneq.protocols.restraints import Restraint
from openneq.protocols.values import expect, positive
from openneq.report.wording import simulated
from openneq.simulation.job import Job
from openneq.simulation.parallel.tuning import HardwareRequest
from openneq.simulation.preparation import Settings, from_keywords, make_job
from openneq.simulation.run import Run
from openneq.simulation.runner import run_ensemble
from openneq.simulation.setup import Setup, make_setup
from openneq.simulation.starting_point import StartLike, announce_lead
from openneq.simulation.store.folder import held, recall_findings, release
from openneq.simulation.store.manifest import claim, is_taken, refusal
from openneq.simulation.store.own_files import write_own
from openneq.study.revise import chosen_study
from openneq.typing import PathLike, QuantityLike, ThermodynamicState
from openneq.units import to_float
from openneq.workflows.auto.choice import choose
from openneq.workflows.auto.methods import ByWindows
from openneq.workflows.auto.pilots import first_spring
from openneq.workflows.auto.record import Goal, OverBudget, Record, TimeIsUp
from openneq.workflows.auto.rounds import cost, run_rounds
from openneq.workflows.auto.stages import PULLS, WINDOWS, Stages
from openneq.workflows.options import RunOptions

log = logging.getLogger("openneq")

_CHOSEN_HERE = ("direction", "stride", "frames", "trajectories")
_PARTS = pilot_folder(Path(), 1), WINDOWS, PULLS
_NOMINAL_DURATION = 100  # ps, of a pull that only stands for the range


def converge(
    system: openmm.System | ThermodynamicState,
    positions: StartLike,
    cv: CV,
    start: QuantityLike,
    end: QuantityLike,
    output: PathLike,
    *,
    target_error: QuantityLike,
    budget: QuantityLike | None = None,
    time_limit: QuantityLike | None = None,
    restraints: Sequence[Restraint] = (),
    record: Mapping[str, CV] | None = None,
    **options: Unpack[RunOptions],
) -> Run:
    """Find the PMF along a CV to a target error, choosing the protocol on the way.

    Short pilot pulls find a spring under which the CV does not snap. New pulls in both directions,
    or umbrella windows that exchange, then run in rounds until the error is reached with a reliable
    verdict. Whichever does not give the PMF checks it. The pilots are no part of the result.

    The same call again finishes an interrupted run. It goes on from there if the target is lower or
    the budget larger.

    Parameters
    ----------
    system : openmm.System or openmmtools.states.ThermodynamicState
        The system without the trap. It is not changed.
    positions : array_like, Quantity, openmm.State or openmmtools.states.SamplerState
        The starting coordinates, shaped (atom, 3). Plain numbers are in nm.
    cv : CV
        One of `openneq.cvs`.
    start, end : float, str or Quantity
        The range of the PMF, beginning at the end nearer to `positions`. Plain numbers are in nm
        or rad.
    output : str or path
        The folder of the run.
    target_error : float, str or Quantity
        The RMS error of the PMF over the range, after a least-squares shift, such as "1 kJ/mol" or
        "0.4 kT". A plain number is in kJ/mol.
    budget : float, str or Quantity, optional
        The most simulated time to spend in all, with pilots and equilibration. A plain number is
        in ps. By default there is no limit.
    time_limit : float, str or Quantity, optional
        The time on the clock after which this call stops at its next checkpoint, such as "12 h".
        A plain number is in seconds.
    restraints : list of Restraint, optional
        Any of `openneq.restraints`.
    record : dict of str to CV, optional
        CVs to store without pulling them, by name.
    **options
        Keywords of `run_ensemble`, such as `temperature`, `seed` and `executor`. `equilibration`
        is spent once at each end of the range, by default for 50,000 steps or 0.8 % of the budget.

    Returns
    -------
    Run
        Give its `forward` and `reverse` to `openneq.analysis.summarize`, whose result has the
        `pmf` and says whether the target was `reached`.

    Examples
    --------
    >>> import openmm, openneq
    >>> system, bond = openmm.System(), openmm.HarmonicBondForce()
    >>> _ = bond.addBond(system.addParticle(40), system.addParticle(40), 0.5, 1000)
    >>> _ = system.addForce(bond)
    >>> run = openneq.converge(
    ...     system, [[0, 0, 0], [0, 0, 0.5]], openneq.cvs.Distance(0, 1), "0.5 nm", "0.7 nm", "pmf",
    ...     target_error="0.5 kJ/mol", budget="0.5 ns", temperature=300, friction=10, seed=1,
    ... )
    >>> summary = openneq.analysis.summarize(run.forward, run.reverse)
    >>> summary.reached, summary.pmf.verdict, summary.pmf_error < 0.5
    (True, 'reliable', True)
    """
    seconds = math.inf if time_limit is None else positive(time_limit, "s", "time_limit")
    deadline, output = time.monotonic() + seconds, Path(output)
    given = _with_defaults(options)
    expect(CV, "one CV from openneq.cvs", cv)
    schedule = Schedule.linear(start, end, _NOMINAL_DURATION)
    protocol = Protocol(cv, schedule, 1, restraints=restraints, record=record)
    first, last = protocol.schedule.centers[:, 0].tolist()
    if first == last or abs(last - first) > (cv.period or math.inf) * (1 + 1e-6):
        raise InputError("start and end must differ, and by no more than one period of the CV.")
    job = _job(system, positions, protocol, output, given)
    error = to_float(target_error, "kJ/mol", "target_error", temperature=job.temperature)
    if error <= 0:
        raise InputError(f"target_error must be above 0, not {target_error}.")
    allowed = math.inf if budget is None else positive(budget, "ps", "budget")
    request = from_keywords(HardwareRequest, given)
    others = (given[name] for name in ("metadata", "topology", "progress"))
    setup = make_setup(job, request, given["seed"], (0, 1), *others)
    _run(job, setup, output, Goal(first, last, error, allowed, deadline), options.keys())
    return Run(output)


def nominal(protocol: Protocol) -> Protocol:
    """A pull that only stands for the range of one CV."""
    low, high = protocol.schedule.centers[[0, -1], 0].tolist()
    if low == high:
        low, high = protocol.schedule.centers.min(), protocol.schedule.centers.max()
    return protocol.replace(
        schedule=Schedule.linear(low, high, _NOMINAL_DURATION), spring_constant=1
    )


def _run(job: Job, setup: Setup, output: Path, goal: Goal, given: Collection[str]) -> None:
    times = {key: getattr(job, key) for key in ("equilibration", "spacing") if key in given}
    study = job.study | {"sampling": {"kind": "auto", "minimize": job.minimize, **times}}
    if not is_taken(output) and any(is_taken(output / each) for each in _PARTS):
        raise refusal(output, f"it has runs inside it but no {MANIFEST}")
    seed = claim(output, study, setup.seed, (0, 1))[1]
    with held(output), each_said_once(), collecting_for_run():
        record = Record(output, goal, job.timestep)
        stages = Stages(
            job, replace(setup, seed=seed, account=record), output, times.get("spacing")
        )
        try:
            _steer(stages, record, times.get("equilibration"))
        except InputError:
            if not record.spent and release(pilot_folder(output, 1)):
                (output / AUTO).unlink()
                release(output)
            raise
        if record.run.rounds and (result := Run(output).forward) and result.provenance.studies:
            # The study may have moved, or have a new target, since the folder was begun.
            result = replace(result, metadata={**result.metadata, **setup.entries})
            text = chosen_study(result, output, record.plans["pilots"][1] * job.timestep)
            write_own(output / CHOSEN, text, output)


def _steer(stages: Stages, record: Record, equilibration: int | None) -> None:
    job = stages.job
    recall_findings(stages.folder)
    if not record.spent:
        trap = job.timelines["forward"].nominal[0].copy()
        trap[1] = first_spring(job)
        announce_lead(job, job.starts["forward"], trap)
    try:
        choice = choose(stages, record, equilibration)
        if not record.run.rounds:
            log.info(f"The target may take some {cost(record, choice.forecast)}, as a first guess.")
        run_rounds(ByWindows(stages, record, choice), record)
    except TimeIsUp:
        ended = "The time limit has passed, and the same command goes on."
        record.update(outlook=f"{ended} {record.run.outlook}".strip())
    except OverBudget as over:
        needed = record.spent + over.factor * max(record.left, 1e-9)
        ended = (
            f"The budget is too small for the next stage, which needs {simulated(needed)} in all."
        )
        if not record.spent:
            raise InputError(f"{ended} Raise the budget, or shorten the equilibration.") from None
        record.update(outlook=ended)
    state = "reached" if record.run.reached else "not reached"
    log.info(f"The target is {state}, after {simulated(record.spent)}. {record.run.outlook}")


def _with_defaults(options: RunOptions) -> dict[str, Any]:
    defaults = dict(run_ensemble.__kwdefaults__ or {})
    for name, value in options.items():
        if name in _CHOSEN_HERE and value is not None:
            raise InputError(f"A run that steers itself chooses {option_name(name)}. Leave it out.")
        if name == "starts" and value is not None:
            raise InputError("A run that steers itself draws its own starts. Leave out starts.")
        if name not in defaults:
            raise TypeError(f"converge() got an unexpected keyword argument {name!r}")
    if tuple(options.get("shard", (0, 1))) != (0, 1):
        raise InputError(
            "Shards would each choose other settings. To spread a run that steers itself over "
            "several machines, use Dask."
        )
    return defaults | options


def _job(
    system: openmm.System | ThermodynamicState,
    positions: StartLike,
    protocol: Protocol,
    output: Path,
    given: dict[str, Any],
) -> Job:
    starts = {"forward": positions, "reverse": given["reverse_positions"]}
    settings = from_keywords(Settings, given)
    present: Any = {name: start for name, start in starts.items() if start is not None}
    return make_job(system, present, protocol, settings, False, output)


@contextmanager
def each_said_once() -> Iterator[None]:
    """Every stage would describe the hardware again."""
    said = set()

    def is_new(line: logging.LogRecord) -> bool:
        known = line.msg in said
        said.add(line.msg)
        return not known

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
