"""Whether the recorded work is that of the recorded trap: ∫k(λ − z)dλ + ½∫(z − λ)²dk."""

from typing import Any

import numpy as np

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.periods import nearest_image

_MOST_PULLS, _FEWEST_FRAMES, _MOST_FRAMES = 50, 10, 2000
_NEGLIGIBLE = 0.2  # kT
_ALIASED = 0.4  # a vibration that is too fast for the frames can mimic a smaller factor
_FALSE_ALARMS = 1e-5  # at any one frame


def stretches(pulls: PathEnsemble, rows: Any, frames: Any) -> Array:
    """CV less centre, the short way round, shaped (trajectory, frame, CV)."""
    center = pulls.center.reshape(len(pulls.center), -1)[frames]
    stretch = np.atleast_3d(pulls.cv)[np.ix_(rows, frames)] - center
    for column, coordinate in enumerate(pulls.coordinates):
        stretch[..., column] = nearest_image(stretch[..., column], coordinate.period)
    return stretch


def mismatch(pulls: PathEnsemble, scale: float = 1.0) -> str:
    """In words, a sign, a factor or a drift between the two, beyond the frame spacing's effect.

    With a `scale`, it is what would be seen if the work were that many times as large.
    """
    from scipy.special import stdtrit

    if len(pulls) < 2 or pulls.work.shape[1] < _FEWEST_FRAMES:
        return ""
    rows = spread_over(len(pulls), _MOST_PULLS)
    frames = spread_over(pulls.work.shape[1], _MOST_FRAMES)
    center, spring = (
        np.broadcast_to(values, pulls.center.shape)[frames].reshape(len(frames), -1)
        for values in (pulls.center, pulls.spring_constant / pulls.kt)
    )
    stretch, move = stretches(pulls, rows, frames), np.diff(center, axis=0)
    energy = (spring * stretch**2).sum(axis=2) / 2
    # The work of each interval if the trap had moved at its very start, and at its very end.
    early = (spring[1:] * (stretch[:, :-1] - move) ** 2).sum(axis=2) / 2 - energy[:, :-1]
    late = energy[:, 1:] - (spring[:-1] * (stretch[:, 1:] + move) ** 2).sum(axis=2) / 2
    recorded = np.diff(pulls.work[np.ix_(rows, frames)]) * scale / pulls.kt
    expected = (early + late) / 2

    gap = (recorded - expected).cumsum(axis=1)
    noise = -stdtrit(len(rows) - 1, _FALSE_ALARMS) * gap.std(axis=0, ddof=1) / np.sqrt(len(rows))
    unresolved = np.abs((early - late).mean(axis=0)).cumsum() / 2
    ours, theirs = (work.mean(axis=0).cumsum() for work in (expected, recorded))
    excess = np.abs(gap.mean(axis=0)) - noise - 0.05 * np.abs(ours) - _NEGLIGIBLE
    factor = _factor(recorded, expected, stretch)
    if factor is None:
        excess -= unresolved
    if excess.max() <= 0 and (factor is None or abs(factor) < _ALIASED):
        return ""
    frame = int((excess + (factor is not None) * noise).argmax())
    times = "" if factor is None else f" It is {factor:.2g} times what it should be."
    return (
        f"on average {theirs[frame]:.3g} kT is recorded by frame {frames[frame + 1]}, where the "
        f"CV, centre and spring constant give {ours[frame]:.3g} kT.{times}"
    )


def _factor(recorded: Array, expected: Array, stretch: Array) -> float | None:
    """The ratio of their fluctuations, if frames are close enough to show that it is not 1."""
    a, b, z = (values - values.mean(axis=0) for values in (recorded, expected, stretch))
    product, own, other = np.vdot(a, b), np.vdot(a, a), np.vdot(b, b)
    resolved = np.vdot(z[:, 1:], z[:, :-1]) > 0.3 * np.vdot(z, z) and a.size >= 200
    if not (resolved and product**2 > 0.8 * own * other > 1e-20):
        return None
    # Noise in either pushes the two regressions apart, and the truth lies between them.
    low, high = sorted([product / other, own / product])
    return float(np.sign(product) * np.sqrt(own / other)) if low > 1.3 or high < 0.75 else None
