"""How far a run has come: a bar in a terminal, and a line now and then in a log."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from typing import Protocol

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from openneq.simulation.job import Job
from openneq.simulation.parallel.heartbeat import LISTENER, Heartbeat

log = logging.getLogger("openneq")

_SECONDS_TO_FIRST_LINE, _SECONDS_BETWEEN_LINES = 5, 30  # the gaps double from one to the other
_ACTIVITIES = {
    **dict.fromkeys(("minimize", "tighten", "approach", "cross", "equilibrate"), "equilibrating"),
    "draw": "drawing starting states",
    "exchange": "exchanging",
}


class Tracked(Protocol):
    """A task, or all the windows of a run."""

    @property
    def name(self) -> str: ...

    @property
    def effort(self) -> int: ...

    @property
    def done(self) -> bool: ...

    def total_effort(self, job: Job) -> int: ...

    def heartbeat(self) -> Heartbeat: ...


@contextmanager
def tracking(
    job: Job, tasks: Sequence[Tracked], bar: bool, title: str = ""
) -> Iterator[Callable[[Tracked, str], None]]:
    """Gives a function to call with a task at a checkpoint, and a count of what is done."""
    status = _Status(job, tasks, title)
    if not title:  # a part of a larger run has been announced by that
        log.info(f"{status.total - status.done:,} steps to run in all.")
    console = Console(stderr=True)
    bar = bar and (console.is_terminal or console.is_jupyter)
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}"),
    )
    display = Progress(*columns, console=console, disable=not bar, refresh_per_second=1)
    task = display.add_task("starting", total=status.total, completed=status.done)
    began = last_line = time.monotonic()

    def show() -> None:
        nonlocal last_line
        now = time.monotonic()
        gap = min(max(last_line - began, _SECONDS_TO_FIRST_LINE), _SECONDS_BETWEEN_LINES)
        if bar:
            display.update(task, completed=status.done, description=str(status))
        elif now - last_line > gap:
            log.info(f"{status.done / status.total:4.0%}  {status}")
            last_line = now

    def hear(beat: Heartbeat) -> None:
        status.hear(beat)
        show()

    def at_checkpoint(task: Tracked, pulls: str) -> None:
        status.at_checkpoint(task, pulls)
        show()
        status.under_way.pop(task.name, None)

    listening = LISTENER.set(hear)
    try:
        with display if bar else nullcontext():
            yield at_checkpoint
    finally:
        LISTENER.reset(listening)


class _Status:
    """Steps are summed over the copies of a pack."""

    def __init__(self, job: Job, tasks: Sequence[Tracked], title: str) -> None:
        self._job, self._title = job, title
        self._totals = {task.name: task.total_effort(job) for task in tasks}
        self._efforts = {task.name: min(task.effort, self._totals[task.name]) for task in tasks}
        self._before, self._began, self._pulls = self.done, time.monotonic(), ""
        self.total = sum(self._totals.values()) or 1
        self.under_way: dict[str, Heartbeat] = {}

    @property
    def done(self) -> int:
        return sum(self._efforts.values())

    def hear(self, beat: Heartbeat) -> None:
        self._efforts[beat.task] = min(beat.effort, self._totals[beat.task])
        if self.done == self._before and beat != self.under_way.get(beat.task):
            self._began = time.monotonic()  # the pace is timed from the first step
        self.under_way[beat.task] = beat

    def at_checkpoint(self, task: Tracked, pulls: str) -> None:
        self._pulls = pulls
        self.hear(task.heartbeat())
        if task.done:
            self._efforts[task.name] = self._totals[task.name]
            del self.under_way[task.name]

    def __str__(self) -> str:
        parts = filter(None, (self._pulls, self._activities(), self._time_left()))
        text = ", ".join(parts)
        return f"{self._title}: {text}" if self._title else text

    def _activities(self) -> str:
        beats = self.under_way.values()
        names, pulling = dict(_ACTIVITIES), "pulling"
        count = sum(beat.pulls for beat in beats)
        if count:
            length = self._job.timelines["forward"].length
            steps = sum(b.pulls * (b.clock if b.stage == "pull" else length) for b in beats)
            pulling = f"pulling {count} ({steps / count / length:.0%} of the way)"
        if self._job.minimize:
            least = min((beat.iterations for beat in beats if beat.iterations), default=0)
            names["minimize"] = f"minimising (iteration {least})" if least else "minimising"
        return " and ".join(sorted({names.get(beat.stage, pulling) for beat in beats}))

    def _time_left(self) -> str:
        left = self.total - self.done
        steps = self.done - self._before
        if steps:
            return f"{in_words(left * (time.monotonic() - self._began) / steps)} left"
        # An iteration of the minimiser needs the forces at least once, as a step does.
        pace = sum(1 / beat.iteration_seconds for beat in self.under_way.values())
        if pace:
            return f"then roughly {in_words(left / pace)}"
        return ""


def in_words(seconds: float) -> str:
    days = round(seconds / 86400)
    return f"{days:,} days" if days > 2 else str(timedelta(seconds=round(seconds)))
