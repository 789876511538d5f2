"""Pulls whose last row comes an output interval before the trap's end, as those of AMBER do."""

from dataclasses import replace

import numpy as np

from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import lacking
from openneq.findings import warn_corrected
from openneq.io.assemble.raw_pull import jump_work, stretch

_NEGLIGIBLE = 0.1  # kT


def up_to(pulls: PathEnsemble, end: float) -> PathEnsemble:
    """With one more frame, in which the trap has jumped to `end`.

    That is a protocol like any other, so its work gives the exact free energy, and its scatter
    goes into the error.
    """
    move, last_move = end - pulls.center[-1], pulls.center[-1] - pulls.center[-2]
    if abs(move) <= 1e-3 * abs(last_move):
        return pulls
    spring, time = pulls.spring_constant, pulls.time
    if spring is None:
        gained = (pulls.work[:, -1] - pulls.work[:, -2]) * move / last_move
    else:
        springs = np.broadcast_to(spring, pulls.center.shape)
        spring = np.r_[springs, max(springs[-1] + np.diff(springs)[-1] * move / last_move, 0)]
        distance = stretch(pulls.center[-1:, None], pulls.cv[:, -1:], pulls.coordinates)[:, 0]
        gained = jump_work(distance, move, spring[-2], spring[-1])
    return replace(
        pulls,
        work=np.column_stack([pulls.work, pulls.total_work + gained]),
        center=np.r_[pulls.center, end],
        cv=np.column_stack([pulls.cv, pulls.cv[:, -1]]),
        spring_constant=spring,
        time=None if time is None else np.r_[time, time[-1] + np.diff(time)[-1] * move / last_move],
    )


def with_ends_met(
    forward: PathEnsemble, reverse: PathEnsemble
) -> tuple[PathEnsemble, PathEnsemble]:
    """Each taken on to where the other starts, if both stop one row short and that matters."""
    if not (_stops_short(forward, reverse) and _stops_short(reverse, forward)):
        return forward, reverse
    longer = up_to(forward, reverse.center[0]), up_to(reverse, forward.center[0])
    added = max(abs(np.diff(pulls.work[:, -2:]).mean()) for pulls in longer)
    if added < _NEGLIGIBLE * forward.kt:
        return forward, reverse
    warn_corrected(
        "The rows of each direction end one interval before the other direction starts, so the "
        "work of moving the trap on to there was added."
    )
    return longer


def _stops_short(pulls: PathEnsemble, other: PathEnsemble) -> bool:
    if pulls.kind != "pull" or lacking(pulls) or pulls.observables or not len(pulls):
        return False
    if np.ndim(pulls.center) != 1 or np.ndim(other.center) != 1:
        return False
    before, last = pulls.center[-2:]
    return bool(0.5 < (other.center[0] - last) / (last - before) < 1.05)
