"""A particle that is pulled along x past an obstacle, with y recorded. Energies are in kT."""

import numpy as np
from scipy.special import logsumexp

from openneq import Coordinate, PathEnsemble

SPRING, TIMESTEP = 60.0, 0.002
UNITS = {"coordinates": [Coordinate("x", "nm")], "observable_units": {"y": "nm"}}


def energy(x, y, obstacle):
    """Two wells along x, which lie at different y. A high obstacle leaves a way on each side."""
    return (
        2 * (x**2 - 1) ** 2 + 3 * (y - 0.3 * x) ** 2 + obstacle * np.exp(-(x**2) / 0.5 - y**2 / 0.3)
    )


def _gradient(x, y, obstacle):
    bump, valley = obstacle * np.exp(-(x**2) / 0.5 - y**2 / 0.3), 6 * (y - 0.3 * x)
    return np.array([8 * x * (x**2 - 1) - 0.3 * valley - 4 * x * bump, valley - y / 0.15 * bump])


def _follow(centers, count, obstacle, rng, every):
    """From equilibrium at the first centre. Gives the work and the place at every few centres."""
    at = np.array([np.broadcast_to(centers[0], count), np.zeros(count)])
    work, noise, rows = np.zeros(count), rng.normal(size=at.shape), []
    path = np.concatenate([centers[:1].repeat(600, axis=0), centers])
    for step in range(1, len(path)):
        middle, last, noise = (path[step - 1] + path[step]) / 2, noise, rng.normal(size=at.shape)
        work = work + SPRING / 2 * ((at[0] - middle) ** 2 - (at[0] - path[step - 1]) ** 2)
        force = -_gradient(*at, obstacle)
        force[0] += SPRING * (middle - at[0])
        at = at + force * TIMESTEP + (last + noise) * np.sqrt(TIMESTEP / 2)
        work = work + SPRING / 2 * ((at[0] - path[step]) ** 2 - (at[0] - middle) ** 2)
        if step >= 600 and step % every == 0:
            rows.append([work, *at])
    return np.transpose(rows, (1, 2, 0))


def pulls(count, rng, obstacle=1.0, steps=3000, ends=(-1.8, 1.8), every=20):
    centers = np.linspace(*ends, steps + 1)
    work, x, y = _follow(centers, count, obstacle, rng, every)
    return PathEnsemble(work, centers[::every], x, SPRING, observables={"y": y}, **UNITS)


def windows(rng, obstacle=1.0, count=19, samples=3000):
    centers = np.linspace(-1.8, 1.8, count)
    still = np.tile(centers, (20 * (samples - 1) + 1, 1))
    _, x, y = (values.reshape(1, -1) for values in _follow(still, count, obstacle, rng, 20))
    segments = samples * np.arange(count)[:, None] + [0, samples - 1]
    more = {"kind": "umbrella", "segments": segments, "observables": {"y": y}, **UNITS}
    return PathEnsemble(0 * x, centers.repeat(samples), x, SPRING, **more)


def _within(centers):
    return centers[:, None] + (centers[1] - centers[0]) * np.linspace(-0.45, 0.45, 10)


def exact_surface(x, y, obstacle=1.0):
    return -logsumexp(
        -energy(_within(x)[:, None, :, None], _within(y)[:, None], obstacle), axis=(2, 3)
    )


def exact_along_y(y, obstacle=1.0):
    x = np.linspace(-2.5, 2.5, 501)
    return -logsumexp(-energy(x, _within(y)[..., None], obstacle), axis=(1, 2))
