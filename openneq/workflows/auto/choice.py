"""The method and its design: as the pilots suggest, or as an earlier command decided."""

from typing import Any

import numpy as np

from openneq.analysis.planning.response import time_for
from openneq.errors import InputError
from openneq.io.native.run_folder import PULLS, WINDOWS
from openneq.simulation.job import Job
from openneq.workflows.auto.methods import METHODS, method_named
from openneq.workflows.auto.methods.base import SEEDING_COST, SamplingDesign, SamplingMethod
from openneq.workflows.auto.pilots import PilotPulls, run_pilots
from openneq.workflows.auto.stages import AutoStages

_SEEDING_SHARE = 0.125  # of all the time
_FEWEST_SAMPLES = 300  # in each window
_CHEAP = 1.5e6  # steps of one atom, which take seconds


def choose_method(stages: AutoStages) -> SamplingMethod:
    stored = stages.planned("choice", dict[str, Any], lambda: _decide(stages))
    name = stored.get("method", PULLS if stored.get("pulls") else WINDOWS)
    method = method_named(WINDOWS if stages.plans.get("turned") else name)
    if method is None:
        raise InputError(
            f"{stages.folder} was begun with the method {name!r}, which this openneq lacks. "
            "Upgrade to go on with it."
        )
    return method(stages, stages.plan("choice", SamplingDesign))


def _decide(stages: AutoStages) -> dict[str, Any]:
    pilot = run_pilots(stages)
    design, expected_steps = _design(pilot, stages)
    for method in METHODS:
        proposal = method(stages, design).proposal(pilot, expected_steps)
        if proposal is not None:
            stages.explain(proposal)
            break
    ends = design.centers[0], design.centers[-1]
    if not np.allclose(ends, (stages.status.start, stages.status.end), rtol=0, atol=1e-9):
        stages.explain(
            "The traps go past the range where the CV stops short of its end. ΔF is between the "
            "first trap and the last."
        )
    stages.update(bins=pilot.response.bins)
    # Released versions store their two methods under one key.
    stored = {**vars(design), "pulls": method.name == PULLS}
    return stored if method.name in (PULLS, WINDOWS) else stored | {"method": method.name}


def _design(pilot: PilotPulls, stages: AutoStages) -> tuple[SamplingDesign, float]:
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
