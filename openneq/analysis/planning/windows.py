"""Windows that exchange, as a way to go on from pilot pulls or from windows that are too short."""

import numpy as np

from openneq.analysis.planning.options import Option
from openneq.analysis.planning.pilot import Pilot, rounded_up
from openneq.analysis.planning.response import SPACING, time_for
from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import WindowSamples, lacking, timing

_SHORTEST = 30.0  # ps in each window, in which walkers swap some 300 times
_HOLD = 0.2  # of the time in each window; the seeding pulls take half as long again
_SPREAD = 6  # the variance of ΔF over that of the PMF, where friction is even
_IN_DOUBT, _MARGIN = 2.0, 1.2  # the least factor on unreliable windows, and that on any


def from_pulls(
    pulls: PathEnsemble, pilot: Pilot, target: float, for_pmf: bool, stiffening: float
) -> Option | str:
    """`target` is in kT. In place of an option that is not open stands the reason."""
    if lacking(pulls) or pilot.route is None or not pilot.timed or not pilot.duration:
        return "needs the times, the CV and the spring of a straight pull"
    spring = stiffening * np.reshape(pulls.spring_constant, (-1, len(pulls.coordinates)))[0]
    span = np.subtract(*pilot.route.centers[[-1, 0]]).ravel()
    windows = max(int(np.ceil(np.sqrt(span**2 @ spring / pulls.kt) / SPACING)) + 1, 3)
    one_way = pilot.duration / (2 if pilot.symmetric else 1)
    needed = time_for(target, pilot.variances.sum() / 2, one_way) * (1 if for_pmf else _SPREAD)
    duration = rounded_up(max(needed / windows, min(_SHORTEST, 10 * one_way)))
    hold = rounded_up(_HOLD * duration)
    return Option(
        name="exchange",
        trajectories=1,
        duration=duration,
        hold=hold,
        time=windows * (duration + 1.5 * hold) + 2 * (pilot.equilibration or 0),
        error=float(target * min(np.sqrt(needed / windows / duration), 1)),
        stiffening=stiffening,
        windows=windows,
    )


def longer(windows: WindowSamples, error: float, target: float, reliable: bool) -> Option | str:
    """The error falls as the root of the time."""
    if windows.time is None or not np.isfinite(error):
        return "needs windows that have times, and enough samples to give an error"
    so_far, count = timing(windows), len(windows.center)
    factor = max(_MARGIN * (error / target) ** 2, 1 if reliable else _IN_DOUBT)
    duration = rounded_up(factor * so_far.duration)
    return Option(
        name="more",
        trajectories=len(windows),
        extends=True,
        duration=duration,
        hold=so_far.equilibration,
        time=len(windows) * count * (duration - so_far.duration),
        error=error * float(np.sqrt(so_far.duration / duration)),
        windows=count,
    )
