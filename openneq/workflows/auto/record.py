"""What a run that steers itself has decided and spent. It is saved whenever that changes."""

import json
import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from openneq.data.auto import AutoRun, as_text, from_text
from openneq.errors import InputError
from openneq.files import write_text
from openneq.io.native.run_folder import AUTO
from openneq.simulation.setup import Account

log = logging.getLogger("openneq")

_Plan = TypeVar("_Plan")


class OverBudget(Exception):
    """The steps that were about to be run would pass the budget, by this factor."""

    def __init__(self, factor: float) -> None:
        self.factor = factor


class TimeIsUp(Exception):
    pass


@dataclass(frozen=True)
class Goal:
    start: float
    end: float
    error: float  # kJ/mol
    budget: float  # ps
    deadline: float  # on the monotonic clock


class Record(Account):
    """A plan is stored before it is carried out, so a resumed run goes on with the same one."""

    def __init__(self, folder: Path, goal: Goal, timestep: float) -> None:
        self.goal, self._path, self._timestep = goal, folder / AUTO, timestep
        self.run = AutoRun(goal.start, goal.end, goal.error)
        self.plans: dict[str, Any] = {}
        self._steps: dict[str, int] = {}  # by share
        self._result = ""
        if self._path.exists():
            self._load()
        self._began, self._before = time.monotonic(), self.spent
        self.update(target_error=goal.error, reached=False, outlook="")

    @property
    def spent(self) -> float:
        """In ps."""
        return round(sum(self._steps.values()) * self._timestep, 9)

    @property
    def left(self) -> float:
        return self.goal.budget - self.spent

    def seconds_for(self, picoseconds: float) -> float:
        """At the pace of this call so far. NaN if it has run nothing."""
        ran = self.spent - self._before
        return picoseconds * (time.monotonic() - self._began) / ran if ran else math.nan

    def expect(self, steps: int) -> None:
        if steps * self._timestep > self.left + 1e-9:
            raise OverBudget(steps * self._timestep / max(self.left, 1e-9))

    def note(self, name: str, steps: int) -> None:
        self._steps[name] = steps
        self.update(simulated_time=self.spent)

    def checkpoint(self) -> None:
        if time.monotonic() > self.goal.deadline:
            raise TimeIsUp

    def planned(self, name: str, decide: Callable[[], _Plan]) -> _Plan:
        if name not in self.plans:
            self.plans[name] = decide()
            self.update()
        plan: _Plan = self.plans[name]
        return plan

    def choose(self, sentence: str) -> None:
        """Says what was chosen and why, in the log and later in the report."""
        if sentence not in self.run.choices:
            log.info(sentence)
            self.update(choices=(*self.run.choices, sentence))

    def update(self, result: str | None = None, **changes: Any) -> None:
        """`result` is the folder inside the run's that `analyze` should read."""
        self.run, self._result = replace(self.run, **changes), result or self._result
        own = {"result": self._result, "plans": self.plans, "steps": self._steps}
        write_text(self._path, json.dumps({"run": json.loads(as_text(self.run)), **own}) + "\n")

    def _load(self) -> None:
        try:
            held = json.loads(self._path.read_bytes())
            self.plans, self._steps = dict(held["plans"]), dict(held["steps"])
            self._result, run = str(held["result"]), from_text(json.dumps(held["run"]))
        except (ValueError, LookupError, TypeError):
            run = None
        if run is None:
            raise InputError(f"{self._path} is damaged, so this run cannot go on.")
        self.run = run
