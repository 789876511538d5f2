"""Sharing the trajectories that are still wanted among tasks."""

import math
from collections.abc import Mapping

import numpy as np

from openneq.protocols.values import digest
from openneq.simulation.job import Direction, Job, Snapshot
from openneq.simulation.parallel.task import Task, evened, steps_per_pull, steps_to_prepare

_SPARE = 0.08  # of the pulls' cost, spent on equilibrating more independent chains
_FREE_ATOMS = 200  # a pack this small costs little more than its Python overhead
_MOST_SERIAL_CHAINS = 4
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples spread evenly, however many are taken


def reassign(
    tasks: list[Task],
    missing: Mapping[Direction, list[int]],
    wanted: range,
    workers: int,
    pack: int,
    asked_pack: int | None,
) -> dict[Direction, list[int]]:
    """`missing`, with what resumed tasks give up: they were cut for other hardware or sizes."""
    left = {task.direction: list[int]() for task in tasks} | dict(missing)
    fair = math.ceil(len(wanted) / tasks_per_direction(workers, len(left)))
    for task in tasks:
        misfit = asked_pack and task.pack != pack and not asked_pack / 2 < task.pack <= asked_pack
        if misfit or any(index not in wanted for index in task.remaining):
            surplus = task.shorten(1)
        else:
            surplus = task.shorten(fair) if len(task.remaining) > 2 * fair else []
        left[task.direction] = left[task.direction] + [i for i in surplus if i in wanted]
    return {direction: sorted(indices) for direction, indices in left.items() if indices}


def partition(
    job: Job,
    resumed: list[Task],
    missing: Mapping[Direction, list[int]],
    workers: int,
    pack: int,
    seed: int,
) -> list[Task]:
    """New tasks that keep their share of the workers busy, with the directions taking turns."""
    new, old = sum(map(len, missing.values())), sum(len(task.remaining) for task in resumed)
    workers = math.ceil(workers * new / (new + old))
    tasks = []
    for direction, indices in missing.items():
        count = tasks_per_direction(workers, len(missing))
        if job.has_own_starts(direction):
            count *= math.ceil(len(indices) / pack / count)  # one batch each
        elif pack == 1:  # a task then has one chain, so more chains take more tasks
            chains = min(_chains(job, direction, len(indices)), _MOST_SERIAL_CHAINS)
            count *= max(1, chains // count)
        shares = np.array_split(indices, min(count, len(indices)))
        if job.has_own_starts(direction):
            shares = _interleaved(indices, len(shares))
        for turn, share in enumerate(shares):
            tasks.append((turn, _task(job, direction, share, pack, seed)))
    return [task for _, task in sorted(tasks, key=lambda pair: pair[0])]


def _interleaved(indices: list[int], count: int) -> list[np.ndarray]:
    """So that the pulls of a run that is not finished are spread over all the starts too."""
    order = np.argsort(np.arange(count) * _GOLDEN_RATIO % 1)
    return [np.array(indices[first::count]) for first in order]


def tasks_per_direction(workers: int, directions: int) -> int:
    return workers // math.gcd(workers, directions)


def _task(job: Job, direction: Direction, share: np.ndarray, pack: int, seed: int) -> Task:
    own_seed = int(digest(f"{seed} {job.key} {direction} {share.tolist()}"), 16)
    if job.has_own_starts(direction):
        starts = [job.own_starts[index % len(job.own_starts)] for index in share]
        positions = np.array([start.positions for start in starts])
        chain = Snapshot(positions, np.zeros_like(positions), starts[0].box)
        task = Task(job.key, direction, share.tolist(), pack, len(share), own_seed, chain=chain)
        task.anchors = starts[0].positions if job.own_anchors else None
        return task
    chains = evened(len(share), min(pack, _chains(job, direction, len(share))))
    # Chains take turns to give starts. Numbering each chain's starts in a row lets analysis
    # measure their correlation from the order in the file.
    indices = np.empty_like(share)
    indices[np.argsort(np.arange(len(share)) % chains, kind="stable")] = share
    return Task(job.key, direction, indices.tolist(), pack, chains, own_seed)


def _chains(job: Job, direction: Direction, trajectories: int) -> int:
    """How many equilibrations these trajectories can afford."""
    budget = trajectories * max(_SPARE * steps_per_pull(job), job.spacing)
    chains = max(
        1, int(budget / max(1, steps_to_prepare(job, direction))), _FREE_ATOMS // job.atoms
    )
    return min(chains, job.most_chains or chains)
