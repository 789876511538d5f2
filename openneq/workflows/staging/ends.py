"""The sub-run that equilibrates both ends of a range, from which later ones start."""

from collections.abc import Sequence

from openneq.io.native.run_folder import start_file
from openneq.protocols import Protocol, Schedule
from openneq.simulation.job import BOTH, Direction, Job, Start
from openneq.simulation.parallel.stages import Outcome
from openneq.simulation.store.arrays import DAMAGE, load_arrays, save_arrays
from openneq.simulation.store.folder import Folder
from openneq.workflows.staging.run import StagedRun

_NOMINAL_DURATION = 100  # ps


def nominal(protocol: Protocol) -> Protocol:
    """A pull that only stands for the range of one CV."""
    first, last = protocol.schedule.centers[[0, -1], 0].tolist()
    if first == last:  # there and back
        first, last = protocol.schedule.centers.min(), protocol.schedule.centers.max()
    schedule = Schedule.linear(first, last, _NOMINAL_DURATION)
    return protocol.replace(schedule=schedule, spring_constant=1)


def straight_pull(job: Job, centers: Sequence[float], spring: float, steps: int) -> Protocol:
    """From the first of these centres to the last."""
    schedule = Schedule.linear(float(centers[0]), float(centers[-1]), steps * job.timestep)
    return job.protocol.replace(schedule=schedule, spring_constant=spring)


class KeepingEnds(Folder):
    """It also keeps the state that each direction's chain of starts has come to."""

    def keep(self, outcome: Outcome) -> None:
        task = outcome.task
        file = start_file(self.path, task.direction)
        # One that exists stays while lost pulls are run again, since later sub-runs started there.
        if task.done and 0 in task.indices and task.chain is not None and not file.exists():
            center = self._job.timelines[task.direction].nominal[0][0]
            arrays = {"positions": task.chain.positions[0], "box": task.chain.box, "cv": center}
            save_arrays(file, arrays)
        super().keep(outcome)


def equilibrated_ends(stages: StagedRun, name: str) -> dict[Direction, Start]:
    """As the sub-run of this name has kept them."""
    starts = {}
    for direction in BOTH:
        file = start_file(stages.folder / name, direction)
        try:
            starts[direction] = Start(**load_arrays(file))
        except DAMAGE:
            raise stages.unusable(file) from None
    return starts
