"""A smooth friction from noisy local estimates, pooled over the range as far as the data need.

The logarithm of the friction is a Gaussian process. How far it varies, and over what length, are
averaged over by their evidence. A friction that shows no variation is thus pooled over the whole
range, and the intervals include what the data leave open about its shape.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from openneq.analysis.core.uncertainty import Bootstrap
from openneq.data.ensemble import Array
from openneq.findings import Finding

DRAWS = 400
FREEDOM = 29  # of an error from a bootstrap and a model of the noise: as from 30 samples
_AMPLITUDES = 0.02, 0.1, 0.2, 0.4, 0.8, 1.6
_LENGTHS = 0.08, 0.15, 0.3, 0.6  # of the range
_VAGUE = 3.0  # the prior spread of the mean logarithm, about that of the plain average


@dataclass(frozen=True)
class LocalFriction:
    """Independent estimates of the friction γ = kT/D, each with a variance of `noise`·γ^`power`."""

    x: Array
    friction: Array
    noise: Array
    power: int
    estimator: str
    findings: list[Finding]
    width: float = 0.0  # of the stretch that each is the mean over

    @property
    def mean(self) -> tuple[float, float]:
        """Over the whole range, with its error."""
        weights = 1 / self.noise
        mean = float(weights @ self.friction / weights.sum())
        return mean, float(np.sqrt(abs(mean) ** self.power / weights.sum()))


def log_friction(local: LocalFriction, x: Array, rng: np.random.Generator) -> Bootstrap:
    """ln γ at `x`, with draws from the process as its samples."""
    mean, error = local.mean
    level, span = np.log(max(mean, error)), max(np.ptp(x), 1e-12)
    # Each estimate is the mean of γ at three places within it.
    within = local.x[:, None] + local.width * np.array([-1 / 3, 0, 1 / 3])
    places = np.r_[within.ravel(), x]
    apart = np.abs(places[:, None] - places) * np.sqrt(5) / span
    fits = []
    for length in _LENGTHS:
        matern = (1 + apart / length + (apart / length) ** 2 / 3) * np.exp(-apart / length)
        fits += [_fit(local, level, size**2 * matern + _VAGUE**2) for size in _AMPLITUDES]
    counts = rng.multinomial(DRAWS, softmax([evidence for evidence, *_ in fits]))
    drawn = [
        rng.multivariate_normal(center, covariance, count, check_valid="ignore", method="eigh")
        for (_, center, covariance), count in zip(fits, counts, strict=True)
        if count
    ]
    draws = rng.permutation(np.concatenate(drawn))
    return Bootstrap(draws.mean(axis=0), draws, FREEDOM)


def _fit(local: LocalFriction, level: float, prior: Array) -> tuple[float, Array, Array]:
    """Laplace's approximation: the log-evidence, and the mean and covariance at the new points."""
    y, own = local.friction, 3 * len(local.x)
    rise = np.zeros(own)
    for _ in range(40):
        parts = np.exp(level + rise).reshape(-1, 3) / 3
        fitted = parts.sum(axis=1)
        slopes = np.kron(np.eye(len(y)), np.ones(3)) * (parts / fitted[:, None]).ravel()
        scatter = local.noise * fitted ** (local.power - 2)  # of an estimate's logarithm
        shared = prior[:, :own] @ slopes.T
        total = slopes @ shared[:own] + np.diag(scatter)
        weights = np.linalg.solve(total, slopes @ rise + y / fitted - 1)
        step = shared[:own] @ weights - rise
        rise += step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-3:
            break
    # The quasi-likelihood of that variance, which allows for an estimate below zero.
    terms = y * np.log(fitted) - fitted if local.power == 1 else -y / fitted - np.log(fitted)
    occam = np.linalg.slogdet(total)[1] - np.log(scatter).sum()
    evidence = (terms / local.noise).sum() - weights @ slopes @ rise / 2 - occam / 2
    covariance = prior[own:, own:] - shared[own:] @ np.linalg.solve(total, shared[own:].T)
    return float(evidence), level + shared[own:] @ weights, covariance
