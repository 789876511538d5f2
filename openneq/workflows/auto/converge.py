"""`converge`: give a range and a target error, and get a PMF."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import openmm

from openneq.cvs import CV
from openneq.data.records.auto import AutoRun
from openneq.errors import InputError, option_name
from openneq.io.native.run_folder import CHOSEN, MANIFEST, pilot_name
from openneq.protocols import Protocol, Schedule
from openneq.protocols.values import expect
from openneq.report.wording import simulated
from openneq.restraints import Restraint
from openneq.simulation.options import RunOptions
from openneq.simulation.plan import plan_run
from openneq.simulation.run import Run
from openneq.simulation.starting_point import StartLike, announce_lead
from openneq.simulation.store.folder import recall_findings
from openneq.simulation.store.manifest import claim, is_taken, refusal
from openneq.simulation.store.own_files import write_own
from openneq.study.revise import chosen_study
from openneq.typing import PathLike, QuantityLike, ThermodynamicState
from openneq.units import BOLTZMANN, to_float
from openneq.workflows.auto.choice import choose_method
from openneq.workflows.auto.methods import METHODS, with_plain_study
from openneq.workflows.auto.pilots import check_range, first_spring, least_time
from openneq.workflows.auto.rounds import cost_in_words, run_rounds
from openneq.workflows.auto.stages import AutoStages
from openneq.workflows.staging.budget import OverBudget, TimeIsUp, clock_limit, simulated_limit
from openneq.workflows.staging.ends import nominal

log = logging.getLogger("openneq")

_CHOSEN_HERE = ("direction", "stride", "frames", "trajectories")
_LEAST_ERROR = 1e-9  # kT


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
    **options: object,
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
    expect(CV, "one CV from openneq.cvs", cv)
    protocol = Protocol(cv, Schedule.linear(start, end, 1), 1, restraints=restraints, record=record)
    goal = {"target_error": target_error, "budget": budget, "time_limit": time_limit}
    return AutoJob.of(system, positions, protocol, Path(output), options | goal).run()


@dataclass(eq=False, kw_only=True)
class AutoJob(AutoStages):
    """A call of `converge` that has passed every check, and has run and written nothing yet."""

    share: float  # of the user's budget that is this run's; a binding study keeps the rest

    @classmethod
    def of(
        cls,
        system: openmm.System | ThermodynamicState,
        positions: StartLike,
        protocol: Protocol,
        output: Path,
        keywords: Mapping[str, Any],
        share: float = 1.0,
    ) -> AutoJob:
        """Of the schedule of `protocol`, only the ends count. `keywords` are `converge`'s."""
        given = dict(keywords)
        deadline = time.monotonic() + clock_limit(given.pop("time_limit", None))
        budget = share * simulated_limit(given.pop("budget", None))
        target_error = given.pop("target_error", None)
        options, (start, end) = _options(given), _range(protocol)
        plan = plan_run(system, positions, nominal(protocol), output, options)
        job = plan.job
        stages = cls(
            folder=output,
            setup=plan.setup,
            budget=budget,
            share=share,
            deadline=deadline,
            paid_for=(pilot_name(1), *(method.name for method in METHODS)),
            job=job,
            status=AutoRun(start, end, _target(target_error, job.temperature)),
            equilibration=job.equilibration if "equilibration" in given else None,
            spacing=job.spacing if "spacing" in given else None,
        )
        if not is_taken(output):
            check_range(job)
            if least_time(stages) > budget + 1e-9:
                raise _too_small(least_time(stages) / share)
        return stages

    def run(self) -> Run:
        is_new, target_error = not is_taken(self.folder), self.status.target_error
        if is_new and self.has_sub_runs():
            raise refusal(self.folder, f"it has runs inside it but no {MANIFEST}")
        _, seed = claim(self.folder, _identity(self), self.setup.seed, (0, 1))
        self.setup = replace(self.setup, seed=seed)
        with self.opened():
            self.guard(self.folder / MANIFEST, is_new)
            self.update(target_error=target_error, reached=False, outlook="")
            _steer(self)
            if self.status.rounds:
                _write_chosen_study(self)
        return Run(self.folder)


def _options(given: Mapping[str, Any]) -> RunOptions:
    for name in _CHOSEN_HERE:
        if given.get(name) is not None:
            raise InputError(f"A run that steers itself chooses {option_name(name)}. Leave it out.")
    if given.get("starts") is not None:
        raise InputError("A run that steers itself draws its own starts. Leave out starts.")
    if given.get("shard", (0, 1)) not in ((0, 1), [0, 1]):
        raise InputError(
            "Shards would each choose other settings. To spread a run that steers itself over "
            "several machines, use Dask."
        )
    return RunOptions(**{name: given[name] for name in given if name not in _CHOSEN_HERE})


def _range(protocol: Protocol) -> tuple[float, float]:
    start, end = protocol.schedule.centers[[0, -1], 0].tolist()
    if start == end or abs(end - start) > (protocol.cvs[0].period or math.inf) * (1 + 1e-6):
        raise InputError("start and end must differ, and by no more than one period of the CV.")
    return start, end


def _target(target_error: QuantityLike, kelvin: float) -> float:
    error = to_float(target_error, "kJ/mol", "target_error", temperature=kelvin)
    if error <= 0:
        raise InputError(f"target_error must be above 0, not {target_error}.")
    if error < _LEAST_ERROR * BOLTZMANN * kelvin:
        raise InputError(f"target_error is {target_error}, which no simulation can reach.")
    return error


def _identity(stages: AutoStages) -> dict[str, Any]:
    """What the manifest holds. The target and the budget may change, so they are no part of it."""
    times = {"equilibration": stages.equilibration, "spacing": stages.spacing}
    chosen = {name: steps for name, steps in times.items() if steps is not None}
    sampling = {"kind": "auto", "minimize": stages.job.minimize, **chosen}
    return stages.job.study | {"sampling": sampling}


def _steer(stages: AutoJob) -> None:
    job = stages.job
    recall_findings(stages.folder)
    if not stages.spent:
        trap = job.timelines["forward"].nominal[0].copy()
        trap[1] = first_spring(job)
        announce_lead(job, job.starts["forward"], trap)
    try:
        method = choose_method(stages)
        if not stages.status.rounds:
            guess = cost_in_words(stages, method.design.forecast)
            log.info(f"The target may take some {guess}, as a first guess.")
        run_rounds(method)
    except TimeIsUp:
        stages.update(outlook=f"{TimeIsUp.NOTICE} {stages.status.outlook}".strip())
    except OverBudget as over:
        if not stages.spent:
            raise _too_small(over.needed / stages.share) from None
        stages.update(outlook=_shortage((stages.spent + over.needed) / stages.share))
    state = "reached" if stages.status.reached else "not reached"
    log.info(f"The target is {state}, after {simulated(stages.spent)}. {stages.status.outlook}")


def _shortage(needed: float) -> str:
    return f"The budget is too small for the next stage, which needs {simulated(needed)} in all."


def _too_small(needed: float) -> InputError:
    return InputError(f"{_shortage(needed)} Raise the budget, or shorten the equilibration.")


def _write_chosen_study(stages: AutoStages) -> None:
    output = stages.folder
    result = Run(output).forward
    if not result or not result.provenance.studies:
        return
    # The study may have moved, or have a new target, since the folder was begun.
    result = replace(result, metadata={**result.metadata, **stages.setup.entries})
    _, equilibration = stages.plan("pilots", tuple[int, int])
    text = chosen_study(with_plain_study(result), output, equilibration * stages.timestep)
    write_own(output / CHOSEN, text, output)
