"""The two ways to the PMF, each with the other as its check.

A size is a number of samples in each window, or of pulls in each direction.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from openneq.analysis import bidirectional, umbrella
from openneq.analysis.checks.agreement import allowed_by
from openneq.analysis.checks.premises import STUCK
from openneq.analysis.core.results import Finding
from openneq.data.ensemble import Array, PathEnsemble
from openneq.io.native.run_folder import SEEDS
from openneq.report.wording import simulated
from openneq.simulation.job import Job
from openneq.workflows.auto.choice import SEEDING_COST, Choice
from openneq.workflows.auto.record import OverBudget, Record
from openneq.workflows.auto.stages import PULLS, WINDOWS, Pair, Stages

_FIRST_PULLS, _FEWEST_SAMPLES = 24, 20
_CHECK_PULLS, _CHECK_SHARE = 4, 0.1  # in each direction, and of the windows' time
_MOST_SAMPLES = 30_000_000  # in all, which analysis holds in a few GB


class Sample(NamedTuple):
    sides: tuple[PathEnsemble, ...]
    allowed: Array  # by the other method, as `AutoRun.check` has it
    doubts: list[Finding]  # about the system, from the other method


@dataclass
class ByWindows:
    stages: Stages
    record: Record
    choice: Choice

    @cached_property
    def job(self) -> Job:
        choice = self.choice
        return self.stages.windows_job(choice.centers, choice.spring, choice.seeding_steps)

    @property
    def cost(self) -> float:
        """The ps that one more in size takes."""
        return self.job.stride * self.job.timestep * len(self.choice.centers)

    @property
    def largest(self) -> int:
        return _MOST_SAMPLES // len(self.choice.centers)

    def first_size(self) -> int:
        """A quarter of what is expected, so that the error is known early."""
        record, least = self.record, self.choice.first_samples
        seeds = SEEDING_COST * self.choice.seeding_steps * self.job.timestep
        quarter = min(self.choice.forecast, record.goal.budget) / self.cost / 4
        size = min(max(least, quarter), 5 * least, (record.left - seeds) / self.cost / 2)
        return int(max(size, _FEWEST_SAMPLES))

    def sample(self, size: int) -> Sample:
        if self.record.run.method != "windows":  # they become the result once there are samples
            self.windows(_FEWEST_SAMPLES)
            self.record.update(result=WINDOWS, method="windows", check=())
        forward, reverse = self._slowest_pulls()  # first, so that the windows get their findings
        windows = self.windows(size)
        return Sample(
            (windows,), allowed_by(bidirectional(forward, reverse).free_energy(), forward), []
        )

    def windows(self, size: int) -> PathEnsemble:
        return self.stages.windows(self.job, size, self.choice.seeding_steps)

    def check_again(self, size: int) -> bool:
        """Plans slower pulls, if the windows have outgrown those that check them."""
        record, timestep = self.record, self.job.timestep
        checks = record.plans.get("checks", [])
        steps = int(_CHECK_SHARE * size * self.cost / timestep / (2 * _CHECK_PULLS))
        each = steps + steps // 4 + (self.stages.spacing or steps // 4)
        slowest = max(self.choice.seeding_steps, self.choice.pull_steps, *checks)
        if steps < 1.5 * slowest or 2 * _CHECK_PULLS * each * timestep > record.left:
            return False
        record.plans["checks"] = [*checks, steps]
        record.choose(f"New pulls of {simulated(steps * timestep)} check the windows.")
        return True

    def _slowest_pulls(self) -> Pair:
        choice = self.choice
        if checks := self.record.plans.get("checks"):
            name = f"check-{len(checks)}"
            return self.stages.pulls(name, choice.centers, choice.spring, checks[-1], _CHECK_PULLS)
        return self.stages.read(PULLS if choice.pulls else f"{WINDOWS}/{SEEDS}")


@dataclass
class ByPulls:
    other: ByWindows
    largest: int = _MOST_SAMPLES // 2000  # of 1,000 frames each way

    @property
    def cost(self) -> float:
        stages, steps = self.other.stages, self.other.choice.pull_steps
        return 2 * (steps + (stages.spacing or steps // 2)) * stages.job.timestep

    def first_size(self) -> int:
        return _FIRST_PULLS

    def sample(self, size: int) -> Sample:
        record, choice = self.other.record, self.other.choice
        profile = umbrella(self.other.windows(choice.first_samples)).free_energy()
        pulls = self._pulls(size)
        record.update(result=PULLS, method="pulls")
        return Sample(pulls, allowed_by(profile), [f for f in profile.findings if f.code in STUCK])

    def check_again(self, size: int) -> bool:
        return False

    def _pulls(self, size: int) -> Pair:
        """Fewer, if the equilibration of each worker's chains would pass the budget."""
        record, choice = self.other.record, self.other.choice
        try:
            return self.other.stages.pulls(
                PULLS, choice.centers, choice.spring, choice.pull_steps, size
            )
        except OverBudget as over:
            done = max((each for each, _ in record.plans.get("looks", ())), default=0)
            if not max(done, 4) <= (fewer := done + int((size - done) / over.factor)) < size:
                raise
            record.plans |= {"size": fewer, "spent": record.goal.budget}
            return self._pulls(fewer)
