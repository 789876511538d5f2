"""What a worker does: move one task through its stages as far as its next checkpoint."""

import copy
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import OpenNEQWarning
from openneq.protocols import Schedule
from openneq.protocols.timeline import Timeline, build
from openneq.simulation.driving.work import Pull, Tally
from openneq.simulation.engine.engine import Engine, PackedEngine, WindowPack, repeatable
from openneq.simulation.job import Direction, Job, Snapshot
from openneq.simulation.parallel.cores import pinned
from openneq.simulation.parallel.devices import for_minimising
from openneq.simulation.parallel.hardware import Hardware
from openneq.simulation.parallel.heartbeat import HeartbeatSender
from openneq.simulation.parallel.task import Task

# A repeatable run spaces its checkpoints by cost, about a microsecond a unit. Others use the clock.
CHECKPOINT_UNITS, CHECKPOINT_SECONDS = 6_000_000, 20.0
_TIGHTENING = 0, 0.001, 0.01, 0.1, 1  # factors on the spring, at even times
_CHUNK = 200  # steps between the points where a repeatable run may take a checkpoint
_BURST_SECONDS = 0.5  # of steps in one call to OpenMM, which Ctrl-C and SIGTERM wait for


@dataclass
class Outcome:
    task: Task
    indices: list[int]  # the batch that was under way
    rows: dict[Direction, Array] = field(default_factory=dict)  # if it has finished
    # (direction, place among the saved frames) → the saved atoms, then three box vectors
    coordinates: dict[tuple[Direction, int], Array] = field(default_factory=dict)


class EngineCache:
    """A process's engines, kept from one checkpoint to the next."""

    def __init__(self) -> None:
        # Contexts of one process can share a random generator. The lock is re-entrant because a
        # signal at the very end of `advance` leaves it held while `clear` runs.
        self._lock = threading.RLock()
        self._job: Job | None = None
        self._engines: dict[tuple[Hardware, int], Engine] = {}

    @contextmanager
    def exclusive(self, hardware: Hardware) -> Iterator[None]:
        """Sole use of this process and its cores."""
        with self._lock, pinned(hardware), warnings.catch_warnings():
            warnings.simplefilter("ignore", OpenNEQWarning)  # the runner has given them already
            yield

    def parsed(self, job: Job) -> Job:
        """The copy of `job` whose system is parsed already."""
        if self._job is None or self._job.key != job.key:
            self._job, self._engines = job, {}
        return self._job

    def engine(self, job: Job, hardware: Hardware, copies: int) -> Engine:
        packed = WindowPack if job.protocol.schedule.exchange else PackedEngine
        kind = Engine if copies == 1 else packed
        engine = self._engines.pop((hardware, copies), None) or kind(job, hardware, copies)
        self._engines = dict(list(self._engines.items())[-2:]) | {(hardware, copies): engine}
        return engine

    def clear(self) -> None:
        with self._lock:
            self._job, self._engines = None, {}


ENGINES = EngineCache()


def step_units(job: Job, copies: int) -> int:
    return 50 + copies * job.atoms * (8 if job.system.usesPeriodicBoundaryConditions() else 1)


def advance(job: Job, hardware: Hardware, task: Task) -> Outcome:
    with ENGINES.exclusive(hardware):
        return _Stages(ENGINES.parsed(job), hardware, copy.deepcopy(task)).run()


class _Stages:
    """Each stage is a method that returns the next stage, or None if a checkpoint comes first.

    Checkpoints store the names of these methods.
    """

    def __init__(self, job: Job, hardware: Hardware, task: Task) -> None:
        self.job, self.hardware, self.task = job, hardware, task
        self.outcome = Outcome(task, task.next_batch)
        self.rng = np.random.default_rng([task.seed, task.checkpoints])
        self.units, self.deadline = CHECKPOINT_UNITS, time.monotonic() + CHECKPOINT_SECONDS
        self.counting = repeatable(job, hardware)
        self.seeded: list[Engine] = []
        self.origin: Direction = task.direction if task.direction in job.starts else "forward"
        self.sender = HeartbeatSender(task.heartbeat)
        self.burst = 1  # steps in one call to OpenMM
        self.untimed, self.timed = 0, 0.0  # the steps since the clock was read, and its reading

    def run(self) -> Outcome:
        task = self.task
        while not self.outcome.rows:
            stage = getattr(self, task.stage)()
            if stage is None:
                break
            task.stage, task.clock, task.tally = stage, 0, None
        task.checkpoints += 1
        return self.outcome

    def minimize(self) -> str:
        if self.task.chain is not None:
            return self._minimize_each(self.task.chain)
        start, approach = self.job.starts[self.origin], self._approach()
        state = Snapshot(start.positions[None], np.zeros((1, self.job.atoms, 3)), start.box)
        trap = (approach or self.job.timelines[self.origin]).nominal[0]
        positions = self._minimized(state, trap).repeat(self.task.chains, axis=0)
        velocities = self.job.thermal_velocities(self.task.chains, self.rng)
        self.task.chain = Snapshot(positions, velocities, start.box)
        return "approach"

    def _minimize_each(self, starts: Snapshot) -> str:
        """The user's own starts, one at a time and without the trap."""
        slack = self.job.timelines["forward"].nominal[0] * [[1], [0]]
        if self.job.minimize:
            for n in range(len(starts)):
                starts.positions[n] = self._minimized(starts[n : n + 1], slack)[0]
        starts.velocities = self.job.thermal_velocities(len(starts), self.rng)
        return "tighten"

    def _minimized(self, state: Snapshot, trap: Array) -> Array:
        self._load(state, trap, for_minimising(self.hardware) if self.job.minimize else None)
        if self.job.minimize:
            self.engine.minimize(HeartbeatSender(self.task.heartbeat).count_iteration)
        return self.engine.snapshot().positions

    def tighten(self) -> str | None:
        """Starts that lie at different distances from the trap are drawn in by a growing spring."""
        trap, steps = self.job.timelines["forward"].nominal[0], self.job.equilibration // 4
        if steps < len(_TIGHTENING):
            return "cross"
        times = np.linspace(0, steps * self.job.timestep, len(_TIGHTENING))
        centers = [trap[0].tolist()] * len(times)
        schedule = Schedule.piecewise(times, centers, spring_scale=_TIGHTENING)
        return "cross" if self._drive("chain", self._unrecorded(schedule, trap, steps)) else None

    def approach(self) -> str | None:
        """Lead coordinates that are far from the first trap there gently."""
        timeline = self._approach()
        return "cross" if timeline is None or self._drive("chain", timeline) else None

    def cross(self) -> str | None:
        """Reverse starts without coordinates of their own come from a forward pull."""
        if self.origin == self.task.direction:
            return "equilibrate"
        return "equilibrate" if self._drive("chain", self.job.timelines["forward"]) else None

    def equilibrate(self) -> str | None:
        return "draw" if self._rest("chain", self._first_trap(), self.job.equilibration) else None

    def draw(self) -> str | None:
        """A start keeps its velocities. A leapfrog's lag by half a step, so new ones would heat."""
        task, size = self.task, len(self.outcome.indices)
        if task.waiting is not None and len(task.waiting) >= size:
            task.batch, task.waiting = task.waiting[:size], task.waiting[size:]
            return "pull"
        if not self._rest("chain", self._first_trap(), self.job.spacing):
            return None
        assert task.chain is not None
        task.waiting = task.chain if task.waiting is None else task.waiting.joined(task.chain)
        return "draw"

    def pull(self) -> str | None:
        task = self.task
        tally = self._drive("batch", self.job.timelines[task.direction], task.direction)
        if tally is None:
            return None
        if not self.job.reverse_steps:
            return self._deliver({task.direction: tally.rows})
        task.forward_rows = tally.rows
        return "settle"

    def settle(self) -> str | None:
        last_trap = self.job.timelines["reverse"].nominal[0]
        return "undo" if self._rest("batch", last_trap, self.job.hold) else None

    def undo(self) -> str | None:
        tally = self._drive("batch", self.job.timelines["reverse"], "reverse")
        if tally is None:
            return None
        assert self.task.forward_rows is not None
        return self._deliver({"forward": self.task.forward_rows, "reverse": tally.rows})

    def _deliver(self, rows: dict[Direction, Array]) -> str:
        self.outcome.rows = rows
        self.task.finished += len(self.outcome.indices)
        self.task.batch = self.task.forward_rows = None
        return "draw"

    def _rest(self, which: str, trap: Array, steps: int) -> bool:
        self._load(getattr(self.task, which), trap)
        arrived = self._step_to(steps)
        setattr(self.task, which, self.engine.snapshot())
        return arrived

    def _drive(
        self, which: str, timeline: Timeline, recording: Direction | None = None
    ) -> Tally | None:
        """Go on with a pull. Gives its tally once it has finished."""
        task, job, state = self.task, self.job, getattr(self.task, which)
        tally = task.tally = task.tally or Tally.blank(timeline, job.protocol, len(state))
        pull = Pull(timeline, job.protocol, job.stepping.kick, tally)
        holds = _holds(timeline) if job.reverse_steps and recording else {}
        self._load(state, tally.held)
        while not pull.finished:
            if tally.stop in holds and recording == "reverse":  # in place of a hold
                if holds[tally.stop]:
                    self.engine.load(task.step_ends.pop(), pull.trap)
                task.clock = tally.due = int(timeline.steps[tally.stop])
            elif not self._step_to(tally.due):
                break
            elif holds.get(tally.stop) and pull.at_stop:
                task.step_ends.append(self.engine.snapshot())
            frame = tally.frame
            pull.attend(self.engine)
            if recording and tally.frame > frame:
                self._keep_coordinates(recording, range(frame, tally.frame))
        pull.add_up()
        setattr(task, which, self.engine.snapshot())
        return tally if pull.finished else None

    def _keep_coordinates(self, direction: Direction, frames: range) -> None:
        for frame in frames:
            if frame in self.job.saved_frames:
                state, place = self.engine.snapshot(), self.job.saved_frames.index(frame)
                block = self.job.to_save(state.positions, state.box)
                self.outcome.coordinates[direction, place] = block

    def _step_to(self, clock: int) -> bool:
        """False if a checkpoint comes first."""
        task, engine = self.task, self.engine
        while task.clock < clock:
            is_due = self.units < 0 if self.counting else time.monotonic() > self.deadline
            if is_due:
                return False
            steps = min(clock - task.clock, _CHUNK if self.counting else self.burst)
            self.units -= steps * self.step_units
            while steps:
                burst = min(steps, self.burst)
                engine.step(burst)
                steps -= burst
                task.clock += burst
                task.effort += burst * engine.copies
                self.untimed += burst
                if self.untimed >= self.burst:
                    self._take_time()
        return True

    def _take_time(self) -> None:
        """Fit the next burst to the pace of the steps since the last call."""
        now = time.perf_counter()
        pace = self.untimed / (now - self.timed + 1e-9)
        self.burst, self.untimed, self.timed = min(1 + int(pace * _BURST_SECONDS), _CHUNK), 0, now
        self.sender.beat()

    def _load(self, state: Snapshot, trap: Array, hardware: Hardware | None = None) -> None:
        self.engine = ENGINES.engine(self.job, hardware or self.hardware, len(state))
        self.step_units = step_units(self.job, len(state))
        if self.engine not in self.seeded:
            self.engine.reseed(self.rng)
            self.seeded.append(self.engine)
        self.engine.anchor_at(self.task.anchors)
        self.engine.load(state, trap)
        self.untimed = 0  # so the first burst is of one step, whatever this engine's pace
        self._take_time()

    def _first_trap(self) -> Array:
        return self.job.timelines[self.task.direction].nominal[0]

    def _approach(self) -> Timeline | None:
        job, start = self.job, self.job.starts[self.origin]
        trap, steps = job.timelines[self.origin].nominal[0], job.equilibration // 4
        if not steps or not job.is_far(start, trap):
            return None
        schedule = Schedule.linear(start.cv.tolist(), trap[0].tolist(), steps * job.timestep)
        return self._unrecorded(schedule, trap, steps)

    def _unrecorded(self, schedule: Schedule, trap: Array, steps: int) -> Timeline:
        return build(schedule, trap[1], self.job.timestep, 1.0, max(1, steps // 500), frames=2)


def _holds(timeline: Timeline) -> dict[int, bool]:
    """The stops that a hold leads to, and for each whether the hold ends there."""
    assert timeline.segments is not None
    bounds = timeline.frames[timeline.segments].ravel()[1:-1].reshape(-1, 2).tolist()
    return {stop: stop == end for start, end in bounds for stop in range(start + 1, end + 1)}
