"""Pulls that break a bond with known kinetics. Energies are in kT, and D is 1 nm²/ps."""

import numpy as np

from openneq import Coordinate, PathEnsemble

BARRIER, WIDTH = 14.0, 1.0
SPRING = 0.2  # so soft that it adds only 0.1 kT to the barrier
SLOW, DRAGGING = (0.02, 0.15, 1.0), (15, 50, 150)  # nm/ps
LENGTH = [Coordinate("distance", "nm")]


def slope(x):
    """Of a cubic well at −WIDTH/2 with its barrier at WIDTH/2, which is level far beyond that."""
    return np.where(x < WIDTH, 6 * BARRIER / WIDTH * (0.25 - (x / WIDTH) ** 2), 0.0)


def exact_rate():
    """Without force, from the mean time of first passage."""
    x = np.linspace(-1.5, 1, 5001) * WIDTH
    energy, step = 1.5 * BARRIER * x / WIDTH - 2 * BARRIER * (x / WIDTH) ** 3, x[1] - x[0]
    return 1 / (np.exp(energy) @ np.cumsum(np.exp(-energy)) * step**2)


def cubic_well(speed, count, rng, reach=20.0, spring=SPRING, frames=400, timestep=0.004):
    """Brownian dynamics until the trap's force would be `reach`.

    A step takes the mean of two noises (Leimkuhler and Matthews), which is exact in a parabola.
    """
    duration = reach / spring / speed
    steps = int(np.ceil(duration / frames / timestep))
    dt, time = duration / frames / steps, np.linspace(0, duration, frames + 1)
    x = rng.normal(-WIDTH / 2, WIDTH / np.sqrt(6 * BARRIER), count).clip(max=-0.1 * WIDTH)
    center, cv, work = -WIDTH / 2 + speed * time, [x], [np.zeros(count)]
    noise = rng.normal(size=(1, count))
    for start in center[:-1]:
        noise = np.vstack([noise[-1], rng.normal(size=(steps, count))])
        impulse = 0.0
        for step, kick in enumerate((noise[1:] + noise[:-1]) * np.sqrt(dt / 2)):
            force = spring * (start + speed * dt * (step + 0.5) - x)
            x, impulse = x + (force - slope(x)) * dt + kick, impulse + force
        cv.append(x)
        work.append(work[-1] + impulse * speed * dt)
    arrays = np.transpose(work), center, np.transpose(cv)
    return PathEnsemble(*arrays, spring, time=time, coordinates=LENGTH)


def dhs_rate(force, barrier=BARRIER, width=WIDTH, rate=1e-5):
    a = np.maximum(1 - 2 / 3 * force * width / barrier, 0)
    return rate * np.sqrt(a) * np.exp(barrier * (1 - a**1.5))


def drawn(speed, count, rng, law=dhs_rate, reach=20.0, noise=0.0, frames=400, temperature=None):
    """A force that rises as the trap moves, and vanishes at a time drawn from the escape rate.

    Also gives the forces at which the bonds broke, which are infinite where they held.
    """
    levels = np.linspace(0, reach, 20_001)
    hazard = np.cumsum(law(levels)) * levels[1] / (SPRING * speed)
    peaks = np.interp(rng.exponential(size=count), hazard, levels, right=np.inf)
    center = np.linspace(0, reach / SPRING, frames + 1)
    work = SPRING * np.minimum(center, peaks[:, None] / SPRING) ** 2 / 2
    work[:, 1:] += rng.normal(0, noise * center[1], (count, frames)).cumsum(axis=1)
    kt = PathEnsemble([0.0], temperature=temperature).kt
    options = {"time": center / speed, "coordinates": LENGTH, "temperature": temperature}
    return PathEnsemble(work * kt, center, **options), peaks
