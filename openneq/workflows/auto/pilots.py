"""Short pulls both ways, under ever stiffer springs, until the CV follows the trap."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from openneq.analysis.planning.response import Response
from openneq.errors import InputError
from openneq.io.native.run_folder import pilot_name
from openneq.simulation.driving.stiffness import trap_rates
from openneq.simulation.job import BOTH, Job
from openneq.simulation.parallel.task import steps_per_pull, steps_to_prepare
from openneq.simulation.preparation import revised
from openneq.units import BOLTZMANN
from openneq.workflows.auto.stages import AutoStages
from openneq.workflows.staging.budget import OverBudget
from openneq.workflows.staging.ends import KeepingEnds, straight_pull
from openneq.workflows.staging.run import BothWays

_FIRST_WIDTHS, _FEWEST_WIDTHS = 32, 2  # of the first trap in the range
_PULLS, _MOST_PILOTS = 4, 6  # the pulls are in each direction
_PULL_STEPS, _FEWEST_STEPS, _EQUILIBRATION_STEPS = 10_000, 100, 50_000
_PULL_SHARE, _EQUILIBRATION_SHARE = 0.0025, 0.008  # of the budget, for one of each
_FASTEST_TRAP = 0.3  # radians, or relaxation times, in one step


@dataclass(frozen=True)
class PilotPulls:
    spring: float  # in kJ/mol
    steps: int  # of one pull
    pulls: BothWays
    response: Response


def first_spring(job: Job) -> float:
    span = np.ptp(job.protocol.schedule.centers)
    return _rounded(
        min(BOLTZMANN * job.temperature * (_FIRST_WIDTHS / span) ** 2, _stiffest(job) / 3)
    )


def check_range(job: Job) -> None:
    """Refuses one that even the stiffest first trap would nearly cover."""
    span, unit = np.ptp(job.protocol.schedule.centers), job.protocol.coordinates[0].unit
    width = np.sqrt(BOLTZMANN * job.temperature / _rounded(_stiffest(job) / 3))
    if span < _FEWEST_WIDTHS * width:
        least = f"{_FEWEST_WIDTHS * width:.2g} {unit}".strip()
        raise InputError(
            f"start and end must lie at least {least} apart, since the time step allows no trap "
            "that would resolve less. Widen the range, or shorten the time step."
        )


def least_time(stages: AutoStages) -> float:
    """The ps that the first pilot takes with one chain at each end."""
    job = _first_job(stages, *_lengths(stages))
    pulls = _PULLS * (job.spacing + steps_per_pull(job))
    return job.timestep * sum(steps_to_prepare(job, direction) + pulls for direction in BOTH)


def run_pilots(stages: AutoStages) -> PilotPulls:
    """Gives the last of them."""
    steps, rest = stages.planned("pilots", tuple[int, int], lambda: _lengths(stages))
    spring, ends = first_spring(stages.job), (stages.status.start, stages.status.end)
    for number in count(1):
        name = pilot_name(number)
        if number == 1:
            stages.result = name  # so that its first pulls can be analysed
            pulls = _run_first(stages, name, _first_job(stages, steps, rest))
        else:
            pulls = stages.probe(name, ends, spring, steps, _PULLS)
        stages.result = name
        pilot = PilotPulls(spring, steps, pulls, Response.of(pulls, steps))
        spring = _next_spring(stages, pilot, number)
        if spring == pilot.spring:
            break
    return pilot


def _lengths(stages: AutoStages) -> tuple[int, int]:
    """The steps of a pull, and of the equilibration at each end."""
    budget = stages.budget / stages.timestep
    steps = int(np.clip(_PULL_SHARE * budget, _FEWEST_STEPS, _PULL_STEPS))
    if stages.equilibration is not None:
        return steps, stages.equilibration
    return steps, int(min(_EQUILIBRATION_STEPS, max(_EQUILIBRATION_SHARE * budget, steps)))


def _first_job(stages: AutoStages, steps: int, equilibration: int) -> Job:
    job, ends = stages.job, (stages.status.start, stages.status.end)
    protocol = straight_pull(job, ends, first_spring(job), steps)
    spacing = stages.spacing_or(steps // 4)
    return revised(job, protocol, most_chains=1, equilibration=equilibration, spacing=spacing)


def _run_first(stages: AutoStages, name: str, job: Job) -> BothWays:
    """Each worker equilibrates a chain, and the budget may pay only for one at each end."""
    setup = stages.setup
    try:
        return stages.run_both_ways(name, job, _PULLS, keeper=KeepingEnds)
    except OverBudget:
        stages.setup = replace(setup, request=replace(setup.request, workers=len(BOTH)))
        return stages.run_both_ways(name, job, _PULLS, keeper=KeepingEnds)
    finally:
        stages.setup = setup


def _next_spring(stages: AutoStages, pilot: PilotPulls, number: int) -> float:
    """The pilot's own, if no further pilot is to be run."""
    unit, stiffest = stages.job.protocol.coordinates[0].unit, _stiffest(stages.job)
    factor, why = pilot.response.stiffening(unit)
    stiffer = min(factor * pilot.spring, stiffest)
    goes_on = stiffer > 1.2 * pilot.spring and number < _MOST_PILOTS
    if goes_on:
        outcome = f"so the next is {stiffer / pilot.spring:.2g} times as stiff"
    elif factor > 1:
        limit = "the time step allows" if stiffer == stiffest else "there are pilots for"
        outcome = f"but {limit} no stiffer spring"
    else:
        outcome = "so that spring is kept"
    spring_unit = f"kJ/mol/{unit}²" if unit else "kJ/mol"
    stages.explain(
        f"Pilot {number}, with a spring of {pilot.spring:,.10g} {spring_unit}: {why}, {outcome}."
    )
    return stiffer if goes_on else pilot.spring


def _stiffest(job: Job) -> float:
    protocol = job.protocol.replace(spring_constant=1)
    start = job.starts["forward"]
    rate = trap_rates(job.system, protocol, start.positions, start.box, job.stepping)[0]
    if not rate:
        return np.inf
    return _rounded((_FASTEST_TRAP / job.timestep / rate) ** (2 if job.stepping.inertial else 1))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
