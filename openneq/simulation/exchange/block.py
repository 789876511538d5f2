"""What a worker does: step a block of neighbouring windows, and let them swap."""

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array
from openneq.data.window_set import WindowSet
from openneq.errors import InputError
from openneq.simulation.engine.engine import Engine, WindowPack
from openneq.simulation.exchange.swaps import Places, Swaps
from openneq.simulation.job import Job, Snapshot
from openneq.simulation.parallel.hardware import Hardware
from openneq.simulation.parallel.heartbeat import Heartbeat, HeartbeatSender
from openneq.simulation.parallel.stages import ENGINES

NAME = "windows"


@dataclass
class Walkers:
    """Copies of the system, and the place that each has among the windows."""

    positions: Array
    velocities: Array
    boxes: Array
    place: Places
    before: Places  # the place during the last steps, which a swap has since changed

    def __getitem__(self, rows: NDArray[np.intp]) -> "Walkers":
        return Walkers(**{name: values[rows] for name, values in vars(self).items()})

    def __setitem__(self, rows: NDArray[np.intp], walkers: "Walkers") -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(walkers, name)


@dataclass
class Block:
    members: NDArray[np.intp]  # the numbers of its walkers
    walkers: Walkers
    samples: range  # to take
    packed: bool
    seed: list[int]
    effort: int  # of all windows so far

    def heartbeat(self) -> Heartbeat:
        return Heartbeat(NAME, "exchange", self.effort)


@dataclass
class Sampled:
    members: NDArray[np.intp]
    walkers: Walkers
    places: Places  # shaped (sample, walker)
    values: Array  # shaped (sample, walker, column); the columns are CVs, then observables


def advance(job: Job, hardware: Hardware, block: Block) -> Sampled:
    with ENGINES.exclusive(hardware):
        job, walkers = ENGINES.parsed(job), copy.deepcopy(block.walkers)
        rng, sender = np.random.default_rng(block.seed), HeartbeatSender(block.heartbeat)
        engine = ENGINES.engine(job, hardware, len(block.members) if block.packed else 1)
        engine.reseed(rng)
        if block.packed:
            springs = np.array(job.protocol.spring_constants)
            state = Snapshot(walkers.positions, walkers.velocities, walkers.boxes[0])
            engine.load(state, np.array([0 * springs, springs]))
        windows, swaps = job.windows, Swaps(job.windows, walkers.place)
        places, values, cvs = [], [], len(job.protocol.cvs)
        for sample in block.samples:
            row = _sample(engine, walkers, windows)
            places.append(walkers.place)
            values.append(row)
            walkers.before = walkers.place
            walkers.place = swaps.attempt(walkers.place, row[:, :cvs], sample, rng)
            sender.beat()
        if block.packed:
            state = engine.snapshot()
            walkers.positions, walkers.velocities = state.positions, state.velocities
        return Sampled(block.members, walkers, np.array(places), np.array(values))


def _sample(engine: Engine, walkers: Walkers, windows: WindowSet) -> Array:
    """Takes a stride, and gives the CVs and observables of each walker.

    A leapfrog's kick spans the half steps before and after a swap, so the first step is taken
    under the trap that lies midway between the old and the new.
    """
    window = walkers.place % len(windows)
    centers = windows.center[window]
    midway = (windows.center[walkers.before % len(windows)] + centers) / 2
    if isinstance(engine, WindowPack):
        row = _step_together(engine, midway, centers)
    else:
        row = _step_in_turn(engine, walkers, midway, centers)
    sound = np.isfinite(row).all(axis=1)
    if not sound.all():
        raise _blow_up(centers[sound.argmin()])
    cv = row[:, : centers.shape[1]]
    cv[:] = centers + windows.stretch(cv, window)
    return row


def _step_together(engine: WindowPack, midway: Array, centers: Array) -> Array:
    for trap, steps in ((midway, 1), (centers, engine.job.stride - 1)):
        engine.set_centers(trap)
        engine.step(steps)
    return np.column_stack([engine.measure(), engine.observe()])


def _step_in_turn(engine: Engine, walkers: Walkers, midway: Array, centers: Array) -> Array:
    springs, rows = engine.job.protocol.spring_constants, []
    for i in range(len(centers)):
        state = Snapshot(walkers.positions[i, None], walkers.velocities[i, None], walkers.boxes[i])
        engine.load(state, np.array([midway[i], springs]))
        engine.step(1)
        engine.set_trap(np.array([centers[i], springs]))
        engine.step(engine.job.stride - 1)
        row, state = np.column_stack([engine.measure(), engine.observe()]), engine.snapshot()
        rows.append(np.where(engine.failed[:, None], np.nan, row))
        walkers.positions[i], walkers.velocities[i] = state.positions[0], state.velocities[0]
        walkers.boxes[i] = state.box
    return np.concatenate(rows)


def _blow_up(center: Array) -> InputError:
    return InputError(
        f"The simulation blew up in the window at {', '.join(f'{x:.4g}' for x in center)}. The "
        "samples so far are kept. Use a shorter time step or a softer spring, in a new folder."
    )
