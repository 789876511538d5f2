"""The PMF from the free-energy profile, by the stiff-spring approximation."""

from typing import Any

import numpy as np

from openneq.analysis.core.results import Finding, Profile
from openneq.analysis.core.verdicts import DOUBTFUL, UNRELIABLE, finding_if
from openneq.analysis.core.works import Seed
from openneq.analysis.histograms.grid import Grid, Masses
from openneq.analysis.histograms.traps import Traps
from openneq.analysis.paths.stretches import Stretch, has_one_trap, resampled, widening
from openneq.data.ensemble import Array
from openneq.errors import InputError


def stiff_spring(
    stretches: list[Stretch], grid: Grid, findings: list[Finding], rng: Seed
) -> Profile:
    """Φ ≈ F + (F′² − F″)/(2k), from a spline through the frames nearest the bin centres."""
    from scipy.interpolate import CubicSpline

    if not has_one_trap(stretches):
        raise InputError("The stiff-spring form needs one CV, a moving trap and a fixed spring.")
    traps = Traps.joined([stretch.traps for stretch in stretches])
    centers, first = np.unique(traps.center[:, 0], return_index=True)  # each centre's first visit
    (bins,) = grid.axes
    x = bins.centers
    if bins.coordinate.period:
        x = centers[0] + (x - centers[0]) % bins.coordinate.period
    nearest = np.interp(x, centers, np.arange(len(centers))).round().astype(int)
    knots = np.unique(np.r_[0, nearest, len(centers) - 1])
    value = np.concatenate([stretch.free_energy for stretch in stretches])[first[knots]]
    curves = np.vstack([value, value + _resampled_changes(stretches, first[knots], rng)])
    spline = CubicSpline(centers[knots], curves, axis=1, extrapolate=False)
    spring = traps.spring[0, 0]
    slope, curvature = spline(x, 1), spline(x, 2)
    pmf = spline(x) + (slope**2 - curvature) / (2 * spring) + bins.log_jacobian(x)
    log_mass = np.where(np.isnan(pmf), -np.inf, np.log(np.diff(bins.edges)) - pmf)
    trusted = np.concatenate([stretch.paths.trusted[stretch.frames] for stretch in stretches])
    trusted = trusted[first[nearest]]
    # The next term of the series is F′²F″/(2k²), and the spline is blind between the frames.
    neglected = np.nan_to_num(np.abs(curvature[0]) * (slope[0] ** 2 / spring + 0.5) / (2 * spring))
    soft = neglected > 0.1
    findings = findings + finding_if(
        soft.any(),
        UNRELIABLE if neglected.max() > 1 else DOUBTFUL,
        "soft-spring",
        f"The spring is too soft for the stiff-spring form, which may be off by "
        f"{neglected.max():.2g} kT. Hummer–Szabo needs frames closer than the trap's width.",
    )
    weights = stretches[0].paths.weights
    trusted &= ~soft & (neglected.max() <= 1)
    masses = Masses(log_mass[0], log_mass[1:], trusted, weights.independent, widening(stretches))
    temperature = stretches[0].paths.ensemble.temperature
    return grid.profile(f"{weights.name} stiff-spring", masses, findings, temperature)


def _resampled_changes(stretches: list[Stretch], frames: Any, rng: Seed) -> Array:
    """Of ΔF_t in each resample, at these frames, which are counted through all the stretches."""
    changes, offset = [], 0
    for stretch, factors, start in resampled(stretches, rng):
        local = np.clip(frames - offset, 0, len(stretch.frames) - 1)
        shares = stretch.paths.shares(stretch.frames[local])[1]
        shift = -np.log(np.maximum(factors @ shares, 1e-300))
        changes.append(np.where(local == frames - offset, start[:, None] + shift, 0))
        offset += len(stretch.frames)
    return np.asarray(sum(changes))
