"""The friction in umbrella windows: γ = ∫⟨δz(0)·δz(t)⟩dt / var(z)², in kT.

A stiff trap makes that correlation ring, so a sum that is cut off somewhere would depend on where.
The integral is instead that of an autoregressive model, which follows ringing and decay alike.
"""

import numpy as np

from openneq.analysis.core.verdicts import finding, grade
from openneq.analysis.derived.transport.from_pulls import soft_spring
from openneq.analysis.derived.transport.pooling import LocalFriction
from openneq.data.ensemble import Array
from openneq.data.windows import WindowSamples, as_windows
from openneq.errors import InputError

_BLOCKS, _FEWEST, _MOST_PIECES = 10, 40, 48
_ORDERS = 4, 30
_MOST_MEMORY = 0.8  # the correlation of neighbours, above which samples are averaged in pairs


def of_windows(ensemble: WindowSamples) -> LocalFriction:
    windows = as_windows(ensemble)
    if windows.walker is not None:
        raise InputError(
            "Exchanges break up the time series of a window, so it gives no diffusion coefficient. "
            "Use pulls in both directions, or windows without exchanges."
        )
    rows = []
    for series, times in zip(windows._series, windows._by_replica(windows.time), strict=True):
        if series.shape[1] < _FEWEST:
            raise InputError(
                f"The diffusion coefficient needs {_FEWEST} samples or more from each window, and "
                "far more to be precise. Store frames more often."
            )
        steps = np.diff(times)
        rows.append(_window(series[..., 0], steps[steps >= 0].mean()))  # joined replicas start anew
    x, friction, variance, scatter, independent, memory = np.transpose(rows)
    noise = np.mean(scatter * independent) / independent  # ten blocks alone would be too noisy
    sparse = (
        f"Successive samples are correlated by only {max(np.quantile(memory, 0.2), 0):.2g}, so "
        "they do not resolve how the CV relaxes, and D comes out too low. Store more frames."
    )
    short = (
        f"The typical window lasts only {2 * np.median(independent):.0f} correlation times of the "
        "CV, and D needs 50. Sample for longer, or use a stiffer spring."
    )
    findings = finding(grade(np.quantile(memory, 0.2), 0.5, 0.25), "sparse-samples", sparse)
    findings += finding(grade(np.median(independent), 25, 8), "short-windows", short)
    following = variance * windows._states.spring[:, 0]
    groups = np.array_split(np.argsort(x), min(len(x), _MOST_PIECES))
    x, friction, following, noise = (
        np.array([values[group].mean() for group in groups])
        for values in (x, friction, following, noise)
    )
    noise = np.maximum(noise / list(map(len, groups)), 1e-4)
    findings += soft_spring(following)
    return LocalFriction(x, friction, noise, 2, "position autocorrelation", findings)


def _window(series: Array, interval: float) -> tuple[float, ...]:
    """The mean, γ, the variance, that of ln γ, the independent samples, and their correlation."""
    deviation = series - series.mean()
    if not (deviation.any() and interval > 0):
        raise InputError("The diffusion coefficient needs a CV that moves, and times that advance.")
    coarse, memory = deviation, _memory(deviation)
    squares = np.array([block.mean() for block in np.array_split(deviation.ravel() ** 2, _BLOCKS)])
    while _memory(coarse) > _MOST_MEMORY and coarse.shape[1] > 10 * _FEWEST:
        even = coarse.shape[1] // 2 * 2  # averaging leaves the integral as it is
        coarse, interval = (coarse[:, 0:even:2] + coarse[:, 1:even:2]) / 2, 2 * interval
    most = int(np.clip(coarse.shape[1] // (2 * _BLOCKS), *_ORDERS))
    sums = _products(coarse, most)
    fits = [_integral(sums.mean(axis=0), order) for order in range(_ORDERS[0], most + 1)]
    akaike = [coarse.size * np.log(residual) + 2 * n for n, (_, residual) in enumerate(fits)]
    order = _ORDERS[0] + int(np.argmin(akaike))

    def friction(blocks: np.ndarray) -> float:
        integral = _integral(sums[blocks].mean(axis=0), order)[0] * interval
        return float(integral / squares[blocks].mean() ** 2)

    whole, variance = friction(np.ones(_BLOCKS, dtype=bool)), float(squares.mean())
    jackknife = np.log([friction(blocks) for blocks in ~np.eye(_BLOCKS, dtype=bool)])
    independent = coarse.size * interval / max(2 * whole * variance, interval)
    return series.mean(), whole, variance, (_BLOCKS - 1) * jackknife.var(), independent, memory


def _memory(deviation: Array) -> float:
    return float(np.vdot(deviation[:, 1:], deviation[:, :-1]) / np.vdot(deviation, deviation))


def _products(deviation: Array, lags: int) -> Array:
    """In each block of the samples, the covariances of a sample and those before it."""
    runs = np.lib.stride_tricks.sliding_window_view(deviation, lags + 1, axis=1)[..., ::-1]
    blocks = np.array_split(runs.reshape(-1, lags + 1), _BLOCKS)
    return np.array([block.T @ block / len(block) for block in blocks])


def _integral(products: Array, order: int) -> tuple[float, float]:
    """Half the sum of the covariance over all lags, and the variance that the model leaves."""
    past = slice(1, order + 1)
    weights = np.linalg.lstsq(products[past, past], products[0, past])[0]
    residual = max(products[0, 0] - weights @ products[0, past], 1e-9 * products[0, 0])
    return float(residual / (1 - weights.sum()) ** 2 / 2), float(residual)
