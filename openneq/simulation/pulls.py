"""Filling a folder with the pulls of a job."""

import json
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from openneq.data.correlation import inefficiency
from openneq.english import counted
from openneq.errors import InputError
from openneq.files import write_text
from openneq.findings import warn_harmless
from openneq.io.native import netcdf
from openneq.simulation.job import Direction, Job
from openneq.simulation.own_starts import TOTALS, deal_starts
from openneq.simulation.parallel.hardware import Hardware
from openneq.simulation.parallel.partition import partition, reassign
from openneq.simulation.parallel.stages import advance
from openneq.simulation.parallel.task import Task
from openneq.simulation.parallel.workers import Workers
from openneq.simulation.session import Session, open_session
from openneq.simulation.setup import Setup
from openneq.simulation.store.coordinates import name_lost_coordinates
from openneq.simulation.store.folder import Folder

Missing = Mapping[Direction, list[int]]  # the trajectories that no task has taken on


def run_pulls(
    job: Job,
    wanted: range,
    directions: Sequence[Direction],
    output: Path,
    setup: Setup,
    keeper: Callable[[Path, Job, Sequence[Direction]], Folder] = Folder,
) -> Path:
    """Runs those that the folder lacks. Gives the folder, which for a shard may lie in `output`."""
    with open_session(job, job.study, output, setup, directions) as session:
        folder = keeper(session.path, job, directions)
        _fill(session, folder, wanted)
        if setup.structure is not None:
            name_lost_coordinates(session.path)
        return session.path


def _fill(session: Session, folder: Folder, wanted: range) -> None:
    resumed, missing = folder.unfinished(wanted)
    job, totals = deal_starts(session.job, wanted.stop, folder)
    counts = _still_to_run(resumed, missing)
    if not counts:
        folder.remove_stale_checkpoints()
        session.finish_without_running("trajectories")
        return

    allocation, asked_pack = session.allocate(counts), session.setup.request.pack
    workers, pack = len(allocation.slots), allocation.pack
    if resumed:
        missing = reassign(resumed, missing, wanted, workers, pack, asked_pack)
    layouts = folder.layouts(session.header(allocation))
    if resumed or folder.count():
        left = sum(_still_to_run(resumed, missing))
        session.say(f"Going on in {folder.path}, with {counted(left, 'pull')} to finish.")
    session.say(f"{allocation}; the trap moves every {counted(job.stride, 'step')}.")

    def start_writing() -> None:
        folder.remove_stale_checkpoints()
        folder.start_files(layouts, session.setup.entries)
        if totals:  # so that a run that is extended deals its earlier pulls the same starts
            write_text(folder.path / TOTALS, json.dumps(totals))
        for task in resumed:  # which may have given up trajectories to new tasks
            folder.save(task)

    tasks = resumed + partition(job, resumed, missing, workers, pack, session.seed)
    _run_tasks(session, folder, tasks, allocation.slots, start_writing)


def _run_tasks(
    session: Session,
    folder: Folder,
    tasks: list[Task],
    slots: list[Hardware],
    start_writing: Callable[[], None],
) -> None:
    job, waiting, total = session.job, deque(tasks), folder.count_after(tasks)
    efforts = {task.name: (task.effort, task.total_effort(job)) for task in tasks}
    with (
        session.running(efforts, start_writing) as progress,
        Workers(slots, session.setup.request.executor, len(tasks)) as workers,
    ):
        for outcome in workers.results(advance, job, waiting):
            task = outcome.task
            for snapshot in filter(None, (task.chain, task.batch)):
                session.watch.look(snapshot.positions, snapshot.box)
            with session.checkpoint(task.name, task.effort):
                folder.keep(outcome)
                count = f"{folder.count()} of {total} pulls done"
                progress.at_checkpoint(task.heartbeat(), task.done, count)
            if not task.done:  # it gives way to the others once a batch is through
                (waiting.append if outcome.rows else waiting.appendleft)(task)


def _still_to_run(tasks: list[Task], missing: Missing) -> list[int]:
    """How many in each direction."""
    counts = {direction: len(indices) for direction, indices in missing.items()}
    for task in tasks:
        counts[task.direction] = counts.get(task.direction, 0) + len(task.remaining)
    return list(counts.values())


def review_pulls(file: Path) -> None:
    """Say what the user should know before analysing."""
    ends = netcdf.read_ends(file)
    advice = "Try a shorter time step, a softer spring or better starting coordinates."
    if ends.failed and not len(ends):
        raise InputError(f"Every trajectory in {file} blew up. {advice}")
    if ends.failed:
        warn_harmless(
            f"{ends.failed} of {ends.failed + len(ends)} trajectories in {file} blew up. They are "
            f"recorded as failed and not replaced, and count against the verdict. {advice}"
        )
    factor = inefficiency(ends)
    if factor > 1:
        warn_harmless(
            f"The starting states in {file} are correlated: about {factor:.1f} in a row count as "
            "one. The error bars allow for that; a longer spacing would make better use of pulls."
        )
