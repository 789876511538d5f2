"""The bias and variance that theory expects of Jarzynski's average, in one step or many."""

from __future__ import annotations

from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.endstate.bennett_equation import LARGEST_EXPONENT
from openneq.data.arrays import as_floats
from openneq.data.ensemble import Array
from openneq.errors import InputError


class ExpectedError(NamedTuple):
    """The bias and variance that theory expects of an estimate, from `expected_error`.

    Attributes
    ----------
    bias : float
        How far the mean estimate lies above the true ΔF, in kT.
    variance : float
        The variance of the estimate between repeats, in kT².

    Examples
    --------
    >>> from openneq import analysis
    >>> round(analysis.ExpectedError(bias=0.3, variance=0.16).rmse, 2)  # √(0.3² + 0.16)
    0.5
    """

    bias: float
    variance: float

    def __repr__(self) -> str:
        return f"<ExpectedError: bias {self.bias:.3g} kT, variance {self.variance:.3g} kT²>"

    @property
    def rmse(self) -> float:
        """The root-mean-square error √(bias² + variance), in kT."""
        return float(np.sqrt(self.bias**2 + self.variance))


def expected_error(
    variances: ArrayLike, count: float, *, means: ArrayLike | None = None
) -> ExpectedError:
    """Predict the bias and variance of Jarzynski's estimate, for one step or a sum of steps.

    With all energies in kT, let r be the variance of exp(−W) over its squared mean, which is
    exp(σ²) − 1 for Gaussian work. A step with the mean dissipated work W_diss contributes

        bias = r/(2N),      variance = r/N            if N ≥ C·r
        bias = W_diss/Nᵃ,   variance = 2·W_diss/Nᵃ    otherwise

    where a = ln(2·C·W_diss)/ln(C·r), and C is 10 for the bias and 50 for the variance. The
    second line is an empirical fit, which overstates both for broad work in a single step.

    Parameters
    ----------
    variances : float or array_like
        The variance σ² of each step's work, in kT². One number stands for a pull in one step.
    count : float
        The number N of independent trajectories.
    means : float or array_like, optional
        The mean of each step's work, in kT. If it is given, the work is taken to follow a Gamma
        distribution and not a Gaussian, with the sign of its mean. As for `gamma_mle`, negative
        work needs a rate |mean|/σ² above 1. Up to a rate of 2, r is infinite, and the bias hardly
        falls with N.

    Returns
    -------
    ExpectedError
        The `bias` in kT and the `variance` in kT², summed over the steps, and their `rmse`.

    References
    ----------
    I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012), doi:10.1021/jp300527q.

    J. Gore, F. Ritort and C. Bustamante, "Bias and error in estimates of equilibrium
    free-energy differences from nonequilibrium measurements", Proc. Natl. Acad. Sci. USA 100,
    12564 (2003), doi:10.1073/pnas.1635159100.

    Examples
    --------
    Ten steps of 0.8 kT² and 40 trajectories have a bias of 10·(exp(0.8) − 1)/80 = 0.153 kT.
    The same variance in a single step gives a much larger one.

    >>> from openneq import analysis
    >>> analysis.expected_error([0.8] * 10, 40)
    <ExpectedError: bias 0.153 kT, variance 0.293 kT²>
    >>> analysis.expected_error(8, 40)
    <ExpectedError: bias 0.833 kT, variance 1.25 kT²>
    """
    variance = np.atleast_1d(as_floats(variances, "variances"))
    are_variances = variance.ndim == 1 and (np.isfinite(variance) & (variance >= 0)).all()
    if not (are_variances and isinstance(count, Real) and count >= 1):
        raise InputError("expected_error needs variances of 0 or more, and 1 trajectory or more.")
    dissipation, exponent = variance / 2, variance
    if means is not None:
        mean = np.atleast_1d(as_floats(means, "means"))
        if mean.shape != variance.shape or not (np.isfinite(mean) & (mean * variance != 0)).all():
            raise InputError("Gamma work needs a mean and a variance other than 0 for each step.")
        shape, rate = mean**2 / variance, mean / variance  # the rate has the sign of the work
        if ((rate < 0) & (rate >= -1)).any():
            raise InputError(
                "Negative Gamma work needs a rate above 1/kT, or its exponential average diverges."
            )
        dissipation = mean - shape * np.log1p(1 / rate)
        exponent, finite = np.full(len(rate), np.inf), rate * (rate + 2) > 0
        exponent[finite] = shape[finite] * np.log1p(1 / (rate * (rate + 2))[finite])
    relative = np.expm1(np.minimum(exponent, LARGEST_EXPONENT))  # var/mean² of exp(−W)
    bias = _both_regimes(2 * dissipation, relative, count, 10) / 2
    return ExpectedError(bias, _both_regimes(2 * dissipation, relative, count, 50))


def _both_regimes(single: Array, relative: Array, count: float, constant: float) -> float:
    """relative/N above N_c = constant·relative; below it, the power law from `single` at N = 1."""
    result, critical = relative / count, constant * relative
    small = critical > count
    power = np.log(constant * single[small]) / np.log(critical[small])
    result[small] = single[small] / count**power
    return float(result.sum())
