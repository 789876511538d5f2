"""All the walkers of a run, as state that can stop and go on anywhere.

Workers never wait for each other's swaps. Each takes a block of neighbouring windows up to the
next checkpoint, and the blocks are then cut anew, so that walkers can cross every boundary.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from openneq.errors import InputError
from openneq.io.native.writer import Samples
from openneq.simulation.exchange.block import NAME, Block, Sampled, Walkers
from openneq.simulation.job import Job
from openneq.simulation.parallel.heartbeat import Heartbeat
from openneq.simulation.parallel.tuning import Allocation
from openneq.simulation.store.arrays import DAMAGE, load_arrays, save_arrays


@dataclass
class ExchangeState:
    walkers: Walkers
    windows: int
    stride: int
    goal: int  # samples in each window
    taken: int = 0

    def __len__(self) -> int:
        return len(self.walkers.place)

    @property
    def done(self) -> bool:
        return self.taken >= self.goal

    @property
    def effort(self) -> int:
        return self.taken * self.stride * len(self)

    @property
    def total_effort(self) -> int:
        return self.goal * self.stride * len(self)

    def heartbeat(self) -> Heartbeat:
        return Heartbeat(NAME, "exchange", self.effort)

    def blocks(self, count: int, samples: int, packed: bool, seed: int) -> list[Block]:
        """The last block goes on round to the first window, so that the sizes never change."""
        first = np.random.default_rng([seed, self.taken]).integers(len(self))
        in_order = np.roll(np.argsort(self.walkers.place), first)
        due = range(self.taken, min(self.taken + samples, self.goal))
        return [
            Block(members, self.walkers[members], due, packed, [seed, self.taken, n], self.effort)
            for n, members in enumerate(map(np.sort, np.array_split(in_order, count)), 1)
        ]

    def absorb(self, blocks: list[Sampled], job: Job) -> Samples:
        """Takes over the walkers, and gives their samples in the order of the windows."""
        count, _, columns = blocks[0].values.shape
        values, walker = np.empty((count, len(self), columns)), np.empty((count, len(self)), int)
        rows = np.arange(count)[:, None]
        for block in blocks:
            self.walkers[block.members] = block.walkers
            values[rows, block.places] = block.values
            walker[rows, block.places] = block.members % self.windows
        self.taken += count
        shape, cvs = (count, -1, self.windows), len(job.protocol.cvs)
        arrays = [column.reshape(shape) for column in np.moveaxis(values, -1, 0)]
        return Samples(walker.reshape(shape), arrays[:cvs], arrays[cvs:], job.stride * job.timestep)

    def save(self, path: Path) -> None:
        save_arrays(path, {"taken": self.taken, **vars(self.walkers)})

    @classmethod
    def load(cls, path: Path, windows: int, stride: int, goal: int) -> "ExchangeState":
        try:
            arrays = load_arrays(path)
            taken = int(arrays.pop("taken"))
            return cls(Walkers(**arrays), windows, stride, goal, taken)
        except DAMAGE:
            raise InputError(
                f"{path} is missing or damaged, so these windows cannot go on. Their samples can "
                "still be analysed. For more, use a new output folder."
            ) from None


def count_blocks(walkers: int, allocation: Allocation) -> int:
    """So many that all workers have equal shares, and each walker has another to swap with."""
    workers, pack = len(allocation.slots), allocation.pack
    packs = math.ceil(walkers / pack) if pack > 1 else 1
    return min(workers * math.ceil(packs / workers), walkers // 2)
