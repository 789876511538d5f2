"""How far a run has come: a bar in a terminal, and a line now and then in a log."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from datetime import timedelta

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

Efforts = Mapping[str, tuple[int, int]]  # of each share, its steps so far and in all


class ProgressDisplay:
    """Steps are summed over the copies of a pack."""

    def __init__(self, job: Job, efforts: Efforts, bar: bool, title: str) -> None:
        self._job, self._title, self._count = job, title, ""
        self._totals = {name: total for name, (_, total) in efforts.items()}
        self._efforts = {name: min(taken, total) for name, (taken, total) in efforts.items()}
        self._total, self._before = sum(self._totals.values()) or 1, self._done
        self._under_way: dict[str, Heartbeat] = {}
        self._began = self._first_step = self._last_line = time.monotonic()
        console = Console(stderr=True)
        self._has_bar = bar and (console.is_terminal or console.is_jupyter)
        text = TextColumn("{task.description}")
        columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), text
        self._bar = Progress(*columns, console=console, refresh_per_second=1)
        self._row = self._bar.add_task("starting", total=self._total, completed=self._done)

    @property
    def steps_left(self) -> int:
        return sum(self._totals.values()) - self._done

    @contextmanager
    def listening(self) -> Iterator[None]:
        """To the heartbeats of the shares."""
        if not self._title:  # a part of a larger run has been announced by that
            log.info(f"{self.steps_left:,} steps to run in all.")
        token = LISTENER.set(self._hear)
        try:
            with self._bar if self._has_bar else nullcontext():
                yield
        finally:
            LISTENER.reset(token)

    def at_checkpoint(self, beat: Heartbeat, is_done: bool, count: str) -> None:
        """`count` says in words how much of the whole run is done."""
        self._count = count
        self._hear(beat, is_done)
        self._under_way.pop(beat.task, None)

    @property
    def _done(self) -> int:
        return sum(self._efforts.values())

    def _hear(self, beat: Heartbeat, is_done: bool = False) -> None:
        self._efforts[beat.task] = min(beat.effort, self._totals[beat.task])
        if self._done == self._before and beat != self._under_way.get(beat.task):
            self._first_step = time.monotonic()  # from which the pace is timed
        self._under_way[beat.task] = beat
        if is_done:
            self._efforts[beat.task] = self._totals[beat.task]
            del self._under_way[beat.task]
        self._show()

    def _show(self) -> None:
        now, waited = time.monotonic(), self._last_line - self._began
        gap = min(max(waited, _SECONDS_TO_FIRST_LINE), _SECONDS_BETWEEN_LINES)
        if self._has_bar:
            self._bar.update(self._row, completed=self._done, description=str(self))
        elif now - self._last_line > gap:
            log.info(f"{self._done / self._total:4.0%}  {self}")
            self._last_line = now

    def __str__(self) -> str:
        text = ", ".join(filter(None, (self._count, self._activities(), self._time_left())))
        return f"{self._title}: {text}" if self._title else text

    def _activities(self) -> str:
        beats = self._under_way.values()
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
        left, steps = self.steps_left, self._done - self._before
        if steps:
            return f"{in_words(left * (time.monotonic() - self._first_step) / steps)} left"
        # An iteration of the minimiser needs the forces at least once, as a step does.
        pace = sum(1 / beat.iteration_seconds for beat in self._under_way.values())
        return f"then roughly {in_words(left / pace)}" if pace else ""


def in_words(seconds: float) -> str:
    days = round(seconds / 86400)
    return f"{days:,} days" if days > 2 else str(timedelta(seconds=round(seconds)))
