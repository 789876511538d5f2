"""What a worker does: step a block of neighbouring windows, and let them swap."""

import copy
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.simulation.engine.window_pack import WindowPack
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

    @property
    def name(self) -> str:
        return str(self.seed)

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
        dynamics = (_Together if block.packed else _InTurn)(job, hardware, walkers, rng)
        windows, swaps = job.windows, Swaps(job.windows, walkers.place)
        places, values = [], []
        for sample in block.samples:
            window = walkers.place % len(windows)
            centers, earlier = windows.center[window], windows.center[walkers.before % len(windows)]
            row = dynamics.sample((earlier + centers) / 2, centers)
            sound = np.isfinite(row).all(axis=1)
            if not sound.all():
                raise _blow_up(centers[sound.argmin()])
            cv = row[:, : centers.shape[1]]
            cv[:] = centers + windows.stretch(cv, window)
            places.append(walkers.place)
            values.append(row)
            walkers.before = walkers.place
            walkers.place = swaps.attempt(walkers.place, cv, sample, rng)
            sender.beat()
        dynamics.finish()
        return Sampled(block.members, walkers, np.array(places), np.array(values))


class _Together:
    """All the walkers are in one pack.

    A leapfrog's kick spans the half steps before and after a swap, so the first step of each
    sample is taken under the trap that lies midway between the old and the new.
    """

    def __init__(
        self, job: Job, hardware: Hardware, walkers: Walkers, rng: np.random.Generator
    ) -> None:
        self._engine = cast(WindowPack, ENGINES.engine(job, hardware, len(walkers.place)))
        self._stride, self._walkers = job.stride, walkers
        self._engine.reseed(rng)
        springs = np.array(job.protocol.spring_constants)
        state = Snapshot(walkers.positions, walkers.velocities, walkers.boxes[0])
        self._engine.load(state, np.array([0 * springs, springs]))

    def sample(self, midway: Array, centers: Array) -> Array:
        engine = self._engine
        for trap, steps in ((midway, 1), (centers, self._stride - 1)):
            engine.set_centers(trap)
            engine.step(steps)
        return np.column_stack([engine.measure(), engine.observe(0)])

    def finish(self) -> None:
        state = self._engine.snapshot()
        self._walkers.positions, self._walkers.velocities = state.positions, state.velocities


class _InTurn:
    """The walkers take turns in one context."""

    def __init__(
        self, job: Job, hardware: Hardware, walkers: Walkers, rng: np.random.Generator
    ) -> None:
        self._engine, self._walkers = ENGINES.engine(job, hardware, 1), walkers
        self._stride, self._springs = job.stride, job.protocol.spring_constants
        self._engine.reseed(rng)

    def sample(self, midway: Array, centers: Array) -> Array:
        engine, walkers, rows = self._engine, self._walkers, []
        for i in range(len(centers)):
            state = Snapshot(
                walkers.positions[i, None], walkers.velocities[i, None], walkers.boxes[i]
            )
            engine.load(state, np.array([midway[i], self._springs]))
            engine.step(1)
            engine.set_trap(np.array([centers[i], self._springs]))
            engine.step(self._stride - 1)
            row, state = np.column_stack([engine.measure(), engine.observe(0)]), engine.snapshot()
            rows.append(np.where(engine.failed[:, None], np.nan, row))
            walkers.positions[i], walkers.velocities[i] = state.positions[0], state.velocities[0]
            walkers.boxes[i] = state.box
        return np.concatenate(rows)

    def finish(self) -> None:
        pass


def _blow_up(center: Array) -> InputError:
    return InputError(
        f"The simulation blew up in the window at {', '.join(f'{x:.4g}' for x in center)}. The "
        "samples so far are kept. Use a shorter time step or a softer spring, in a new folder."
    )
