"""The permeability, from a PMF and a diffusion coefficient that the user has already."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.core.results import Estimate
from openneq.analysis.core.uncertainty import student_t
from openneq.analysis.core.verdicts import make_estimate
from openneq.analysis.derived.transport.pooling import FREEDOM
from openneq.data.arrays import as_floats
from openneq.errors import InputError
from openneq.findings import RELIABLE, Finding
from openneq.typing import QuantityLike
from openneq.units import BOLTZMANN, to_kelvin

CM_PER_S = 1e5  # in 1 nm/ps


def permeability(
    x: ArrayLike,
    pmf: ArrayLike,
    diffusion: ArrayLike,
    *,
    temperature: QuantityLike | None = None,
    pmf_error: ArrayLike = np.inf,
    diffusion_error: ArrayLike = 0.0,
) -> Estimate:
    """The permeability from profiles that you have already. For pulls or windows, use `transport`.

    By the inhomogeneous solubility–diffusion model, with the trapezoid rule,

        1/P = ∫ exp(Φ/kT)/D dz

    Parameters
    ----------
    x : array_like
        The positions along the normal, in nm, from the water on one side to that on the other.
    pmf : array_like
        Φ at those, which must be 0 in the water. It is in kJ/mol, or in kT without a temperature.
    diffusion : float or array_like
        D in nm²/ps. 1 nm²/ps is 0.01 cm²/s.
    temperature : float, str or Quantity, optional
        In K.
    pmf_error, diffusion_error : float or array_like, optional
        The standard errors of the points, in the same units. Since it is not known how those are
        correlated, each curve's are taken to err all the same way. Without `pmf_error` the
        interval is unknown.

    Returns
    -------
    Estimate
        In cm/s. Its verdict says nothing about how the profiles were sampled.

    References
    ----------
    S.-J. Marrink and H. J. C. Berendsen, J. Phys. Chem. 98, 4155 (1994).

    Examples
    --------
    4 nm of water, in which D is 2.3e-5 cm²/s:

    >>> from openneq import analysis
    >>> round(analysis.permeability([-2, 2], [0, 0], 0.0023).value, 1)
    57.5
    """
    kelvin = None if temperature is None else to_kelvin(temperature, "temperature")
    kt = 1.0 if kelvin is None else BOLTZMANN * kelvin
    names = "x", "pmf", "diffusion", "pmf_error", "diffusion_error"
    try:
        arrays = map(as_floats, (x, pmf, diffusion, pmf_error, diffusion_error), names)
        z, w, d, w_error, d_error = np.broadcast_arrays(*arrays)
    except ValueError:
        raise InputError("The profiles and their errors need one value for each x.") from None
    if z.ndim != 1 or len(z) < 2 or not ((np.diff(z) > 0).all() or (np.diff(z) < 0).all()):
        raise InputError("x must be two positions or more, in order.")
    if not (np.isfinite([z, w, d]).all() and (d > 0).all() and np.abs(w / kt).max() < 600):
        raise InputError("The PMF must be finite and under 600 kT, and D must be above 0.")
    parts = np.abs(np.convolve(np.diff(z), [0.5, 0.5])) * np.exp(w / kt) / d
    shares = parts / parts.sum()
    error = np.hypot(shares @ w_error / kt, shares @ (d_error / d))
    reason = "The profiles were taken as they were given, and their sampling was not checked."
    found = [Finding(RELIABLE, "given-profiles", reason)]
    log = np.log(CM_PER_S / parts.sum())
    return from_logarithm("permeability", log, error, found, kelvin, "cm/s")


def from_logarithm(
    name: str, log: float, error: float, findings: list[Finding], kelvin: float | None, unit: str
) -> Estimate:
    with np.errstate(over="ignore", invalid="ignore"):
        value, factor = np.exp(log), np.exp(student_t(FREEDOM) * error)
        interval = float(value / factor), float(value * factor)
    found = make_estimate(name, value, 0.0, 0.0, findings, kelvin, unit)
    return replace(found, error=float(value * error), interval=interval)
