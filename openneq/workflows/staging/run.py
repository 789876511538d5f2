"""`StagedRun`: a folder of named sub-runs, with the plans behind them and the steps they took.

A plan is saved before it is carried out, and a finished sub-run costs nothing. So a workflow
resumes by starting again from the top.
"""

import json
import logging
import math
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import TypeAdapter

from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import as_pulls
from openneq.errors import InputError
from openneq.files import replacing, write_text
from openneq.findings import collecting_for_run
from openneq.io.native.run_folder import AUTO, STATE, pulls_file
from openneq.simulation.job import BOTH, Job
from openneq.simulation.pulls import run_pulls
from openneq.simulation.run import Run
from openneq.simulation.setup import Setup, StepCounter
from openneq.simulation.store.folder import Folder, held
from openneq.simulation.store.manifest import is_taken
from openneq.workflows.staging.budget import OverBudget, TimeIsUp

log = logging.getLogger("openneq")

BothWays = tuple[PathEnsemble, PathEnsemble]
_Plan = TypeVar("_Plan")


@dataclass(eq=False, kw_only=True)
class StagedRun(StepCounter):
    """Making one writes nothing. Use it within `opened`."""

    folder: Path
    setup: Setup
    job: Job  # with the system and the dynamics of all sub-runs
    budget: float = math.inf  # ps of simulated time, over all the commands that fill the folder
    deadline: float = math.inf  # of this command, on the monotonic clock
    record: str = AUTO  # the file of the plans and the steps
    paid_for: Sequence[str] = ()  # patterns of the sub-runs whose cost only the record knows
    remedy: str = "Restore it, or use a new output folder."  # for a file that cannot be rebuilt

    def __post_init__(self) -> None:
        self.timestep = self.job.timestep
        self.plans: dict[str, Any] = {}
        self.result = ""  # the sub-run that `analyze` should read
        self._file = self.folder / self.record
        self._steps: dict[str, int] = {}  # of each task of each sub-run
        self._began, self._spent_before = time.monotonic(), 0.0
        self._has_stepped = False
        self._guarded: dict[Path, bytes | None] = {}  # None for what did not exist

    @contextmanager
    def opened(self) -> Iterator[Self]:
        """Sole use of the folder. If the block fails before any dynamics, all is put back."""
        (self.folder / STATE).mkdir(parents=True, exist_ok=True)
        with held(self.folder), _each_said_once(), collecting_for_run():
            try:
                self.load()
                self.guard(self._file)
                yield self
            except BaseException:
                if not self._has_stepped:
                    self._put_back()
                raise

    def guard(self, path: Path, is_new: bool = False) -> None:
        """Has `opened` put this file back as it is now, or remove it if it is new."""
        self._guarded.setdefault(path, None if is_new or not path.exists() else path.read_bytes())

    def _put_back(self) -> None:
        for path, content in self._guarded.items():
            if content is None and path.is_dir():
                shutil.rmtree(path)
            elif content is None:
                path.unlink(missing_ok=True)
            elif not path.exists() or path.read_bytes() != content:
                with replacing(path) as draft:
                    draft.write_bytes(content)

    def unusable(self, file: Path) -> InputError:
        state = "damaged" if file.exists() else "missing"
        return InputError(f"{file} is {state}, so this run cannot go on. {self.remedy}")

    # The record

    def load(self) -> None:
        """Reads the record, and writes nothing."""
        if not self._file.exists():
            if self.has_sub_runs():
                raise self.unusable(self._file)
            return
        try:
            stored = json.loads(self._file.read_bytes())
            self.plans, self.result = dict(stored["plans"]), str(stored["result"])
            self._steps = TypeAdapter(dict[str, int]).validate_python(stored["steps"])
            self._read_status(stored["run"])
        except (ValueError, LookupError, TypeError, RecursionError):
            raise self.unusable(self._file) from None
        self._spent_before = self.spent

    def save(self) -> None:
        own = {"result": self.result, "plans": self.plans, "steps": self._steps}
        write_text(self._file, json.dumps({"run": self._status(), **own}) + "\n")

    def _status(self) -> dict[str, Any]:
        """What a subclass has to tell those who read the result."""
        return {}

    def _read_status(self, stored: object) -> None:
        """Raises a ValueError if it is damaged."""

    def plan(self, name: str, kind: type[_Plan], default: _Plan | None = None) -> _Plan:
        """A saved plan, which must be of this type."""
        try:
            return TypeAdapter(kind).validate_python(self.plans.get(name, default))
        except ValueError:
            raise self.unusable(self._file) from None

    def planned(self, name: str, kind: type[_Plan], decide: Callable[[], object]) -> _Plan:
        """The saved plan. If there is none, `decide` gives it, in JSON's types."""
        if name not in self.plans:
            self.plans[name] = decide()
            self.save()
        return self.plan(name, kind)

    # The budget

    @property
    def spent(self) -> float:
        """In ps."""
        return round(sum(self._steps.values()) * self.timestep, 9)

    @property
    def left(self) -> float:
        return self.budget - self.spent

    def seconds_for(self, picoseconds: float) -> float:
        """At the pace of this command so far. NaN if it has run nothing."""
        ran = self.spent - self._spent_before
        return picoseconds * (time.monotonic() - self._began) / ran if ran else math.nan

    def expect(self, steps: int) -> None:
        if steps * self.timestep > self.left + 1e-9:
            raise OverBudget(steps * self.timestep)

    def note(self, name: str, steps: int) -> None:
        self._steps[name], self._has_stepped = steps, True
        self.save()

    def checkpoint(self) -> None:
        if time.monotonic() > self.deadline:
            raise TimeIsUp

    # The sub-runs

    def has_sub_runs(self) -> bool:
        return any(is_taken(each) for name in self.paid_for for each in self.folder.glob(name))

    def sub_run(self, name: str, title: str = "") -> tuple[Path, Setup]:
        """The folder and the setup with which any runner's steps count against the budget."""
        outermost = self.folder / Path(name).parts[0]
        if not outermost.exists():
            self.guard(outermost)
        title = title or name.replace("-", " ").capitalize()
        return self.folder / name, replace(self.setup, title=title, counter=self)

    def run_both_ways(
        self, name: str, job: Job, count: int, title: str = "", keeper: type[Folder] = Folder
    ) -> BothWays:
        """So many pulls in each direction."""
        folder, setup = self.sub_run(name, title)
        if not job.saved_frames:
            setup = replace(setup, structure=None)
        run_pulls(job, range(count), BOTH, folder, setup, keeper)
        return self.read_both_ways(name, count)

    def read_both_ways(self, name: str, fewest: int) -> BothWays:
        run, sides = Run(self.folder / name), []
        for direction, side in zip(BOTH, (run.forward, run.reverse), strict=True):
            if side is None or len(side) + side.failed < fewest:
                raise self.unusable(pulls_file(run.folder, direction))
            sides.append(as_pulls(side))
        forward, reverse = sides
        if forward.failed or reverse.failed:
            raise InputError(
                f"{forward.failed + reverse.failed} of the pulls in {run.folder} blew up. Try a "
                "shorter time step, a narrower range or better starting coordinates, in a new "
                "folder."
            )
        return forward, reverse


@contextmanager
def _each_said_once() -> Iterator[None]:
    """Every sub-run would describe the hardware again."""
    said = set()

    def is_new(line: logging.LogRecord) -> bool:
        known = line.msg in said
        said.add(line.msg)
        return not known

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
