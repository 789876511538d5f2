"""All that is decided, and all that can be refused, before a run takes a step or writes a file."""

from dataclasses import dataclass
from pathlib import Path

import openmm

from openneq.errors import InputError
from openneq.io.native.run_folder import pulls_file
from openneq.protocols import Protocol
from openneq.protocols.surroundings import is_clamped
from openneq.protocols.values import expect
from openneq.simulation.exchange.runner import Lengths, check_size, run_windows, study_of_windows
from openneq.simulation.job import BOTH, Direction, Job
from openneq.simulation.options import RunOptions, check_choice
from openneq.simulation.preparation import make_job
from openneq.simulation.pulls import review_pulls, run_pulls
from openneq.simulation.run import Run
from openneq.simulation.setup import Setup, make_setup
from openneq.simulation.starting_point import StartLike
from openneq.simulation.store.manifest import check_claim
from openneq.typing import ThermodynamicState

_DIRECTIONS: dict[str, tuple[Direction, ...]] = {
    "forward": ("forward",),
    "reverse": ("reverse",),
    "both": BOTH,
}


@dataclass(frozen=True)
class RunPlan:
    job: Job
    setup: Setup
    directions: tuple[Direction, ...]
    trajectories: range  # the numbers of this shard's
    output: Path

    def check_folder(self) -> None:
        """Refuses an output folder that holds something else, and writes nothing."""
        study = self.job.study
        if self.job.protocol.schedule.exchange:
            study = study_of_windows(self.job, len(self.trajectories))
        check_claim(self.output, study, self.setup.seed, self.setup.shard)

    def run(self) -> Run:
        if self.job.protocol.schedule.exchange:
            return Run(run_windows(self.job, len(self.trajectories), self.output, self.setup))
        path = run_pulls(self.job, self.trajectories, self.directions, self.output, self.setup)
        for direction in self.directions:
            review_pulls(pulls_file(path, direction))
        return Run(path)


def plan_run(
    system: openmm.System | ThermodynamicState,
    positions: StartLike,
    protocol: Protocol,
    output: Path,
    options: RunOptions,
) -> RunPlan:
    """Of `output`, it reads only whether a run has begun there, and under which release."""
    directions = _directions(options.direction, protocol)
    job = make_job(system, positions, protocol, options, directions, output)
    if protocol.schedule.exchange:
        check_size(job, len(options.share), Lengths.of(job))
    return RunPlan(job, make_setup(job, options), directions, options.share, output)


def _directions(direction: str | None, protocol: Protocol) -> tuple[Direction, ...]:
    expect(Protocol, "a Protocol", protocol)
    schedule = protocol.schedule
    own_reverse = schedule.kind == "umbrella" or schedule.symmetry != "none"
    if is_clamped(protocol):
        if direction not in (None, "forward"):
            raise InputError("A constant force has no reverse direction.")
        return ("forward",)
    if direction is None:
        direction = "forward" if own_reverse or schedule.kind == "multistep" else "both"
    check_choice("direction", direction, tuple(_DIRECTIONS))
    if own_reverse and direction != "forward":
        raise InputError("A symmetric or umbrella protocol has no separate reverse direction.")
    return _DIRECTIONS[direction]
