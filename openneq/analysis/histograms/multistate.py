"""MBAR's equations for any states, given as reduced potentials. WHAM's are the same for cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from openneq.data.ensemble import Array


@dataclass(frozen=True, eq=False)
class Mbar:
    """The solution of exp(−fᵢ) = Σₙ cₙ exp(−uₙᵢ) / Σⱼ Nⱼ exp(fⱼ − uₙⱼ), with f₀ = 0."""

    u_nk: Array  # the reduced potential of each row in each state, shaped (row, state)
    counts: Array  # c, the number of samples that each row stands for
    sizes: Array  # N, the number of samples that were drawn in each state
    start: Array  # a first guess of the free energies

    @staticmethod
    def fit(u_nk: Array, state: np.ndarray) -> "Mbar":
        """For rows that are single samples, each drawn in its `state`. Neighbours overlap."""
        means = np.array([u_nk[state == k].mean(axis=0) for k in range(u_nk.shape[1])])
        gaps = np.diff(means, axis=1)  # to the next state; the truth lies between its two means
        start = np.r_[0, np.cumsum(gaps.diagonal() + gaps.diagonal(-1)) / 2]
        return Mbar(u_nk, np.ones(len(u_nk)), np.bincount(state).astype(float), start)

    @cached_property
    def free_energy(self) -> Array:
        """Newton's method on the convex function whose minimum is the equations' fixed point."""
        f = self.start - self.start[0]
        for _ in range(200):
            shares = self._shares(f)
            gradient = self.counts @ shares - self.sizes
            if np.abs(gradient / self.sizes).max() < 1e-10:
                break
            step = self._inverse_hessian(shares) @ gradient
            step = self._downhill(f, step / max(np.abs(np.diff(step)).max() / 2, 1))
            if np.abs(step).max() < 1e-9:
                break
            f = f - step
        return f - f[0]

    @cached_property
    def shares(self) -> Array:
        """The chance that a sample of each row came from each state."""
        return self._shares(self.free_energy)

    @cached_property
    def inverse_hessian(self) -> Array:
        """At the solution."""
        return self._inverse_hessian(self.shares)

    @cached_property
    def overlaps(self) -> Array:
        """For each gap between neighbours, how many samples could belong to either side of it."""
        before = np.cumsum(self.shares, axis=1)[:, :-1]
        return self.counts @ (before * np.maximum(1 - before, 0))

    def shifts(self, counts: Array) -> Array:
        """How the free energies change for other counts, shaped (resample, row).

        The Hessian of the solution serves every resample, so they are solved together.
        """
        shifts = np.zeros((len(counts), len(self.sizes)))
        for _ in range(30):
            factors = np.exp(shifts)
            gradient = factors * ((counts / (factors @ self.shares.T)) @ self.shares) - self.sizes
            step = gradient @ self.inverse_hessian
            step /= np.maximum(np.abs(np.diff(step)).max(axis=1, keepdims=True), 1)
            shifts = np.clip(shifts - step, -100, 100)
            if np.abs(step).max() < 1e-4:
                break
        return shifts - shifts[:, :1]

    def log_mixture(self, f: Array) -> Array:
        """ln Σⱼ Nⱼ exp(fⱼ − uₙⱼ) for each row."""
        terms, peak = self._terms(f)
        return np.asarray(peak + np.log(terms.sum(axis=1)))

    def _downhill(self, f: Array, step: Array) -> Array:
        """The step, halved until it no longer raises the function."""
        before = self._objective(f)
        limit = before + 1e-12 * abs(before)
        while np.abs(step).max() > 1e-12 and self._objective(f - step) > limit:
            step = step / 2
        return step

    def _objective(self, f: Array) -> float:
        return float(self.counts @ self.log_mixture(f) - self.sizes @ f)

    def _terms(self, f: Array) -> tuple[Array, Array]:
        """N·exp(f − u) for each row and state over the largest in the row, and ln of that one."""
        terms = f + np.log(self.sizes) - self.u_nk
        peak = terms.max(axis=1)
        terms -= peak[:, None]
        return np.exp(np.maximum(terms, -200, out=terms), out=terms), peak  # underflow is slow

    def _shares(self, f: Array) -> Array:
        terms = self._terms(f)[0]
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))

    def _inverse_hessian(self, shares: Array) -> Array:
        """With the first free energy fixed, and a ridge for states that overlap with none."""
        hessian = np.diag(self.counts @ shares) - (shares.T * self.counts) @ shares
        ridge = 1e-9 * self.sizes.max() * np.eye(len(hessian) - 1)
        return np.pad(np.linalg.inv(hessian[1:, 1:] + ridge), (1, 0))
