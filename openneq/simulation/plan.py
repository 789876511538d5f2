"""All that is decided, and all that can be refused, before a run takes a step or writes a file."""

from dataclasses import dataclass
from pathlib import Path

import openmm

from openneq.errors import InputError, suggest
from openneq.findings import REMARK, collecting_for_run, refuse
from openneq.io.native.run_folder import pulls_file
from openneq.protocols import Protocol
from openneq.protocols.surroundings import is_clamped
from openneq.protocols.values import expect
from openneq.simulation.exchange.runner import Lengths, check_size, run_windows, study_of_windows
from openneq.simulation.job import BOTH, Direction, Job
from openneq.simulation.options import RunOptions
from openneq.simulation.preparation import make_job
from openneq.simulation.pulls import review_pulls, run_pulls
from openneq.simulation.run import Run
from openneq.simulation.setup import Setup, make_setup
from openneq.simulation.starting_point import StartLike
from openneq.simulation.store.manifest import check_claim, is_taken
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
    directions = directions_of(options.direction, protocol)
    reverse_steps = protocol.schedule.kind == "multistep" and directions == BOTH
    given: dict[Direction, StartLike] = {"forward": positions}
    with collecting_for_run(is_taken(output)):
        if options.reverse_positions is not None:
            given["reverse"] = options.reverse_positions
            if reverse_steps or not ("reverse" in directions or protocol.schedule.exchange):
                unused = "No pull of this run starts from the reverse coordinates. Leave them out."
                refuse("unused-option", unused, REMARK)
        job = make_job(system, given, protocol, options, reverse_steps, output, options.starts)
    if protocol.schedule.exchange:
        check_size(job, len(options.share), Lengths.of(job))
    others = options.seed, options.shard, options.metadata, options.topology, options.progress
    return RunPlan(job, make_setup(job, options, *others), directions, options.share, output)


def directions_of(direction: str | None, protocol: Protocol) -> tuple[Direction, ...]:
    expect(Protocol, "a Protocol", protocol)
    schedule = protocol.schedule
    own_reverse = schedule.kind == "umbrella" or schedule.symmetry != "none"
    if is_clamped(protocol):
        if direction not in (None, "forward"):
            raise InputError("A constant force has no reverse direction.")
        return ("forward",)
    if direction is None:
        direction = "forward" if own_reverse or schedule.kind == "multistep" else "both"
    if direction not in tuple(_DIRECTIONS):
        raise InputError(f"Unknown direction {direction!r}. {suggest(str(direction), _DIRECTIONS)}")
    if own_reverse and direction != "forward":
        raise InputError("A symmetric or umbrella protocol has no separate reverse direction.")
    return _DIRECTIONS[direction]
