"""The maximum-likelihood free-energy profile of Chelli and others."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from openneq.analysis.core.results import Profile
from openneq.analysis.core.uncertainty import skew_allowance, student
from openneq.analysis.endstate.bar import Bennett
from openneq.analysis.endstate.bennett_equation import balance, fermi
from openneq.analysis.endstate.jarzynski import exponential_average, share_grade
from openneq.analysis.paths.estimators import bidirectional
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import frame_chunks
from openneq.errors import InputError

_PARTS = {8: (1, 0), 9: (0, 1), 16: (1, 1)}  # whether G and H enter G(x) − H(ΔF − x) = 0


def ml_profile(forward: PathEnsemble, reverse: PathEnsemble, *, equation: int = 16) -> Profile:
    """Estimate the free-energy profile by the maximum-likelihood method of Chelli and others.

    Cut each path between the ends A and B at the frame Q. In kT, the forward work splits into
    a (A to Q) and b (Q to B), and the reverse work into c (B to Q) and d (Q to A). Then

        G(x) = Σ f(a − x + M) − Σ q·f(d + x − M)
        H(y) = Σ p·f(b − y + M) − Σ f(c + y − M)

    with f and M as in `bar`, and the weights p ∝ exp(−a) and q ∝ exp(−c), each of mean 1. The
    paper's equation 8 is G(ΔF_AQ) = 0, its equation 9 is H(ΔF_QB) = 0, and its equation 16 is
    G(ΔF_AQ) = H(ΔF_AB − ΔF_AQ). All three end at BAR's ΔF_AB.

    Parameters
    ----------
    forward : PathEnsemble
        Pulls from A to B, with the work recorded along the way.
    reverse : PathEnsemble
        Pulls from B to A as they were run, with the work done on the system.
    equation : {16, 8, 9}, default 16
        Which equation to solve. Equation 16 uses the work on both sides of Q.

    Returns
    -------
    Profile
        The free energy relative to the first frame, in kJ/mol, or in kT for an ensemble without
        a temperature. Its `x` is the trap centre, or the time or frame where no single centre
        moves.

    Notes
    -----
    The paper gives no variance, so errors come from the delta method. The verdict is poor where
    that of `bidirectional` is, and for equations 8 and 9 also where few pulls carry p or q.

    References
    ----------
    R. Chelli, S. Marsili and P. Procacci, "Calculation of the potential of mean force from
    nonequilibrium measurements via maximum likelihood estimators" (2008), arXiv:0711.2726.

    Examples
    --------
    The exact free energy rises by 1 kT from each frame to the next.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)
    >>> def pull(rise):
    ...     moves = rng.normal(rise + 0.5, 1, (500, 3))
    ...     return PathEnsemble(np.insert(moves.cumsum(axis=1), 0, 0, axis=1))
    >>> forward, reverse = pull(1), pull(-1)
    >>> analysis.ml_profile(forward, reverse).value.round(2)
    array([0.  , 0.94, 2.01, 3.04])
    """
    if equation not in list(_PARTS):
        raise InputError(f"equation must be 8, 9 or 16, not {equation!r}.")
    if reverse is None:
        raise InputError("The maximum-likelihood profile needs reverse pulls.")
    paths = bidirectional(forward, reverse)._reweighting
    bennett, count = Bennett(*paths.weights.samples), len(forward)
    value, error, effective = np.empty((3, paths.ensemble.work.shape[1]))
    for frames in frame_chunks(len(value), 4 * len(paths.weights.log)):
        work, start = paths.work(frames).T, paths.scan.value[frames]
        solved = _solve(work[:, :count], -work[:, count:], bennett, _PARTS[equation], start)
        value[frames], error[frames], effective[frames] = solved
    if not paths.work([0]).any():
        value[0] = error[0] = 0.0
    graded = paths.graded
    if equation != 16:  # alone, each half leans on a one-way average
        carried = share_grade(effective / bennett.inefficiency / 2)
        graded = replace(graded, grades=np.maximum(graded.grades, carried))
    margin = student(paths.scan.effective) * error * skew_allowance(error)
    # The one-way weights p and q bias the root where they rest on few paths, and the error does
    # not show it. The interval therefore also spans Minh and Adib's.
    (below, above), gap = paths.margins(), value - paths.scan.value
    margins = np.maximum(margin, below + gap), np.maximum(margin, above - gap)
    return graded.profile("ml" if equation == 16 else f"ml{equation}", value, error, margins)


def _solve(
    a: Array, d: Array, bennett: Bennett, parts: tuple[int, int], start: Array
) -> tuple[Any, Any, Any]:
    """ΔF_AQ, its error, and the effective size of the reweighted sample, for rows of frames.

    The works are a (A to Q), b (Q to B), c (B to Q) and d (Q to A).
    """
    forward, reverse, delta_f, m = bennett.forward, bennett.reverse, bennett.value, bennett.offset
    b, c = forward.values - a, reverse.values - d
    p, q = (exponential_average(w.T)[1].T * w.shape[1] for w in (a, c))
    halves = [(a + m, d - m, q), (c + delta_f - m, b - delta_f + m, p)]
    used = [half for half, part in zip(halves, parts, strict=True) if part]
    rising, falling, weights = (np.hstack(arrays) for arrays in zip(*used, strict=True))
    x = balance(rising, falling, None, weights, start)

    # Each half is Σ f − Σ weight·f. Its terms, centred, are the trajectories' influences.
    influences, slopes = [], []
    for (plain, weighted, weight), part in zip(halves, parts, strict=True):
        f, g = part * fermi(plain - x[:, None]), part * fermi(weighted + x[:, None])
        slopes.append((f - f * f).sum(axis=1) + (weight * (g - g * g)).sum(axis=1))
        influences.append((f, weight * (g - (weight * g).mean(axis=1, keepdims=True))))
    (f_a, g_d), (f_c, g_b) = influences
    slope = np.maximum(slopes[0] + slopes[1], 1e-100)[:, None]
    through_bar = slopes[1][:, None] / slope / max(bennett.information, 1e-12)
    f_forward, f_reverse = (side.shares * side.total for side in bennett.sides)
    ahead = (g_b - f_a) / slope - through_bar * f_forward
    back = (g_d - f_c) / slope + through_bar * f_reverse
    errors = (w.error(u.var(axis=1) * len(w)) for w, u in ((forward, ahead), (reverse, back)))
    return x, np.hypot(*errors), weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
