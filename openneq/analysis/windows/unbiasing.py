"""The weights that take the traps off umbrella samples, summed in the cells of any CVs."""

from functools import cached_property

import numpy as np

from openneq.analysis.core.results import Mask
from openneq.analysis.histograms.grid import TRUSTED_SHARE, Grid, Masses
from openneq.analysis.histograms.wham import Histogram
from openneq.analysis.windows.resampling import Resampling
from openneq.data.ensemble import Array
from openneq.data.window_set import WindowSet

ENOUGH_SAMPLES = 10


class Unbiasing:
    """WHAM's solution for some samples and for their bootstrap, from a first guess in kT."""

    def __init__(self, traps: WindowSet, drawn: Resampling, start: Array) -> None:
        self.drawn, pulled = drawn, drawn.samples[:, : len(traps.periods)]
        self.histogram = Histogram.of(traps, pulled, drawn.sizes, start)

    @cached_property
    def shifts(self) -> Array:
        """The change of each window's free energy in each resample."""
        return self.histogram.shifts(self.drawn.totals(self.histogram.cells))

    def masses(
        self, grid: Grid, points: Array, free_energy: Array, trusted: Mask, widening: float
    ) -> Masses:
        """`points` place the samples on the grid. The next two arguments are of the windows."""
        drawn = self.drawn
        log, resampled = self.histogram.pmf(grid, points, drawn.totals, self.shifts, free_energy)
        index = grid.index(points)
        counts = np.bincount(index, minlength=len(grid) + 1)[:-1]
        good = np.bincount(index, trusted[drawn.window], len(grid) + 1)[:-1]
        enough = (good > TRUSTED_SHARE * counts) & (counts >= ENOUGH_SAMPLES)
        widening = drawn.widening * widening if drawn.sizes.min() > 1 else np.inf
        return Masses(log, resampled, enough, np.minimum(counts, drawn.freedom), widening)
