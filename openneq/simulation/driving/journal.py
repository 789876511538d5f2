"""What lets a `WorkReporter` go on from one of OpenMM's own checkpoints.

Every reading of the CVs is appended to a file before the dynamics go on, and the context carries
the number of that file, which a checkpoint stores with it. Replaying the readings up to the
checkpoint's step gives back the work exactly. A resumed pull writes to a new file, because the
checkpoints of its earlier life still point to the old one.
"""

import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols import Protocol
from openneq.protocols.protocol import first_trap
from openneq.simulation.driving.context import TrappedContext
from openneq.simulation.driving.work import Pull

_LIVES = 2**12  # a mark is pull × this + life, which a double holds exactly
_PULLS = 2**41
_SAME, _NEAR = 1e-3, 5  # trap widths


def pull_id(mark: int) -> str:
    return f"{mark // _LIVES:011x}"


def _folder(file: Path) -> Path:
    return file.with_name(f".{file.name}.unfinished")


def _path(file: Path, mark: int) -> Path:
    return _folder(file) / f"{pull_id(mark)}-{mark % _LIVES}"


@dataclass
class Past:
    """The readings of an interrupted pull, as the `TrappedSystem` that gives them again."""

    mark: int
    values: Array  # the step at which the pull began, and then the readings
    used: int = 1
    widths: tuple[int, int] = (0, 0)  # of a reading of the pulled and of the recorded CVs
    last_reading: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def find(cls, file: Path, mark: int, step: int) -> "Past | None":
        if not mark or not _path(file, mark).is_file():
            return None
        values = np.fromfile(_path(file, mark))
        return cls(mark, values) if len(values) and values[0] <= step else None

    @classmethod
    def all_before(cls, file: Path, step: int) -> "list[Past]":
        """Every life of every unfinished pull that began before this step."""
        names = (re.fullmatch(r"([0-9a-f]+)-(\d+)", path.name) for path in _folder(file).glob("*"))
        marks = sorted(int(name[1], 16) * _LIVES + int(name[2]) for name in names if name)
        lives = (cls.find(file, mark, step - 1) for mark in marks)
        return [past for past in lives if past is not None]

    @property
    def next_reading(self) -> Array:
        """Of the pulled CVs, after a replay, or the last one if the journal ends there."""
        upcoming = self.values[self.used : self.used + self.widths[0]]
        return upcoming if len(upcoming) == self.widths[0] else self.last_reading

    @property
    def origin(self) -> int:
        return int(self.values[0])

    def replay(self, pull: Pull, protocol: Protocol, step: int) -> None:
        """A stop at `step` itself is left to do, since the checkpoint may have come first."""
        self.widths = len(protocol.cvs), len(protocol.record)
        while self.origin + pull.tally.due < step:
            pull.attend(self)
            if pull.finished:
                self._refuse()

    def set_trap(self, trap: Array) -> None:
        pass

    def measure(self) -> Array:
        readings = self._next(self.widths[0])
        self.last_reading = readings[0]
        return readings

    def observe(self) -> Array:
        return self._next(self.widths[1])

    def _next(self, count: int) -> Array:
        self.used += count
        if self.used > len(self.values):
            self._refuse()
        return self.values[None, self.used - count : self.used]

    def _refuse(self) -> None:
        raise InputError(
            "This pull cannot be resumed: the simulation has gone beyond the last step whose work "
            "is known. Load an earlier checkpoint, or call protocol.reset and equilibrate."
        )


class Journal:
    """The `TrappedSystem` of a pull, which writes down all that it reads."""

    def __init__(self, file: Path, trapped: TrappedContext, origin: int, past: Past | None) -> None:
        pull = secrets.randbelow(_PULLS - 1) + 1 if past is None else past.mark // _LIVES
        marks = range(pull * _LIVES, (pull + 1) * _LIVES)
        mark = next((each for each in marks if not _path(file, each).exists()), None)
        if mark is None:
            raise InputError(f"This pull has been resumed {_LIVES} times, which is the limit.")
        self.id, self._path, self._trapped = pull_id(mark), _path(file, mark), trapped
        self.set_trap = trapped.set_trap
        self._file = _new_file(self._path)
        self._write([origin] if past is None else past.values[: past.used])
        trapped.trap.mark(mark)

    def measure(self) -> ArrayLike:
        cv = self._trapped.measure()
        self._write(cv)
        return cv

    def observe(self) -> Array:
        values = self._trapped.observe()
        self._write(values)
        return values

    def close(self) -> None:
        self._file.close()

    def discard(self) -> None:
        """Once the pull is stored."""
        self.close()
        self._trapped.trap.mark(0)
        for life in self._path.parent.glob(f"{self.id}-*"):
            life.unlink(missing_ok=True)
        with suppress(OSError):  # other pulls are under way
            self._path.parent.rmdir()

    def __del__(self) -> None:
        with suppress(AttributeError):
            self.close()

    def _write(self, values: ArrayLike) -> None:
        self._file.write(np.asarray(values, dtype=float).tobytes())
        self._file.flush()


def _new_file(path: Path) -> BinaryIO:
    while True:
        path.parent.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):  # another pull that ends may take the empty folder away
            return path.open("xb")


def recognise(
    file: Path, trapped: TrappedContext, kt: float, new_pull: Callable[[], Pull]
) -> Past | None:
    """The pull that a State is from, when it was saved without its parameters, and so its mark.

    Its step count says where in an unfinished pull it would be, and its CVs say whether it is.
    None if it is at the start of a new pull. Refuses where that cannot be told.
    """
    step, (start, springs) = trapped.context.getStepCount(), first_trap(trapped.protocol)

    def widths_from(cv: Array) -> float:
        return float(np.sqrt(trapped.stretch(cv) ** 2 @ springs / kt))

    near: dict[bytes, Past] = {}  # lives of one pull share their readings up to the restart
    is_past_the_start = True
    for past in Past.all_before(file, step):
        if trapped.trap.reset_at() > past.origin:  # the user has asked for a new pull since
            continue
        pull, trial = new_pull(), replace(past)
        try:
            trial.replay(pull, trapped.protocol, step)
        except InputError:  # it never came this far
            continue
        distance = min(map(widths_from, (trial.last_reading, trial.next_reading)))
        is_at_a_reading = pull.at_stop and past.origin + pull.tally.due == step
        if is_at_a_reading and distance < _SAME:
            return past
        if distance < _NEAR:
            near[trial.values[: trial.used].tobytes()] = past
            first_reading = past.values[1 : 1 + len(start)]
            is_past_the_start &= widths_from(first_reading) > _NEAR
    if len(near) > 1 or not is_past_the_start:
        raise InputError(
            f"An unfinished pull in {file.name} has passed step {step}, and it is not clear "
            "whether this state is from it. To go on with a pull, load a checkpoint, or a State "
            "that was saved with getParameters=True. To begin a new one, call protocol.reset and "
            "equilibrate."
        )
    return next(iter(near.values()), None)
