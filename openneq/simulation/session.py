"""One call's use of an output folder: its claim and lock, its hardware, its findings, its steps.

Apart from the claim, nothing is written until the first dynamics have come back. So a call that
fails, is refused or is stopped before that leaves the folder as it was.
"""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from openneq.findings import Finding, collecting_for_run
from openneq.io.native import header
from openneq.io.native.run_folder import STATE, pulls_file, record_speed, record_study
from openneq.protocols.watch import Watch
from openneq.simulation.job import Job
from openneq.simulation.parallel.progress import Efforts, ProgressDisplay
from openneq.simulation.parallel.tuning import Allocation, allocate
from openneq.simulation.setup import Setup, provenance
from openneq.simulation.store.coordinates import write_topology
from openneq.simulation.store.folder import held
from openneq.simulation.store.manifest import claim, is_taken, withdraw_claim
from openneq.stops import exit_on_sigterm, stops_unwrapped

log = logging.getLogger("openneq")


@dataclass
class Session:
    job: Job
    setup: Setup
    path: Path
    seed: int
    directions: Sequence[str]
    found: list[Finding]

    def __post_init__(self) -> None:
        job = self.job
        self.watch = Watch(job.protocol, job.system, job.starts["forward"].positions)
        self._stored_findings = -1
        self._start_writing: Callable[[], None] | None = None

    def say(self, message: str) -> None:
        """A part of a larger run leaves the talking to that."""
        log.log(logging.DEBUG if self.setup.title else logging.INFO, message)

    def allocate(self, counts: list[int], steps: int | None = None) -> Allocation:
        setup = self.setup
        return allocate(self.job, setup.request, setup.platform, setup.devices, counts, steps)

    def header(self, allocation: Allocation) -> dict[str, object]:
        """The entries for the files, the user's among them."""
        platform = allocation.slots[0].platform
        return {**self.setup.entries, **provenance(self.job, self.seed), "platform": platform}

    @contextmanager
    def running(
        self, efforts: Efforts, start_writing: Callable[[], None]
    ) -> Iterator[ProgressDisplay]:
        """For the dynamics. `start_writing` is called before their first checkpoint."""
        progress = ProgressDisplay(self.job, efforts, self.setup.request.progress, self.setup.title)
        steps = progress.steps_left
        self.setup.counter.expect(steps)
        self._start_writing, began = start_writing, time.perf_counter()
        with progress.listening():
            yield progress
        record_speed(self.path, steps * self.job.timestep, time.perf_counter() - began)

    @contextmanager
    def checkpoint(self, name: str, steps: int) -> Iterator[None]:
        """For saving the share of this name, which has taken so many steps in all."""
        if self._start_writing is not None:
            self._start_writing()
            self._start_writing = None
            self._write_records()
        self._store_findings()
        self.setup.counter.note(name, steps)
        yield
        self.setup.counter.checkpoint()

    def finish_without_running(self, content: str) -> None:
        """If the folder has all its trajectories or samples, which `content` names."""
        self._write_records()
        self._store_findings()
        self.say(f"{self.path} holds all its {content} already.")

    def _write_records(self) -> None:
        if not self.job.protocol.schedule.exchange:  # windows have it with their seeds
            record_study(self.path, self.setup.entries)
        if self.setup.structure is not None:
            write_topology(self.setup.structure, self.path)

    def _store_findings(self) -> None:
        if len(self.found) > self._stored_findings:
            files = (pulls_file(self.path, direction) for direction in self.directions)
            for file in filter(Path.exists, files):
                header.add_findings(file, [*self.job.findings, *self.found])
            self._stored_findings = len(self.found)


@contextmanager
def open_session(
    job: Job, study: dict[str, Any], output: Path, setup: Setup, directions: Sequence[str]
) -> Iterator[Session]:
    """The session's folder is `output`, or for a shard one inside that."""
    is_new = not is_taken(output) and setup.shard[1] == 1  # other shards rely on the claim
    new_folders = [each for each in (output / STATE, output) if not each.exists()]
    path, seed = claim(output, study, setup.seed, setup.shard)
    try:
        with exit_on_sigterm(), stops_unwrapped(), held(path), collecting_for_run() as found:
            try:
                yield Session(job, setup, path, seed, directions, found)
            except BaseException:
                if is_new:
                    withdraw_claim(path)
                raise
    finally:
        if not is_taken(output):
            _remove_empty(new_folders)


def _remove_empty(folders: Sequence[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            if folder.name == STATE:
                for lock in folder.glob("*.lock"):
                    lock.unlink()
            folder.rmdir()
