"""The keywords that workflows hand on to `run_ensemble`, which describes them."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Literal, TypedDict

from openneq.simulation.starting_point import StartLike
from openneq.typing import GroupLike, QuantityLike, Topology


class RunOptions(TypedDict, total=False):
    direction: str | None
    temperature: QuantityLike | None
    timestep: QuantityLike
    friction: QuantityLike
    integrator: str
    equilibration: QuantityLike
    spacing: QuantityLike
    minimize: bool
    reverse_positions: StartLike | None
    seed: int | None
    stride: int | None
    frames: int | Literal["every-step"] | None
    saved_frames: int
    saved_atoms: GroupLike | None
    topology: Topology | None
    metadata: Mapping[str, str] | None
    platform: str | None
    workers: int | None
    threads: int | None
    pack: int | None
    devices: Sequence[int] | None
    precision: str
    executor: Executor | None
    shard: tuple[int, int]
    progress: bool
