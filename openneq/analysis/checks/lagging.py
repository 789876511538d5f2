"""Whether something slow lags behind the trap, as the CV or a recorded value shows it."""

import numpy as np
from scipy.special import chdtrc, expit

from openneq.analysis.checks.traces import FEWEST, Excerpt, chance, cv_name, observed, two_clusters
from openneq.analysis.endstate.bennett_equation import balance
from openneq.data.correlation import series_inefficiency
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.trap_work import stretches
from openneq.data.windows import PullsOrWindows
from openneq.findings import DOUBTFUL, Finding

_FALSE_ALARMS = 0.003
_MOST_PULLS, _MOST_FRAMES = 1000, 400
_NEGLIGIBLE = 0.25  # kT for each standard deviation of the value
_PRIOR = 0.01  # the precision of a slope's prior
_APART = 6.0  # standard deviations between two states
_REMEDY = "Equilibrate for longer and pull more slowly, or pull the slow motion as a second CV."


def directions_differ(sides: list[PathEnsemble], inefficiency: float) -> list[Finding]:
    """By Crooks, the work alone tells a forward path from a reversed reverse one.

    If the CV or a recorded value tells more, the states that one direction reaches are not those
    that the other starts from. A symmetric protocol is its own reverse.
    """
    alone = len(sides) == 1
    if min(map(len, sides)) < FEWEST or (alone and sides[0].symmetry == "none"):
        return []
    if not alone and sides[0].symmetry == "mirror":  # these may be each other's mirror image
        return []
    work = [side.total_work[spread_over(len(side), _MOST_PULLS)] / side.kt for side in sides]
    ahead, back = _ends(sides[0], backwards=False), _ends(sides[-1], backwards=True)
    tests = []
    for key in ahead.keys() & back.keys():
        if alone:  # each path against its own twin
            gain, size = _gain(work[0], (ahead[key] - back[key])[:, None])
        else:
            sign = np.repeat([1.0, -1.0], list(map(len, work)))
            values, shift = np.r_[ahead[key], back[key]], np.log(len(work[0]) / len(work[1]))
            shift -= balance(work[0] + shift, work[1] - shift)
            terms = np.column_stack([sign * (values - values.mean()), sign])
            gain, size = _gain(np.concatenate(work) + sign * shift, terms)
        tests.append((chdtrc(1, 2 * gain / inefficiency), size, *key[:2]))
    for odds, size, name, place in sorted(tests):
        if odds * len(tests) < _FALSE_ALARMS and size > _NEGLIGIBLE:
            who = "The pulls and their time reversals" if alone else "The two directions"
            reason = (
                f"{who} differ in the {name} at the {place} of the path, even at equal "
                f"work (p = {max(odds, 1e-99):.1g}). A slow motion lags, or the starts are not in "
                f"equilibrium. {_REMEDY}"
            )
            return [Finding(DOUBTFUL, "directions-differ", reason)]
    return []


def one_way_switch(*sides: PullsOrWindows) -> list[Finding]:
    """A recorded value with two states, of which only some pulls reach the second.

    If none ever returns, the data cannot say how the two are populated. That matters only where
    the state changes the force on the trap.
    """
    if len(sides[0]) < FEWEST or not sides[0].observables:
        return []
    excerpts = [Excerpt(side, _MOST_PULLS // 5, _MOST_FRAMES, bounds=True) for side in sides]
    first = excerpts[0]
    if len(first.stretch) < FEWEST:  # replicas of unequal length
        return []
    for traces in zip(*(excerpt.recorded for excerpt in excerpts), strict=False):
        name, values = traces[0]
        ends = _two_states(values[:, first.rests])  # a pull may lag on its way, but not there
        if ends is None or any(other != name for other, _ in traces):
            continue
        states = [_states(each, *ends) for _, each in traces]
        steps = np.concatenate([np.diff(state).ravel() for state in states])
        fewer, more = sorted([np.sum(steps > 0), np.sum(steps < 0)])
        if sides[0].kind == "pull" and more > 0.75 * len(states[0]):
            continue  # the switch is part of the typical pull, and the work judges it
        if more > 25 * fewer and _moves_the_cv(states[0], first.stretch):
            place = first.axis.place(np.diff(states[0]).any(axis=0).argmax())
            reason = (
                f"The {name} has two states and switches one way only ({more} against {fewer} "
                f"switches, the first near {place}), while other trajectories stay "
                f"behind. It changes the force, so ΔF misses its equilibrium. {_REMEDY}"
            )
            return [Finding(DOUBTFUL, "one-way-switch", reason)]
    return []


def _ends(pulls: PathEnsemble, backwards: bool) -> dict[tuple[str, str, int], Array]:
    """The values at both ends, by name, place along the forward path and number."""
    rows = spread_over(len(pulls), _MOST_PULLS)
    frames = np.array([0, pulls.work.shape[1] - 1])[:: -1 if backwards else 1]
    stretch = stretches(pulls, rows, frames)
    if backwards and pulls.symmetry == "mirror":
        stretch = -stretch
    traces = [(cv_name(pulls, n), stretch[..., n]) for n in range(stretch.shape[2])]
    if pulls.symmetry != "mirror":  # how a recorded value is reflected is not known
        traces += observed(pulls, np.ix_(rows, frames))
    return {
        (name, place, number): values[:, frame]
        for number, (name, values) in enumerate(traces)
        for frame, place in enumerate(("start", "end"))
    }


def _gain(odds: Array, terms: Array) -> tuple[float, float]:
    """What a logistic model gains in log-likelihood from `terms`, and the first one's effect.

    `odds` are the log-odds of each path's true direction. A weak prior keeps the fit finite.
    """
    from scipy.optimize import minimize

    terms = terms / np.maximum(np.sqrt((terms**2).mean(axis=0)), 1e-12)

    def cost_and_gradient(slopes: Array) -> tuple[float, Array]:
        against = -odds - terms @ slopes
        cost = np.logaddexp(0, against).sum() + _PRIOR * slopes @ slopes / 2
        return float(cost), _PRIOR * slopes - expit(against) @ terms

    start = np.zeros(terms.shape[1])
    fit = minimize(cost_and_gradient, start, jac=True, method="L-BFGS-B")
    return max(cost_and_gradient(start)[0] - float(fit.fun), 0), abs(float(fit.x[0]))


def _two_states(values: Array) -> tuple[float, float] | None:
    """The centres of two clusters among the rows, in the column where they are clearest."""
    best = (0.0, 0.0, 0.0)
    for column in values.T:
        apart, lower = two_clusters(column, smallest=1)
        if apart > best[0]:
            best = apart, column[lower].mean(), column[~lower].mean()
    return best[1:] if best[0] > _APART else None


def _states(values: Array, low: float, high: float) -> Array:
    """0 or 1 at each frame. A row changes its state only once it is well within the other."""
    place = (values - low) / (high - low)
    decided = np.abs(place - 0.5) > 0.35
    latest = np.maximum.accumulate(np.where(decided, np.arange(place.shape[1]), 0), axis=1)
    return (np.take_along_axis(place, latest, axis=1) > 0.5).astype(float)


def _moves_the_cv(states: Array, stretch: Array) -> bool:
    """Whether the two states hold the CV at different places, at the frames that have both."""
    state = states - states.mean(axis=0)
    for values in np.moveaxis(stretch - stretch.mean(axis=0), -1, 0):
        slope = np.vdot(state, values) / max(np.vdot(state, state), 1e-12)
        rest = values - slope * state
        variance = rest.var() * series_inefficiency(rest) / max(np.vdot(state, state), 1e-12)
        if chance(slope / max(np.sqrt(variance), 1e-300)) < _FALSE_ALARMS:
            return True
    return False
