"""What a way to the PMF must offer, for `auto` to choose it and run it in rounds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from openneq.data.ensemble import Array
from openneq.data.windows import PullsOrWindows
from openneq.findings import Finding
from openneq.io.native.run_folder import WINDOWS, pulls_file
from openneq.protocols.values import spring_unit
from openneq.report.wording import simulated
from openneq.simulation.exchange import seeding
from openneq.simulation.exchange.runner import Lengths, run_windows
from openneq.simulation.job import Job
from openneq.simulation.run import Run
from openneq.study.kinds.base import Keys
from openneq.study.quantities import as_text
from openneq.workflows.auto.pilots import PilotPulls
from openneq.workflows.auto.stages import AutoStages

SEEDING_COST = 2.3 * seeding.PULLS  # in lengths of one pull, with the rests between them
MOST_SAMPLES = 30_000_000  # in all, which analysis holds in a few GB
REVERSIBLE = 1.0  # kT that a pull may dissipate
_UNSETTLED_SHARE = 0.15  # of the windows' samples, which analysis leaves out


@dataclass(frozen=True)
class SamplingDesign:
    """What every method starts from. The fields are keys of the plan "choice" in auto.json."""

    spring: float  # in kJ/mol
    centers: list[float]
    pull_steps: int
    seeding_steps: int
    first_samples: int  # in each window
    forecast: float  # ps in all


class CheckedSamples(NamedTuple):
    sides: tuple[PullsOrWindows, ...]  # as `summarize` takes them
    allowed: Array  # by an independent method, as `AutoRun.check` has it
    findings: list[Finding]  # about the system, from that method


@dataclass
class SamplingMethod(ABC):
    """A size counts what the method has more of in each round, such as samples in a window."""

    name: ClassVar[str]  # in auto.json and the outputs, and of the sub-run that has the result
    fatal: ClassVar[frozenset[str]] = frozenset()  # findings on which the windows take over

    stages: AutoStages
    design: SamplingDesign

    @abstractmethod
    def proposal(self, pilot: PilotPulls, expected_steps: float) -> str | None:
        """If it suits this system, the sentences that say why and what it will run."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """The ps that one more in size takes."""

    @property
    @abstractmethod
    def largest(self) -> int:
        """The size at which the run gives up."""

    @abstractmethod
    def first_size(self) -> int: ...

    @abstractmethod
    def sample(self, size: int) -> CheckedSamples:
        """Fills its sub-run up to this size, and gives all that it holds."""

    def check_again(self, size: int) -> bool:
        """Plans a better check for the next call of `sample`, if one is due."""
        return False

    @staticmethod
    @abstractmethod
    def plain_keys(result: Any, /) -> Keys:
        """The [protocol] table of a study that is set by hand, and gives a result like this."""

    # The windows of the design, which give the result of one method and check others

    @cached_property
    def windows_job(self) -> Job:
        design = self.design
        return self.stages.windows_job(design.centers, design.spring, design.seeding_steps)

    def sample_windows(self, samples: int) -> PullsOrWindows:
        job = self.windows_job
        lengths = Lengths(samples, 0, self.design.seeding_steps * job.timestep, _UNSETTLED_SHARE)
        folder, setup = self.stages.sub_run(WINDOWS)
        windows = Run(run_windows(job, 1, folder, setup, lengths)).forward
        if windows is None:
            raise self.stages.unusable(pulls_file(folder, "forward"))
        return windows

    @property
    def windows_in_words(self) -> str:
        centers, unit = self.design.centers, self.stages.job.protocol.coordinates[0].unit
        return f"{len(centers)} windows from {centers[0]:.4g} to {centers[-1]:.4g} {unit}".strip()

    def loss_in_words(self, pilot: PilotPulls) -> str:
        duration = simulated(pilot.steps * self.stages.timestep)
        return f"A pilot pull of {duration} dissipates {pilot.response.dissipation:.2g} kT"


def trap_keys(centers: Array, spring: float, unit: str) -> Keys:
    return {
        "start": as_text(centers[0], unit),
        "end": as_text(centers[-1], unit),
        "spring_constant": as_text(spring, spring_unit(unit)),
    }
