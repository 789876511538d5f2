"""A particle that crosses a barrier, with a known D(z) and permeability. Energies are in kT."""

from itertools import pairwise

import numpy as np

from openneq import Coordinate, PathEnsemble

SPRING, TIMESTEP, END = 150.0, 0.0005, 1.5
LENGTH = [Coordinate("projection", "nm")]


def energy(z):
    return 4 * np.exp(-(z**2) / 0.18)


def constant(z):
    return np.ones_like(z)


def varying(z):
    """Three times as slow in the middle."""
    return 1 - 2 / 3 * np.exp(-(z**2) / 0.5)


def exact_permeability(diffusion, end=END):
    z = np.linspace(-end, end, 3001)
    return 1e5 / np.trapezoid(np.exp(energy(z)) / diffusion(z), z)


def _follow(centers, count, diffusion, rng, every, spring):
    """After equilibration at the first centre. A step is exact for the trap's own force."""
    z, work, rows = np.broadcast_to(centers[0], count) * 1.0, np.zeros(count), []
    path = np.concatenate([centers[:1].repeat(400, axis=0), centers])
    for step in range(1, len(path)):
        middle, d = (path[step - 1] + path[step]) / 2, diffusion(z)
        work = work + spring / 2 * ((z - middle) ** 2 - (z - path[step - 1]) ** 2)
        force = z / 0.09 * energy(z) + (diffusion(z + 1e-4) - d) / 1e-4 / d
        rest, kept = middle + force / spring, np.exp(-spring * d * TIMESTEP)
        z = rest + (z - rest) * kept + np.sqrt((1 - kept**2) / spring) * rng.normal(size=count)
        work = work + spring / 2 * ((z - path[step]) ** 2 - (z - middle) ** 2)
        if step >= 400 and (step - 400) % every == 0:
            rows.append([work, z])
    return np.transpose(rows, (1, 2, 0))


def pulls(count, diffusion, rng, duration=2.0, ends=(-END, END), spring=SPRING):
    """Forward and reverse."""
    steps, sides = round(duration / TIMESTEP), []
    every, time = steps // 200, np.linspace(0, duration, 201)
    for centers in (np.linspace(*ends, steps + 1), np.linspace(*ends[::-1], steps + 1)):
        work, z = _follow(centers, count, diffusion, rng, every, spring)
        sides.append(PathEnsemble(work, centers[::every], z, spring, time=time, coordinates=LENGTH))
    return sides


def steps(count, diffusion, rng, number=15, moving=400, hold=200):
    """One way, with holds."""
    knots = np.linspace(-END, END, number + 1)
    legs = [np.r_[np.linspace(a, b, moving + 1)[1:], np.full(hold, b)] for a, b in pairwise(knots)]
    centers = np.concatenate([knots[:1], *legs])[:-hold]
    work, z = _follow(centers, count, diffusion, rng, 20, SPRING)
    segments = (np.arange(number)[:, None] * (moving + hold) + [0, moving]) // 20
    more = {"time": np.arange(work.shape[1]) * 20 * TIMESTEP, "coordinates": LENGTH}
    return PathEnsemble(work, centers[::20], z, SPRING, kind="multistep", segments=segments, **more)


def windows(runs, diffusion, rng, count=31, samples=2000, every=4):
    """Each row is an independent run."""
    centers = np.linspace(-END, END, count)
    still = np.broadcast_to(np.tile(centers, runs), (every * (samples - 1) + 1, count * runs))
    z = _follow(still, count * runs, diffusion, rng, every, SPRING)[1].reshape(runs, -1)
    segments = samples * np.arange(count)[:, None] + [0, samples - 1]
    more = {"time": np.arange(z.shape[1]) * every * TIMESTEP, "coordinates": LENGTH}
    center = centers.repeat(samples)
    return PathEnsemble(0 * z, center, z, SPRING, kind="umbrella", segments=segments, **more)
