"""Signs of life between two checkpoints, which can be minutes apart."""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, replace

SECONDS_BETWEEN_BEATS = 1.0


@dataclass(frozen=True)
class Heartbeat:
    task: str
    stage: str
    effort: int
    pulls: int = 0  # that are under way
    clock: int = 0  # steps into the stage
    iterations: int = 0  # of the minimiser
    iteration_seconds: float = math.inf  # the quickest, since a line search can be long

    def send(self) -> None:
        listener = LISTENER.get()
        if listener is not None:
            listener(self)


# The progress display in the run's own thread, a pipe to it in a worker of ours, otherwise none.
LISTENER: ContextVar[Callable[[Heartbeat], None] | None] = ContextVar("listener", default=None)


class HeartbeatSender:
    """Sends a task's heartbeat now and then, however often it is asked to."""

    def __init__(self, current: Callable[[], Heartbeat]) -> None:
        self._current, self._next_beat = current, -math.inf
        self._iterations, self._quickest, self._last_iteration = 0, math.inf, -math.inf

    def beat(self) -> None:
        now = time.monotonic()
        if now >= self._next_beat:
            beat, self._next_beat = self._current(), now + SECONDS_BETWEEN_BEATS
            replace(beat, iterations=self._iterations, iteration_seconds=self._quickest).send()

    def count_iteration(self) -> None:
        now = time.perf_counter()
        self._quickest = min(self._quickest, now - self._last_iteration)
        self._iterations, self._last_iteration = self._iterations + 1, now
        self.beat()
