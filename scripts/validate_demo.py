"""The default demo with many seeds, against umbrella windows that exchange.

The windows have the real masses and steps of 2 fs, so they also test the demo's heavy hydrogens
and its longer step. The same command finishes an interrupted run.
"""

import argparse

from reproduction import Workspace, mean_and_error, options, start

from openneq import analysis

WINDOWS = {"kind": "umbrella", "windows": 8, "hold": "50 ps", "exchange": True}


def reference(space: Workspace, duration: str) -> analysis.Estimate:
    run = space.run(
        "deca-alanine",
        "demo-reference",
        system={"hydrogen_mass": None},
        dynamics={"timestep": "2 fs"},
        protocol=WINDOWS | {"duration": duration},
        sampling={"trajectories": 1},
    )
    return analysis.summarize(run.forward).estimate


def validate(space: Workspace, arguments: argparse.Namespace) -> None:
    windows = reference(space, arguments.duration)
    rows, values = [], []
    for seed in range(1, arguments.seeds + 1):
        run = space.run("deca-alanine", f"demo-{seed}", sampling={"seed": seed})
        summary = analysis.summarize(run.forward, run.reverse)
        found = summary.estimate
        low, high = found.interval
        covers = "yes" if low <= windows.value <= high else "no"
        rows.append([seed, found.value, found.error, covers, found.verdict, summary.pmf.verdict])
        values.append(found.value)
    space.table("demo", ["Seed", "ΔF, kJ/mol", "Error", "Covers", "Verdict", "Of the PMF"], rows)
    print(f"Mean of the seeds: {mean_and_error(values)} kJ/mol. Windows: {windows!r}")


if __name__ == "__main__":
    parser = options(__doc__, simulates=True)
    parser.add_argument("--seeds", type=int, default=10, metavar="N")
    parser.add_argument("--duration", default="4 ns", help="of each window of the reference")
    start(parser, validate)
