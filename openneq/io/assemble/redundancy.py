"""The spring constant that the user states, against the work and the CV in the files."""

import numpy as np

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.trap_work import mismatch, stretches
from openneq.data.windows import lacking
from openneq.errors import option
from openneq.io.assemble.raw_pull import RawPull
from openneq.io.options import Contradiction, Reading
from openneq.units import KJ_PER_KCAL

_TOO_WIDE = 10  # times the variance that the trap allows


def known_spring(pull: RawPull, reading: Reading) -> Array | None:
    """That of the file, or else that of the option."""
    if pull.spring is not None:
        return pull.spring
    given = reading.spring_constant(pull.coordinates[0].unit, pull.in_kt)
    return None if given is None else np.array([given])


def check_spring(pulls: PathEnsemble, is_integrated: bool, reading: Reading) -> None:
    if reading.options.spring_constant is None or lacking(pulls):
        return
    spring = f"{option('spring_constant')} is k in ½k(CV − centre)²"
    if is_integrated:
        excess = _excess_variance(pulls)
        if excess > _TOO_WIDE:
            raise Contradiction(
                f"In {pulls.labels[0]}, the CV moves {np.sqrt(excess):.0f} times as far from row "
                f"to row as heat can move it against this spring. {spring}."
            )
        return
    seen = mismatch(pulls)
    if seen:
        raise Contradiction(
            f"The work in {pulls.labels[0]} is not that of the trap: {seen} {spring}, and "
            "without it the work is taken as it is."
        )
    if reading.assumed and mismatch(pulls, KJ_PER_KCAL) and mismatch(pulls, 1 / KJ_PER_KCAL):
        reading.checked |= {"energy", "cv"}


def _excess_variance(pulls: PathEnsemble) -> float:
    """From the median change between rows, which a CV that jumps now and then does not raise."""
    frames = np.arange(min(pulls.work.shape[1], 2000))
    if len(frames) < 10:
        return 0.0
    change = np.diff(stretches(pulls, spread_over(len(pulls), 20), frames), axis=1)
    variance = np.median(change**2, axis=(0, 1)) / (2 * 0.455)  # the median of χ² is 0.455
    return float((variance * np.min(pulls.spring_constant)).max() / pulls.kt)
