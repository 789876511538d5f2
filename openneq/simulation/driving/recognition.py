"""Finding the pull that a State is from, when it was saved without its parameters.

Such a State has lost the trap's position and the mark of its pull. Its step count says where in an
unfinished pull it would be, and its CVs say whether it is.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.protocol import first_trap
from openneq.simulation.driving.context import TrappedContext
from openneq.simulation.driving.journal import Past
from openneq.simulation.driving.work import Pull

_SAME, _NEAR = 1e-3, 5  # trap widths


def recognise(
    file: Path, trapped: TrappedContext, kt: float, new_pull: Callable[[], Pull]
) -> Past | None:
    """None if the context is at the start of a new pull. Refuses where that cannot be told."""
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
