"""How often a run that steers itself is right when it says that it has reached its target.

    python scripts/validate_auto.py -o results/auto

Each trial runs `openneq.converge` on a model landscape, with a seed of its own and no setting but
the range, the target and a generous budget. Finished trials are kept.
"""

import logging
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
from reproduction import options, start

from openneq import analysis

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import landscapes

CASES = {  # the landscape, the target in kT, and the budget in steps
    "double well": (landscapes.DOUBLE_WELL, 0.15, 1e7),
    "sharp barrier": (landscapes.SHARP_BARRIER, 0.3, 1e7),
    "rugged": (landscapes.RUGGED, 0.15, 1e7),
    "slope": (landscapes.SLOPE, 0.04, 1e7),
    "slow coordinate": (landscapes.SLOW_COORDINATE, 0.25, 1e7),
    "stuck coordinate": (landscapes.STUCK_COORDINATE, 0.3, 1.5e6),
}


def trial(folder, landscape, target, steps, rng):
    shutil.rmtree(folder, ignore_errors=True)
    budget = steps * landscape.dynamics["timestep"]
    seed = int(rng.integers(2**31))
    run = landscape.converge(folder, target_error=target, budget=budget, seed=seed)
    summary = analysis.summarize(run.forward, run.reverse)
    shutil.rmtree(folder)
    error, held = landscape.judge(summary.pmf)
    spent = summary.auto.simulated_time / budget * steps
    return summary.reached, error / target, held, summary.auto.method == "pulls", spent


def validate(space, arguments):
    logging.getLogger("openneq").setLevel(logging.WARNING)
    rows = []
    for name in arguments.landscapes:
        for count in range(1, arguments.trials + 1):  # so that each is kept as it ends
            found = space.repeat(name, partial(trial, space.folder / name, *CASES[name]), count)
        _, error, held, by_pulls, steps = found[found[:, 0] == 1].T
        row = [name, CASES[name][1], f"{len(error)} of {len(found)}"]
        if len(error):
            shares = (f"{100 * np.mean(x):.0f} %" for x in (error <= 1.5, held, by_pulls))
            row += [float(np.sqrt(np.mean(error**2))), *shares, f"{np.median(steps) / 1e6:.1f}"]
        rows.append(row + [""] * (8 - len(row)))
    header = "Landscape", "Target, kT", "Reached", "RMS error over target", "Within 1.5 targets"
    space.table("auto", (*header, "Intervals hold", "By pulls", "Million steps"), rows)


if __name__ == "__main__":
    parser = options(__doc__, simulates=False)
    parser.add_argument("--landscapes", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--trials", type=int, default=20)
    start(parser, validate)
