"""The centre and the spring of an umbrella window, from the energy that the engine printed."""

import math
from dataclasses import replace

import numpy as np

from openneq.data.ensemble import Array, Coordinate
from openneq.data.periods import nearest_image
from openneq.errors import InputError
from openneq.io.assemble.raw_pull import RawPull, roundest


def fitted_window(
    pull: RawPull, cvs: dict[str, tuple[Array, Coordinate]], energies: dict[str, Array], advice: str
) -> RawPull:
    """`pull` under each of the energies that is ½k(CV − centre)² in some of the named CVs."""
    near = {n: nearest_image(cv, kind.period, cv[len(cv) // 2]) for n, (cv, kind) in cvs.items()}
    near = {name: cv for name, cv in near.items() if np.ptp(cv)}
    traps: list[tuple[str, str, float, float]] = []
    for bias, energy in energies.items():
        groups = [*([name] for name in near), list(near)] if near else []
        for group in groups:
            fit = _fit(np.column_stack([near[name] for name in group]), energy)
            if fit is not None:
                traps += [(bias, *trap) for trap in zip(group, *fit, strict=True) if trap[2]]
                break
    if not traps:
        raise InputError(f"{pull.name} has neither the work nor the trap centre and CV. {advice}")
    biases, names, centers, springs = zip(*traps, strict=True)
    return replace(
        pull,
        center=np.tile(centers, (len(pull), 1)),
        cv=np.column_stack([near[name] for name in names]),
        spring=np.array(springs),
        coordinates=[cvs[name][1] for name in names],
        cv_names=[f"{name} in {bias}" for name, bias in zip(names, biases, strict=True)],
    )


def _fit(values: Array, energy: Array) -> tuple[Array, Array] | None:
    """The centres and springs of a fixed trap with this energy, on columns of `values`.

    A column that the trap does not act on has the spring 0.
    """
    mean, spread = values.mean(axis=0), values.std(axis=0)
    if len(values) < 2 * values.shape[1] + 4 or not spread.all() or not energy.std():
        return None
    scaled = (values - mean) / spread
    terms = np.column_stack([scaled**2 / 2, scaled, np.ones(len(values))])
    fitted = np.linalg.lstsq(terms, energy)[0]
    misfit = float((terms @ fitted - energy).std() / energy.std())
    curvature, slope = np.split(fitted[:-1], 2)
    acts = curvature > max(10 * misfit, 1e-4) * energy.std() / math.sqrt(len(values))
    offset = np.where(acts, -slope / np.where(acts, curvature, 1), 0)
    harmonic = (acts * curvature * (scaled - offset) ** 2).sum(axis=1) / 2
    if not (acts.any() and np.linalg.norm(harmonic - energy) < 0.02 * np.linalg.norm(energy)):
        return None
    slack = max(5 * misfit / math.sqrt(len(values)), 1e-9) * (1 + np.abs(offset)) ** 2
    springs = acts * curvature / spread**2
    return (
        np.array(list(map(roundest, mean + offset * spread, slack * spread))),
        np.array(list(map(roundest, springs, slack * springs))),
    )
