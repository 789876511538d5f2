"""The Gaussian free-energy profile and its friction coefficient, as in dcTMD."""

from __future__ import annotations

import numpy as np

from openneq.analysis.checks.goodness_of_fit import normality, reach_grade
from openneq.analysis.core.results import Profile
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import GradedFrames, grade
from openneq.analysis.core.works import Works, as_works
from openneq.analysis.endstate.gaussian import cumulant_expansion, gaussian_fit
from openneq.analysis.endstate.jarzynski import onward
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import frame_chunks
from openneq.data.windows import as_pulls
from openneq.errors import InputError
from openneq.typing import QuantityLike
from openneq.units import to_float

_TESTED_FRAMES = 10


def gaussian_profile(forward: PathEnsemble) -> Profile:
    """Estimate the free-energy profile from the mean and variance of the work.

    This is the second-order cumulant expansion at every frame t, as in dissipation-corrected
    targeted MD (dcTMD). With the variance taken with divisor N,

        ΔF(t) = mean W(t) − var W(t) / (2 kT)

    Parameters
    ----------
    forward : PathEnsemble
        Pulls that start from equilibrium, with the work recorded along the way.

    Returns
    -------
    Profile
        The free energy relative to the first frame, in kJ/mol, or in kT for an ensemble without
        a temperature. Its `x` is the trap centre, or the time or frame where no single centre
        moves.

    Notes
    -----
    The profile is trusted up to where the work stops being Gaussian, as when the pulls take
    different pathways, or becomes too broad for its shape to be checked.

    References
    ----------
    S. Park and K. Schulten, "Calculating potentials of mean force from steered molecular
    dynamics simulations", J. Chem. Phys. 120, 5946 (2004), doi:10.1063/1.1651473.

    S. Wolf and G. Stock, "Targeted molecular dynamics calculations of free energy profiles
    using a nonequilibrium friction correction", J. Chem. Theory Comput. 14, 6175 (2018),
    doi:10.1021/acs.jctc.8b00835.

    Examples
    --------
    The exact free energy rises by 1 kT from each frame to the next.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)
    >>> moves = rng.normal(1 + 0.125, 0.5, (500, 3))
    >>> pulls = PathEnsemble(np.insert(moves.cumsum(axis=1), 0, 0, axis=1))
    >>> analysis.gaussian_profile(pulls).value.round(2)
    array([0.  , 0.94, 1.99, 2.99])
    """
    works = as_works(as_pulls(forward))
    mean, variance = _moments(forward)
    value, error, margins = gaussian_fit(mean, variance, works)
    return _graded(forward, works, variance).profile("gaussian", value, error, margins)


def cumulant_profile(forward: PathEnsemble, order: int) -> Profile:
    """The estimate of `cumulant` at every frame."""
    works = as_works(forward)
    numbers = np.empty((4, forward.work.shape[1]))
    for frames in frame_chunks(numbers.shape[1], len(forward)):
        numbers[:, frames] = cumulant_expansion(forward.work[:, frames] / forward.kt, works, order)
    value, error, below, above = numbers
    graded = _graded(forward, works, _moments(forward)[1])
    return graded.profile(f"cumulant{order}", value, error, (below, above))


def friction(forward: PathEnsemble, *, smoothing: QuantityLike = 0.0) -> Profile:
    """Estimate the friction coefficient along the pull, as in dissipation-corrected targeted MD.

    For a trap whose centre λ moves at the velocity v,

        Γ = (dW_diss/dλ) / v,   with W_diss = var W / (2 kT)

    Each frame holds the friction of the move that leads to it. The first frame therefore holds
    0, which lowers the smoothed curve near the start.

    Parameters
    ----------
    forward : PathEnsemble
        Pulls along one CV, with the trap centre and the time of each frame. The trap must keep
        moving in one direction.
    smoothing : float, str or Quantity, default 0
        The standard deviation of a Gaussian filter along the trap centre, such as "0.1 nm".
        A plain number is in the CV's unit, nm or rad.

    Returns
    -------
    Profile
        Γ against the trap centre, in kJ/mol·ps/nm². An angle has rad in place of nm, and an
        ensemble without a temperature has kT in place of kJ/mol.

    Notes
    -----
    The formula assumes Gaussian work, so the curve is trusted only as far as `gaussian_profile` is.

    References
    ----------
    S. Wolf and G. Stock, "Targeted molecular dynamics calculations of free energy profiles
    using a nonequilibrium friction correction", J. Chem. Theory Comput. 14, 6175 (2018),
    doi:10.1021/acs.jctc.8b00835.

    Examples
    --------
    Moves of length 1 at the velocity 1 that each dissipate 0.125 kT mean that Γ is exactly 0.125.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)
    >>> moves = rng.normal(0.125, 0.5, (2000, 3))
    >>> work = np.insert(moves.cumsum(axis=1), 0, 0, axis=1)
    >>> pulls = PathEnsemble(work, center=[0, 1, 2, 3], time=[0, 1, 2, 3])
    >>> analysis.friction(pulls).value[1:].round(3)
    array([0.127, 0.117, 0.13 ])
    """
    from scipy.ndimage import gaussian_filter1d

    works = as_works(as_pulls(forward))
    if np.ndim(forward.center) != 1 or forward.time is None:
        raise InputError("Friction needs the trap centres of one CV and the times of the frames.")
    moves, unit = np.diff(forward.center), forward.coordinates[0].unit
    if not ((moves > 0).all() or (moves < 0).all()) or (np.diff(forward.time) <= 0).any():
        raise InputError("Friction needs a trap that moves one way all the time.")
    width = to_float(smoothing, unit or "nm", "smoothing") / np.abs(moves).mean()
    if not 0 <= width <= len(moves):
        raise InputError("smoothing must lie between 0 and the length of the pull.")
    mean, variance = _moments(forward)
    total, squares = np.zeros((2, len(mean)))
    for rows in frame_chunks(len(forward), len(mean)):
        loss = (forward.work[rows] / forward.kt - mean) ** 2 / 2
        each = np.pad(np.diff(loss) * np.diff(forward.time) / moves**2, ((0, 0), (1, 0)))
        each = gaussian_filter1d(each, width, mode="nearest") if width else each
        total, squares = total + each.sum(axis=0), squares + (each**2).sum(axis=0)
    value = total / len(works) * forward.kt
    error = works.error((squares / len(works) * forward.kt**2 - value**2) / max(len(works) - 1, 1))
    margin, graded = student(works.independent) * error, _graded(forward, works, variance)
    unit = f"{forward.energy_unit} ps/{unit}²" if unit else f"{forward.energy_unit} ps"
    return graded.profile("gaussian", value, error, margin, name="friction", unit=unit)


def _moments(ensemble: PathEnsemble) -> tuple[Array, Array]:
    mean, variance = np.empty((2, ensemble.work.shape[1]))
    for frames in frame_chunks(len(mean), len(ensemble)):
        work = ensemble.work[:, frames] / ensemble.kt
        mean[frames], variance[frames] = work.mean(axis=0), work.var(axis=0)
    return mean, variance


def _graded(ensemble: PathEnsemble, works: Works, variance: Array) -> GradedFrames:
    """The shape is tested at the end of each of a few stretches, and stands for the stretch."""
    shape = np.zeros(len(variance), dtype=int)
    for frames in np.array_split(np.arange(len(shape)), min(_TESTED_FRAMES, len(shape))):
        if variance[frames[-1]] > 0.1:  # narrower work may have any shape
            chance = normality(ensemble.work[:: round(works.inefficiency), frames[-1]])
            shape[frames] = grade(chance, 0.003, 1e-5)
    reach = reach_grade(np.sqrt(variance), works.independent)
    grades = onward(np.maximum(shape, reach), variance / 2)
    why = "the work is too broad to check that it is Gaussian where it matters"
    if shape[(shape + reach > 0).argmax()]:
        why = "the work is not Gaussian, which can mean that the pulls take different pathways"
    return GradedFrames(ensemble, grades, why, works.findings())
