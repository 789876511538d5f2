"""The friction from the work that pulls dissipate: W_d = γ·∫(dz̄/dt)² dt, in kT.

The mean CV z̄ moves s = k·var(z)/kT times as fast as the trap, which is 1 for a stiff spring.
"""

from dataclasses import dataclass, replace

import numpy as np

from openneq.analysis.core.verdicts import finding, grade
from openneq.analysis.core.works import step_works
from openneq.analysis.derived.transport.pooling import LocalFriction
from openneq.analysis.paths.reweighting import Reweighting
from openneq.data.ensemble import Array, PathEnsemble
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, Finding

_MOST_BINS, _TESTED = 24, 4
_RELAXATIONS = 4  # of the CV in its trap, which a bin must last to be independent of the next


@dataclass(frozen=True)
class Moves:
    """Stretches of the path, between frames or as whole steps. Works are (pull, stretch), in kT."""

    pulls: PathEnsemble
    x: Array
    length: Array
    duration: Array
    ahead: Array
    back: Array | None
    following: Array  # s
    inefficiency: float

    @property
    def are_steps(self) -> bool:
        """Each step starts at rest, where a continuous pull carries its lag on."""
        return self.pulls.kind == "multistep"


def of_continuous(paths: Reweighting) -> LocalFriction:
    pulls, twinned = paths.ensemble, paths.twinned
    assert twinned is not None
    moves, lasting = np.diff(pulls.center), np.diff(pulls.time)
    if (lasting[moves != 0] <= 0).any():
        raise InputError("The diffusion coefficient needs a trap that moves, and does not jump.")
    ahead, back = np.diff(pulls.work) / pulls.kt, np.diff(twinned.work)[:, ::-1] / pulls.kt
    following = _following(None if pulls.cv is None else paths.cv(slice(None)), pulls)
    following = (following[1:] + following[:-1]) / 2
    x, inefficiency = pulls.center[:-1] + moves / 2, paths.weights.inefficiency
    local = _local_friction(Moves(pulls, x, moves, lasting, ahead, back, following, inefficiency))
    # The twins of a symmetric protocol are the same pulls again.
    return replace(local, noise=2 * local.noise) if twinned is pulls else local


def of_steps(
    forward: PathEnsemble, reverse: PathEnsemble | None, inefficiency: float
) -> LocalFriction:
    first, last = forward.segments.T
    moves, lasting = (values[last] - values[first] for values in (forward.center, forward.time))
    if (lasting <= 0).any():
        raise InputError("The diffusion coefficient needs steps that take time, and no jumps.")
    ahead, back = step_works(forward), None if reverse is None else step_works(reverse)[:, ::-1]
    following = _following(forward.cv, forward)
    following = np.array([following[a : b + 1].mean() for a, b in forward.segments])
    x = forward.center[first] + moves / 2
    return _local_friction(Moves(forward, x, moves, lasting, ahead, back, following, inefficiency))


def _following(cv: Array | None, pulls: PathEnsemble) -> Array:
    """At each frame. The two directions lag on opposite sides, so each has its own mean."""
    from scipy.ndimage import gaussian_filter1d

    count = len(pulls)
    if cv is None or pulls.spring_constant is None or min(count, len(cv) - count or 2) < 2:
        return np.ones(len(pulls.center))
    sides = [side for side in (cv[:count], cv[count:]) if len(side)]
    squares = sum(side.var(axis=0) * len(side) for side in sides)
    variance = gaussian_filter1d(squares / (len(cv) - len(sides)), len(pulls.center) / 100)
    return np.asarray(variance * pulls.spring_constant / pulls.kt)


def _local_friction(found: Moves) -> LocalFriction:
    spring = found.pulls.spring_constant
    if np.ndim(spring):
        raise InputError("The diffusion coefficient needs a spring constant that does not change.")
    # The time in which the lag builds up, for a friction of 1.
    relaxation = found.following * found.pulls.kt / (spring or np.inf)
    moving = found.length != 0
    speed = np.divide(found.length, found.duration, where=moving, out=np.zeros(len(moving)))
    steady = (speed * found.following) ** 2 * found.duration  # what a friction of 1 dissipates
    if found.back is None:
        dissipated, pulls = found.ahead.var(axis=0, ddof=1) / 2, float(len(found.ahead))
    else:
        dissipated = (found.ahead.mean(axis=0) + found.back.mean(axis=0)) / 2
        pulls = 2 / (1 / len(found.ahead) + 1 / len(found.back))
    exposure = steady
    for _ in range(4):
        tau = np.maximum(relaxation * _rough_friction(dissipated, exposure), 1e-9)
        exposure = steady * _built_up(found, tau)
    typical = np.average(tau, weights=steady)
    count = min(_MOST_BINS, moving.sum())
    if not found.are_steps:
        count = min(count, max(int(found.duration[moving].sum() / (_RELAXATIONS * typical)), 2))
    index, used = _shared_out(found, count)

    def summed(values: Array) -> Array:
        return np.bincount(index, values * moving, count)[used]

    x = summed(steady * found.x) / summed(steady)
    friction, width = summed(dissipated) / summed(exposure), np.ptp(found.x) / count
    findings = _lagging(found, typical)
    findings += soft_spring(summed(steady * found.following) / summed(steady))
    if found.back is None:
        squares = summed(exposure**2) / summed(exposure) ** 2
        noise = 2 * squares * found.inefficiency / (pulls - 1)
        return LocalFriction(x, friction, noise, 2, "variance of the work", findings, width)
    ratio = max(_fluctuations(found, count)[0], 1)
    noise = ratio * found.inefficiency / (pulls * summed(exposure))
    findings += _not_linear(found)
    return LocalFriction(x, friction, noise, 1, "dissipated work", findings, width)


def _rough_friction(dissipated: Array, exposure: Array) -> Array:
    """Around each stretch, for its relaxation time. Noise must not take it far from the mean."""
    from scipy.ndimage import gaussian_filter1d

    near = [gaussian_filter1d(values, len(values) / 15) for values in (dissipated, exposure)]
    mean = max(dissipated.sum() / exposure.sum(), 0)
    return np.asarray((near[0] / near[1].clip(min=1e-300)).clip(mean / 3, mean * 3))


def _built_up(found: Moves, tau: Array) -> Array:
    """The share of its steady size that the lag has in each stretch."""
    duration, time = found.duration, found.pulls.time
    if found.are_steps:
        return np.asarray(1 + np.expm1(-duration / tau) * tau / duration)
    # What is left of the start of each direction.
    begun = np.exp((time[0] - time[:-1]) / tau) + np.exp((time[1:] - time[-1]) / tau)
    return np.asarray(1 + begun / 2 * np.expm1(-duration / tau) * tau / duration.clip(min=1e-12))


def _shared_out(found: Moves, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The bin of each stretch, and which bins have any."""
    fraction = (found.x - found.x.min()) / max(np.ptp(found.x), 1e-12)
    index = (fraction * count).astype(int).clip(max=count - 1)
    return index, np.bincount(index, found.length != 0, count) > 0


def _fluctuations(found: Moves, count: int) -> tuple[float, float]:
    """The work's variance over twice its dissipation, 1 in linear response, and its error."""
    assert found.back is not None
    index, used = _shared_out(found, count)
    member = index[:, None] == np.flatnonzero(used)
    sides = [side @ member for side in (found.ahead, found.back)]
    if min(map(len, sides)) < 2:
        return 1.0, np.inf
    variance = np.mean([side.var(axis=0, ddof=1) for side in sides], axis=0)
    dissipated, pulls = sum(side.mean(axis=0).sum() for side in sides) / 2, sum(map(len, sides))
    spread = 2 * (variance**2).sum() / variance.sum() ** 2 / (pulls - 2)
    noise = variance.sum() / pulls
    expected = max(dissipated, np.sqrt(noise))
    error = np.sqrt((spread + noise / expected**2) * found.inefficiency)
    return float(variance.sum() / (2 * expected)), float(error)


def _not_linear(found: Moves) -> list[Finding]:
    ratio, error = _fluctuations(found, _TESTED)
    reason = (
        f"The variance of the work is {ratio:.2g} times what its dissipation implies, so the pulls "
        "are outside linear response. Pull more slowly."
    )
    excess = abs(np.log(max(ratio, 1e-12))) - 2.8 * error
    return finding(grade(-excess, -0.05, -0.5), "not-linear", reason)


def _lagging(found: Moves, tau: float) -> list[Finding]:
    """A lag that is long beside a step, or beside the range, blurs the friction."""
    share = tau / (np.median(found.duration) if found.are_steps else found.duration.sum() / 5)
    what = "a step" if found.are_steps else "a fifth of the pull"
    reason = (
        f"The CV takes {tau:.2g} ps to follow its trap, which is not short beside {what}. Use a "
        "stiffer spring, or pull more slowly."
    )
    return finding(grade(-share, -0.25, -1), "slow-relaxation", reason)


def soft_spring(following: Array) -> list[Finding]:
    worst = following[np.abs(np.log(np.maximum(following, 1e-12))).argmax()]
    reason = (
        f"In places the CV's variance is {worst:.2g} times that of the trap alone, so it feels the "
        "PMF too much for a local friction. Use a stiffer spring."
    )
    return [] if 0.4 < worst < 2 else [Finding(DOUBTFUL, "soft-for-friction", reason)]
