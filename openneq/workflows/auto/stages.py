"""The simulations of a run that steers itself, each in a folder of its own inside the run's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from openneq.data.ensemble import Array, PathEnsemble
from openneq.errors import InputError
from openneq.files import replacing
from openneq.io.native.run_folder import pilot_folder, start_file
from openneq.protocols import Protocol, Schedule
from openneq.simulation.exchange.runner import Lengths, run_windows
from openneq.simulation.job import Direction, Job, Start
from openneq.simulation.parallel.stages import Outcome
from openneq.simulation.preparation import revised
from openneq.simulation.pulls import run_pulls
from openneq.simulation.run import Run
from openneq.simulation.setup import Setup
from openneq.simulation.store.folder import Folder

WINDOWS, PULLS = "windows", "pulls"  # folders
UNSETTLED_SHARE = 0.15  # of the windows' samples, which analysis leaves out
_BOTH: tuple[Direction, ...] = ("forward", "reverse")
_FRAMES = 1000

Pair = tuple[PathEnsemble, PathEnsemble]


@dataclass(frozen=True)
class Stages:
    """Times are in steps. All but the first pilot start where that one has equilibrated."""

    job: Job
    setup: Setup
    folder: Path
    spacing: int | None  # if the user chose it

    def first_pilot(
        self, spring: float, steps: int, count: int, equilibration: int, title: str = ""
    ) -> Pair:
        protocol = self._pull(self.job.protocol.schedule.centers[[0, -1], 0], spring, steps)
        sampling = {"equilibration": equilibration, "spacing": self._spacing(steps // 4)}
        job = revised(self.job, protocol, most_chains=1, **sampling)
        return self.run(job, pilot_folder(self.folder, 1).name, count, _Equilibrating, title)

    def pulls(
        self, name: str, ends: Sequence[float], spring: float, steps: int, count: int
    ) -> Pair:
        """Those of the result get more frames, and start further apart than pilots and checks."""
        protocol, main = self._pull(ends, spring, steps), name == PULLS
        sampling = self._after_first_pilot(steps // (2 if main else 4), 4 if main else 1)
        job = revised(self.job, protocol, **sampling)
        if main:
            job = revised(self.job, protocol, frames=min(_FRAMES, steps // job.stride), **sampling)
            last, saved = len(job.timelines["forward"].frames) - 1, len(self.job.saved_frames)
            chosen = np.unique(np.linspace(last, 0, saved).round().astype(int))
            job = replace(job, saved_frames=tuple(chosen.tolist()))
        return self.run(job, name, count, Folder)

    def windows_job(self, centers: Sequence[float], spring: float, seeding: int) -> Job:
        first, *between, last = centers
        schedule = Schedule.umbrella(first, last, 1, windows=between, hold=1, exchange=True)
        protocol = self.job.protocol.replace(schedule=schedule, spring_constant=spring)
        return revised(self.job, protocol, **self._after_first_pilot(seeding // 8, 1))

    def windows(self, job: Job, samples: int, seeding: int) -> PathEnsemble:
        lengths = Lengths(samples, 0, seeding * job.timestep, UNSETTLED_SHARE)
        setup = replace(self.setup, title="Windows")
        found = Run(run_windows(job, 1, self.folder / WINDOWS, setup, lengths)).forward
        assert found is not None
        return found

    def _pull(self, ends: Sequence[float] | Array, spring: float, steps: int) -> Protocol:
        schedule = Schedule.linear(float(ends[0]), float(ends[-1]), steps * self.job.timestep)
        return self.job.protocol.replace(schedule=schedule, spring_constant=spring)

    def _spacing(self, default: int) -> int:
        return default if self.spacing is None else self.spacing

    def start(self, direction: Direction) -> Start:
        """As the first pilot has equilibrated it."""
        try:
            with np.load(start_file(pilot_folder(self.folder, 1), direction)) as arrays:
                return Start(**arrays)
        except FileNotFoundError as error:
            raise InputError(f"{error.filename} is missing, so this run cannot go on.") from None

    def _after_first_pilot(self, rest: int, chains: int) -> dict[str, Any]:
        starts = {direction: self.start(direction) for direction in _BOTH}
        times = {"equilibration": rest, "spacing": self._spacing(rest)}
        return {"starts": starts, "minimize": False, "most_chains": chains, **times}

    def run(self, job: Job, name: str, count: int, keeper: type[Folder], title: str = "") -> Pair:
        structure = self.setup.structure if job.saved_frames else None
        title = title or name.replace("-", " ").capitalize()
        setup = replace(self.setup, title=title, structure=structure)
        run_pulls(job, range(count), _BOTH, self.folder / name, setup, keeper)
        return self.read(name)

    def read(self, name: str) -> Pair:
        run = Run(self.folder / name)
        forward, reverse = run.forward, run.reverse
        assert forward is not None and reverse is not None
        if failed := forward.failed + reverse.failed:
            raise InputError(
                f"{failed} of the pulls in {run.folder} blew up. Try a shorter time step, a "
                "narrower range or better starting coordinates, in a new folder."
            )
        return forward, reverse


class _Equilibrating(Folder):
    """It also keeps the state that each direction's chain of starts has come to."""

    def keep(self, outcome: Outcome) -> None:
        task = outcome.task
        if task.done and 0 in task.indices and task.chain is not None:
            center = self._job.timelines[task.direction].nominal[0][0]
            with (
                replacing(start_file(self.path, task.direction)) as draft,
                draft.open("wb") as file,
            ):
                np.savez(file, positions=task.chain.positions[0], box=task.chain.box, cv=center)
        super().keep(outcome)
