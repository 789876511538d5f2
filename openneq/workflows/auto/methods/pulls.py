"""Pulls in both directions, checked by windows. A size is the pulls in each direction."""

from dataclasses import replace
from typing import Any

import numpy as np

from openneq.analysis import umbrella
from openneq.analysis.checks.agreement import allowed_by
from openneq.analysis.checks.premises import INCURABLE, STUCK, check_premises, incurable
from openneq.io.native.run_folder import PULLS
from openneq.simulation.job import Job
from openneq.study.kinds.base import Keys
from openneq.study.quantities import as_text
from openneq.workflows.auto.methods.base import (
    MOST_SAMPLES,
    REVERSIBLE,
    CheckedSamples,
    SamplingMethod,
    trap_keys,
)
from openneq.workflows.auto.pilots import PilotPulls
from openneq.workflows.staging.budget import OverBudget
from openneq.workflows.staging.ends import straight_pull
from openneq.workflows.staging.run import BothWays

_FIRST_PULLS, _FEWEST_PULLS = 24, 4
_FRAMES, _CHAINS = 1000, 4


class BidirectionalPulls(SamplingMethod):
    name = PULLS
    fatal = STUCK | INCURABLE

    def proposal(self, pilot: PilotPulls, expected_steps: float) -> str | None:
        design = self.design
        check_steps = design.first_samples * self.windows_job.stride * len(design.centers)
        # They need a round of windows as their check, so they pay only if far more time is needed.
        pays = expected_steps > max(4 * check_steps, 100 * pilot.steps)
        if not pays or pilot.response.dissipation >= REVERSIBLE:
            return None
        if incurable(check_premises(*pilot.pulls)):
            return None
        return (
            f"{self.loss_in_words(pilot)}, so new pulls like it, in both directions, give the PMF. "
            f"They are checked against {self.windows_in_words}, which exchange."
        )

    @property
    def cost(self) -> float:
        steps = self.design.pull_steps
        return 2 * (steps + (self.stages.spacing or steps // 2)) * self.stages.timestep

    @property
    def largest(self) -> int:
        return MOST_SAMPLES // (2 * _FRAMES)

    def first_size(self) -> int:
        return _FIRST_PULLS

    def sample(self, size: int) -> CheckedSamples:
        profile = umbrella(self.sample_windows(self.design.first_samples)).free_energy()
        stuck = [finding for finding in profile.findings if finding.code in STUCK]
        return CheckedSamples(self._pulls(size), allowed_by(profile), stuck)

    def _pulls(self, size: int) -> BothWays:
        """Fewer, if the equilibration of each worker's chains would pass the budget."""
        stages = self.stages
        try:
            return stages.run_both_ways(self.name, self._job(), size)
        except OverBudget as over:
            done = max((each for each, _ in stages.errors_by_size()), default=0)
            fewer = done + int((size - done) / (over.needed / max(stages.left, 1e-9)))
            if not max(done, _FEWEST_PULLS) <= fewer < size:
                raise
            stages.plans |= {"size": fewer, "spent": stages.budget}
            return self._pulls(fewer)

    def _job(self) -> Job:
        """They get more frames than pilots and checks, and start further apart."""
        stages, design, steps = self.stages, self.design, self.design.pull_steps
        protocol = straight_pull(stages.job, design.centers, design.spring, steps)
        stride = stages.job_from_ends(protocol, steps // 2).stride
        frames = min(_FRAMES, steps // stride)
        job = stages.job_from_ends(protocol, steps // 2, _CHAINS, frames=frames)
        last = len(job.timelines["forward"].frames) - 1
        saved = np.linspace(last, 0, len(stages.job.saved_frames)).round().astype(int)
        return replace(job, saved_frames=tuple(np.unique(saved).tolist()))

    @staticmethod
    def plain_keys(result: Any) -> Keys:
        return {
            "kind": "bidirectional",
            **trap_keys(result.center, result.spring_constant, result.coordinates[0].unit),
            "duration": as_text(np.ptp(result.time), "ps"),
            "frames": len(result.center) - 1,
        }
