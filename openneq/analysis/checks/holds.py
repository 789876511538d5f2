"""Whether the holds of a multistep protocol were long enough to reach equilibrium."""

import numpy as np
from scipy.special import ndtr, ndtri

from openneq.analysis.checks.traces import FEWEST, score
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.periods import nearest_image
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding

_CODE = "short-holds"
_FALSE_ALARMS = 0.005
_HARMLESS_MEMORY = 0.1  # over half a hold, which leaves 1 % of the lag at its end
_NEGLIGIBLE_DRIFT = 0.05  # standard deviations; what is left when the hold ends is far less


def hold_findings(
    works: Array, ensemble: PathEnsemble | None, inefficiency: float, reverse: bool = False
) -> list[Finding]:
    """The gravest sign of a short hold. `works` is shaped (trajectory, step), in the order run."""
    if len(works) < FEWEST or works.shape[1] < 2:
        return []
    direction = "reverse " if reverse else ""
    signs = _memory(works[:, :-1], works[:, 1:], inefficiency, f"{direction}works of")
    if ensemble is not None and ensemble.cv is not None:
        first, middle, last = _through_holds(ensemble)
        # Reverse steps that branch off the forward ones have no holds: the CV stands still,
        # but for the rounding of a position that is measured from the moving trap.
        watched = (abs(middle - first) > 0.01 * last.std(axis=0)).any()
        if watched:
            signs += _drift(first, middle, last, inefficiency, direction)
        if watched or not reverse:
            what = f"{direction}values of the CV across the hold between"
            signs += _memory(first, last, inefficiency, what)
    remedy = "so the holds were too short for the system to equilibrate. Lengthen them."
    gravest = sorted(signs, key=lambda sign: -sign.grade)[:1]
    return [sign._replace(reason=f"{sign.reason}, {remedy}") for sign in gravest]


def _through_holds(ensemble: PathEnsemble) -> Array:
    """The CV along the trap's next move at the start, the middle and the end of each hold.

    Where no frame lies within a hold, its start stands for its middle.
    """
    first, last = ensemble.segments[:-1, 1], ensemble.segments[1:, 0]
    cv = np.atleast_3d(ensemble.cv)[:, [first, (first + last) // 2, last]]
    for column, coordinate in enumerate(ensemble.coordinates):
        values = cv[..., column]  # into the image of the first trajectory
        cv[..., column] = nearest_image(values, coordinate.period, to=values[0, -1])
    move = np.ones(cv.shape[2:])
    if cv.shape[-1] > 1 and ensemble.center is not None:
        move = ensemble.center[ensemble.segments[1:, 1]] - ensemble.center[last]
        move *= 1 if ensemble.spring_constant is None else ensemble.spring_constant[last]
    return np.einsum("nfhc,hc->fnh", cv, move)


def _memory(before: Array, after: Array, inefficiency: float, what: str) -> list[Finding]:
    """An equilibrated step forgets the one before. Tests all holds together, and then each."""
    count, holds = before.shape
    each, noise = _correlation(before, after), np.sqrt(inefficiency / (count - 1))
    hold = int(each.argmax())  # a slow state keeps its sign, so a lone negative one is chance
    if abs(each.mean()) > max(3.3 * noise / np.sqrt(holds), 0.03):
        where, r = "successive steps", each.mean()
    elif each[hold] > max(-ndtri(0.0005 / holds) * noise, 0.1):
        where, r = f"steps {hold + 1} and {hold + 2}", each[hold]
    else:
        return []
    reason = f"The {what} {where} are correlated (r = {r:.2f})"
    return [Finding(UNRELIABLE if abs(r) > 0.4 else DOUBTFUL, _CODE, reason)]


def _drift(
    first: Array, middle: Array, last: Array, inefficiency: float, direction: str
) -> list[Finding]:
    """Paired tests that the CV's mean and spread are at rest in the second half of a hold.

    Paths that all lag behind a barrier are alike, so a whole hold shows little memory of them.
    """
    count, holds = len(first) / inefficiency, first.shape[1]
    width = np.maximum(np.sqrt((middle.var(axis=0) + last.var(axis=0)) / 2), 1e-12)
    squares = [((cv - cv.mean(axis=0)) / width) ** 2 for cv in (middle, last)]
    changes = {"mean": (last - middle) / width, "spread": (squares[1] - squares[0]) / 2}
    sizes = {name: np.abs(change.mean(axis=0)) for name, change in changes.items()}
    scores = {name: score(change, count) for name, change in changes.items()}

    # The most sensitive test looks where the CV had far to go, and in that direction. In
    # equilibrium, that lag is independent of what is tested.
    lag = ((middle + last) / 2 - first).mean(axis=0) / width
    halves = np.clip([_correlation(first, middle), _correlation(middle, last)], -0.999, 0.999)
    slowness = np.sqrt(max(count - 3, 0)) * (np.arctanh(halves) - _HARMLESS_MEMORY).sum(axis=0)
    weights = lag**2 / max(np.linalg.norm(lag**2), 1e-12)
    evidence = weights * (np.sign(lag) * scores["mean"] + slowness) / np.sqrt(3)
    tests = [(ndtr(-evidence.sum()), "mean", int(evidence.argmax()))]
    for name, each in scores.items():  # any one hold, with a tenth as many false alarms
        tests.append((20 * holds * ndtr(-np.abs(each).max()), name, int(np.abs(each).argmax())))

    for chance, name, hold in sorted(tests):
        size = sizes[name][hold]
        if chance < _FALSE_ALARMS and size > _NEGLIGIBLE_DRIFT:
            reason = (
                f"The {name} of the CV still drifts by {size:.2g} standard deviations in the "
                f"second half of the hold between {direction}steps {hold + 1} and {hold + 2}"
            )
            level = UNRELIABLE if chance < 1e-5 and size > 0.2 else DOUBTFUL
            return [Finding(level, _CODE, reason)]
    return []


def _correlation(before: Array, after: Array) -> Array:
    a, b = ((v - v.mean(axis=0)) / np.maximum(v.std(axis=0), 1e-12) for v in (before, after))
    return np.asarray((a * b).mean(axis=0))
