"""The two fits of the escape rate, and whether their premises hold."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from openneq.analysis.core.results import Estimate
from openneq.analysis.core.uncertainty import NORMAL
from openneq.analysis.core.verdicts import finding, finding_if, grade
from openneq.analysis.derived.forces import force_unit
from openneq.analysis.derived.rupture.escape import Escapes, Fit
from openneq.analysis.derived.rupture.groups import Group, ranged
from openneq.analysis.derived.rupture.results import Kinetics
from openneq.data.ensemble import PathEnsemble
from openneq.findings import DOUBTFUL, RELIABLE, UNRELIABLE, Finding

SHAPES = {"cubic": 2 / 3, "cusp": 1 / 2}
_FEWEST, _ENOUGH = 5, 20  # ruptures
_WIDE_ENOUGH = 5  # times, from the slowest speed to the fastest
_BENT = 0.05  # the chance below which the spectrum counts as curved
_TANGENT = (
    "Bell's line holds at the forces that were seen. If the barrier moves with the force, the true "
    "distance is longer and the true rate lower."
)


def fits(
    groups: Sequence[Group], nu: float, pulls: PathEnsemble
) -> tuple[Kinetics | None, Kinetics | None, list[str]]:
    """Bell's, that of Dudko, Hummer and Szabo, and the reason for any that is missing."""
    inefficiency = max(group.inefficiency for group in groups)
    escapes = Escapes([group.histories for group in groups], inefficiency)
    if escapes.count < _FEWEST:
        note = f"The escape rate is not fitted to fewer than {_FEWEST} ruptures."
        return None, None, [note, *(found.reason for found in _drag(groups))]
    if not np.ptp(escapes.last) > 1e-6 * escapes.last.max():
        return None, None, ["A fit of the escape rate needs more than one force."]

    judged = partial(_judged, groups, escapes, pulls)
    bell = escapes.bell()
    if bell.distance[1] <= 0:
        reason = "The escape rate does not clearly rise with the force."
        own = [Finding(UNRELIABLE, "no-force-dependence", reason)]
        return judged(bell, own), None, ["No barrier can be fitted to that."]
    if len(np.unique(escapes.last)) < 3:
        reason = f"{_TANGENT} Two forces cannot show that, so add a third."
        own = [Finding(DOUBTFUL, "bell-tangent", reason)]
        return judged(bell, own), None, ["A fit of the barrier needs three forces or more."]

    dhs = escapes.dhs(nu, bell)
    flattened = _flattened(groups, dhs, nu)
    straight = ndtr(-np.sqrt(2 * max(dhs.likelihood - bell.likelihood, 0) / inefficiency))
    line = judged(bell, [*flattened, _tangent(float(straight))])
    if straight >= _BENT:
        distance = _reaching(line.distance, dhs.distance[2])
        line = replace(line, distance=distance, rate=_reaching(line.rate, np.exp(dhs.log_rate[1])))
    reason = "The data put no upper limit on the barrier. Add a faster speed, or more pulls."
    open_ended = finding_if(dhs.barrier[2] == np.inf, DOUBTFUL, "barrier-unresolved", reason)
    return line, judged(dhs, flattened + open_ended), []


def _judged(
    groups: Sequence[Group], escapes: Escapes, pulls: PathEnsemble, fit: Fit, own: list[Finding]
) -> Kinetics:
    """In the units of the pulls, with its `own` findings and those that any fit can have."""
    found = [each for group in groups for each in group.faults] + _drag(groups) + _narrow(groups)
    few = f"Only {escapes.count} pulls broke, and a fit needs {_ENOUGH} independent ones."
    found += finding(grade(escapes.count / escapes.inefficiency, _ENOUGH, 8), "few-ruptures", few)
    found += own + _misfit(escapes.misfit(fit)) + _stiff(groups, fit)
    name = "Dudko–Hummer–Szabo" if fit.has_barrier else "Bell–Evans"
    scale, unit = force_unit(pulls)
    length = "nm" if unit == "pN" else pulls.coordinates[0].unit
    return Kinetics(
        ranged(name, fit.distance, found, pulls, length),
        ranged(name, np.exp(fit.log_rate).tolist(), found, pulls, "1/ps"),
        ranged(name, fit.barrier, found, pulls, None) if fit.has_barrier else None,
        escapes.levels * scale,
        np.exp(fit.curve(escapes.levels)),
    )


def _tangent(chance: float) -> Finding:
    if chance < _BENT:
        reason = (
            "The logarithm of the rate bends with the force, so Bell's distance is too short and "
            "its rate too high. Use the other fit."
        )
        return Finding(DOUBTFUL, "curved-spectrum", reason)
    return Finding(RELIABLE, "bell-tangent", f"{_TANGENT} The intervals allow for that.")


def _reaching(estimate: Estimate, value: float) -> Estimate:
    low, high = estimate.interval
    return replace(estimate, interval=(min(low, float(value)), max(high, float(value))))


def _misfit(chance: float) -> list[Finding]:
    reason = (
        f"The model does not fit the spread of the ruptures (p = {max(chance, 1e-99):.1g}). There "
        "may be several barriers or pathways, or the pulls are too fast."
    )
    return finding(grade(chance, 0.005, 1e-6), "rupture-misfit", reason)


def _moving(groups: Sequence[Group]) -> list[Group]:
    return [group for group in groups if np.isfinite(group.speed)]


def _narrow(groups: Sequence[Group]) -> list[Finding]:
    speeds = [group.speed for group in _moving(groups)]
    if len(speeds) < len(groups) or max(speeds) >= 0.99 * _WIDE_ENOUGH * min(speeds):
        return []
    reason = (
        f"The speeds span less than a factor of {_WIDE_ENOUGH}, so the fit rests on the spread of "
        "the forces, and drag cannot be seen. Add a much slower speed."
    )
    return [Finding(DOUBTFUL, "one-speed", reason)]


def _drag(groups: Sequence[Group]) -> list[Finding]:
    """What remains of the force after a rupture, as far as it grows with the speed, is drag."""
    moving = _moving(groups)
    if not moving:
        return []
    slow, fast = moving[0], moving[-1]
    if fast.histories.broke.mean() < 0.5:
        rise = fast.loading_rate * np.median(fast.histories.duration) / fast.typical_force
        if rise > 0.5 and fast.loading_rate / fast.speed > 0.5 * slow.loading_rate / slow.speed:
            return []  # they are still being loaded
        reason = "The force of most of the fastest pulls levels off without a peak, as drag does."
        return [Finding(UNRELIABLE, "drag", f"{reason} Pull more slowly.")]
    drag = fast.remaining - np.nan_to_num(slow.remaining)
    share = drag / max(1 - slow.speed / fast.speed, 0.5) / fast.typical_force
    reason = (
        f"The force that remains after a rupture grows with the speed, as drag does, and is "
        f"{share:.0%} of the fastest pulls' peak. Neither model holds then. Pull more slowly."
    )
    return finding(grade(-share, -0.15, -0.35), "drag", reason)


def _flattened(groups: Sequence[Group], fit: Fit, nu: float) -> list[Finding]:
    """Both models take an escape to be a rare event."""
    force, barrier = max(group.typical_force for group in groups), fit.barrier[0]
    left = barrier * max(1 - nu * force * fit.distance[0] / barrier, 0) ** (1 / nu)
    reason = (
        f"At the highest forces only about {left:.2g} kT of the barrier is left, and the models "
        "need several. Leave out the fastest pulls, or add slower ones."
    )
    return finding(grade(left, 3, 1), "flattened-barrier", reason)


def _stiff(groups: Sequence[Group], fit: Fit) -> list[Finding]:
    """The models take the force to be the same at the barrier as in the well."""
    springs = [group.loading_rate / group.speed for group in _moving(groups)]
    added = max(springs, default=0) * fit.distance[0] ** 2 / 2
    reason = (
        f"The spring itself raises the barrier by about {added:.2g} kT, so the fit is of the "
        "molecule with its trap. Use a softer spring."
    )
    error = (fit.log_rate[2] - fit.log_rate[1]) / (2 * NORMAL)
    return finding_if(added > max(0.3, error), DOUBTFUL, "stiff-spring", reason)
