"""The first coordinates of each window, from pulls through all of them in both directions."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.files import replacing
from openneq.protocols import Schedule
from openneq.protocols.schedule import window_centers
from openneq.simulation.exchange.block import Walkers
from openneq.simulation.job import Direction, Job, thermal_velocities
from openneq.simulation.parallel.stages import Outcome
from openneq.simulation.parallel.task import Task
from openneq.simulation.preparation import revised
from openneq.simulation.pulls import run_pulls
from openneq.simulation.run import Run
from openneq.simulation.setup import Setup
from openneq.simulation.store.folder import Folder

PULLS = 3  # in each direction, for each set of windows
_BOTH: tuple[Direction, ...] = ("forward", "reverse")


def seed_walkers(job: Job, sets: int, duration: float, folder: Path, setup: Setup) -> Walkers:
    """Neighbouring windows start from different pulls, and each set has pulls of its own."""
    centers = window_centers(job.protocol.schedule)
    schedule = Schedule.linear(centers[0].tolist(), centers[-1].tolist(), duration)
    pulls = revised(job, job.protocol.replace(schedule=schedule))
    timeline = pulls.timelines["forward"]
    path = timeline.nominal[timeline.frames][:, 0]
    nearest = np.array([np.abs(path - center).sum(axis=1).argmin() for center in centers])
    frames = {"forward": nearest, "reverse": len(path) - 1 - nearest}
    wanted = tuple(np.union1d(*frames.values()).tolist())
    pulls = replace(pulls, saved_frames=wanted, saved_atoms=None)
    setup = replace(setup, shard=(0, 1), structure=None, title=f"{setup.title or 'Windows'}, seeds")
    run_pulls(pulls, range(PULLS * sets), _BOTH, folder, setup, partial(_Seeds, frames=frames))
    _check_finished(Run(folder))
    states = np.array(
        [
            np.load(_seed_file(folder, _direction(window, len(centers)), number, window))
            for number in range(sets)
            for window in range(len(centers))
        ],
        dtype=float,
    )
    return _at_temperature(states[:, :-3], states[:, -3:], job, setup.seed)


def remove_seeds(folder: Path) -> None:
    for file in folder.glob("*.npy"):
        if re.fullmatch(r"(forward|reverse)-\d+-\d+", file.stem):
            file.unlink()


class _Seeds(Folder):
    """Of each pull it keeps the coordinates at every third window."""

    def __init__(
        self, path: Path, job: Job, directions: Sequence[Direction], frames: dict[str, Array]
    ) -> None:
        super().__init__(path, job, directions)
        self._frames = frames

    def _damaged_frames(self, task: Task) -> None:
        """Its frames wait in no buffer."""

    def _keep_coordinates(self, outcome: Outcome) -> None:
        count = len(self._frames["forward"])
        for (direction, place), block in outcome.coordinates.items():
            for window in np.flatnonzero(
                self._frames[direction] == self._job.saved_frames[place]
            ).tolist():
                for index, state in zip(outcome.indices, block, strict=True):
                    if index % PULLS == window % PULLS and direction == _direction(window, count):
                        file = _seed_file(self.path, direction, index // PULLS, window)
                        with replacing(file) as draft, draft.open("wb") as opened:
                            np.save(opened, state)


def _direction(window: int, windows: int) -> Direction:
    """A pull back, as in refolding, soon gets trapped, so it starts only the last quarter.

    Those bring in the state of the far end. If the forward pulls never reach it, the two kinds of
    walker fail to mix, and the verdict shows that.
    """
    return "forward" if window < 0.75 * (windows - 1) else "reverse"


def _seed_file(folder: Path, direction: str, number: int, window: int) -> Path:
    return folder / f"{direction}-{number}-{window}.npy"


def _check_finished(run: Run) -> None:
    if failed := sum(side.failed for side in (run.forward, run.reverse) if side is not None):
        raise InputError(
            f"{failed} of the pulls that start the windows blew up. Use a shorter time step, a "
            "softer spring or a longer hold, in a new folder."
        )


def _at_temperature(positions: Array, boxes: Array, job: Job, seed: int | None) -> Walkers:
    velocities = thermal_velocities(job, len(positions), np.random.default_rng(seed))
    places = np.arange(len(positions))
    return Walkers(positions, velocities, boxes, places, places.copy())
