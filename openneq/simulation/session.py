"""One call's use of an output folder: its claim and lock, its hardware, its findings, its steps.

Apart from the claim, nothing is written until the first dynamics have come back. So a call that
fails or is refused before that leaves the folder as it was.
"""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from openneq.data.ensemble import Array
from openneq.findings import Finding, collecting_for_run
from openneq.io.native import header
from openneq.io.native.run_folder import DIRECTIONS, STATE, pulls_file, record_speed, record_study
from openneq.protocols.watch import Watch
from openneq.simulation.job import Job
from openneq.simulation.parallel.progress import Tracked, tracking
from openneq.simulation.parallel.tuning import Allocation, allocate
from openneq.simulation.setup import Setup, provenance
from openneq.simulation.store.coordinates import write_topology
from openneq.simulation.store.folder import held
from openneq.simulation.store.manifest import claim, is_taken, withdraw_claim
from openneq.stops import exit_on_sigterm, stops_unwrapped

log = logging.getLogger("openneq")


class Session:
    def __init__(
        self,
        job: Job,
        setup: Setup,
        path: Path,
        seed: int,
        directions: Sequence[str],
        found: list[Finding],
    ) -> None:
        self.job, self.setup, self.path, self.seed = job, setup, path, seed
        self._files = [pulls_file(path, direction) for direction in directions]
        self._found, self._stored_findings = found, -1
        self._watch = Watch(job.protocol, job.system, job.starts["forward"].positions)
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

    def watch(self, positions: Array, box: Array) -> None:
        self._watch.look(positions, box)

    @contextmanager
    def running(
        self, shares: Sequence[Tracked], start_writing: Callable[[], None]
    ) -> Iterator[Callable[[Tracked, str], None]]:
        """For the dynamics. Gives the function that shows a share's progress."""
        job, setup = self.job, self.setup
        steps = sum(max(share.total_effort(job) - share.effort, 0) for share in shares)
        setup.counter.expect(steps)
        self._start_writing, began = start_writing, time.perf_counter()
        with tracking(job, shares, setup.progress, setup.title) as show:
            yield show
        record_speed(self.path, steps * job.timestep, time.perf_counter() - began)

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
        if len(self._found) > self._stored_findings:
            for file in filter(Path.exists, self._files):
                header.add_findings(file, [*self.job.findings, *self._found])
            self._stored_findings = len(self._found)


@contextmanager
def open_session(
    job: Job,
    study: dict[str, Any],
    output: Path,
    setup: Setup,
    directions: Sequence[str] = DIRECTIONS,
) -> Iterator[Session]:
    """The session's folder is `output`, or for a shard one inside that."""
    is_new = not is_taken(output) and setup.shard[1] == 1  # other shards rely on the claim
    new_folders = [each for each in (output / STATE, output) if not each.exists()]
    path, seed = claim(output, study, setup.seed, setup.shard)
    try:
        with exit_on_sigterm(), stops_unwrapped(), held(path), collecting_for_run() as found:
            try:
                yield Session(job, setup, path, seed, directions, found)
            except Exception:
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
