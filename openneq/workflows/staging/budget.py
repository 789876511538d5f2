"""How much a run may simulate, and for how long on the clock."""

import math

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


def simulated_limit(budget: QuantityLike | None, name: str = "budget") -> float:
    """In ps. None is no limit."""
    if budget is None:
        return math.inf
    picoseconds = positive(budget, "ps", name)
    if picoseconds >= _LONGEST_SIMULATION and split(budget, name)[1]:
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
    if seconds < _SHORTEST_COMMAND and split(time_limit, "time_limit")[1]:
        raise InputError(
            f"time_limit is time on the clock, which {time_limit} can hardly be. For simulated "
            "time, use budget."
        )
    return seconds
