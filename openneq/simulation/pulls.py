"""Filling a folder with the pulls of a job."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from openneq.english import counted
from openneq.errors import InputError
from openneq.findings import collecting_for_run
from openneq.io.native import header
from openneq.io.native.run_folder import record_speed
from openneq.protocols.watch import Watch
from openneq.simulation.job import Direction, Job
from openneq.simulation.own_starts import with_starts_dealt
from openneq.simulation.parallel.partition import partition, reassign
from openneq.simulation.parallel.progress import tracking
from openneq.simulation.parallel.stages import Outcome
from openneq.simulation.parallel.task import Task
from openneq.simulation.parallel.tuning import allocate
from openneq.simulation.parallel.workers import run_tasks
from openneq.simulation.setup import Setup, provenance
from openneq.simulation.store.coordinates import write_topology
from openneq.simulation.store.folder import Folder
from openneq.simulation.store.manifest import claim
from openneq.stops import exit_on_sigterm, stops_unwrapped

log = logging.getLogger("openneq")


def run_pulls(
    job: Job,
    wanted: range,
    directions: Sequence[Direction],
    output: Path,
    setup: Setup,
    keeper: Callable[[Path, Job, Sequence[Direction]], Folder] = Folder,
) -> Path:
    """Runs those that the folder lacks. Gives the folder, which for a shard may lie in `output`."""
    path, seed = claim(output, job.study, setup.seed, setup.shard)
    folder, request = keeper(path, job, directions), setup.request
    say = log.debug if setup.title else log.info

    watch = Watch(job.protocol, job.system, job.starts["forward"].positions)

    def store_findings() -> None:
        for file in filter(Path.exists, folder.files.values()):
            header.add_findings(file, [*job.findings, *found])

    def keep(outcome: Outcome) -> None:
        known = len(found)
        for snapshot in (outcome.task.chain, outcome.task.batch):
            if snapshot is not None:
                watch.look(snapshot.positions, snapshot.box)
        if len(found) > known:
            store_findings()
        setup.counter.note(outcome.task.name, outcome.task.effort)
        folder.keep(outcome)
        show(outcome.task, f"{folder.count()} of {total} pulls done")
        setup.counter.checkpoint()

    with exit_on_sigterm(), stops_unwrapped(), folder.in_use(), collecting_for_run() as found:
        tasks, missing = folder.unfinished(wanted)
        if job.own_starts:
            job = with_starts_dealt(job, wanted.stop, folder)
        if not (counts := _still_to_run(tasks, missing)):
            store_findings()
            say(f"{path} holds all its trajectories already.")
            return path
        allocation = allocate(job, request, setup.platform, setup.devices, counts)
        sharing = len(allocation.slots), allocation.pack
        if tasks:
            missing = reassign(tasks, missing, wanted, *sharing, asked_pack=request.pack)
        left, total = sum(_still_to_run(tasks, missing)), folder.count_after(tasks, missing)
        if tasks or folder.count():
            say(f"Going on in {path}, with {counted(left, 'pull')} to finish.")
        say(f"{allocation}; the trap moves every {counted(job.stride, 'step')}.")
        new = partition(job, tasks, missing, *sharing, seed)
        steps = sum(max(task.total_effort(job) - task.effort, 0) for task in tasks + new)
        setup.counter.expect(steps)
        platform = {"platform": allocation.slots[0].platform}
        folder.start_files(provenance(job, seed) | platform, setup.entries)
        store_findings()
        if setup.structure is not None:
            write_topology(setup.structure, path)
        for task in tasks:
            folder.save(task)
        began = time.perf_counter()
        try:
            with tracking(job, tasks + new, setup.progress, setup.title) as show:
                run_tasks(job, tasks + new, allocation.slots, request.executor, keep)
        except InputError:
            if setup.shard[1] == 1:  # other shards rely on the claim
                folder.release()
            raise
        record_speed(path, steps * job.timestep, time.perf_counter() - began)
    return path


def _still_to_run(tasks: list[Task], missing: Mapping[Direction, list[int]]) -> list[int]:
    counts = {direction: len(indices) for direction, indices in missing.items()}
    for task in tasks:
        counts[task.direction] = counts.get(task.direction, 0) + len(task.remaining)
    return list(counts.values())
