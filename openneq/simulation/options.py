"""The keywords of `run_ensemble`: their defaults, and the checks that need no system."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Literal

from openneq.errors import InputError, suggest
from openneq.protocols.values import expect, positive, whole_number
from openneq.simulation.driving.integrators import INTEGRATORS
from openneq.simulation.driving.recording import check_division
from openneq.simulation.starting_point import StartLike
from openneq.typing import GroupLike, QuantityLike, Topology
from openneq.units import to_kelvin

MAX_TRAJECTORIES = 10_000_000
_MOST_STEPS = 1e12
_PRECISIONS = ("single", "mixed", "double")


@dataclass(frozen=True, kw_only=True)
class HardwareRequest:
    """Where to run. What is None is chosen for speed."""

    platform: str | None = None
    workers: int | None = None
    threads: int | None = None
    pack: int | None = None
    devices: Sequence[int] | None = None
    precision: str = "mixed"
    executor: Executor | None = None

    def __post_init__(self) -> None:
        for name in ("workers", "threads", "pack"):
            if getattr(self, name) is not None:
                whole_number(getattr(self, name), name)
        expect(str | None, 'the name of a platform, such as "CUDA"', self.platform)
        expect(Sequence | None, "a list of devices", self.devices)
        for device in self.devices or ():
            whole_number(device, "A device", least=0)
        check_choice("precision", self.precision, _PRECISIONS)
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"Expected an executor, not {type(self.executor).__name__}.")
        if self.devices and self.executor is not None:
            raise InputError("On a cluster, each worker uses the device that it was given.")


@dataclass(frozen=True, kw_only=True)
class RunOptions(HardwareRequest):
    """As the user gave them. `run_ensemble` describes each."""

    trajectories: int = 1
    direction: str | None = None
    temperature: QuantityLike | None = None
    timestep: QuantityLike = "2 fs"
    friction: QuantityLike = "1/ps"
    integrator: str = "langevin"
    equilibration: QuantityLike = "100 ps"
    spacing: QuantityLike = "5 ps"
    minimize: bool = True
    reverse_positions: StartLike | None = None
    starts: Iterable[StartLike] | None = None
    seed: int | None = None
    stride: int | None = None
    frames: int | Literal["every-step"] | None = None
    saved_frames: int = 0
    saved_atoms: GroupLike | None = None
    topology: Topology | None = None
    metadata: Mapping[str, str] | None = None
    shard: tuple[int, int] = (0, 1)
    progress: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_share()
        self._check_dynamics()
        check_division(self.stride, self.frames)
        saved_frames = whole_number(self.saved_frames, "saved_frames", least=0)
        if self.saved_atoms is not None and not saved_frames:
            raise InputError("saved_atoms needs saved_frames, the number of frames to save.")
        if self.seed is not None:
            whole_number(self.seed, "seed", least=0)
        if isinstance(self.starts, Iterator):  # pilots and the run itself each go through them
            object.__setattr__(self, "starts", list(self.starts))

    @property
    def timestep_in_ps(self) -> float:
        return positive(self.timestep, "ps", "timestep")

    @property
    def friction_per_ps(self) -> float:
        return positive(self.friction, "1/ps", "friction")

    @property
    def share(self) -> range:
        """The numbers of the trajectories that this shard runs."""
        index, count = self.shard
        return range(index, self.trajectories, count)

    def steps_of(self, name: Literal["equilibration", "spacing"]) -> int:
        steps = positive(getattr(self, name), "ps", name, or_zero=True) / self.timestep_in_ps
        if steps > _MOST_STEPS:
            raise InputError(f"{name} is {steps:.3g} steps, over the limit of {_MOST_STEPS:g}.")
        return round(steps)

    def _check_share(self) -> None:
        total = whole_number(self.trajectories, "trajectories")
        if total > MAX_TRAJECTORIES:
            raise InputError(f"{total} trajectories are over the limit of {MAX_TRAJECTORIES:,}.")
        expect(tuple | list, "a shard such as (0, 4)", self.shard)
        if len(self.shard) != 2:
            raise InputError(f"Expected a shard such as (0, 4), not {self.shard}.")
        index = whole_number(self.shard[0], "The shard", least=0)
        count = whole_number(self.shard[1], "The shard count")
        if index >= count:
            raise InputError(
                f"There is no shard {index}/{count}: shards count from 0 to {count - 1}."
            )
        if index >= total:
            raise InputError(f"Shard {index}/{count} would get none of {total} trajectories.")

    def _check_dynamics(self) -> None:
        if self.temperature is not None:
            to_kelvin(self.temperature, "temperature")
        expect(str, f"the name of an integrator ({' or '.join(INTEGRATORS)})", self.integrator)
        check_choice("integrator", self.integrator, tuple(INTEGRATORS))
        positive(self.friction, "1/ps", "friction")
        self.steps_of("equilibration")
        self.steps_of("spacing")


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"Unknown {name} {value!r}. {suggest(str(value), choices)}")
