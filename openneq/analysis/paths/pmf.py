"""The PMF from weighted paths: the choice among Hummer–Szabo, the stiff spring and b+WHAM."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.core.results import Finding, Profile
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.verdicts import RELIABLE, finding, grade
from openneq.analysis.core.works import Seed
from openneq.analysis.histograms import wham
from openneq.analysis.histograms.grid import Grid, missing_for_pmf, pick_coordinate
from openneq.analysis.histograms.marginal import Marginal, is_recorded
from openneq.analysis.paths.hummer_szabo import hummer_szabo, marginal_hummer_szabo
from openneq.analysis.paths.reweighting import Reweighting
from openneq.analysis.paths.stiff_spring import stiff_spring
from openneq.analysis.paths.stretches import Stretch, has_one_trap, stretches_of
from openneq.data.ensemble import Array
from openneq.data.frames import spread_over
from openneq.errors import InputError, suggest

METHODS = ("hummer-szabo", "stiff-spring", "wham")
_WIDEST_SPACING = 2.0  # trap widths between frames; beyond it the samples leave gaps


def of_pulls(
    chain: Sequence[Reweighting],
    bins: int | ArrayLike,
    coordinate: int | str,
    remove_radial: bool,
    method: str | None,
    rng: Seed,
    findings: list[Finding] | None = None,
) -> Profile:
    ensemble = chain[0].ensemble
    if method is not None and method not in METHODS:
        raise InputError(f"Unknown PMF method {method!r}. {suggest(str(method), METHODS)}")
    only_cv_missing = ensemble.center is not None and ensemble.spring_constant is not None
    missing = missing_for_pmf(ensemble)
    if missing and not (method == "stiff-spring" and only_cv_missing):
        raise InputError(missing)
    if is_recorded(ensemble, coordinate):
        if method not in (None, "hummer-szabo"):
            raise InputError(f"The PMF along a recorded CV is by hummer-szabo, not by {method}.")
        found = over_any_cvs(chain, [coordinate], bins, remove_radial, rng, findings)
        assert isinstance(found, Profile)
        return found
    coordinate = pick_coordinate(ensemble, coordinate)
    findings = chain[0].findings(chain[0].grades) if findings is None else list(findings)
    stretches = stretches_of(chain)
    spacing = max(stretch.traps.spacing().max() for stretch in stretches)
    if method != "stiff-spring" and spacing > _WIDEST_SPACING:
        if method is None and has_one_trap(stretches):
            method, used = "stiff-spring", "so the stiff-spring form is used"
            findings.append(Finding(RELIABLE, "sparse-frames", f"{_apart(spacing)}, {used}."))
        else:
            findings += _sparse(spacing)
    if method == "stiff-spring":
        centers = np.concatenate([stretch.traps.center[:, 0] for stretch in stretches])
        ends = np.repeat([centers.min(), centers.max()], 2)
        grid = Grid.along(ensemble, coordinate, bins, ends, remove_radial)
        return stiff_spring(stretches, grid, findings, rng)
    samples = _some_samples(stretches, coordinate)
    grid = Grid.along(ensemble, coordinate, bins, samples, remove_radial)
    if method == "wham":
        return wham.of_pulls(chain, grid, coordinate, rng, findings)
    masses = hummer_szabo(stretches, grid, [coordinate], rng)
    return grid.profile(
        f"{chain[0].weights.name} Hummer–Szabo", masses, findings, ensemble.temperature
    )


def over_any_cvs(
    chain: Sequence[Reweighting],
    chosen: Sequence[int | str],
    bins: int | ArrayLike,
    remove_radial: bool,
    rng: Seed,
    findings: list[Finding] | None = None,
) -> Profile | Surface:
    """Along one CV or two, each pulled or recorded."""
    ensemble = chain[0].ensemble
    missing = missing_for_pmf(ensemble)
    if missing:
        raise InputError(missing)
    view, stretches = Marginal.of(ensemble, chosen), stretches_of(chain)
    findings = chain[0].findings(chain[0].grades) if findings is None else list(findings)
    if view.pulled:  # only along those would gaps between the frames show
        findings += _sparse(max(stretch.traps.spacing().max() for stretch in stretches))
    pulled = np.column_stack([_some_samples(stretches, n) for n in range(view.columns)])
    points = np.column_stack([_some_samples(stretches, each) for each in view.variables])
    view = view.within(pulled)
    grid = view.grid(bins, points, remove_radial)
    masses = marginal_hummer_szabo(stretches, grid, view, rng)
    return view.result(grid, f"{chain[0].weights.name} Hummer–Szabo", masses, findings)


def _apart(spacing: float) -> str:
    return f"Frames lie {spacing:.2g} trap widths apart, which leaves gaps between the samples"


def _sparse(spacing: float) -> list[Finding]:
    level = grade(-spacing, -_WIDEST_SPACING, -2 * _WIDEST_SPACING)
    return finding(level, "sparse-frames", f"{_apart(spacing)}. Store frames more often.")


def _some_samples(stretches: list[Stretch], coordinate: int | str) -> Array:
    parts = []
    for stretch in stretches:
        count = max(400_000 // len(stretches) // len(stretch.paths.weights.log), 11)
        frames = stretch.frames[spread_over(len(stretch.frames), count)]
        parts.append(stretch.paths.values(coordinate, frames).ravel())
    return np.concatenate(parts)
