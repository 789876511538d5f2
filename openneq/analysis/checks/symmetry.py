"""Whether the two directions of a symmetric protocol are alike, as they must be to be pooled."""

import numpy as np

from openneq.analysis.checks.traces import FEWEST, chance
from openneq.analysis.core.verdicts import finding, frame_axis, grade
from openneq.data.ensemble import PathEnsemble
from openneq.data.frames import spread_over
from openneq.findings import Finding

_TESTED_FRAMES = 8
_NEGLIGIBLE = 0.05  # kT


def directions_unlike(
    forward: PathEnsemble, reverse: PathEnsemble, inefficiency: float
) -> list[Finding]:
    """Wilcoxon's rank-sum test of the work so far, at a few frames of two aligned ensembles.

    The total work alone would miss a barrier that is lopsided between equal ends.
    """
    from scipy.stats import ranksums

    if min(len(forward), len(reverse)) < FEWEST:
        return []
    frames = spread_over(forward.work.shape[1], _TESTED_FRAMES + 1)[1:]
    ahead, back = (side.work[:, frames] / side.kt for side in (forward, reverse))
    gaps = np.abs(ahead.mean(axis=0) - back.mean(axis=0))
    scores = np.abs(ranksums(ahead, back).statistic) / np.sqrt(inefficiency)
    scores[gaps < _NEGLIGIBLE] = 0
    worst = int(scores.argmax())
    reason = (
        f"Under a symmetric protocol both directions must do the same work, but by "
        f"{frame_axis(forward).place(frames[worst])} their means differ by {gaps[worst]:.2g} kT. "
        "The system is not symmetric, or one direction did not start from equilibrium."
    )
    return finding(grade(len(frames) * chance(scores[worst]), 0.01, 1e-5), "not-symmetric", reason)
