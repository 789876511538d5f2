"""Whether pulls and windows agree. Each fails in its own way, so each is a check on the other."""

import numpy as np

from openneq.analysis.core.results import Profile
from openneq.analysis.core.uncertainty import student
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.records.auto import AutoRun
from openneq.findings import DOUBTFUL, Finding

_LEEWAY = 1.5  # times the 95 % margins, since a whole curve is compared, and more than once
_POINTS = 33


def allowed_by(profile: Profile, forward: PathEnsemble | None = None) -> Array:
    """Rows of a trap centre and the least and the most that the free energy can be there.

    The interval of ΔF holds whatever the verdict, but that of an untrusted point on the way may
    not. There, the mean work of `forward` pulls is still an upper limit.
    """
    low, high = (profile.value + _LEEWAY * (end - profile.value) for end in profile.interval)
    vague = np.r_[~profile.trusted[:-1], False]
    low[vague], high[vague] = -np.inf, np.inf
    if forward is not None and len(forward) > 1:
        error = forward.work.std(axis=0, ddof=1) / np.sqrt(len(forward))
        most = forward.work.mean(axis=0) + _LEEWAY * student(len(forward)) * error
        high[vague] = most[vague]
    return np.column_stack([profile.x, low, high])[spread_over(len(low), _POINTS)[1:]]


def methods_disagree(profile: Profile, run: AutoRun) -> list[Finding]:
    """`profile` is along the trap centre, in kJ/mol. A gap within the target does not count."""
    from scipy.interpolate import CubicSpline

    if not run.check or not np.isfinite(profile.error).all():
        return []
    (x, low, high), order = np.array(run.check).T, np.argsort(profile.x)
    value = CubicSpline(profile.x[order], profile.value[order])(x)
    margins = profile.interval[1] - profile.value
    margin = np.array(np.interp(x, profile.x[order], margins[order]))
    gap = np.nan_to_num(np.maximum(low - value, value - high), nan=-np.inf)
    worst = int(np.argmax(gap - margin))
    if gap[worst] <= max(margin[worst], run.target_error):
        return []
    other = "windows" if run.method == "pulls" else "pulls"
    place = f"{x[worst]:.4g} {profile.x_unit}".strip()
    reason = (
        f"Pulls and windows disagree: at trap centre {place}, the free energy lies "
        f"{gap[worst]:.2g} kJ/mol outside what the {other} allow. A slow motion is out of "
        f"equilibrium in one of them. Sample for longer, or pull that motion as a second CV."
    )
    return [Finding(DOUBTFUL, "methods-disagree", reason)]
