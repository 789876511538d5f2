"""The PMF of Hummer and Szabo, from the weighted samples of every frame."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from openneq.analysis.core.works import Seed, replica_count
from openneq.analysis.histograms.grid import Grid, Masses
from openneq.analysis.histograms.traps import Traps
from openneq.analysis.paths.stretches import (
    EXACT,
    Stretch,
    resampled,
    widening,
)
from openneq.data.ensemble import Array

_BLOCKS = 100  # of frames, which the bootstrap renormalises one by one
ENOUGH_PATHS = 8


def hummer_szabo(stretches: list[Stretch], grid: Grid, columns: Sequence[int], rng: Seed) -> Masses:
    """exp(−Φ(z)) = Σ_t p_t(z)·exp(ΔF_t) / Σ_t exp(ΔF_t − V(z, t)), with V taken at each sample.

    The axes of the grid are the pulled CVs in `columns`.

    A bootstrap replica changes the weights, and with them ΔF_t above and below the line. That
    change of ΔF_t is found once for each short block of frames.
    """
    traps = Traps.joined([stretch.traps for stretch in stretches])
    free_energy = np.concatenate([stretch.free_energy for stretch in stretches])
    log_mixture = mixture(stretches, traps, free_energy)
    count, size = len(stretches[0].paths.weights.log), len(grid) + 1
    rows = np.arange(count)[:, None] * size
    # Sums are kept relative to each cell's own scale, so that high cells do not underflow.
    scale = np.append(-_guide(grid, traps.on(columns), free_energy), 0)
    by_path, good, shifts, lengths = np.zeros((count, size)), np.zeros(size), [], []
    replicas = np.zeros((replica_count(count), size))
    for stretch, factors, start in resampled(stretches, rng):
        for frames in blocks_of(stretch, stretches):
            shares, cv = stretch.paths.shares(frames)[1], stretch.paths.cv(frames)
            position = np.atleast_3d(cv)[..., list(columns)]
            index = grid.index(position)
            exponent = -log_mixture(cv) - grid.log_jacobian(position) - scale[index]
            mass = shares * np.exp(np.clip(exponent, -300, 300))
            mass = np.bincount((rows + index).ravel(), mass.ravel(), count * size).reshape(-1, size)
            by_path += mass
            total = mass.sum(axis=0)
            good += total * stretch.paths.trusted[frames].mean()
            norm = np.maximum(factors @ shares.mean(axis=1), 1e-100)
            replicas[:, total > 0] += factors @ mass[:, total > 0] / norm[:, None]
            shifts.append(start - np.log(norm))
            lengths.append(len(frames))
    total = by_path.sum(axis=0)[:-1]
    fraction = by_path[:, :-1] / np.maximum(total, 1e-300)
    weights = stretches[0].paths.weights
    effective = 1 / np.maximum((fraction**2).sum(axis=0), 1 / count) / weights.inefficiency
    own = traps.on(columns)
    change = mixture_change(grid.centers, own, free_energy, np.array(shifts).T, lengths)
    with np.errstate(divide="ignore"):
        log_mass = np.log(total) + scale[:-1]
        log_replicas = np.log(replicas[:, :-1]) + scale[:-1] - change
    trusted = (good[:-1] > 0.95 * total) & (effective >= ENOUGH_PATHS)
    return Masses(log_mass, log_replicas, trusted, effective, widening(stretches))


def blocks_of(stretch: Stretch, stretches: list[Stretch]) -> list[Array]:
    blocks = min(len(stretch.frames), max(_BLOCKS // len(stretches), 4))
    return np.array_split(stretch.frames, blocks)


def mixture(stretches: list[Stretch], traps: Traps, free_energy: Array) -> Callable[[Array], Array]:
    """ln Σ_t exp(ΔF_t − V(z, t)) as a function of the samples, from a table if they are many."""
    samples = len(stretches[0].paths.weights.log) * len(traps)
    if len(traps.periods) > 1 or samples * len(traps) <= EXACT / 4:
        return lambda cv: traps.log_mixture(cv.reshape(-1, *cv.shape[2:]), free_energy).reshape(
            cv.shape[:2]
        )
    ends = [
        extreme(stretch.paths.cv(frames))
        for stretch in stretches
        for frames in np.array_split(stretch.frames, min(len(stretch.frames), 20))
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


def _guide(grid: Grid, traps: Traps, free_energy: Array) -> Array:
    """A rough PMF for each cell: ΔF of the traps that lie nearest."""
    nearness = traps.log_mixture(grid.centers, np.zeros(len(traps)))
    return traps.log_mixture(grid.centers, free_energy) - nearness


def mixture_change(
    points: Array, traps: Traps, free_energy: Array, shifts: Array, lengths: list[int]
) -> Array:
    """How the replicas' shifts of ΔF_t, block by block, change the denominator at each point."""
    starts = np.cumsum([0, *lengths[:-1]])
    change = np.empty((len(shifts), len(points)))
    for cell, center in enumerate(points):
        shares = softmax(free_energy - traps.reduced_energies(np.array([center]))[0])
        weights = np.maximum(np.add.reduceat(shares, starts), 1e-200)
        change[:, cell] = logsumexp(shifts + np.log(weights), axis=1)
    return change
