"""The spring constant and the unit of energy, against the work and the spread of the CV."""

import numpy as np

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.trap_work import mismatch, stretches
from openneq.data.windows import lacking
from openneq.errors import option
from openneq.findings import DOUBTFUL, UNRELIABLE, add_finding
from openneq.io.options import Contradiction, Reading
from openneq.units import KJ_PER_KCAL

_MOST_PULLS, _MOST_FRAMES = 50, 4000
_PARTS, _FEWEST_FRAMES, _FEWEST_PULLS = 4, 5, 3
_TYPICAL, _MOST = 1.35, 1.7  # factors by which the median part and all but one may be off
_SHORT_WAY = 0.25  # spreads of the CV, over which a slow pull forgets where the CV was
_FORGOTTEN = 0.6  # of the variance
_TOO_WIDE = 10  # times the variance that the trap allows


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


def check_energy_unit(pulls: PathEnsemble, reading: Reading) -> None:
    """In a slow pull, k·var(CV)/kT is the slope of the mean CV against the centre, for any PMF.

    Kilojoules that are read as kilocalories make it 4.184 times as large.
    """
    if lacking(pulls) or np.ndim(pulls.center) != 1 or np.ndim(pulls.spring_constant):
        return
    if len(pulls) < _FEWEST_PULLS or len(pulls.center) < _PARTS * _FEWEST_FRAMES:
        return
    frames = spread_over(len(pulls.center), _MOST_FRAMES)
    center = pulls.center[frames]
    cv = center + stretches(pulls, spread_over(len(pulls), _MOST_PULLS), frames)[..., 0]
    parts = np.array_split(np.arange(len(frames)), _PARTS)
    ratios = np.array([_variance_over_slope(center[part], cv[:, part]) for part in parts])
    ratios *= pulls.spring_constant / pulls.kt
    if _are_near(ratios, 1.0):
        reading.checked.add("energy")
        return
    is_assumed = "energy" in reading.assumed.keys() - reading.checked
    if not (_are_near(ratios, KJ_PER_KCAL) or _are_near(ratios, 1 / KJ_PER_KCAL)):
        return
    reason = (
        f"The CV fluctuates as if the energies were {np.median(ratios):.2g} times too large, as "
        "when kJ/mol and kcal/mol are confused."
    )
    if _is_slow(center, cv) and (is_assumed or reading.is_given("input_energy_unit")):
        advice = f"Check {option('input_energy_unit')} and the temperature."
        reading.suspect(UNRELIABLE, "unit-mismatch", f"{reason} {advice}")
    elif is_assumed:
        advice = f"A fast pull can do that too. State the unit with {option('input_energy_unit')}."
        add_finding(DOUBTFUL, "unit-mismatch", f"{reason} {advice}")


def _variance_over_slope(center: Array, cv: Array) -> float:
    moved, mean = center - center.mean(), cv.mean(axis=0)
    slope = moved @ (mean - mean.mean()) / (moved @ moved)
    return float(cv.var(axis=0, ddof=1).mean() / slope) if slope > 0 else np.inf


def _are_near(ratios: Array, value: float) -> bool:
    off = np.log(ratios / value)
    is_typical = abs(np.median(off)) < np.log(_TYPICAL)
    return bool(is_typical and np.sum(~(np.abs(off) < np.log(_MOST))) <= 1)


def _is_slow(center: Array, cv: Array) -> bool:
    """Otherwise the spread may be that of pulls which stick and slip, or go different ways."""
    scatter = cv - cv.mean(axis=0)
    lag = int(_SHORT_WAY * scatter.std() / np.abs(np.diff(center)).mean())
    if not 1 <= lag <= len(center) // _PARTS:
        return False
    change = scatter[:, lag:] - scatter[:, :-lag]
    return bool(change.var() / 2 > _FORGOTTEN * scatter.var())
