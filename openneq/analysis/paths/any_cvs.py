"""Hummer and Szabo's weights, summed in the cells of any CVs."""

from typing import Any

import numpy as np
from scipy import sparse

from openneq.analysis.core.works import Seed
from openneq.analysis.histograms.grid import Grid, Masses
from openneq.analysis.histograms.marginal import Marginal
from openneq.analysis.histograms.traps import Traps
from openneq.analysis.paths.hummer_szabo import ENOUGH_PATHS, blocks_of, mixture, mixture_change
from openneq.analysis.paths.reweighting import Reweighting
from openneq.analysis.paths.stretches import Stretch, resampled, widening
from openneq.data.ensemble import Array


def values_of(paths: Reweighting, variable: int | str, frames: Any) -> Array:
    if isinstance(variable, str):
        return paths.recorded(variable, frames)
    return np.atleast_3d(paths.cv(frames))[..., variable]


def marginal_masses(stretches: list[Stretch], grid: Grid, view: Marginal, rng: Seed) -> Masses:
    """A cell does not say where its samples' pulled CV lies, so their block of frames has to.

    A replica's change of the denominator is thus taken at the mean CV of each block.
    """
    traps = Traps.joined([stretch.traps for stretch in stretches])
    free_energy = np.concatenate([stretch.free_energy for stretch in stretches])
    blocks, shifts, places = [], [], []
    for stretch, factors, start in resampled(stretches, rng):
        for frames in blocks_of(stretch, stretches):
            shares, cv = stretch.paths.shares(frames)[1], np.atleast_3d(stretch.paths.cv(frames))
            norm = np.maximum(factors @ shares.mean(axis=1), 1e-100)
            blocks.append((stretch.paths, frames, factors, norm))
            shifts.append(start - np.log(norm))
            places.append(np.einsum("nt,ntc->c", shares, cv) / len(frames))
    lengths = [len(frames) for _, frames, *_ in blocks]
    changes = mixture_change(np.array(places), traps, free_energy, np.array(shifts).T, lengths)
    log_mixture, weights = mixture(stretches, traps, free_energy), stretches[0].paths.weights
    count, size, scale = len(weights.log), len(grid) + 1, -free_energy.min()
    by_path, good = sparse.csr_array((count, size)), np.zeros(size)
    replicas = np.zeros((len(changes), size))
    for (paths, frames, factors, norm), change in zip(blocks, changes.T, strict=True):
        points = np.stack([values_of(paths, each, frames) for each in view.variables], axis=-1)
        cv = paths.cv(frames)
        index = np.where(view.counts(np.atleast_3d(cv)), grid.index(points), len(grid))
        exponent = -log_mixture(cv) - grid.log_jacobian(points) - scale
        mass = paths.shares(frames)[1] * np.exp(np.clip(exponent, -600, 300))
        rows = np.arange(count).repeat(len(frames))
        block = sparse.csr_array((mass.ravel(), (rows, index.ravel())), (count, size))
        by_path += block
        good += block.sum(axis=0) * paths.trusted[frames].mean()
        replicas += factors @ block * (np.exp(-change) / norm)[:, None]
    total = by_path.sum(axis=0)
    fractions = by_path.multiply(1 / np.maximum(total, 1e-300))
    effective = 1 / np.maximum(fractions.power(2).sum(axis=0), 1 / count) / weights.inefficiency
    trusted = (good > 0.95 * total) & (effective >= ENOUGH_PATHS)
    with np.errstate(divide="ignore"):
        logs = np.log(total[:-1]), np.log(replicas[:, :-1])
    return Masses(*logs, trusted[:-1], effective[:-1], widening(stretches))
