"""The first coordinates of each window, from pulls through all of them in both directions."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from openneq.data.ensemble import Array
from openneq.data.window_set import WindowSet
from openneq.errors import InputError
from openneq.files import replacing
from openneq.findings import warn_corrected
from openneq.io.native import netcdf
from openneq.io.native.run_folder import MANIFEST, pulls_file
from openneq.protocols import Schedule
from openneq.simulation.exchange.block import Walkers
from openneq.simulation.job import BOTH, Direction, Job
from openneq.simulation.parallel.stages import Outcome
from openneq.simulation.parallel.task import Task
from openneq.simulation.preparation import revised
from openneq.simulation.pulls import run_pulls
from openneq.simulation.setup import Setup
from openneq.simulation.store.arrays import DAMAGE
from openneq.simulation.store.folder import Folder, checkpoints
from openneq.simulation.store.manifest import is_taken, recorded_study

PULLS = 3  # in each direction, for each set of windows
_STRAIGHT = 0.1  # widths of the trap, by which a centre may lie off the line through the ends


class _LostSeed(InputError):
    """The file of a seed is missing or damaged."""


def seed_walkers(job: Job, sets: int, duration: float, folder: Path, setup: Setup) -> Walkers:
    """Neighbouring windows start from different pulls, and each set has pulls of its own."""
    setup = replace(setup, shard=(0, 1), structure=None, title=f"{setup.title or 'Windows'}, seeds")
    first, last = job.windows.center[[0, -1]].tolist()
    pulls = revised(job, job.protocol.replace(schedule=Schedule.linear(first, last, duration)))
    if _is_curved(job.windows):
        if is_taken(folder) and recorded_study(folder) == pulls.study:
            warn_corrected(f"The pulls in {folder} cut across the windows, so they start again.")
            _discard(folder)
        pulls = revised(job, job.protocol.replace(schedule=_through(job.windows, duration)))
    try:
        states = _pull_seeds(pulls, job.windows, sets, folder, setup)
    except _LostSeed as lost:
        warn_corrected(f"{lost} The pulls that start the windows run again.")
        _discard(folder)
        states = _pull_seeds(pulls, job.windows, sets, folder, setup)
    velocities = job.thermal_velocities(len(states), np.random.default_rng(setup.seed))
    places = np.arange(len(states))
    return Walkers(states[:, :-3], velocities, states[:, -3:], places, places.copy())


def _is_curved(windows: WindowSet) -> bool:
    points = (windows.center - windows.center[0]) * np.sqrt(windows.spring.max(axis=0))
    chord = points[-1] / np.linalg.norm(points[-1])
    off_chord = points - np.outer(points @ chord, chord)
    return bool(np.linalg.norm(off_chord, axis=1).max() > _STRAIGHT)


def _through(windows: WindowSet, duration: float) -> Schedule:
    """From each centre to the next, at an even speed in widths of the trap."""
    way = np.cumsum([0, *windows.spacing()])
    return Schedule.piecewise(duration * way / way[-1], windows.center)


def _pull_seeds(pulls: Job, windows: WindowSet, sets: int, folder: Path, setup: Setup) -> Array:
    """For each walker, its atoms and then three box vectors."""
    timeline = pulls.timelines["forward"]
    path = timeline.nominal[timeline.frames][:, 0]
    # Not by the reduced energy, by which the two ends of a full turn are one place.
    nearest = np.array([np.abs(path - center).sum(axis=1).argmin() for center in windows.center])
    frames = {"forward": nearest, "reverse": len(path) - 1 - nearest}
    wanted = tuple(np.union1d(*frames.values()).tolist())
    pulls = replace(pulls, saved_frames=wanted, saved_atoms=None)
    run_pulls(pulls, range(PULLS * sets), BOTH, folder, setup, partial(_Seeds, frames=frames))
    _check_finished(folder)
    files = [
        _seed_file(folder, _direction(window, len(windows)), number, window)
        for number in range(sets)
        for window in range(len(windows))
    ]
    return np.array([_read_seed(file) for file in files], dtype=float)


def _read_seed(file: Path) -> Array:
    try:
        seed: Array = np.load(file)
    except DAMAGE:
        raise _LostSeed(f"{file} is missing or damaged.") from None
    return seed


def _discard(folder: Path) -> None:
    """The manifest goes last, so that a kill meanwhile leaves a folder that can go on."""
    for file in (*checkpoints(folder), *(pulls_file(folder, direction) for direction in BOTH)):
        file.unlink(missing_ok=True)
    remove_seeds(folder)
    (folder / MANIFEST).unlink()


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
            passed = self._frames[direction] == self._job.saved_frames[place]
            for window in np.flatnonzero(passed).tolist():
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


def _check_finished(folder: Path) -> None:
    failed = sum(netcdf.read_ends(pulls_file(folder, direction)).failed for direction in BOTH)
    if failed:
        raise InputError(
            f"{failed} of the pulls that start the windows blew up. Use a shorter time step, a "
            "softer spring or a longer hold, in a new folder."
        )
