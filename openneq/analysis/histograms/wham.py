"""WHAM: the unbiased distribution from equilibrium samples under several traps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import softmax

from openneq.analysis.core.verdicts import grade
from openneq.analysis.core.works import Seed, generator
from openneq.analysis.histograms.grid import Grid, Masses
from openneq.analysis.histograms.multistate import Mbar
from openneq.analysis.paths.chain import Chain
from openneq.data.ensemble import Array
from openneq.data.window_set import WindowSet
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, Finding

_CELLS_IN_A_WIDTH = 20
_MOST_ENERGIES = 4e7
_MOST_WINDOWS = 100  # of a pull, unless its trap is so narrow that they would leave gaps
RESAMPLES = 200


@dataclass(frozen=True, eq=False)
class Histogram(Mbar):
    """Samples pooled into cells so much narrower than a trap that V is constant in each."""

    traps: WindowSet
    cells: Any  # of each sample

    @classmethod
    def of(cls, traps: WindowSet, samples: Array, sizes: Array, start: Array) -> "Histogram":
        samples = samples.reshape(len(samples), -1)
        grid = np.floor(samples * np.sqrt(traps.spring.max(axis=0)) * _CELLS_IN_A_WIDTH)
        cells = np.unique(grid, return_inverse=True, axis=0 if grid.shape[1] > 1 else None)[1]
        cells = cells.ravel()
        counts = np.bincount(cells).astype(float)
        points = np.column_stack([np.bincount(cells, z) / counts for z in samples.T])
        if len(points) * len(traps) > _MOST_ENERGIES:
            raise InputError(f"{len(traps)} windows of {len(points)} cells are too many for WHAM.")
        return cls(traps.reduced_energies(points), counts, sizes, start, traps, cells)

    def without_cells(self, samples: Array) -> Array:
        """MBAR's free energies, for `samples` that stand in the order of their traps.

        They lie so near WHAM's that its Hessian serves, and each sample is within reach of only
        a few traps, so no matrix of all samples and all traps is needed.
        """
        ends, f = np.cumsum(self.sizes).astype(int)[:-1], self.free_energy
        log_sizes = np.log(self.sizes)
        reach = [self.shares[np.unique(c)].max(axis=0) > 1e-12 for c in np.split(self.cells, ends)]
        for _ in range(20):
            gradient = -self.sizes
            for own, near in zip(np.split(samples, ends), reach, strict=True):
                for some in np.array_split(own, 1 + len(own) * near.sum() // 2**18):
                    exponent = (f + log_sizes)[near] - self.traps[near].reduced_energies(some)
                    gradient[near] += softmax(exponent, axis=1).sum(axis=0)
            step = self.inverse_hessian @ gradient
            f = f - step
            if np.abs(step).max() < 1e-5:  # what remains is a thousandth of that
                break
        return f

    def pmf(
        self, grid: Grid, position: Array, weights: Any, shifts: Array, free_energy: Array
    ) -> tuple[Array, Array]:
        """ln of each bin's probability, and its resamples. `position` is shaped (sample, axis).

        `weights` gives the resamples' totals over groups of samples, from each sample's group.
        """
        index, cells = grid.index(position), len(self.counts)
        keys, groups = np.unique(index * cells + self.cells, return_inverse=True)
        (index, cell), counts = np.divmod(keys, cells), np.bincount(groups)
        log = -self.log_mixture(free_energy)[cell]
        means = np.column_stack([np.bincount(groups, values) / counts for values in position.T])
        log = log - grid.log_jacobian(means)
        scale = np.full(len(grid) + 1, -np.inf)
        np.maximum.at(scale, index, log)
        terms = sparse.csr_array(
            (np.exp(log - scale[index]), (np.arange(len(keys)), index)), (len(keys), len(scale))
        )
        resamples = weights(groups) / (np.exp(shifts) @ self.shares.T)[:, cell]
        with np.errstate(divide="ignore"):
            log_mass, resampled = (np.log(each @ terms) + scale for each in (counts, resamples))
        return log_mass[:-1], resampled[:, :-1]


def overlap_grades(solution: Mbar) -> Any:
    """The grade of each window: that of the worst gap on the way to it from the first."""
    return np.maximum.accumulate(np.r_[0, grade(solution.overlaps, 2.5, 1)])


def of_pulls(chain: Chain, grid: Grid, column: int, rng: Seed) -> tuple[Masses, list[Finding]]:
    """b+WHAM: frames are windows of unweighted samples, and ΔF_t starts the iteration."""
    chain = Chain([paths for paths, _ in chain.stretches], _MOST_WINDOWS, per_width=1, fewest=2)
    weights = chain.weights
    cv = np.hstack([np.atleast_3d(paths.cv(frames)) for paths, frames in chain.stretches])
    sizes, rows = np.full(cv.shape[1], float(len(cv))), np.arange(len(cv)).repeat(cv.shape[1])
    cv = cv.reshape(len(rows), -1)
    histogram = Histogram.of(chain.traps, cv, sizes, chain.free_energy)
    draw = generator(rng)
    drawn = np.hstack([works.resample(draw, RESAMPLES // 2) for works in weights.samples])
    drawn = np.tile(drawn, len(weights.log) // drawn.shape[1])  # a twin goes with its original

    def totals(groups: Any) -> Array:
        return np.asarray(drawn @ sparse.csr_array((np.ones(len(rows)), (rows, groups))))

    shifts = histogram.shifts(totals(histogram.cells))
    logs = histogram.pmf(grid, cv[:, [column]], totals, shifts, histogram.free_energy)
    untrusted = np.zeros(len(grid), dtype=bool)
    masses = Masses(*logs, untrusted, weights.independent, weights.bootstrap_factor)
    heuristic = "WHAM takes every frame to be in equilibrium, so its error leaves out the lag."
    return masses, [Finding(DOUBTFUL, "assumes-equilibrium", heuristic)]
