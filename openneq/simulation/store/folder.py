"""An output folder in use: its trajectory files and its checkpoints.

A batch goes to its file before its task is saved. A kill between the two makes the task run that
batch again, and the file then takes no trajectory that it has already.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from openneq.data.ensemble import PathEnsemble, difference
from openneq.data.stored_findings import findings_of
from openneq.files import remove_drafts
from openneq.findings import add_finding, warn_corrected
from openneq.io.native import header, netcdf, writer
from openneq.io.native.run_folder import STATE, preliminary_files, pulls_file
from openneq.protocols.values import digest
from openneq.simulation.driving.recording import layout, records
from openneq.simulation.job import Direction, Job
from openneq.simulation.parallel.stages import Outcome
from openneq.simulation.parallel.task import Task
from openneq.simulation.store.arrays import DAMAGE
from openneq.simulation.store.coordinates import FrameBuffer
from openneq.simulation.store.locks import locked
from openneq.simulation.store.manifest import refusal

_TASK = re.compile("(forward|reverse)-[0-9a-f]{16}")


@contextmanager
def held(path: Path) -> Iterator[None]:
    """Sole use of a folder that has been claimed."""
    with locked(path / STATE / "run.lock", path, patience=0):
        remove_drafts(path)
        remove_drafts(path / STATE)
        yield


def recall_findings(path: Path) -> None:
    """Those of its pilots and seeds, which a resumed run skips and so would not see again."""
    for file in preliminary_files(path):
        for finding in findings_of(netcdf.read_layout(file)):
            add_finding(*finding)


def checkpoints(path: Path) -> list[Path]:
    return sorted(file for file in (path / STATE).glob("*.npz") if _TASK.fullmatch(file.stem))


class Folder:
    def __init__(self, path: Path, job: Job, directions: Sequence[Direction]) -> None:
        self.path, self._job, self._state = path, job, path / STATE
        self.files = {direction: pulls_file(path, direction) for direction in directions}
        self.stored = {
            direction: netcdf.read_indices(file) if file.exists() else set()
            for direction, file in self.files.items()
        }
        self._stale: list[Path] = []  # checkpoints that will not go on
        self._unnoted: dict[Direction, Mapping[str, str]] = {}  # the headers of pulls yet to come

    def unfinished(self, wanted: range) -> tuple[list[Task], dict[Direction, list[int]]]:
        """The tasks that can go on, and the trajectories that no task has yet taken on."""
        missing = {direction: set(wanted) - have for direction, have in self.stored.items()}
        if self._job.reverse_steps:  # a forward task gives both
            missing = {"forward": missing["forward"] | missing["reverse"]}
        tasks = []
        for checkpoint in checkpoints(self.path):
            task = self._resumable(checkpoint)
            if task is None or missing.get(task.direction, set()).isdisjoint(task.remaining):
                self._stale.append(checkpoint)
            else:
                tasks.append(task)
                missing[task.direction] -= set(task.remaining)
        return tasks, {direction: sorted(left) for direction, left in missing.items() if left}

    def remove_stale_checkpoints(self) -> None:
        for checkpoint in self._stale:
            self._remove_checkpoint(checkpoint.stem)

    def count(self) -> int:
        return sum(map(len, self.stored.values()))

    def count_after(self, tasks: list[Task]) -> int:
        """How many trajectories the files will hold when these have run."""
        total = 0
        for direction, have in self.stored.items():
            source = "forward" if self._job.reverse_steps else direction
            due = (task.remaining for task in tasks if task.direction == source)
            total += len(have.union(*due))
        return total

    def layouts(self, entries: Mapping[str, object]) -> dict[Direction, PathEnsemble]:
        """What each file is to hold, with these in its header. One that differs is refused."""
        job, layouts = self._job, {}
        for direction, file in self.files.items():
            protocol = job.protocol.reversed() if direction == "reverse" else job.protocol
            more = {**entries, "direction": direction}
            layouts[direction] = layout(protocol, job.timelines[direction], job.stepping, more)
            if file.exists():
                different = difference(netcdf.read_layout(file), layouts[direction])
                if different:
                    raise refusal(self.path, f"in {file.name}, {different}")
        return layouts

    def start_files(
        self, layouts: Mapping[Direction, PathEnsemble], users: Mapping[str, str]
    ) -> None:
        for direction, file in self.files.items():
            if file.exists():
                header.add_users_entries(file, users)
                self._unnoted[direction] = layouts[direction].metadata
            else:
                writer.create(file, layouts[direction])

    def keep(self, outcome: Outcome) -> None:
        task = outcome.task
        self._keep_coordinates(outcome)
        for direction, rows in outcome.rows.items():
            new = self._not_yet_stored(outcome, direction)
            indices, seed = list(new.values()), task.seed % (2**31 - 1)
            ids = [digest(f"{task.seed} {direction} {i}") for i in indices]
            batch = records(
                self._job.protocol, rows[:, list(new)], index=indices, seed=seed, ids=ids
            )
            if indices and direction in self._unnoted:
                header.note_circumstances(self.files[direction], self._unnoted.pop(direction))
            writer.append(self.files[direction], batch)
            self.stored[direction].update(indices)
        if task.done:
            self._remove_checkpoint(task.name)
        else:
            self.save(task)

    def save(self, task: Task) -> None:
        task.save(self._state / f"{task.name}.npz")

    def _remove_checkpoint(self, name: str) -> None:
        for file in sorted(self._state.glob(f"{name}.*")):  # the task first, then its frames
            file.unlink()

    def _keep_coordinates(self, outcome: Outcome) -> None:
        for (direction, place), block in outcome.coordinates.items():
            self._buffer(outcome.task, direction).add(place, block)
        for direction in outcome.rows if self._job.saved_frames else ():
            new = self._not_yet_stored(outcome, direction)
            names = {copy: f"{direction}-{index:05}.dcd" for copy, index in new.items()}
            buffer = self._buffer(outcome.task, direction)
            buffer.write_files(len(outcome.indices), self.path, names)

    def _not_yet_stored(self, outcome: Outcome, direction: Direction) -> dict[int, int]:
        """The index of each such copy's trajectory."""
        return {c: i for c, i in enumerate(outcome.indices) if i not in self.stored[direction]}

    def _buffer(self, task: Task, direction: Direction) -> FrameBuffer:
        return FrameBuffer(self._state / f"{task.name}.pulled-{direction}", self._job)

    def _resumable(self, checkpoint: Path) -> Task | None:
        try:
            task = Task.load(checkpoint)
        except DAMAGE:
            damaged: Path | None = checkpoint
        else:
            if task.job != self._job.key:
                return None
            damaged = self._damaged_frames(task)
            if damaged is None:
                return task
        warn_corrected(f"The checkpoint {damaged} is damaged, so its unfinished pulls start again.")
        return None

    def _damaged_frames(self, task: Task) -> Path | None:
        """The file that has lost coordinates of the batch under way, if one has."""
        if task.batch is None:
            return None
        reached = {task.direction: 0 if task.tally is None else task.tally.frame}
        if task.forward_rows is not None:  # its steps are being undone
            reached = {"forward": len(task.forward_rows), "reverse": reached["forward"]}
        for direction, frames in reached.items():
            buffer = self._buffer(task, direction)
            if not buffer.holds(bisect_left(self._job.saved_frames, frames), len(task.batch)):
                return buffer.path
        return None
