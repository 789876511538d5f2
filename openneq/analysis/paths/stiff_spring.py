"""The PMF from the free-energy profile, by the stiff-spring approximation."""

from typing import Any

import numpy as np

from openneq.analysis.core.verdicts import finding, grade
from openneq.analysis.core.works import Seed
from openneq.analysis.histograms.grid import Grid, Masses
from openneq.analysis.paths.chain import Chain
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import Finding


def stiff_spring(chain: Chain, grid: Grid, rng: Seed) -> tuple[Masses, list[Finding]]:
    """Φ ≈ F + (F′² − F″)/(2k), from a spline through the frames nearest the bin centres."""
    from scipy.interpolate import CubicSpline

    if not chain.has_one_trap:
        raise InputError("The stiff-spring form needs one CV, a moving trap and a fixed spring.")
    # Each centre counts at its first visit.
    centers, first = np.unique(chain.traps.center[:, 0], return_index=True)
    (bins,) = grid.axes
    x = bins.centers
    if bins.coordinate.period:
        x = centers[0] + (x - centers[0]) % bins.coordinate.period
    nearest = np.interp(x, centers, np.arange(len(centers))).round().astype(int)
    knots = np.unique(np.r_[0, nearest, len(centers) - 1])
    value = chain.free_energy[first[knots]]
    curves = np.vstack([value, value + _resampled_changes(chain, first[knots], rng)])
    spline = CubicSpline(centers[knots], curves, axis=1, extrapolate=False)
    spring = chain.traps.spring[0, 0]
    slope, curvature = spline(x, 1), spline(x, 2)
    pmf = spline(x) + (slope**2 - curvature) / (2 * spring) + bins.log_jacobian(x)
    log_mass = np.where(np.isnan(pmf), -np.inf, np.log(np.diff(bins.edges)) - pmf)
    # The next term of the series is F′²F″/(2k²), and the spline is blind between the frames.
    neglected = np.nan_to_num(np.abs(curvature[0]) * (slope[0] ** 2 / spring + 0.5) / (2 * spring))
    trusted = np.concatenate([paths.trusted[frames] for paths, frames in chain.stretches])
    trusted = trusted[first[nearest]] & (neglected <= 0.1) & (neglected.max() <= 1)
    masses = Masses(log_mass[0], log_mass[1:], trusted, chain.weights.independent, chain.widening)
    return masses, finding(
        grade(-neglected.max(), -0.1, -1),
        "soft-spring",
        f"The spring is too soft for the stiff-spring form, which may be off by "
        f"{neglected.max():.2g} kT. Hummer–Szabo needs frames closer than the trap's width.",
    )


def _resampled_changes(chain: Chain, frames: Any, rng: Seed) -> Array:
    """Of ΔF_t in each resample, at these frames, which are counted through all the stretches."""
    changes, offset = [], 0
    for paths, own, factors, start in chain.resampled(rng):
        local = np.clip(frames - offset, 0, len(own) - 1)
        shares = paths.shares(own[local])[1]
        shift = -np.log(np.maximum(factors @ shares, 1e-300))
        changes.append(np.where(local == frames - offset, start[:, None] + shift, 0))
        offset += len(own)
    return np.asarray(sum(changes))
