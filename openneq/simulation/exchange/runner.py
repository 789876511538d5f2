"""Filling a folder with the samples of windows that exchange.

Samples go to the file before the walkers are saved. After a kill between the two, those samples
are drawn again and replace the first ones.
"""

import logging
import math
import time
from collections import deque
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from openneq.english import counted
from openneq.errors import InputError
from openneq.findings import warn_corrected
from openneq.io.native import header, netcdf, writer
from openneq.io.native.run_folder import COORDINATES, MANIFEST, SEEDS, WALKERS, pulls_file
from openneq.protocols.schedule import windows_of
from openneq.protocols.values import digest
from openneq.simulation.driving.recording import window_layout
from openneq.simulation.engine.engine import repeatable
from openneq.simulation.exchange.block import NAME, advance
from openneq.simulation.exchange.seeding import PULLS, remove_seeds, seed_walkers
from openneq.simulation.exchange.state import ExchangeState, count_blocks
from openneq.simulation.job import Job
from openneq.simulation.parallel import stages
from openneq.simulation.parallel.tuning import Allocation
from openneq.simulation.parallel.workers import Workers
from openneq.simulation.session import Session, open_session
from openneq.simulation.setup import Setup
from openneq.simulation.store.coordinates import write_frames
from openneq.simulation.store.manifest import is_taken, refusal

log = logging.getLogger("openneq")

MAX_WALKERS, MAX_SAMPLES = 10_000, 200_000_000
_FEW_ATOMS = 200  # in all windows together, which one process steps faster than several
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
        windows, interval = windows_of(job.protocol.schedule), job.stride * job.timestep
        unsettled = round(windows.hold / interval)
        kept = max(round(windows.duration / interval), 2)
        seeding = len(windows) * max(windows.hold / (4 * PULLS), 10 * job.timestep)
        return cls(unsettled + kept, unsettled, seeding)


def check_size(job: Job, sets: int, lengths: Lengths) -> None:
    walkers = sets * len(job.windows)
    if walkers > MAX_WALKERS or walkers * lengths.samples > MAX_SAMPLES:
        raise InputError(
            f"{walkers:,} windows of {lengths.samples:,} samples are over the limit of "
            f"{MAX_WALKERS:,} windows and {MAX_SAMPLES:,} samples in all. Use fewer windows or "
            "trajectories, or a longer stride."
        )


def study_of_windows(job: Job, sets: int) -> dict[str, Any]:
    """For the manifest. Unlike pulls, a folder cannot take more sets later."""
    return job.study | {"trajectories": sets}


def run_windows(
    job: Job, sets: int, output: Path, setup: Setup, lengths: Lengths | None = None
) -> Path:
    """Samples until the folder has enough. Gives it, which for a shard may lie in `output`."""
    lengths = lengths or Lengths.of(job)
    check_size(job, sets, lengths)
    if is_taken(output / SEEDS) and not is_taken(output):
        raise refusal(output, f"it has {SEEDS} but no {MANIFEST}")
    with open_session(job, study_of_windows(job, sets), output, setup, ["forward"]) as session:
        seed = int(digest(f"{session.seed} {job.key} {setup.shard}"), 16) % (2**31 - 1)
        state = _starting_state(session, sets, lengths, seed)
        if state.done:
            session.finish_without_running("samples")
            _write_structures(session, state)
        else:
            _sample(session, state, lengths, seed)
        return session.path


def _starting_state(session: Session, sets: int, lengths: Lengths, seed: int) -> ExchangeState:
    """From the checkpoint, or else from new seeds."""
    job, path = session.job, session.path
    file, sizes = pulls_file(path, "forward"), (len(job.windows), job.stride, lengths.samples)
    if not (path / WALKERS).exists() and not file.exists():
        setup = replace(session.setup, seed=seed)
        walkers = seed_walkers(job, sets, lengths.seeding, path / SEEDS, setup)
        ExchangeState(walkers, *sizes).save(path / WALKERS)
    state, stored = ExchangeState.load(path / WALKERS, *sizes), 0
    if file.exists():
        with netcdf.opened(file) as opened:
            stored = netcdf.whole_samples(opened)
    remove_seeds(path / SEEDS)
    due = min(state.taken, state.goal)
    if stored < due:
        warn_corrected(
            f"{file} has lost {due - stored} of the {due} samples of each window, so they are "
            "drawn again."
        )
    state.taken = min(state.taken, stored)
    return state


def _sample(session: Session, state: ExchangeState, lengths: Lengths, seed: int) -> None:
    job, file = session.job, pulls_file(session.path, "forward")
    worth_sharing = len(state) * job.atoms > _FEW_ATOMS
    steps = state.total_effort - state.effort
    allocation = session.allocate([len(state)], steps if worth_sharing else 0)
    log.info(f"{allocation}; the windows exchange every {counted(job.stride, 'step')}.")
    count, packed = count_blocks(len(state), allocation), allocation.pack > 1
    pace, interval = _Pace(job, state, allocation, count), job.stride * job.timestep
    start_file = partial(_start_file, session, state, allocation, lengths, seed)
    with (
        session.running({NAME: (state.effort, state.total_effort)}, start_file) as progress,
        Workers(allocation.slots[:count], session.setup.request.executor, count) as workers,
    ):
        while not state.done:
            began, first = time.monotonic(), state.taken
            blocks = deque(state.blocks(count, pace.samples, packed, seed))
            samples = state.absorb(list(workers.results(advance, job, blocks)), job)
            stepped = time.monotonic()
            session.watch.look(state.walkers.positions, state.walkers.boxes[-1])
            with session.checkpoint(f"{NAME} {seed}", state.effort):
                writer.append_samples(file, first, samples)
                state.save(session.path / WALKERS)
                _write_structures(session, state)
                pace.adjust(stepping=stepped - began, saving=time.monotonic() - stepped)
                each = f"{state.taken * interval:.4g} of {state.goal * interval:.4g} ps"
                text = f"{each} in each of {state.windows} windows"
                progress.at_checkpoint(state.heartbeat(), state.done, text)


class _Pace:
    """How many samples lie between two checkpoints: by cost if the run is repeatable."""

    def __init__(self, job: Job, state: ExchangeState, allocation: Allocation, blocks: int) -> None:
        size = math.ceil(len(state) / blocks)
        if allocation.pack > 1:
            units = stages.step_units(job, size)
        else:
            units = size * stages.step_units(job, 1)
        before_recutting = max(min(size**2, _SAMPLES_IN_A_BLOCK), state.goal // 200)
        self._most = state.goal if blocks == 1 else before_recutting
        self._by_cost = repeatable(job, allocation.slots[0])
        self._wanted = stages.CHECKPOINT_UNITS // (job.stride * units) if self._by_cost else 2

    @property
    def samples(self) -> int:
        return int(np.clip(self._wanted, 2, self._most))

    def adjust(self, stepping: float, saving: float) -> None:
        """To the seconds that the last samples took. A checkpoint of many large walkers is dear."""
        if not self._by_cost:
            seconds = max(stages.CHECKPOINT_SECONDS, 30 * saving)
            self._wanted = round(self.samples * min(seconds / stepping, 8))


def _start_file(
    session: Session, state: ExchangeState, allocation: Allocation, lengths: Lengths, seed: int
) -> None:
    job, file = session.job, pulls_file(session.path, "forward")
    ids = [digest(f"{seed} {number}") for number in range(len(state) // state.windows)]
    layout = window_layout(job.protocol, job.stride, job.stepping, ids, session.header(allocation))
    if file.exists():
        header.add_users_entries(file, session.setup.entries)
        header.note_circumstances(file, layout.metadata)
    else:
        writer.create_windows(file, layout, seed, lengths.unsettled, lengths.unsettled_share)


def _write_structures(session: Session, state: ExchangeState) -> None:
    """If they are asked for, the latest coordinates in each window, as the frames of one file."""
    if session.setup.structure is None:
        return
    job, walkers = session.job, state.walkers[np.argsort(state.walkers.before)]
    frames = job.to_save(walkers.positions, walkers.boxes)
    write_frames(session.path / COORDINATES / "windows.dcd", frames, job)
