"""Maximum likelihood for Gamma work: W ~ Γ(α, b), and the negated reverse work ~ Γ(α, b + 1)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import digamma, gammainc, gammaln, ndtri, polygamma

from openneq.analysis.checks.goodness_of_fit import (
    fitted,
    joint_findings,
    normality,
    reach_findings,
    shape_findings,
)
from openneq.analysis.core.results import Estimate
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import finding, grade
from openneq.analysis.core.works import WorkLike, Works, as_pair, as_works
from openneq.analysis.endstate.gaussian import gaussian_of, gaussian_of_pair
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import Finding

_GAUSSIAN_SHAPE = 1e6  # beyond it a Gamma is a Gaussian, and its likelihood is lost in rounding
_NONE = np.empty(0)


def gamma_mle(w_forward: WorkLike, w_reverse: WorkLike | None = None) -> Estimate:
    """Estimate ΔF from the Gamma distribution that best fits the work.

    With all energies in kT, positive work with the shape α and the rate b gives

        ΔF = α·ln(1 + 1/b)

    Negative work gives ΔF = α·ln(1 − 1/b), which needs b > 1. With both directions,
    W_F ~ Γ(α, b) and −W_R ~ Γ(α, b + 1) are fitted together by maximum likelihood.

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

    Raises
    ------
    InputError
        If W_F and −W_R do not all have one sign, or if negative work of one direction has b ≤ 1.

    Notes
    -----
    The verdict is poor if the work does not follow a Gamma distribution, if it is too broad for
    the fit to be checked where ΔF is decided, or if a Gaussian fits too and gives another answer.

    References
    ----------
    M. Arrar, F. M. Boubeta, M. E. Szretter, M. Sued, L. Boechi and D. Rodriguez, "On the
    accurate estimation of free energies using the Jarzynski equality", J. Comput. Chem. (2018),
    doi:10.1002/jcc.25754.

    Examples
    --------
    For α = 5 and b = 1 the exact ΔF is 5 ln 2 = 3.47 kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> rng = np.random.default_rng(0)
    >>> estimate = analysis.gamma_mle(rng.gamma(5, 1, 500), -rng.gamma(5, 1 / 2, 500))
    >>> round(estimate.value, 2), round(estimate.error, 2)
    (3.46, 0.05)
    """
    if w_reverse is None:
        return gamma_of(as_works(w_forward))
    return gamma_of_pair(*as_pair(w_forward, w_reverse))


def gamma_of(works: Works) -> Estimate:
    sign = _sign(works.values)
    if _is_narrow(works):
        return replace(gaussian_of(works), estimator="gamma")
    shape, rate = _fit(sign * works.values)
    if rate + sign <= 0:
        raise InputError(
            f"Negative Gamma work needs a rate above 1/kT, and the fit gives {rate:.3g}: "
            f"its exponential average would diverge."
        )
    value = shape * np.log1p(sign / rate)
    error = works.error(_variance(shape, rate, sign, len(works), 0))
    misfits = _shape_findings(works, shape, rate)
    misfits += reach_findings("Gamma", _distance(shape, rate / (rate + sign)), works.independent)
    # The fitted width is too small as often as a Gaussian's, and that moves ΔF up.
    margin = student(works.independent) * error
    margins = margin * (1 + 2 / np.sqrt(works.independent)), margin
    if normality(works.values) > 0.002:
        gap = abs(works.mean - works.variance / 2 - value)
        reason = f"The work fits a Gaussian too, and that puts ΔF {gap:.2g} kT away."
        misfits += finding(grade(-gap, -margin / 2, -3 * margin), "ambiguous-fit", reason)
    return fitted("gamma", value, error, margins, misfits, works)


def gamma_of_pair(forward: Works, reverse: Works) -> Estimate:
    if _sign(np.r_[forward.values, -reverse.values]) < 0:
        return -gamma_of_pair(reverse, forward)
    if _is_narrow(forward) or _is_narrow(reverse):
        return replace(gaussian_of_pair(forward, reverse), estimator="gamma")
    shape, rate = _fit(forward.values, -reverse.values)
    value = shape * np.log1p(1 / rate)
    slower = max(forward, reverse, key=lambda works: works.inefficiency)
    error = slower.error(_variance(shape, rate, 1, len(forward), len(reverse)))
    misfits, deviance = [], 0.0
    for works, joint in ((forward, rate), (reverse, rate + 1)):
        size = np.abs(works.values)
        own = _fit(size)
        deviance += 2 * (_log_likelihood(size, *own) - _log_likelihood(size, shape, joint))
        distance = _distance(shape, value * joint / shape) + 1
        misfits += _shape_findings(works, *own)
        misfits += reach_findings("Gamma", distance, works.independent)
    misfits += joint_findings("Gamma", deviance, slower.inefficiency)
    margin = student(forward.independent + reverse.independent) * error
    return fitted("gamma", value, error, margin, misfits, forward, reverse)


def _sign(values: Array) -> int:
    if values.min() > 0 or values.max() < 0:
        return int(np.sign(values[0]))
    raise InputError(
        "Gamma work has one sign (and the reverse work the other), but these values have mixed "
        "signs or a zero. Use another estimator."
    )


def _is_narrow(works: Works) -> bool:
    return works.mean**2 >= _GAUSSIAN_SHAPE * works.variance


def _fit(forward: Array, reverse: Array = _NONE) -> tuple[float, float]:
    """The shape and rate of greatest likelihood. The best rate for each shape has a closed form."""
    from scipy.optimize import brentq

    count, total = len(forward) + len(reverse), forward.sum() + reverse.sum()
    mean_log = (np.log(forward).sum() + np.log(reverse).sum()) / count
    share = len(forward) / count

    def rate(shape: float) -> float:
        both = shape * count / total  # b solves share/b + (1 − share)/(b + 1) = 1/both
        root = np.sqrt((both - 1) ** 2 + 4 * both * share)
        return float((both - 1 + root) / 2 if both > 1 else 2 * both * share / (1 - both + root))

    def score(log_shape: float) -> float:
        shape = np.exp(log_shape)
        b = rate(shape)
        return float(share * np.log(b) + (1 - share) * np.log1p(b) - digamma(shape) + mean_log)

    high = np.log(100 * _GAUSSIAN_SHAPE)
    shape = np.exp(brentq(score, -12, high, xtol=1e-13) if score(high) < 0 else high)
    return shape, rate(shape)


def _variance(shape: float, rate: float, sign: int, n_f: int, n_r: int) -> float:
    """Of ΔF, from the Fisher information on (α, b)."""
    by_shape, by_rate = np.log1p(sign / rate), -sign * shape / (rate * (rate + sign))
    shapes = (n_f + n_r) * polygamma(1, shape)
    mixed = -(n_f / rate + n_r / (rate + 1))
    rates = shape * (n_f / rate**2 + n_r / (rate + 1) ** 2)
    along = by_shape - by_rate * mixed / rates
    return float(by_rate**2 / rates + along**2 / (shapes - mixed**2 / rates))


def _log_likelihood(values: Array, shape: float, rate: float) -> float:
    terms = (shape - 1) * np.log(values) - rate * values + shape * np.log(rate) - gammaln(shape)
    return float(terms.sum())


def _scores(scaled: Array | float, shape: float) -> Array:
    """The Gaussian deviates of equal probability."""
    return np.asarray(ndtri(np.clip(gammainc(shape, scaled), 1e-300, 1 - 1e-16)))


def _distance(shape: float, fraction: float) -> float:
    """How many Gaussian widths out this fraction of the mean lies."""
    return float(abs(_scores(shape * fraction, shape)))


def _shape_findings(works: Works, shape: float, rate: float) -> list[Finding]:
    return shape_findings("Gamma", works, _scores(rate * np.abs(works.values), shape))
