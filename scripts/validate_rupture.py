"""The kinetics of a cubic well from its rupture forces, and the cost of analysing more pulls.

python scripts/validate_rupture.py -o results/rupture
"""

import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from reproduction import options, start

from openneq import analysis

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import channels
import ruptures

CASES = {
    "slow": ((0.05, 0.2, 1.0), 20),
    "slow, and stopped early": ((0.05, 0.2, 1.0), 11),
    "drag is a third of the peak": ((0.2, 1.0, 3.5), 20),
    "drag dominates": ((1.0, 5.0, 20.0), 35),
}
PULLS = 100  # at each speed


def trials(speeds, reach, count, rng):
    """Whether each interval holds, and whether each fit is reliable."""
    sets = [ruptures.cubic_well(speed, PULLS * count, rng, reach) for speed in speeds]
    exact, rows = (ruptures.WIDTH, ruptures.exact_rate(), ruptures.BARRIER), []
    for trial in range(count):
        found = analysis.rupture(each[trial::count] for each in sets)
        row = [False] * 6
        if found.dhs is not None:
            pairs = [*zip(found.dhs.parameters.values(), exact, strict=True)]
            row = [one.interval[0] <= value <= one.interval[1] for one, value in pairs]
            low, high = found.bell.distance.interval
            is_reliable = [fit.verdict == "reliable" for fit in (found.dhs, found.bell)]
            row += [*is_reliable, is_reliable[1] and not low <= exact[0] <= high]
        rows.append(row)
    return rows


def kinetics(space, arguments):
    rows = []
    for name, case in CASES.items():
        found = space.repeat(
            f"{name} {arguments.trials}", partial(trials, *case, arguments.trials), 1
        )
        rows.append((name, *(f"{share:.0%}" for share in found[0].mean(axis=0))))
    header = (
        "Pulls",
        "Width covered",
        "Rate covered",
        "Barrier covered",
        "Reliable",
        "Bell reliable",
    )
    space.table("kinetics", (*header, "and wrong"), rows)


def cost(analyse, pulls):
    analyse(pulls[:20])  # the imports
    began = time.process_time()
    analyse(pulls)
    seconds = time.process_time() - began
    tracemalloc.start()
    analyse(pulls)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 2**20])


def scaling(space, arguments):
    rng = np.random.default_rng(0)

    def broken(count, frames):
        return ruptures.drawn(0.2, count, rng, noise=0.5, frames=frames)[0]

    def recorded(count, frames):
        return channels.pulls(count, rng, steps=frames, every=1)

    tasks = {
        "Ruptures and fits": (analysis.rupture, broken),
        "Surface": (lambda pulls: analysis.unidirectional(pulls).surface(0, "y"), recorded),
        "Routes": (analysis.routes, recorded),
    }
    rows = []
    for name, (analyse, make) in tasks.items():
        usual, *larger = (
            cost(analyse, make(*size)) for size in ((200, 1000), (2000, 1000), (200, 10_000))
        )
        rows.append(
            (name, *usual.tolist(), *(x for each in larger for x in (each / usual).tolist()))
        )
    header = "Seconds", "MB", "Time, 10 × pulls", "Memory", "Time, 10 × frames", "Memory"
    space.table("scaling", ("200 pulls of 1,000 frames", *header), rows)


PARTS = {"kinetics": kinetics, "scaling": scaling}


def validate(space, arguments):
    for part in arguments.parts:
        PARTS[part](space, arguments)


if __name__ == "__main__":
    parser = options(__doc__, simulates=False)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--trials", type=int, default=60)
    start(parser, validate)
