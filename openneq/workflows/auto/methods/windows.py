"""Umbrella windows that exchange, checked by pulls. A size is the samples in each window."""

from openneq.analysis import bidirectional
from openneq.analysis.checks.agreement import allowed_by
from openneq.data.windows import WindowSamples, timing
from openneq.io.native.run_folder import PULLS, SEEDS, WINDOWS, is_run_folder
from openneq.report.wording import simulated
from openneq.simulation.exchange import seeding
from openneq.study.kinds.base import Keys
from openneq.study.quantities import as_text
from openneq.workflows.auto.methods.base import (
    MOST_SAMPLES,
    REVERSIBLE,
    SEEDING_COST,
    CheckedSamples,
    SamplingMethod,
    trap_keys,
)
from openneq.workflows.auto.pilots import PilotPulls
from openneq.workflows.staging.run import BothWays

_FEWEST_SAMPLES = 20
_CHECK_PULLS, _CHECK_SHARE = 4, 0.1  # in each direction, and of the windows' time


class ExchangingWindows(SamplingMethod):
    name = WINDOWS

    def proposal(self, pilot: PilotPulls, expected_steps: float) -> str:
        is_reversible = pilot.response.dissipation < REVERSIBLE
        why = "but pulls would save no time" if is_reversible else "which makes pulls wasteful"
        seeds = simulated(self.design.seeding_steps * self.stages.timestep)
        return (
            f"{self.loss_in_words(pilot)}, {why}, so {self.windows_in_words} give the PMF, with "
            f"exchanges. They start from pulls of {seeds} in both directions, which also check "
            "them."
        )

    @property
    def cost(self) -> float:
        return self.windows_job.stride * self.stages.timestep * len(self.design.centers)

    @property
    def largest(self) -> int:
        return MOST_SAMPLES // len(self.design.centers)

    def first_size(self) -> int:
        """A quarter of what is expected, so that the error is known early."""
        stages, least = self.stages, self.design.first_samples
        seeds = SEEDING_COST * self.design.seeding_steps * stages.timestep
        quarter = min(self.design.forecast, stages.budget) / self.cost / 4
        size = min(max(least, quarter), 5 * least, (stages.left - seeds) / self.cost / 2)
        return int(max(size, _FEWEST_SAMPLES))

    def sample(self, size: int) -> CheckedSamples:
        stages = self.stages
        if stages.status.method != self.name:  # they become the result once there are samples
            self.sample_windows(_FEWEST_SAMPLES)
            stages.result = self.name
            stages.update(method=self.name, check=())
        forward, reverse = self._slowest_pulls()  # first, so that the windows get their findings
        windows = self.sample_windows(size)
        allowed = allowed_by(bidirectional(forward, reverse).free_energy(), forward)
        return CheckedSamples((windows,), allowed, [])

    def check_again(self, size: int) -> bool:
        """With slower pulls, if the windows have outgrown those that check them."""
        stages, timestep = self.stages, self.stages.timestep
        checks = stages.plan("checks", list[int], [])
        steps = int(_CHECK_SHARE * size * self.cost / timestep / (2 * _CHECK_PULLS))
        with_rests = steps + steps // 4 + (stages.spacing or steps // 4)
        slowest = max(self.design.seeding_steps, self.design.pull_steps, *checks)
        if steps < 1.5 * slowest or 2 * _CHECK_PULLS * with_rests * timestep > stages.left:
            return False
        stages.plans["checks"] = [*checks, steps]
        stages.explain(f"New pulls of {simulated(steps * timestep)} check the windows.")
        return True

    def _slowest_pulls(self) -> BothWays:
        stages, design = self.stages, self.design
        checks = stages.plan("checks", list[int], [])
        if checks:
            name = f"check-{len(checks)}"
            return stages.probe(name, design.centers, design.spring, checks[-1], _CHECK_PULLS)
        name = PULLS if is_run_folder(stages.folder / PULLS) else f"{WINDOWS}/{SEEDS}"
        return stages.read_both_ways(name, seeding.PULLS)

    @staticmethod
    def plain_keys(windows: WindowSamples) -> Keys:
        unit, (interval, duration, equilibration) = windows.coordinates[0].unit, timing(windows)
        return {
            "kind": "umbrella",
            "exchange": True,
            **trap_keys(windows.center, windows.spring_constant[0], unit),
            "duration": as_text(duration, "ps"),
            "hold": as_text(max(equilibration, interval), "ps"),
            "windows": [as_text(center, unit) for center in windows.center[1:-1]],
        }
