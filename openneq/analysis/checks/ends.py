"""Whether the two directions cover the same range, where their files lack a last row."""

import numpy as np

from openneq.analysis.core.pairing import path_text, retracing
from openneq.data.ensemble import Array, PathEnsemble
from openneq.findings import DOUBTFUL, RELIABLE, Finding

_NEGLIGIBLE = 0.1  # kT


def uneven_ends(forward: PathEnsemble, reverse: PathEnsemble) -> list[Finding]:
    """For a pair that `check_pair` has accepted. A gap counts by the work that would fill it."""
    if forward.center is None or reverse.center is None or not (len(forward) and len(reverse)):
        return []
    reverse = retracing(forward, reverse)
    gaps = reverse.center[[-1, 0]] - forward.center[[0, -1]]
    if np.abs(gaps).max() <= 1e-4 * np.ptp(forward.center, axis=0).max() + 1e-9:
        return []
    # The drag is opposite in the two directions, so their mean force is the free energy's slope.
    slopes = (_end_forces(forward) + _end_forces(reverse)[::-1]) / 2
    at_start, at_end = (slopes * gaps.reshape(2, -1)).sum(axis=1)
    shift = abs(at_end - at_start) / 2
    noise = np.sqrt(sum(side.total_work.var() / len(side) for side in (forward, reverse))) / 2
    reason = (
        f"The forward pulls run from {path_text(forward)} and the reverse from "
        f"{path_text(reverse)}, which moves ΔF from both by about {shift:.2g} kT."
    )
    if shift <= max(_NEGLIGIBLE, noise / forward.kt / 2):
        return [Finding(RELIABLE, "uneven-ends", f"{reason} Here that costs little.")]
    remedy = "Store the first and the last step of each pull."
    return [Finding(DOUBTFUL, "uneven-ends", f"{reason} {remedy}")]


def _end_forces(pulls: PathEnsemble) -> Array:
    """The mean dW/dλ in kT over the trap's first and last move, shaped (end, CV)."""
    moves = np.diff(pulls.center.reshape(len(pulls.center), -1), axis=0)
    moving = np.flatnonzero(moves.any(axis=1))
    if not len(moving):
        return np.zeros((2, moves.shape[1]))
    ends = moving[[0, -1]]
    work = (pulls.work[:, ends + 1] - pulls.work[:, ends]).mean(axis=0) / pulls.kt
    return np.asarray(moves[ends] * (work / (moves[ends] ** 2).sum(axis=1))[:, None])
