"""The weights of umbrella samples, summed in the cells of any CVs."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.core.results import Profile
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.verdicts import finding, grade
from openneq.analysis.core.works import generator
from openneq.analysis.histograms.grid import Grid, Masses
from openneq.analysis.histograms.marginal import Marginal
from openneq.analysis.histograms.wham import Histogram
from openneq.analysis.windows import resampling
from openneq.data.ensemble import Array
from openneq.data.windows import WindowSamples

ENOUGH_SAMPLES = 10


def masses_in(
    grid: Grid,
    points: Array,
    drawn: resampling.Resampling,
    histogram: Histogram,
    shifts: Array,
    profile: Profile,
    widening: float,
) -> Masses:
    """`profile` has the windows' free energies, and `shifts` their changes in each replica."""
    f = profile.to("kT").value
    log_mass, replicas = histogram.pmf(grid, points, drawn.totals, shifts, f)
    index, good = grid.index(points), profile.trusted[drawn.window]
    counts, trusted = (np.bincount(index, w, len(grid) + 1)[:-1] for w in (None, good))
    enough = (trusted > 0.95 * counts) & (counts >= ENOUGH_SAMPLES)
    widening = drawn.widening * widening if drawn.sizes.min() > 1 else np.inf
    return Masses(log_mass, replicas, enough, np.minimum(counts, drawn.freedom), widening)


def over_any_cvs(
    windows: WindowSamples,
    view: Marginal,
    profile: Profile,
    bins: int | ArrayLike,
    remove_radial: bool,
    seed: int,
    widening: float,
) -> Profile | Surface:
    """The samples are drawn anew, since a recorded CV may be far slower than the pulled one."""
    names = [each for each in view.variables if isinstance(each, str)]
    drawn = resampling.of_windows(windows, generator(seed), recorded=names)
    pulled = drawn.samples[:, : view.columns]
    columns = [view.columns + names.index(v) if isinstance(v, str) else v for v in view.variables]
    view, points = view.within(pulled), drawn.samples[:, columns]
    grid = view.grid(bins, points, remove_radial)
    histogram = Histogram.of(windows._states, pulled, drawn.sizes, profile.to("kT").value)
    shifts = histogram.shifts(drawn.totals(histogram.cells))
    own = replace(profile.to("kT"), value=histogram.free_energy)
    points = np.where(view.counts(pulled)[:, None], points, np.nan)
    masses = masses_in(grid, points, drawn, histogram, shifts, own, widening)
    typical = np.median(drawn.independent)
    slow = finding(
        grade(typical, ENOUGH_SAMPLES, 4),
        "slow-recorded-cv",
        f"The typical window has only {typical:.0f} independent samples of these CVs. Sample for "
        "longer.",
    )
    return view.result(grid, profile.estimator, masses, [*profile.findings, *slow])
