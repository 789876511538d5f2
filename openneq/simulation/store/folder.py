"""An output folder in use: its trajectory files and its checkpoints.

A batch goes to its file before its task is saved. A kill between the two makes the task run that
batch again, and the file then takes no trajectory that it has already.
"""

import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from openneq.data.ensemble import difference
from openneq.data.stored_findings import findings_of
from openneq.files import remove_drafts
from openneq.findings import add_finding, warn_corrected
from openneq.io.native import header, netcdf, writer
from openneq.io.native.run_folder import (
    DIRECTIONS,
    MANIFEST,
    STATE,
    preliminary_files,
    pulls_file,
    record_study,
)
from openneq.protocols.values import digest
from openneq.simulation.driving.recording import layout, records
from openneq.simulation.job import Direction, Job
from openneq.simulation.parallel.stages import Outcome
from openneq.simulation.parallel.task import Task
from openneq.simulation.store.coordinates import FrameBuffer
from openneq.simulation.store.locks import locked
from openneq.simulation.store.manifest import refusal

_TASK = re.compile("(forward|reverse)-[0-9a-f]{16}")


@contextmanager
def held(path: Path) -> Iterator[None]:
    """Sole use of a folder that has been claimed."""
    with locked(path / STATE / "run.lock", path, wait=False):
        remove_drafts(path)
        remove_drafts(path / STATE)
        yield


def recall_findings(path: Path) -> None:
    """Those of its pilots and seeds, which a resumed run skips and so would not see again."""
    for file in preliminary_files(path):
        for doubt in findings_of(netcdf.read_layout(file)):
            add_finding(*doubt)


def release(path: Path) -> bool:
    """If no dynamics have run, give the folder up, so that a mended study can have it.

    Returns whether it is free now.
    """
    files = [file for way in DIRECTIONS if (file := pulls_file(path, way)).exists()]
    if _checkpoints(path) or any(map(netcdf.read_indices, files)):
        return False
    for file in (*files, path / MANIFEST):
        file.unlink(missing_ok=True)
    return True


def _checkpoints(path: Path) -> list[Path]:
    return sorted(file for file in (path / STATE).glob("*.npz") if _TASK.fullmatch(file.stem))


class Folder:
    def __init__(self, path: Path, job: Job, directions: Sequence[Direction]) -> None:
        self.path, self._job, self._state = path, job, path / STATE
        self.files = {direction: pulls_file(path, direction) for direction in directions}
        self.stored: dict[Direction, set[int]] = {}
        self._unnoted: dict[Direction, Mapping[str, str]] = {}  # the headers of pulls yet to come

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with held(self.path):
            for direction, file in self.files.items():
                self.stored[direction] = netcdf.read_indices(file) if file.exists() else set()
            yield

    def unfinished(self, wanted: range) -> tuple[list[Task], dict[Direction, list[int]]]:
        """The tasks that can go on, and the trajectories that no task has yet taken on."""
        missing = {direction: set(wanted) - have for direction, have in self.stored.items()}
        if self._job.reverse_steps:  # a forward task gives both
            missing = {"forward": missing["forward"] | missing["reverse"]}
        tasks = []
        for checkpoint in _checkpoints(self.path):
            task = self._checkpoint(checkpoint)
            open_here = missing.get(task.direction, set()) if task else set()
            if task and task.job == self._job.key and open_here & set(task.remaining):
                tasks.append(task)
                open_here -= set(task.remaining)
            else:
                checkpoint.unlink()
        return tasks, {direction: sorted(left) for direction, left in missing.items() if left}

    def count(self) -> int:
        return sum(map(len, self.stored.values()))

    def count_after(self, tasks: list[Task], missing: Mapping[Direction, list[int]]) -> int:
        """How many trajectories the files will hold when these have run."""
        total = 0
        for direction, have in self.stored.items():
            source = "forward" if self._job.reverse_steps else direction
            begun = (task.remaining for task in tasks if task.direction == source)
            total += len(have.union(missing.get(source, ()), *begun))
        return total

    def start_files(self, provenance: Mapping[str, object], users: Mapping[str, str]) -> None:
        job = self._job
        if not any(pulls_file(self.path, way).exists() for way in DIRECTIONS):
            record_study(self.path, users)
        for direction, file in self.files.items():
            protocol = job.protocol.reversed() if direction == "reverse" else job.protocol
            more = {**users, **provenance, "direction": direction}
            wanted = layout(protocol, job.timelines[direction], job.stepping, more)
            if not file.exists():
                writer.create(file, wanted)
            elif different := difference(netcdf.read_layout(file), wanted):
                raise refusal(self.path, f"in {file.name}, {different}")
            else:
                header.add_users_entries(file, users)
                self._unnoted[direction] = wanted.metadata

    def keep(self, outcome: Outcome) -> None:
        task = outcome.task
        self._keep_coordinates(outcome)
        for direction, rows in outcome.rows.items():
            stored = self.stored[direction]
            new = {copy: i for copy, i in enumerate(outcome.indices) if i not in stored}
            indices = list(new.values())
            identity = {
                "index": indices,
                "seed": task.seed % (2**31 - 1),
                "ids": [digest(f"{task.seed} {direction} {i}") for i in indices],
            }
            batch = records(self._job.protocol, rows[:, list(new)], **identity)
            if indices and direction in self._unnoted:
                header.note_circumstances(self.files[direction], self._unnoted.pop(direction))
            writer.append(self.files[direction], batch)
            stored.update(indices)
        if task.done:
            for leftover in sorted(self._state.glob(f"{task.name}.*")):
                leftover.unlink()
        else:
            self.save(task)

    def save(self, task: Task) -> None:
        task.save(self._state / f"{task.name}.npz")

    def release(self) -> None:
        release(self.path)

    def _keep_coordinates(self, outcome: Outcome) -> None:
        for (direction, place), block in outcome.coordinates.items():
            self._buffer(outcome.task, direction).add(place, block)
        for direction in outcome.rows if self._job.saved_frames else ():
            new = [(c, i) for c, i in enumerate(outcome.indices) if i not in self.stored[direction]]
            names = {copy: f"{direction}-{i:05}.dcd" for copy, i in new}
            self._buffer(outcome.task, direction).write_files(
                len(outcome.indices), self.path, names
            )

    def _buffer(self, task: Task, direction: Direction) -> FrameBuffer:
        return FrameBuffer(self._state / f"{task.name}.pulled-{direction}", self._job)

    def _checkpoint(self, path: Path) -> Task | None:
        try:
            return Task.load(path)
        except (zipfile.BadZipFile, EOFError, ValueError, LookupError, TypeError):
            warn_corrected(
                f"The checkpoint {path} is damaged, so its unfinished pulls start again."
            )
            return None
