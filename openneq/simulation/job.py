"""All that a worker needs to run its share of an ensemble. It needs no files."""

import json
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.data.window_set import WindowSet
from openneq.findings import Finding
from openneq.protocols import Protocol
from openneq.protocols.groups import masses
from openneq.protocols.schedule import hold_durations, windows_of
from openneq.protocols.timeline import Timeline, build
from openneq.protocols.values import digest
from openneq.simulation.driving.integrators import Stepping
from openneq.units import BOLTZMANN

Direction = Literal["forward", "reverse"]
BOTH: tuple[Direction, ...] = ("forward", "reverse")


@dataclass
class Snapshot:
    """Copies of a system, shaped (copy, atom, 3). One that has blown up is all NaN."""

    positions: Array
    velocities: Array
    box: Array

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, copies: slice) -> "Snapshot":
        return Snapshot(self.positions[copies], self.velocities[copies], self.box)

    def joined(self, later: "Snapshot") -> "Snapshot":
        positions = np.concatenate([self.positions, later.positions])
        return Snapshot(positions, np.concatenate([self.velocities, later.velocities]), later.box)


@dataclass(frozen=True)
class Start:
    """Coordinates that the user gave, and the CVs that they have."""

    positions: Array
    box: Array
    cv: Array


@dataclass(frozen=True)
class Job:
    """Times are in steps."""

    system_xml: bytes  # compressed, with the trap in it
    protocol: Protocol
    starts: dict[Direction, Start]
    integrator: str
    temperature: float
    timestep: float
    friction: float
    equilibration: int
    spacing: int
    minimize: bool
    stride: int
    frames: int | None
    frames_by_time: bool  # even those of an uneven pull, as the folder has them
    saved_frames: tuple[int, ...]
    saved_atoms: tuple[int, ...] | None
    study: dict[str, Any] = field(default_factory=dict)  # what must not change within a folder
    reverse_steps: bool = False  # undo each step of a multistep pull from its own equilibrated end
    most_chains: int | None = None  # in a task, where simulated time counts and not only speed
    own_starts: tuple[Start, ...] = ()  # the user's, one for each pull
    own_anchors: bool = False  # position restraints hold each of those where it stands
    fingerprint: str = ""  # of the system alone, for the header
    findings: tuple[Finding, ...] = ()  # that were seen in setting it up

    def __getstate__(self) -> dict[str, object]:
        """A task brings those of `own_starts` that it needs."""
        given = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return given | {"own_starts": ()}

    def has_own_starts(self, direction: Direction) -> bool:
        return bool(self.own_starts) and (direction == "forward" or direction not in self.starts)

    @cached_property
    def key(self) -> str:
        """Differs between any two jobs that differ."""
        return digest(json.dumps([self.study, self.reverse_steps]))

    @cached_property
    def system(self) -> openmm.System:
        return openmm.XmlSerializer.deserialize(zlib.decompress(self.system_xml).decode())

    @cached_property
    def timelines(self) -> dict[Direction, Timeline]:
        def timeline(protocol: Protocol) -> Timeline:
            division = self.stride, self.frames, self.frames_by_time
            springs = np.array(protocol.spring_constants)
            return build(protocol.schedule, springs, self.timestep, self.kt, *division)

        return {"forward": timeline(self.protocol), "reverse": timeline(self.protocol.reversed())}

    @cached_property
    def windows(self) -> WindowSet:
        """Of an umbrella protocol."""
        centers = windows_of(self.protocol.schedule).centers
        springs = np.broadcast_to(self.protocol.spring_constants, centers.shape) / self.kt
        return WindowSet(centers, springs, tuple(cv.period for cv in self.protocol.cvs))

    @property
    def kt(self) -> float:
        return BOLTZMANN * self.temperature

    @property
    def stepping(self) -> Stepping:
        return Stepping.built_in(self.integrator, self.timestep, self.temperature, self.friction)

    @property
    def hold(self) -> int:
        """The steps of equilibration at the end of a multistep pull, before it is undone."""
        holds = hold_durations(self.protocol.schedule)
        return round(holds[-1] / self.timestep) if holds else self.equilibration

    @property
    def atoms(self) -> int:
        return len(self.starts["forward"].positions)

    def thermal_velocities(self, copies: int, rng: np.random.Generator) -> Array:
        """The integrator's first step applies the constraints to them."""
        mass = masses(self.system)
        spread = np.sqrt(self.kt / np.where(mass > 0, mass, np.inf))
        return spread[:, None] * rng.normal(size=(copies, self.atoms, 3))

    def is_far(self, start: Start, trap: Array) -> bool:
        """More than five of the trap's widths from its centre."""
        return bool((start.cv - trap[0]) ** 2 @ trap[1] > 25 * self.kt)

    def to_save(self, positions: Array, boxes: Array) -> Array:
        """For each copy, the atoms that are saved and then three box vectors."""
        atoms = positions if self.saved_atoms is None else positions[:, self.saved_atoms]
        return np.concatenate([atoms, np.broadcast_to(boxes, (len(atoms), 3, 3))], axis=1)
