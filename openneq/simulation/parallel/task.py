"""A task: one worker's share of the trajectories, as state that can stop and go on anywhere.

It prepares and equilibrates its own chains, draws starting states from them, and pulls these in
batches. `stages.advance` moves it on to its next checkpoint, which the runner saves.
"""

import json
import math
from dataclasses import dataclass, field, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from openneq.data.ensemble import Array
from openneq.simulation.driving.work import Tally
from openneq.simulation.job import Direction, Job, Snapshot
from openneq.simulation.parallel.heartbeat import Heartbeat
from openneq.simulation.store.arrays import load_arrays, save_arrays


@dataclass
class Task:
    job: str  # its key
    direction: Direction
    indices: list[int]  # of its trajectories, in the order in which their starts are drawn
    pack: int
    chains: int
    seed: int
    stage: str = "minimize"
    clock: int = 0  # steps into the stage
    finished: int = 0  # trajectories
    checkpoints: int = 0  # reached so far
    effort: int = 0  # steps so far, summed over copies
    chain: Snapshot | None = None
    waiting: Snapshot | None = None  # starts drawn and not yet pulled
    batch: Snapshot | None = None
    tally: Tally | None = None
    forward_rows: Array | None = None  # of a multistep batch whose steps are being undone
    step_ends: list[Snapshot] = field(default_factory=list)
    anchors: Array | None = None  # its own start, where that is what position restraints hold

    @property
    def name(self) -> str:
        return f"{self.direction}-{self.seed:016x}"

    @property
    def done(self) -> bool:
        return self.finished == len(self.indices)

    @property
    def remaining(self) -> list[int]:
        return self.indices[self.finished :]

    @property
    def next_batch(self) -> list[int]:
        """Batches are as equal as can be, since a small one wastes the pack."""
        return self.remaining[: evened(len(self.remaining), self.pack)]

    def heartbeat(self) -> Heartbeat:
        pulls = 0 if self.batch is None else len(self.batch)
        return Heartbeat(self.name, self.stage, self.effort, pulls, self.clock)

    def shorten(self, least: int) -> list[int]:
        """Keep whole batches that hold `least` more trajectories, and give up the others."""
        self.pack = len(self.next_batch)  # the batch under way must keep its size
        end = self.finished + self.pack * math.ceil(least / self.pack)
        self.indices, surplus = self.indices[:end], self.indices[end:]
        return surplus

    def total_effort(self, job: Job) -> int:
        draws = math.ceil(len(self.indices) / self.chains) * job.spacing
        pulls = len(self.indices) * steps_per_pull(job)
        return self.chains * (steps_to_prepare(job, self.direction) + draws) + pulls

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {}
        outline = json.dumps(_flatten(self, arrays))
        save_arrays(path, {"outline": outline, **arrays})

    @staticmethod
    def load(path: Path) -> "Task":
        arrays = load_arrays(path)
        task: Task = _restore(json.loads(str(arrays["outline"])), arrays)
        return task


def evened(total: int, most: int) -> int:
    """The smallest size that still covers `total` in as few rounds as `most` does."""
    return math.ceil(total / math.ceil(total / most))


def steps_to_prepare(job: Job, direction: Direction) -> int:
    return job.equilibration + (0 if direction in job.starts else job.timelines["forward"].length)


def steps_per_pull(job: Job) -> int:
    timeline = job.timelines["forward"]
    if not job.reverse_steps or timeline.segments is None:
        return timeline.length
    moving = np.diff(timeline.steps[timeline.frames[timeline.segments]]).sum()
    return timeline.length + job.hold + int(moving)


# The names in a checkpoint are those of the first release, so that its runs go on.
_STORED_AS = {"Task": "Lane", "checkpoints": "shifts"}
_OWN_NAMES = {stored: own for own, stored in _STORED_AS.items()}
_CLASSES = {"Lane": Task, "Snapshot": Snapshot, "Tally": Tally}


def _flatten(value: Any, arrays: dict[str, Any]) -> Any:
    """As JSON that points into `arrays`, so that loading a checkpoint unpickles nothing."""
    if isinstance(value, np.ndarray):
        key = f"array{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if is_dataclass(value):
        kind, own = type(value).__name__, vars(value).items()
        parts = {_STORED_AS.get(name, name): _flatten(part, arrays) for name, part in own}
        return {"class": _STORED_AS.get(kind, kind), "fields": parts}
    return [_flatten(item, arrays) for item in value] if isinstance(value, list) else value


def _restore(value: Any, arrays: Any) -> Any:
    if isinstance(value, dict) and "array" in value:
        return arrays[value["array"]]
    if isinstance(value, dict):
        stored = value["fields"].items()
        parts = {_OWN_NAMES.get(name, name): _restore(part, arrays) for name, part in stored}
        return _CLASSES[value["class"]](**parts)
    return [_restore(item, arrays) for item in value] if isinstance(value, list) else value
