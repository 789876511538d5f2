"""Chelli et al.: equations 8, 9 and 16 on deca-alanine against thermodynamic integration.

The same command finishes an interrupted run, and more trajectories or replicas extend one.
"""

import argparse
from typing import Any

import numpy as np
from reproduction import Workspace, at_least_two, options, panels, start

from openneq import PathEnsemble, analysis

SPEEDS = (80, 160, 320, 533, 800, 1600)  # Å/ns
EQUATIONS = (8, 9, 16)
RESAMPLES = 100


def integration(space: Workspace, replicas: int) -> analysis.Profile:
    run = space.run(
        "deca-alanine/chelli-umbrella",
        "chelli-umbrella",
        protocol={"hold": "10 ps", "duration": "30 ps", "frames": 123_001},
        sampling={"trajectories": replicas, "equilibration": "50 ps"},
    )
    return analysis.umbrella(run.forward).free_energy("ti")


def pulls(space: Workspace, speed: int, count: int) -> tuple[PathEnsemble, PathEnsemble]:
    run = space.run(
        "deca-alanine/chelli",
        f"chelli-{speed}",
        protocol={"speed": None, "duration": f"{round(16_000 / speed)} ps"},
        sampling={"trajectories": count, "equilibration": "30 ps"},
    )
    return run.forward[:count], run.reverse[:count]


def deviations(profile: analysis.Profile, reference: analysis.Profile) -> Any:
    """At the reference's points, after the shift that makes them least."""
    difference = np.interp(reference.x, profile.x, profile.value) - reference.value
    return difference - difference.mean()


def rmsds(forward: PathEnsemble, reverse: PathEnsemble, reference: analysis.Profile) -> Any:
    """The paper's σ, for each equation."""
    profiles = (analysis.ml_profile(forward, reverse, equation=number) for number in EQUATIONS)
    return np.array([deviations(profile, reference).std() for profile in profiles])


def reproduce(space: Workspace, arguments: argparse.Namespace) -> None:
    reference = integration(space, arguments.replicas)
    print(
        f"Thermodynamic integration: ΔF = {reference.value[-1]:.1f} ± {reference.error[-1]:.1f} "
        f"{reference.unit}, {reference.verdict}. {' '.join(reference.reasons)}\n"
    )
    figure, (curves, trend) = panels(1, 2)
    curves.plot(reference.x, reference.value, "k", label="integration")
    rng, rows, found = np.random.default_rng(0), [], []
    for speed in (speeds := sorted(arguments.speeds)):
        both = pulls(space, speed, arguments.trajectories)
        resampled = (
            [each[rng.integers(len(each), size=len(each))] for each in both]
            for _ in range(RESAMPLES)
        )
        errors = np.std([rmsds(*pair, reference) for pair in resampled], axis=0, ddof=1)
        found.append((values := rmsds(*both, reference), errors))
        ends, gap = analysis.bar(*both), sum(each.total_work.mean() for each in both)
        cells = (f"{value:.1f} ± {error:.1f}" for value, error in zip(values, errors, strict=True))
        rows.append([speed, *cells, f"{ends.value:.0f}", f"{gap:.0f}", ends.verdict])
        for number in EQUATIONS if speed == speeds[0] else ():
            offsets = deviations(analysis.ml_profile(*both, equation=number), reference)
            curves.plot(reference.x, reference.value + offsets, ".", label=f"equation {number}")
    for values, errors in np.transpose(found, (2, 1, 0)):
        trend.errorbar(speeds, values, errors, fmt="o-", capsize=3)
    curves.set(xlabel="trap centre (nm)", ylabel=f"free energy at {speeds[0]} Å/ns (kJ/mol)")
    trend.set(xlabel="speed (Å/ns)", ylabel="σ (kJ/mol)")
    curves.legend()
    space.save("chelli", figure)
    sigmas = [f"σ of equation {number}" for number in EQUATIONS]
    space.table("chelli", ["Å/ns", *sigmas, "ΔF by BAR", "Hysteresis", "Verdict"], rows)


def main(argv: list[str] | None = None) -> None:
    parser = options(__doc__, simulates=True)
    parser.add_argument(
        "--trajectories", type=at_least_two, default=32, metavar="N", help="each way at each speed"
    )
    parser.add_argument("--replicas", type=int, default=8, metavar="N", help="of the windows")
    parser.add_argument("--speeds", type=at_least_two, nargs="+", default=SPEEDS, metavar="Å/NS")
    start(parser, reproduce, argv)


if __name__ == "__main__":
    main()
