"""A worker's context: one copy of the system or a pack, loaded, stepped and read."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import openmm
from numpy.typing import ArrayLike
from openmm import unit

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.evaluation import CVEvaluator, values_from_centers
from openneq.protocols.groups import masses, rows_of
from openneq.protocols.restraints.base import POSITIONS
from openneq.protocols.trap import Trap, add_shifts, find_trap
from openneq.simulation.driving.context import TrappedContext, box_of, is_blow_up, positions_of
from openneq.simulation.driving.integrators import INTEGRATORS
from openneq.simulation.engine.packing import MARGIN, Pack
from openneq.simulation.job import Job, Snapshot
from openneq.simulation.parallel.hardware import GPU_PLATFORMS, Hardware

_CHEAP_CONTEXT = 2000  # atoms
_FAR_AWAY = 1e6  # nm


def repeatable(job: Job, hardware: Hardware) -> bool:
    """Whether contexts are cheap enough to reseed, so that results depend on the seed alone."""
    return hardware.platform not in GPU_PLATFORMS and job.atoms <= _CHEAP_CONTEXT


class _Calling(openmm.MinimizationReporter):
    """Returns to Python after each iteration, which also lets Ctrl-C and SIGTERM through."""

    def __init__(self, callback: Callable[[], None]) -> None:
        super().__init__()
        self._callback = callback

    def report(self, *state: object) -> bool:
        self._callback()
        return False


class Engine:
    """One copy. `failed` marks a blow-up, after which nothing moves and all reads are NaN."""

    def __init__(self, job: Job, hardware: Hardware, copies: int = 1) -> None:
        self.job, self.hardware, self.copies = job, hardware, copies
        self.failed: Any = np.zeros(copies, dtype=bool)
        self._system = self._build()
        self._rng = np.random.default_rng()
        self._stale, self._is_reanchored = True, False

    @property
    def _lost(self) -> bool:
        """Whether every copy has blown up. Asked at each stop, where NumPy is slow: see `Pull`."""
        return 0 not in self.failed.tobytes()

    def reseed(self, rng: np.random.Generator) -> None:
        """Take seeds from `rng`. A context that is dear to rebuild goes on with its stream."""
        self._rng = rng
        self._stale |= repeatable(self.job, self.hardware)

    def anchor_at(self, positions: Array | None) -> None:
        """Let the position restraints hold their atoms there, or else where the protocol does."""
        if positions is None and not self._is_reanchored:
            return
        self._is_reanchored = positions is not None
        for force, usual in zip(self._system.getForces(), self.job.system.getForces(), strict=True):
            if force.getName() != POSITIONS:
                continue
            for row, (atom, anchor) in enumerate(rows_of(usual, "Particle")):
                anchor = anchor if positions is None else positions[atom].tolist()
                force.setParticleParameters(row, atom, anchor)
            if not self._stale:
                force.updateParametersInContext(self._context)

    def load(self, snapshot: Snapshot, trap: Array) -> None:
        self.failed = ~np.isfinite(snapshot.positions).all(axis=(1, 2))
        self._held, self._box = trap, snapshot.box
        if not self._lost:
            self._upload(snapshot)

    def step(self, steps: int) -> None:
        try:
            if not self._lost:
                self.integrator.step(steps)
        except openmm.OpenMMException as error:
            self._fail_on(error)

    def minimize(self, each_iteration: Callable[[], None]) -> None:
        reporter = _Calling(each_iteration)
        try:
            openmm.LocalEnergyMinimizer.minimize(self._context, 10.0, 1000, reporter)
        except openmm.OpenMMException as error:
            raise InputError(f"The starting coordinates cannot be minimised: {error}") from None

    def set_trap(self, trap: Array) -> None:
        self._held = trap
        if not self._lost:
            self._trap.set(trap)

    def measure(self) -> ArrayLike:
        try:
            if not self._lost:
                return self._trapped.measure()
        except openmm.OpenMMException as error:
            self._fail_on(error)
        return np.full((self.copies, len(self.job.protocol.cvs)), np.nan)

    def observe(self) -> Array:
        if self._lost:
            return np.full((self.copies, len(self.job.protocol.record)), np.nan)
        return self._trapped.observe()

    def snapshot(self) -> Snapshot:
        shape = (self.copies, self.job.atoms, 3)
        if self._lost:
            return Snapshot(np.full(shape, np.nan), np.full(shape, np.nan), self._box)
        state = self._context.getState(getPositions=True, getVelocities=True)
        positions = positions_of(state).reshape(shape)
        velocities = state.getVelocities(asNumpy=True).value_in_unit_system(unit.md_unit_system)
        self.failed |= ~(abs(positions) < _FAR_AWAY).all(axis=(1, 2))
        positions[self.failed] = np.nan
        return Snapshot(positions, velocities.reshape(shape), box_of(state))

    def _build(self) -> openmm.System:
        return copy.deepcopy(self.job.system)

    def _upload(self, snapshot: Snapshot) -> None:
        if self._stale:
            self._create_context()
        self._context.setPeriodicBoxVectors(*snapshot.box)
        self._context.setPositions(snapshot.positions.reshape(-1, 3))
        self._context.setVelocities(snapshot.velocities.reshape(-1, 3))
        self._context.computeVirtualSites()
        self._trap.set(self._held)

    def _create_context(self) -> None:
        job, hardware = self.job, self.hardware
        self.integrator = INTEGRATORS[job.integrator](job.temperature, job.friction, job.timestep)
        self._seed()
        platform = openmm.Platform.getPlatformByName(hardware.platform)
        try:
            context = openmm.Context(self._system, self.integrator, platform, hardware.properties())
        except openmm.OpenMMException as error:
            raise InputError(f"OpenMM cannot run this on {hardware.platform}: {error}") from None
        self._context, self._trap, self._stale = context, Trap(context, job.protocol.cvs), False
        if self.copies == 1:
            self._trapped = TrappedContext(context, job.protocol)

    def _seed(self) -> None:
        parts = self.integrator, *self._system.getForces()
        sources = [part for part in parts if hasattr(part, "setRandomNumberSeed")]
        seeds = [int(self._rng.integers(1, 2**31 - 1)) for _ in sources]
        shared = self.hardware.platform in GPU_PLATFORMS  # one generator, which takes one seed
        for source, seed in zip(sources, seeds, strict=True):
            source.setRandomNumberSeed(seeds[0] if shared else seed)

    def _fail_on(self, error: openmm.OpenMMException) -> None:
        if not is_blow_up(error):
            raise InputError(f"OpenMM stopped: {error}") from None
        self.failed[:] = self._stale = True


class PackedEngine(Engine):
    """Several copies. One that blows up is marked, and replaced by a duplicate of a sound one."""

    def _build(self) -> openmm.System:
        self._pack = Pack(self._single(), self.copies)
        self._groups = rows_of(find_trap(self.job.system), "Group")
        self._evaluator = CVEvaluator.of_records(self.job.system, self.job.protocol)
        self._patience = self._steps_to_cross_margin() if self._pack.spread else 2**31 - 1
        self._unwatched = 0
        return self._pack.system

    def _single(self) -> openmm.System:
        return self.job.system

    def step(self, steps: int) -> None:
        while steps and not self._lost:
            before = self._context.getStepCount()
            chunk = min(steps, self._patience - self._unwatched)
            try:
                self.integrator.step(chunk)
            except openmm.OpenMMException as error:
                chunk, known = self._context.getStepCount() - before, self.failed.sum()
                self._look()
                if not chunk and self.failed.sum() == known:  # no one copy is to blame
                    self._fail_on(error)
            else:
                self._unwatched += chunk
                if self._unwatched == self._patience:
                    self._look()
            steps -= chunk

    def measure(self) -> ArrayLike:
        if self._lost:
            return super().measure()
        positions = self._positions = self._look()
        centers = [np.einsum("cad,a->cd", positions[:, a], w) for a, w in self._groups]
        values = values_from_centers(self.job.protocol.cvs, centers)
        return np.where(self.failed[:, None], np.nan, values)

    def observe(self) -> Array:
        if self._evaluator is None or self._lost:
            return np.full((self.copies, len(self.job.protocol.record)), np.nan)
        return np.array([self._evaluator.read(each, self._box) for each in self._positions])

    def snapshot(self) -> Snapshot:
        snapshot = super().snapshot()
        snapshot.positions -= self._pack.offsets
        return snapshot

    def _upload(self, snapshot: Snapshot) -> None:
        source = np.where(self.failed, self.failed.argmin(), np.arange(self.copies))
        positions = snapshot.positions[source]
        if self._pack.spread and (self._stale or self._pack.room(positions).min() < MARGIN):
            self._pack.arrange(positions)
            self._stale = True
        self._unwatched = 0
        offsets = self._pack.offsets
        super()._upload(Snapshot(positions + offsets, snapshot.velocities[source], snapshot.box))

    def _look(self) -> Array:
        """The real positions. On the way, note blow-ups and make room where it is needed."""
        state = self._context.getState(getPositions=True)
        positions = positions_of(state).reshape(self.copies, -1, 3) - self._pack.offsets
        self._unwatched = 0
        with np.errstate(over="ignore", invalid="ignore"):
            if self._pack.spread:
                room = self._pack.room(positions)
            elif abs(positions).max() < _FAR_AWAY:
                return positions
            else:
                room = _FAR_AWAY - abs(positions).max(axis=(1, 2))
        if not room.min() >= MARGIN:
            self.failed |= ~(room >= 0)  # only a blow-up crosses the whole margin unseen
            self.load(self.snapshot(), self._held)
            positions[self.failed] = 0.0
        return positions

    def _steps_to_cross_margin(self) -> int:
        """So few that even the lightest atom, flying free, would need ten times its usual pace."""
        job, mass = self.job, masses(self.job.system)
        speed_squared = job.kt / mass[mass > 0].min()
        if job.stepping.inertial:
            time = MARGIN / 10 / math.sqrt(speed_squared)
        else:
            time = (MARGIN / 10) ** 2 * job.friction / (2 * speed_squared)
        return max(1, int(time / job.timestep))


class WindowPack(PackedEngine):
    """Each copy has its own trap centre. Load it with centres of 0, and then set theirs."""

    _centers: Array
    _force: Any
    _bonds: list[tuple[list[int], list[float]]]

    def set_centers(self, centers: Array) -> None:
        """Shaped (copy, CV)."""
        changed = np.flatnonzero((centers != self._centers).any(axis=1)).tolist()
        self._centers, values = centers, centers.tolist()
        for bond in changed:
            groups, offsets = self._bonds[bond]
            self._force.setBondParameters(bond, groups, values[bond] + offsets)
        if changed and not self._lost:
            self._force.updateParametersInContext(self._context)

    def _single(self) -> openmm.System:
        system, cvs = copy.deepcopy(self.job.system), len(self.job.protocol.cvs)
        add_shifts(find_trap(system), cvs)
        self._centers = np.zeros((self.copies, cvs))
        return system

    def _create_context(self) -> None:
        """The pack may have been arranged anew, which changes the parameters after the centres."""
        super()._create_context()
        self._force = find_trap(self._system)
        rows = rows_of(self._force, "Bond")
        self._bonds = [(groups, list(own[self._centers.shape[1] :])) for groups, own in rows]
