"""Whether the work belongs to the family that a parametric estimator assumes."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtrc

from openneq.analysis.core.results import Estimate
from openneq.analysis.core.verdicts import finding, grade, make_estimate
from openneq.analysis.core.works import Works
from openneq.analysis.endstate.bar import Bennett
from openneq.analysis.endstate.jarzynski import jarzynski_of, kofke
from openneq.data.ensemble import Array
from openneq.findings import DOUBTFUL, RELIABLE, Finding

_MOST_TESTED = 5000  # the limit of Shapiro and Wilk's tables


def normality(values: Array) -> float:
    """The p-value of a Gaussian shape, with most power against skew, which biases ΔF first."""
    from scipy.stats import shapiro, skewtest

    if len(values) < 8 or np.ptp(values) <= 1e-12 * np.abs(values).max():
        return 1.0
    ranked = np.sort(values - values.mean()) / values.std()
    stride = math.ceil(len(ranked) / _MOST_TESTED)
    return float(min(shapiro(ranked[stride // 2 :: stride]).pvalue, skewtest(ranked).pvalue))


def shape_findings(family: str, works: Works, scores: Array) -> list[Finding]:
    """`scores` are the works, transformed to be Gaussian if they belong to the family."""
    chance = normality(scores[:: round(works.inefficiency)])
    reason = f"The {works.direction}work does not fit a {family} distribution (p = {chance:.1g})."
    return finding(grade(chance, 0.01, 1e-4), "misfit", reason)


def joint_findings(family: str, deviance: float, inefficiency: float) -> list[Finding]:
    """`deviance` is twice the log-likelihood that two separate fits gain on the joint one."""
    chance = chdtrc(2, max(deviance, 0) / inefficiency)
    reason = (
        f"The widths and means of the two directions do not fit one {family} model "
        f"(p = {chance:.1g})."
    )
    return finding(grade(chance, 0.01, 1e-4), "misfit", reason)


def reach_grade(distance: Any, count: float) -> Any:
    """The grade of a fit that is read off `distance` standard deviations from its mean."""
    return grade(kofke(distance**2 / 2, count), -0.25, -2.5)


def reach_findings(family: str, distance: float, count: float) -> list[Finding]:
    return finding(
        reach_grade(distance, count),
        "extrapolated-fit",
        f"ΔF is decided by work {distance:.2g} standard deviations from the mean, where there is "
        f"no sample to show that the {family} form still holds.",
    )


def fitted(
    name: str, value: Any, error: Any, margins: Any, misfits: list[Finding], *samples: Works
) -> Estimate:
    """An estimate that assumes a family of distributions, set against the one that assumes none."""
    if len(samples) == 2:
        bennett = Bennett(*samples)
        free, faults = bennett.estimate().to("kT"), bennett.inconsistencies()
    else:
        free, faults = jarzynski_of(samples[0]).to("kT"), []
    faults += [found for works in samples for found in works.findings()]
    if free.verdict == "reliable":
        misfits = _beside(free, value, error, misfits)
    return make_estimate(name, value, error, margins, faults + misfits, samples[0].temperature)


def _beside(free: Estimate, value: float, error: float, misfits: list[Finding]) -> list[Finding]:
    gap = abs(value - free.value)
    if gap <= 0.25 * error and free.error <= 1.1 * error:  # too narrow for its shape to matter
        return [Finding(RELIABLE, m.code, f"{m.reason} Here that costs little.") for m in misfits]
    # An efficient estimate and a consistent one differ by the excess variance of the latter.
    expected = np.sqrt(max(free.error**2 - error**2, 0))
    reason = f"The estimate lies {gap:.2g} kT from {free.estimator}, which assumes no distribution."
    if gap > max(2.5 * expected, error):
        return [*misfits, Finding(DOUBTFUL, "estimators-disagree", reason)]
    return misfits
