"""Windows that exchange, in NumPy: many independent runs on U = b(y² − 1)² − g·y·z, in kT."""

import numpy as np
from scipy.special import logsumexp

from openneq import PathEnsemble

CENTERS, SPRING, TIMESTEP, STRIDE = np.linspace(-1, 1.4, 20), 120.0, 0.001, 10


def runs(count, samples, rng, barrier=0.5, coupling=1.0, mobility=1.0, y=None, swaps=True):
    """`y` is where the walkers start, by default on both sides in turn."""
    n, rows = len(CENTERS), np.arange(count)[:, None]
    z, walker = np.tile(CENTERS, (count, 1)), np.tile(np.arange(n), (count, 1))
    y = np.broadcast_to((-1.0) ** np.arange(n) if y is None else y, z.shape).copy()
    decay, history = np.exp(-SPRING * TIMESTEP), []
    for sample in range(samples):
        for kicks in rng.normal(size=(STRIDE, 2, count, n)):
            rest = CENTERS + coupling * y / SPRING  # z follows its trap exactly
            force = coupling * z - 4 * barrier * y * (y * y - 1)
            z = rest + (z - rest) * decay + np.sqrt((1 - decay**2) / SPRING) * kicks[0]
            y = y + mobility * TIMESTEP * force + np.sqrt(2 * mobility * TIMESTEP) * kicks[1]
        history.append((z, walker))
        low = np.arange(sample % 2, n - 1, 2)
        rise = SPRING * (CENTERS[1] - CENTERS[0]) * (z[:, low + 1] - z[:, low])
        moved = swaps & (rng.exponential(size=rise.shape) > rise)
        order = np.tile(np.arange(n), (count, 1))
        order[:, low] += moved
        order[:, low + 1] -= moved
        z, y, walker = z[rows, order], y[rows, order], walker[rows, order]
    cv, walkers = np.transpose(history, (1, 2, 3, 0)).reshape(2, count, -1)
    segments = samples * np.arange(n)[:, None] + [samples // 5, samples - 1]
    center = CENTERS.repeat(samples)
    return PathEnsemble(
        0 * cv, center, cv, SPRING, kind="umbrella", segments=segments, walkers=walkers
    )


def free_energy(barrier=0.5, coupling=1.0):
    y = np.linspace(-3, 3, 601)[:, None]
    energy = barrier * (y**2 - 1) ** 2 - coupling * y * CENTERS - (coupling * y) ** 2 / (2 * SPRING)
    values = -logsumexp(-energy, axis=0)
    return values - values[0]
