"""From the last pilot to the windows, the lengths of the pulls and the first guess of the cost."""

from dataclasses import dataclass

import numpy as np

from openneq.analysis.planning.response import time_for
from openneq.simulation.exchange import seeding
from openneq.simulation.job import Job
from openneq.workflows.auto.pilots import PilotPulls
from openneq.workflows.auto.stages import AutoStages

SEEDING_COST = 2.3 * seeding.PULLS  # in lengths of one pull, with the rests between them
_SEEDING_SHARE = 0.125  # of all the time
_FEWEST_SAMPLES = 300  # in each window
_CHEAP = 1.5e6  # steps of one atom, which take seconds


@dataclass(frozen=True)
class SamplingDesign:
    """What every method starts from. The fields are keys of the plan "choice" in auto.json."""

    spring: float  # in kJ/mol
    centers: list[float]
    pull_steps: int
    seeding_steps: int
    first_samples: int  # in each window
    forecast: float  # ps in all


def design_from(pilot: PilotPulls, stages: AutoStages) -> tuple[SamplingDesign, float]:
    """With the steps that the run can expect to take within its budget."""
    job, left = stages.job, stages.left / stages.timestep
    centers = pilot.response.centers(_bounds(job)).tolist()
    sample_steps = stages.windows_job(centers, pilot.spring, pilot.steps).stride * len(centers)
    # Where that costs only seconds, walkers get the time to cross the whole range.
    to_cross = min(3 * len(centers) ** 2, _CHEAP / sample_steps / job.atoms)
    samples = int(max(_FEWEST_SAMPLES, to_cross))
    error = stages.status.target_error / pilot.pulls[0].kt
    for_error = time_for(error, pilot.response.dissipation, pilot.steps)
    needed = max(for_error, 1.5 * samples * sample_steps)
    expected = min(needed, left)
    like_pilot = min(pilot.steps, left / (4 * SEEDING_COST))
    seeding_steps = max(_SEEDING_SHARE * expected / SEEDING_COST, like_pilot, 10 * len(centers))
    design = SamplingDesign(
        spring=pilot.spring,
        centers=centers,
        pull_steps=pilot.steps,
        seeding_steps=int(seeding_steps),
        first_samples=samples,
        forecast=stages.spent + job.timestep * needed * (1 + _SEEDING_SHARE),
    )
    return design, expected


def _bounds(job: Job) -> tuple[float, float]:
    """Within which the centres must lie."""
    cv, ends, reach = job.protocol.cvs[0], job.protocol.schedule.centers, np.inf
    if job.system.usesPeriodicBoundaryConditions():
        reach = max(0.95 * cv._reach(job.starts["forward"].box), abs(ends).max())
    if cv.period is not None:  # an angle meets no wall that a trap could push it up
        return ends.min(), ends.max()
    return max(cv._bounds[0], -reach), min(cv._bounds[1], reach)
