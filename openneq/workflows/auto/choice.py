"""From the last pilot to the method, the windows and the first guess of the cost."""

from dataclasses import dataclass

import numpy as np

from openneq.analysis.checks.premises import check_premises, incurable
from openneq.analysis.planning.response import time_for
from openneq.report.wording import simulated
from openneq.simulation.exchange import seeding
from openneq.simulation.job import Job
from openneq.workflows.auto.pilots import Pilot, last_pilot
from openneq.workflows.auto.record import Record
from openneq.workflows.auto.stages import Stages

SEEDING_COST = 2.3 * seeding.PULLS  # in lengths of one pull, with the rests between them
_SEEDING_SHARE = 0.125  # of all the time
_REVERSIBLE = 1.0  # kT that a pull may dissipate
_FEWEST_SAMPLES = 300  # in each window
_CHEAP = 1.5e6  # steps of one atom, which take seconds


@dataclass(frozen=True)
class Choice:
    spring: float  # in kJ/mol
    centers: list[float]
    pulls: bool  # whether they give the result, and the windows only the check
    pull_steps: int
    seeding_steps: int
    first_samples: int  # in each window
    forecast: float  # ps in all


def choose(stages: Stages, record: Record, equilibration: int | None) -> Choice:
    def decide() -> dict[str, object]:
        pilot = last_pilot(stages, record, equilibration)
        choice = _decide(stages, record, pilot)
        _explain(choice, pilot, stages.job, record)
        record.update(bins=pilot.response.bins)
        return vars(choice)

    record.planned("choice", decide)
    return Choice(**record.plans["choice"])


def _decide(stages: Stages, record: Record, pilot: Pilot) -> Choice:
    """Times are in steps here."""
    job, lost = stages.job, pilot.response.dissipation
    centers = pilot.response.centers(_bounds(job)).tolist()
    sample = stages.windows_job(centers, pilot.spring, pilot.steps).stride * len(centers)
    # Where that costs only seconds, walkers get the time to cross the whole range.
    samples = int(max(_FEWEST_SAMPLES, min(3 * len(centers) ** 2, _CHEAP / sample / job.atoms)))
    error, left = record.goal.error / pilot.pulls[0].kt, record.left / job.timestep
    needed = max(time_for(error, lost, pilot.steps), 1.5 * samples * sample)
    total = min(needed, left)
    slowest = _SEEDING_SHARE * total / SEEDING_COST, min(pilot.steps, left / (4 * SEEDING_COST))
    # Pulls need a round of windows as their check, so they pay only if far more time is needed.
    by_pulls = lost < _REVERSIBLE and total > max(4 * samples * sample, 100 * pilot.steps)
    return Choice(
        pilot.spring,
        centers,
        by_pulls and not incurable(check_premises(*pilot.pulls)),
        pilot.steps,
        int(max(*slowest, 10 * len(centers))),
        samples,
        record.spent + job.timestep * needed * (1 + _SEEDING_SHARE),
    )


def _bounds(job: Job) -> tuple[float, float]:
    """Within which the centres must lie."""
    cv, ends, reach = job.protocol.cvs[0], job.protocol.schedule.centers, np.inf
    if job.system.usesPeriodicBoundaryConditions():
        reach = max(0.95 * cv._reach(job.starts["forward"].box), abs(ends).max())
    if cv.period is not None:  # an angle meets no wall that a trap could push it up
        return ends.min(), ends.max()
    return max(cv._bounds[0], -reach), min(cv._bounds[1], reach)


def _explain(choice: Choice, pilot: Pilot, job: Job, record: Record) -> None:
    lost, (first, *_, last) = pilot.response.dissipation, choice.centers
    seen = f"A pilot pull of {simulated(pilot.steps * job.timestep)} dissipates {lost:.2g} kT"
    unit = job.protocol.coordinates[0].unit
    windows = f"{len(choice.centers)} windows from {first:.4g} to {last:.4g} {unit}".strip()
    if choice.pulls:
        record.choose(
            f"{seen}, so new pulls like it, in both directions, give the PMF. They are checked "
            f"against {windows}, which exchange."
        )
    else:
        why = (
            "which makes pulls wasteful" if lost >= _REVERSIBLE else "but pulls would save no time"
        )
        record.choose(
            f"{seen}, {why}, so {windows} give the PMF, with exchanges. They start from pulls of "
            f"{simulated(choice.seeding_steps * job.timestep)} in both directions, which also "
            "check them."
        )
    if not np.allclose((first, last), (record.goal.start, record.goal.end), rtol=0, atol=1e-9):
        record.choose(
            "The traps go past the range where the CV stops short of its end. ΔF is between the "
            "first trap and the last."
        )
