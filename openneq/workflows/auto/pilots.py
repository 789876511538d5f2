"""Short pulls both ways, under ever stiffer springs, until the CV follows the trap."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from openneq.analysis.planning.response import Response
from openneq.io.native.run_folder import pilot_folder
from openneq.simulation.driving.stiffness import trap_rates
from openneq.simulation.job import Job
from openneq.units import BOLTZMANN
from openneq.workflows.auto.record import Record
from openneq.workflows.auto.stages import Pair, Stages

_FIRST_WIDTHS = 32  # of the first trap in the range
_PULLS, _MOST_PILOTS = 4, 6  # the pulls are in each direction
_PULL_STEPS, _FEWEST_STEPS, _EQUILIBRATION_STEPS = 10_000, 100, 50_000
_PULL_SHARE, _EQUILIBRATION_SHARE = 0.0025, 0.008  # of the budget, for one of each
_FASTEST_TRAP = 0.3  # radians, or relaxation times, in one step


@dataclass(frozen=True)
class Pilot:
    spring: float  # in kJ/mol
    steps: int  # of one pull
    pulls: Pair
    response: Response


def first_spring(job: Job) -> float:
    span = np.ptp(job.protocol.schedule.centers)
    return _rounded(
        min(BOLTZMANN * job.temperature * (_FIRST_WIDTHS / span) ** 2, _stiffest(job) / 3)
    )


def last_pilot(stages: Stages, record: Record, equilibration: int | None) -> Pilot:
    job, goal = stages.job, record.goal
    budget = goal.budget / job.timestep
    steps = int(np.clip(_PULL_SHARE * budget, _FEWEST_STEPS, _PULL_STEPS))
    usual = int(min(_EQUILIBRATION_STEPS, max(_EQUILIBRATION_SHARE * budget, steps)))
    steps, rest = record.planned(
        "pilots", lambda: (steps, usual if equilibration is None else equilibration)
    )
    spring, stiffest = first_spring(job), _stiffest(job)
    for number in count(1):
        name = pilot_folder(stages.folder, number).name
        if number == 1:
            record.update(result=name)
            pulls = stages.first_pilot(spring, steps, _PULLS, rest)
        else:
            pulls = stages.pulls(name, (goal.start, goal.end), spring, steps, _PULLS)
        record.update(result=name)
        response, unit = Response.of(pulls, steps), job.protocol.coordinates[0].unit
        factor, why = response.stiffening(unit)
        stiffer = min(factor * spring, stiffest)
        goes_on = stiffer > 1.2 * spring and number < _MOST_PILOTS
        outcome = "so that spring is kept"
        if goes_on:
            outcome = f"so the next is {stiffer / spring:.2g} times as stiff"
        elif factor > 1:
            limit = "the time step allows" if stiffer == stiffest else "there are pilots for"
            outcome = f"but {limit} no stiffer spring"
        per = f"/{unit}²" * bool(unit)
        record.choose(
            f"Pilot {number}, with a spring of {spring:,.10g} kJ/mol{per}: {why}, {outcome}."
        )
        if not goes_on:
            break
        spring = stiffer
    return Pilot(spring, steps, pulls, response)


def _stiffest(job: Job) -> float:
    protocol = job.protocol.replace(spring_constant=1)
    start = job.starts["forward"]
    rate = trap_rates(job.system, protocol, start.positions, start.box, job.stepping)[0]
    if not rate:
        return np.inf
    return _rounded((_FASTEST_TRAP / job.timestep / rate) ** (2 if job.stepping.inertial else 1))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
