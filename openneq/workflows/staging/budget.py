"""How much a run may simulate, and for how long on the clock."""

import math
from dataclasses import dataclass

from openneq.errors import InputError
from openneq.protocols.values import positive
from openneq.typing import QuantityLike
from openneq.units import split

# No simulation is as long as the first, and no command as short as the second.
_LONGEST_SIMULATION, _SHORTEST_COMMAND = 1e12, 1e-3  # ps and s


class OverBudget(Exception):
    """The steps that were about to be run would pass the budget."""

    def __init__(self, needed: float) -> None:
        self.needed = needed  # ps


class TimeIsUp(Exception):
    """The deadline has passed, and all that was run is saved."""

    NOTICE = "The time limit has passed, and the same command goes on."


@dataclass(frozen=True)
class Budget:
    time: float = math.inf  # simulated, in ps, over all the commands that fill a folder
    deadline: float = math.inf  # of this command, on the monotonic clock


def simulated_limit(budget: QuantityLike | None, name: str = "budget") -> float:
    """In ps. None is no limit."""
    if budget is None:
        return math.inf
    picoseconds = positive(budget, "ps", name)
    if picoseconds >= _LONGEST_SIMULATION and _has_unit(budget):
        raise InputError(
            f"{name} is simulated time, which {budget} can hardly be. For the time on the clock, "
            "use time_limit."
        )
    return picoseconds


def clock_limit(time_limit: QuantityLike | None) -> float:
    """In seconds. None is no limit."""
    if time_limit is None:
        return math.inf
    seconds = positive(time_limit, "s", "time_limit")
    if seconds < _SHORTEST_COMMAND and _has_unit(time_limit):
        raise InputError(
            f"time_limit is time on the clock, which {time_limit} can hardly be. For simulated "
            "time, use budget."
        )
    return seconds


def _has_unit(value: QuantityLike) -> bool:
    return bool(split(value, "")[1])
