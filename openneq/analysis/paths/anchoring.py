"""A profile that starts at 0 and ends at the ΔF which is given with it."""

from dataclasses import replace

import numpy as np

from openneq.analysis.core.results import Estimate, Profile
from openneq.analysis.core.verdicts import judge, with_findings
from openneq.data.ensemble import Array

TIED = ", tied to "


def tied_to(estimate: Estimate, profile: Profile, response: Array) -> Profile:
    """For an estimator that gives ΔF alone: the profile, given that its end is that ΔF.

    `response` is the regression of each point on the last, from 0 at the start to 1 at the end.
    That part of a point's error which it shares with the end gives way to the estimate's.
    """
    with np.errstate(invalid="ignore"):
        shared = np.nan_to_num(response * profile.error[-1] / profile.error.clip(min=1e-300))
        own = np.sqrt(1 - np.minimum(shared, 1) ** 2)
    own[-1] = 0

    def combined(along: Array, at_end: float) -> Array:
        if not np.isfinite(at_end):
            return np.where(response > 0, np.inf, along)
        return np.hypot(own * np.where(own > 0, along, 0), response * at_end)

    value = profile.value + response * (estimate.value - profile.value[-1])
    below = combined(profile.value - profile.interval[0], estimate.value - estimate.interval[0])
    above = combined(profile.interval[1] - profile.value, estimate.interval[1] - estimate.value)
    tied = replace(
        profile,
        value=value,
        error=combined(profile.error, estimate.error),
        interval=(value - below, value + above),
        estimator=f"{profile.estimator}{TIED}{estimate.estimator}",
    )
    return with_findings(tied, list(estimate.findings))


def turned_around(profile: Profile) -> Profile:
    """The profile of reverse pulls along the forward direction, and 0 where that starts.

    Its new zero is the end of the reverse pulls, so no other point is known better than that.
    """
    frames = slice(None, None, -1)
    x = profile.x[frames] if profile.x_name == "trap centre" else profile.x[-1] - profile.x[frames]
    value = profile.value[frames] - profile.value[-1]
    below = (profile.value - profile.interval[0])[frames]
    above = (profile.interval[1] - profile.value)[frames]
    error = np.maximum(profile.error[frames], profile.error[-1])
    below, above = np.maximum(below, above[0]), np.maximum(above, below[0])
    error[0] = below[0] = above[0] = 0
    findings = list(profile.findings)
    if not profile.trusted[-1]:
        reason = (
            "The profile is 0 where the reverse pulls end, and they are poorly sampled there. For "
            "the part that they do give, analyse them alone as forward pulls."
        )
        findings = [
            f._replace(reason=reason) if f.code == "partly-trusted" else f for f in findings
        ]
    return replace(
        profile,
        x=x,
        value=value,
        error=error,
        interval=(value - below, value + above),
        trusted=profile.trusted[frames] & profile.trusted[-1],
        **judge(findings),
    )
