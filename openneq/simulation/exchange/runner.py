"""Filling a folder with the samples of windows that exchange.

Samples go to the file before the walkers are saved. After a kill between the two, those samples
are drawn again and replace the first ones.
"""

import logging
import time
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from openneq.english import counted
from openneq.errors import InputError
from openneq.findings import collecting_for_run
from openneq.io.native import header, netcdf, writer
from openneq.io.native.run_folder import COORDINATES, SEEDS, WALKERS, pulls_file, record_speed
from openneq.protocols.schedule import window_centers
from openneq.protocols.values import digest
from openneq.protocols.watch import Watch
from openneq.simulation.driving.recording import window_layout
from openneq.simulation.engine.engine import repeatable
from openneq.simulation.exchange.block import advance
from openneq.simulation.exchange.ladder import Ladder, count_blocks
from openneq.simulation.exchange.seeding import PULLS, remove_seeds, seed_walkers
from openneq.simulation.job import Job
from openneq.simulation.parallel import stages
from openneq.simulation.parallel.progress import tracking
from openneq.simulation.parallel.tuning import Allocation, allocate
from openneq.simulation.parallel.workers import Workers
from openneq.simulation.setup import Setup, provenance
from openneq.simulation.store.coordinates import write_frames, write_topology
from openneq.simulation.store.folder import held
from openneq.simulation.store.manifest import claim
from openneq.stops import exit_on_sigterm, stops_unwrapped

log = logging.getLogger("openneq")

MAX_WALKERS, MAX_SAMPLES = 10_000, 200_000_000
_FEW_ATOMS = 200  # in all windows together, which one process steps faster than counted
_SAMPLES_IN_A_BLOCK = 50  # before it is cut anew, unless the run is long


@dataclass(frozen=True)
class Lengths:
    """In samples of each window, but `seeding` is the time of one pull through them in ps."""

    samples: int
    unsettled: int
    seeding: float
    unsettled_share: float = 0

    @classmethod
    def of(cls, job: Job) -> "Lengths":
        """The pulls take half as long as all the holds."""
        schedule, interval = job.protocol.schedule, job.stride * job.timestep
        hold, windows = schedule.durations[1:3].sum(), len(window_centers(schedule))
        unsettled, kept = round(hold / interval), max(round(schedule.durations[0] / interval), 2)
        seeding = windows * max(hold / (4 * PULLS), 10 * job.timestep)
        return cls(unsettled + kept, unsettled, seeding)


def check_size(job: Job, sets: int, lengths: Lengths) -> None:
    walkers = sets * len(window_centers(job.protocol.schedule))
    if walkers > MAX_WALKERS or walkers * lengths.samples > MAX_SAMPLES:
        raise InputError(
            f"{walkers:,} windows of {lengths.samples:,} samples are over the limit of "
            f"{MAX_WALKERS:,} windows and {MAX_SAMPLES:,} samples in all. Use fewer windows or "
            "trajectories, or a longer stride."
        )


def run_windows(
    job: Job, sets: int, output: Path, setup: Setup, lengths: Lengths | None = None
) -> Path:
    """Samples until the folder has enough. Gives it, which for a shard may lie in `output`."""
    lengths, windows = lengths or Lengths.of(job), len(window_centers(job.protocol.schedule))
    check_size(job, sets, lengths)
    path, seed = claim(output, job.study | {"trajectories": sets}, setup.seed, setup.shard)
    setup = replace(setup, seed=int(digest(f"{seed} {job.key} {setup.shard}"), 16) % (2**31 - 1))
    with exit_on_sigterm(), stops_unwrapped(), held(path), collecting_for_run() as found:
        if not (path / WALKERS).exists() and not pulls_file(path, "forward").exists():
            walkers = seed_walkers(job, sets, lengths.seeding, path / SEEDS, setup)
            Ladder(walkers, windows, job.stride, lengths.samples).save(path / WALKERS)
        remove_seeds(path / SEEDS)
        ladder = Ladder.load(path / WALKERS, windows, job.stride, lengths.samples)
        if ladder.done:
            header.add_findings(pulls_file(path, "forward"), [*job.findings, *found])
            (log.debug if setup.title else log.info)(f"{path} holds all its samples already.")
            return path
        steps = ladder.total_effort(job) - ladder.effort
        setup.counter.expect(steps)
        shared = steps * (len(ladder) * job.atoms > _FEW_ATOMS)
        allocation = allocate(
            job, setup.request, setup.platform, setup.devices, [len(ladder)], shared
        )
        log.info(f"{allocation}; the windows exchange every {counted(job.stride, 'step')}.")
        more = provenance(job, seed) | {"platform": allocation.slots[0].platform}
        _start_file(pulls_file(path, "forward"), job, ladder, lengths, setup, more)
        began = time.perf_counter()
        _sample(job, ladder, allocation, path, setup)
        record_speed(path, steps * job.timestep, time.perf_counter() - began)
    return path


def _start_file(
    file: Path, job: Job, ladder: Ladder, lengths: Lengths, setup: Setup, more: dict[str, object]
) -> None:
    ids = [digest(f"{setup.seed} {number}") for number in range(len(ladder) // ladder.windows)]
    layout = window_layout(job.protocol, job.stride, job.stepping, ids, {**setup.entries, **more})
    if file.exists():
        header.add_users_entries(file, setup.entries)
        header.note_circumstances(file, layout.metadata)
    else:
        writer.create_windows(
            file, layout, setup.seed or 0, lengths.unsettled, lengths.unsettled_share
        )
    with netcdf.opened(file) as opened:
        stored = netcdf.whole_samples(opened)
    ladder.taken = min(ladder.taken, stored)  # a file that was cut short is filled up again


def _sample(job: Job, ladder: Ladder, allocation: Allocation, path: Path, setup: Setup) -> None:
    count, packed = (
        count_blocks(len(ladder), len(allocation.slots), allocation.pack),
        allocation.pack > 1,
    )
    size = -(-len(ladder) // count)
    units = stages.step_units(job, size) if packed else size * stages.step_units(job, 1)
    most = ladder.goal if count == 1 else max(min(size**2, _SAMPLES_IN_A_BLOCK), ladder.goal // 200)
    counting, interval = repeatable(job, allocation.slots[0]), job.stride * job.timestep
    samples = stages.CHECKPOINT_UNITS // (job.stride * units) if counting else 2
    watch = Watch(job.protocol, job.system, job.starts["forward"].positions)
    with (
        Workers(allocation.slots[:count], setup.request.executor, count) as workers,
        tracking(job, [ladder], setup.progress, setup.title) as show,
        collecting_for_run() as found,
    ):
        while not ladder.done:
            began, first, samples = time.monotonic(), ladder.taken, int(np.clip(samples, 2, most))
            blocks = deque(ladder.blocks(count, samples, packed, setup.seed or 0))
            new = ladder.absorb(list(workers.results(advance, job, blocks)), job)
            stepped = time.monotonic()
            watch.look(ladder.walkers.positions, ladder.walkers.boxes[-1])
            header.add_findings(pulls_file(path, "forward"), [*job.findings, *found])
            setup.counter.note(f"{ladder.name} {setup.seed}", ladder.effort)
            writer.append_samples(pulls_file(path, "forward"), first, new)
            ladder.save(path / WALKERS)
            if setup.structure is not None:
                _write_structures(job, ladder, path, setup)
            if not counting:  # a checkpoint of many large walkers is dear
                seconds = max(stages.CHECKPOINT_SECONDS, 30 * (time.monotonic() - stepped))
                samples = round(samples * min(seconds / (stepped - began), 8))
            each = f"{ladder.taken * interval:.4g} of {ladder.goal * interval:.4g} ps"
            show(ladder, f"{each} in each of {ladder.windows} windows")
            setup.counter.checkpoint()


def _write_structures(job: Job, ladder: Ladder, path: Path, setup: Setup) -> None:
    """The latest coordinates in each window, as the frames of one file."""
    walkers = ladder.walkers[np.argsort(ladder.walkers.before)]
    atoms = walkers.positions if job.saved_atoms is None else walkers.positions[:, job.saved_atoms]
    write_topology(setup.structure, path)
    frames = np.concatenate([atoms, walkers.boxes], axis=1)
    write_frames(path / COORDINATES / "windows.dcd", frames, job)
