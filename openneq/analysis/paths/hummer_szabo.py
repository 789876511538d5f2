"""The PMF of Hummer and Szabo, from the weighted samples of every frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from openneq.analysis.core.works import Seed
from openneq.analysis.histograms.grid import TRUSTED_SHARE, Grid, Masses
from openneq.analysis.histograms.marginal import Marginal
from openneq.analysis.histograms.traps import Traps
from openneq.analysis.paths.chain import EXACT, Chain
from openneq.analysis.paths.reweighting import Reweighting
from openneq.data.ensemble import Array

_BLOCKS = 100  # of frames, which the bootstrap renormalises one by one
_ENOUGH_PATHS = 8
_MOST_DENSE = 200  # cells, beyond which sparse sums are quicker


def hummer_szabo(chain: Chain, grid: Grid, columns: Sequence[int], rng: Seed) -> Masses:
    """Over the pulled CVs in `columns`. The denominator is resampled at each cell's centre."""
    terms, traps = _Terms(chain, rng), chain.traps.on(columns)
    nearness = traps.log_mixture(grid.centers, np.zeros(len(traps)))
    rough_pmf = traps.log_mixture(grid.centers, chain.free_energy) - nearness  # ΔF of near traps
    view = Marginal(chain.ensemble, tuple(columns))
    masses, shifts = terms.summed(grid, view, -rough_pmf, np.zeros((len(terms.blocks), 1)))
    changes = terms.changes_at(grid.centers, traps, shifts)
    return masses._replace(resampled=masses.resampled - changes.T)


def marginal_hummer_szabo(chain: Chain, grid: Grid, view: Marginal, rng: Seed) -> Masses:
    """Over any CVs. A cell does not say where its samples' pulled CV lies, so the denominator is
    resampled at the mean CV of their block of frames."""
    terms, places, shifts = _Terms(chain, rng), [], []
    for block in terms.blocks:
        shares, cv = block.paths.shares(block.frames)[1], block.paths.cv(block.frames)
        places.append(np.einsum("nt,ntc->c", shares, np.atleast_3d(cv)) / len(block.frames))
        shifts.append(block.start - np.log(block.norm(shares)))
    changes = terms.changes_at(np.array(places), chain.traps, np.array(shifts))
    return terms.summed(grid, view, np.full(len(grid), -chain.free_energy.min()), changes)[0]


@dataclass(frozen=True)
class _Block:
    """Successive frames, for which a resample's change of ΔF_t is found once."""

    paths: Reweighting
    frames: Any
    factors: Array  # on the weights, shaped (resample, path)
    start: Array  # each resample's change of ΔF at the start of the stretch

    def norm(self, shares: Array) -> Array:
        """The sum of the paths' shares in each resample."""
        return np.asarray(np.maximum(self.factors @ shares.mean(axis=1), 1e-100))


class _Terms:
    """Of exp(−Φ(z)) = Σ_t p_t(z)·exp(ΔF_t) / Σ_t exp(ΔF_t − V(z, t)), with V at each sample.

    A resample changes the weights, and with them ΔF_t above and below the line.
    """

    def __init__(self, chain: Chain, rng: Seed) -> None:
        self.chain = chain
        most = max(_BLOCKS // len(chain.stretches), 4)
        self.blocks: list[_Block] = []
        for paths, frames, factors, start in chain.resampled(rng):
            factors = np.asfortranarray(factors)  # or each sparse product would copy them
            parts = np.array_split(frames, min(len(frames), most))
            self.blocks += [_Block(paths, part, factors, start) for part in parts]

    def summed(
        self, grid: Grid, view: Marginal, scale: Array, changes: Array
    ) -> tuple[Masses, Array]:
        """The masses, and the shifts of ΔF_t. Those and `changes` are shaped (block, resample).

        `changes` are those of ln of the denominator. Each cell is summed relative to exp(`scale`),
        so that high cells do not underflow.
        """
        log_mixture = _mixture(self.chain)
        weights, scale = self.chain.weights, np.append(scale, scale.max())
        count, size = len(weights.log), len(grid) + 1
        by_path: Any = 0
        good = np.zeros(size)
        by_resample, shifts = np.zeros((len(self.blocks[0].factors), size)), []
        for block, change in zip(self.blocks, changes, strict=True):
            paths, frames = block.paths, block.frames
            shares, cv = paths.shares(frames)[1], paths.cv(frames)
            points = np.stack([paths.values(each, frames) for each in view.variables], axis=-1)
            index = np.where(view.counts(np.atleast_3d(cv)), grid.index(points), len(grid))
            exponent = -log_mixture(cv) - grid.log_jacobian(points) - scale[index]
            mass = _in_cells(shares * np.exp(np.clip(exponent, -600, 300)), index, size)
            norm, in_cells = block.norm(shares), mass.sum(axis=0)
            by_path += mass
            good += in_cells * paths.trusted[frames].mean()
            seen: Any = slice(None)
            if not sparse.issparse(mass):  # a block visits few cells
                seen = np.flatnonzero(in_cells)
                mass = mass[:, seen]
            by_resample[:, seen] += block.factors @ mass * (np.exp(-change) / norm)[:, None]
            shifts.append(block.start - np.log(norm))
        total = by_path.sum(axis=0)
        squares = ((by_path * (1 / np.maximum(total, 1e-300))) ** 2).sum(axis=0)
        effective = 1 / np.maximum(squares, 1 / count) / weights.inefficiency
        trusted = (good > TRUSTED_SHARE * total) & (effective >= _ENOUGH_PATHS)
        with np.errstate(divide="ignore"):
            log, log_resampled = np.log(total) + scale, np.log(by_resample) + scale
        inside = log[:-1], log_resampled[:, :-1], trusted[:-1], effective[:-1]
        return Masses(*inside, self.chain.widening), np.array(shifts)

    def changes_at(self, points: Array, traps: Traps, shifts: Array) -> Array:
        """How the blocks' shifts change ln of the denominator, shaped (point, resample)."""
        starts = np.cumsum([0, *(len(block.frames) for block in self.blocks[:-1])])
        changes = np.empty((len(points), shifts.shape[1]))
        for change, point in zip(changes, points, strict=True):
            shares = softmax(self.chain.free_energy - traps.reduced_energies(point[None])[0])
            weights = np.maximum(np.add.reduceat(shares, starts), 1e-200)
            change[:] = logsumexp(shifts + np.log(weights)[:, None], axis=0)
        return changes


def _in_cells(mass: Array, index: Any, size: int) -> Any:
    """Each path's sum in each cell, from arrays shaped (path, frame). Of many, it visits few."""
    rows = np.arange(len(mass)).repeat(mass.shape[1])
    if size > _MOST_DENSE:
        return sparse.csr_array((mass.ravel(), (rows, index.ravel())), (len(mass), size))
    sums = np.bincount(rows * size + index.ravel(), mass.ravel(), len(mass) * size)
    return sums.reshape(len(mass), size)


def _mixture(chain: Chain) -> Callable[[Array], Array]:
    """ln Σ_t exp(ΔF_t − V(z, t)) as a function of the samples, from a table if they are many."""
    traps, free_energy = chain.traps, chain.free_energy
    samples = len(chain.weights.log) * len(traps)
    if len(traps.periods) > 1 or samples * len(traps) <= EXACT / 4:

        def exactly(cv: Array) -> Array:
            points = cv.reshape(-1, *cv.shape[2:])
            return traps.log_mixture(points, free_energy).reshape(cv.shape[:2])

        return exactly
    ends = [
        extreme(paths.cv(part))
        for paths, frames in chain.stretches
        for part in np.array_split(frames, min(len(frames), 20))
        for extreme in (np.min, np.max)
    ]
    low, step = min(ends), max(traps.width / 10, np.ptp(ends) / 100_000)
    table = traps.log_mixture(low + step * np.arange(np.ptp(ends) // step + 2), free_energy)
    slopes = np.append(np.diff(table), 0)

    def interpolate(cv: Array) -> Array:
        position = (cv - low) / step
        index = position.astype(int)
        return table[index] + (position - index) * slopes[index]

    return interpolate
