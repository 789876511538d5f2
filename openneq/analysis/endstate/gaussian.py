"""Estimates for Gaussian work: maximum likelihood, cumulants, and the Crooks crossing."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chdtri

from openneq.analysis.checks.goodness_of_fit import (
    fitted,
    joint_findings,
    reach_findings,
    shape_findings,
)
from openneq.analysis.core.results import Estimate
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.works import WorkLike, Works, as_pair, as_works
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import Finding


def gaussian_mle(w_forward: WorkLike, w_reverse: WorkLike | None = None) -> Estimate:
    """Estimate ΔF from the Gaussian distribution that best fits the work.

    With all energies in kT, work of mean μ and variance σ² (with divisor N) gives

        ΔF = μ − σ²/2

    With both directions, W_F ~ N(ΔF + σ²/2, σ²) and −W_R ~ N(ΔF − σ²/2, σ²) are fitted
    together by maximum likelihood. The estimate is more precise than `jarzynski` if the work
    is Gaussian, and biased if it is not.

    Parameters
    ----------
    w_forward : array_like or PathEnsemble
        The total work done on the system in each forward pull. An array is in kT, and an
        ensemble knows its unit and temperature.
    w_reverse : array_like or PathEnsemble, optional
        The total work done on the system in each reverse pull, in the same form. Do not change
        its sign: very slow pulls give W_F = ΔF and W_R = −ΔF.

    Returns
    -------
    Estimate
        The free energy of the end state minus that of the start, with its error, interval and
        verdict. It is in kT for arrays, and in kJ/mol for ensembles with a temperature.

    Notes
    -----
    The verdict is poor if the work fails a test of normality, if it is too broad for the fit to
    be checked where ΔF is decided, or if a reliable BAR or Jarzynski estimate contradicts it.

    References
    ----------
    M. Arrar, F. M. Boubeta, M. E. Szretter, M. Sued, L. Boechi and D. Rodriguez, "On the
    accurate estimation of free energies using the Jarzynski equality", J. Comput. Chem. (2018),
    doi:10.1002/jcc.25754.

    Examples
    --------
    Gaussian work with a variance of 4 kT² dissipates 2 kT each way. The exact ΔF is 5 kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> rng = np.random.default_rng(0)
    >>> forward, reverse = rng.normal(5 + 2, 2, 500), rng.normal(-5 + 2, 2, 500)
    >>> one_way = analysis.gaussian_mle(forward)
    >>> round(one_way.value, 2), round(one_way.error, 2)
    (4.89, 0.16)
    >>> both_ways = analysis.gaussian_mle(forward, reverse)
    >>> round(both_ways.value, 2), round(both_ways.error, 2)
    (5.04, 0.06)
    """
    if w_reverse is None:
        return gaussian_of(as_works(w_forward))
    return gaussian_of_pair(*as_pair(w_forward, w_reverse))


def cumulant(w: WorkLike, order: int = 2) -> Estimate:
    """Estimate ΔF from the cumulant expansion of Jarzynski's equality.

    With all energies in kT, and κ₁, κ₂ and κ₃ the unbiased estimates of the work's mean,
    variance and third cumulant,

        ΔF = κ₁ − κ₂/2 + κ₃/6

    The second order leaves out the last term, and is exact for Gaussian work.

    Parameters
    ----------
    w : array_like or PathEnsemble
        The total work done on the system in each pull. An array is in kT, and an ensemble knows
        its unit and temperature.
    order : {2, 3}, default 2
        The last cumulant that is kept.

    Returns
    -------
    Estimate
        The free energy of the end state minus that of the start, with its error, interval and
        verdict. It is in kT for arrays, and in kJ/mol for ensembles with a temperature.

    Notes
    -----
    At either order, the verdict is poor if the work is not Gaussian or is too broad to tell,
    since the terms that are left out may then be large.

    References
    ----------
    S. Park and K. Schulten, "Calculating potentials of mean force from steered molecular
    dynamics simulations", J. Chem. Phys. 120, 5946 (2004), doi:10.1063/1.1651473.

    Examples
    --------
    Gaussian work with a variance of 1 kT² dissipates 0.5 kT. The exact ΔF is 5 kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> rng = np.random.default_rng(0)
    >>> estimate = analysis.cumulant(rng.normal(5 + 0.5, 1, 500))
    >>> round(estimate.value, 2), round(estimate.error, 2)
    (4.96, 0.06)
    """
    if order not in (2, 3):
        raise InputError(f"The order of the cumulant expansion must be 2 or 3, not {order!r}.")
    return cumulant_of(as_works(w), int(order))


def crossing(w_forward: WorkLike, w_reverse: WorkLike) -> Estimate:
    """Estimate ΔF from where the forward and reverse work distributions cross.

    With all energies in kT, the Crooks relation is

        P_F(W) / P_R(−W) = exp(W − ΔF)

    so the two densities are equal at W = ΔF. One Gaussian is fitted to the forward work and
    another to the negated reverse work, and their crossing is returned. The method is also
    known as the Crooks Gaussian intersection.

    Parameters
    ----------
    w_forward : array_like or PathEnsemble
        The total work done on the system in each forward pull. An array is in kT, and an
        ensemble knows its unit and temperature.
    w_reverse : array_like or PathEnsemble
        The total work done on the system in each reverse pull, in the same form. Do not change
        its sign: very slow pulls give W_F = ΔF and W_R = −ΔF.

    Returns
    -------
    Estimate
        The free energy of the end state minus that of the start, with its error, interval and
        verdict. It is in kT for arrays, and in kJ/mol for ensembles with a temperature.

    Notes
    -----
    The verdict is poor if either direction's work is not Gaussian, if the crossing lies far
    from the samples, or if a reliable BAR estimate contradicts it.

    References
    ----------
    G. E. Crooks, "Entropy production fluctuation theorem and the nonequilibrium work relation
    for free energy differences", Phys. Rev. E 60, 2721 (1999), doi:10.1103/PhysRevE.60.2721.

    Examples
    --------
    Gaussian work with a variance of 4 kT² dissipates 2 kT each way. The exact ΔF is 5 kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> rng = np.random.default_rng(0)
    >>> estimate = analysis.crossing(rng.normal(5 + 2, 2, 500), rng.normal(-5 + 2, 2, 500))
    >>> round(estimate.value, 2), round(estimate.error, 2)
    (5.05, 0.06)
    """
    return crossing_of(*as_pair(w_forward, w_reverse))


def gaussian_of(works: Works) -> Estimate:
    value, error, margins = gaussian_fit(works.mean, works.variance, works)
    return fitted("gaussian", value, error, margins, _misfits(works), works)


def gaussian_fit(mean: Any, variance: Any, works: Works) -> tuple[Any, Any, tuple[Any, Any]]:
    """ΔF = μ − σ²/2, its error and its two margins."""
    count = len(works)
    error = works.error(variance / count + variance**2 * (count - 1) / (2 * count**2))
    return mean - variance / 2, error, gaussian_margins(variance, works)


def gaussian_margins(variance: Any, works: Works) -> tuple[Any, Any]:
    """Student's limits on the mean and the χ² limits on the variance, added in quadrature."""
    count = works.independent
    freedom = max(count - 1, 1)
    mean = student(count) * works.error(variance / max(len(works) - 1, 1))
    below, above = (variance / 2 * (count / chdtri(freedom, p) - 1) for p in (0.975, 0.025))
    return np.hypot(mean, below), np.hypot(mean, above)


def gaussian_of_pair(forward: Works, reverse: Works) -> Estimate:
    """W ~ N(ΔF + σ²/2, σ²) and −W_R ~ N(ΔF − σ²/2, σ²)."""
    n_f, n_r = len(forward), len(reverse)
    count, harmonic = n_f + n_r, n_f * n_r / (n_f + n_r)
    cycle, scatter = forward.mean + reverse.mean, n_f * forward.variance + n_r * reverse.variance
    squares = scatter + harmonic * cycle**2
    variance = 2 * squares / (count + np.sqrt(count**2 + 4 * harmonic * squares))
    value = (n_f * (forward.mean - variance / 2) + n_r * (variance / 2 - reverse.mean)) / count
    imbalance = ((n_f - n_r) / count) ** 2 * variance / (variance + 2)
    slower = max(forward, reverse, key=lambda works: works.inefficiency / len(works))
    error = slower.error(variance / count / (1 - imbalance))  # from the Fisher information
    misfits = _pair_misfits(forward, reverse)
    if min(forward.variance, reverse.variance) > 0:
        deviance = (scatter + harmonic * (cycle - variance) ** 2) / variance - count
        deviance += sum((len(w) - 2) * np.log(variance / w.variance) for w in (forward, reverse))
        misfits += joint_findings("Gaussian", deviance, slower.inefficiency)
    margin = student(forward.independent + reverse.independent) * error
    return fitted("gaussian", value, error, margin, misfits, forward, reverse)


def cumulant_of(works: Works, order: int) -> Estimate:
    value, error, below, above = cumulant_expansion(works.values, works, order)
    return fitted(f"cumulant{order}", value, error, (below, above), _misfits(works), works)


def cumulant_expansion(work: Array, sample: Works, order: int) -> tuple[Any, Any, Any, Any]:
    """ΔF, its error and its two margins, from work in kT with the pulls along its first axis."""
    count, mean, variance = len(work), work.mean(axis=0), work.var(axis=0)
    deviation, second = work - mean, variance * count / max(count - 1, 1)
    value, influence = mean - second / 2, deviation - deviation**2 / 2
    below, above = gaussian_margins(variance, sample)
    if order == 3:
        cubes = deviation**3
        value += cubes.sum(axis=0) * count / max((count - 1) * (count - 2), 1) / 6
        influence += cubes / 6 - variance * deviation / 2
        # A small sample hides the scatter of its third cumulant; Gaussian work's is the floor.
        third = student(sample.independent) * sample.error(second**3 / (6 * count))
        below, above = np.hypot(below, third), np.hypot(above, third)
    error = sample.error(influence.var(axis=0) / max(count - 1, 1))
    margin = student(sample.independent) * error
    return value, error, np.maximum(below, margin), np.maximum(above, margin)


def crossing_of(forward: Works, reverse: Works) -> Estimate:
    value, variances = gaussian_crossing(forward.values[:, None], reverse.values[:, None])
    error = np.hypot(forward.error(variances[0]), reverse.error(variances[1]))
    margin = student(min(forward.independent, reverse.independent)) * error
    misfits = _pair_misfits(forward, reverse)
    return fitted("crossing", value, error, margin, misfits, forward, reverse)


def gaussian_crossing(forward: Array, reverse: Array) -> tuple[float, list[float]]:
    """The crossing for sums of independent columns, and each direction's part of its variance."""
    (a, u), (b, v) = ((w.mean(axis=0).sum(), w.var(axis=0).sum()) for w in (forward, -reverse))
    if min(u, v) <= 1e-24 * (1 + a * a):
        return float(a + b) / 2, [u / len(forward) / 4, v / len(reverse) / 4]
    # The root of (x − a)²/u + ln u = (x − b)²/v + ln v at which the forward density overtakes.
    gap, log_ratio = a - b, np.log(u / v)
    root = np.copysign(np.sqrt(u * v * (gap**2 + (u - v) * log_ratio)), gap)
    if root == 0:
        return float(a), [np.inf, np.inf]
    x = a - u * (gap**2 - v * log_ratio) / (u * gap + root)
    slope, variances = (x - b) / v - (x - a) / u, []
    for work, mean, variance in ((forward, a, u), (-reverse, b, v)):
        deviation, score = work - work.mean(axis=0), (x - mean) / variance
        influence = score * deviation + (score**2 - 1 / variance) * deviation**2 / 2
        variances.append(influence.var(axis=0).sum() / max(len(work) - 1, 1) / slope**2)
    return float(x), variances


def _misfits(works: Works) -> list[Finding]:
    reach = reach_findings("Gaussian", np.sqrt(works.variance), works.independent)
    return shape_findings("Gaussian", works, works.values) + reach


def _pair_misfits(forward: Works, reverse: Works) -> list[Finding]:
    distance = np.sqrt(max(forward.mean + reverse.mean, forward.variance, reverse.variance)) / 2
    found = reach_findings("Gaussian", distance + 1, min(forward.independent, reverse.independent))
    return found + [f for w in (forward, reverse) for f in shape_findings("Gaussian", w, w.values)]
