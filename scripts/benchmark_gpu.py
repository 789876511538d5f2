"""Each way of steering on a GPU, against plain MD, the usual script and openmmtools.

    python scripts/benchmark_gpu.py [--platform CUDA] [--systems dhfr deca-alanine cb7] [--rounds 3]

Every contender runs a few steps and then many. The difference gives the time of a step, and the
short run that of setting up. Nothing else may use the GPU meanwhile.
"""

import argparse
import statistics
import tempfile
import time
from collections import defaultdict
from functools import partial

from benchmark_speed import DT, SPRING, Case, be_quiet, openmmtools, plain, reporter, usual_script

import openneq
from openneq.simulation.parallel.hardware import GPU_PLATFORMS

FEW_STEPS = 100  # of each copy
WINDOWS, PULLS = 8, 400


def run(case, protocol, folder, platform, **options):
    brief = {"equilibration": 0, "spacing": 0, "minimize": False, "temperature": 300}
    given = case.system, case.positions, protocol, folder
    openneq.run_ensemble(*given, direction="forward", platform=platform, **brief, **options)


def pulls(case, steps, folder, platform, trajectories=1, workers=1):
    options = {"frames": 2 + steps // 500, "stride": case.stride, "workers": workers}
    run(case, case.protocol(steps), folder, platform, trajectories=trajectories, **options)


def windows(case, steps, folder, platform, count):
    ends = case.start, case.start + 0.002 * count
    schedule = openneq.Schedule.umbrella(*ends, DT * steps, windows=count, hold=DT, exchange=True)
    run(case, openneq.Protocol(case.cv, schedule, SPRING), folder, platform, trajectories=1)


def contenders(case):
    """Each with its number of copies, and its steps in the long run as a share of plain MD's."""
    entries = {
        "plain MD": (plain, 1, 1),
        "the usual script": (usual_script, 1, 1 / 2),
        "openmmtools": (openmmtools, 1, 1 / 5),
        "WorkReporter": (reporter, 1, 1 / 2),
        "WorkReporter, fused": (partial(reporter, fused=True), 1, 1),
        "the runner, one pull": (pulls, 1, 1),
    }
    if case.small:
        return entries | {
            f"the runner, {PULLS} pulls": (partial(pulls, trajectories=PULLS), PULLS, 1 / 2),
            "100 windows that exchange": (partial(windows, count=100), 100, 1 / 2),
        }
    return entries | {
        "the runner, 2 workers": (partial(pulls, trajectories=2, workers=2), 2, 1),
        f"{WINDOWS} windows that exchange": (partial(windows, count=WINDOWS), WINDOWS, 1 / 10),
    }


def seconds(contender, case, steps, platform):
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        contender(case, steps, folder, platform)
        return time.perf_counter() - began


def compare(name, platform, steps, rounds):
    case, costs, setups = Case(name, platform), defaultdict(list), {}
    for _ in range(rounds):
        for label, (contender, copies, share) in contenders(case).items():
            if label not in setups:  # the first run compiles the kernels
                seconds(contender, case, FEW_STEPS, platform)
                setups[label] = seconds(contender, case, FEW_STEPS, platform)
            more = FEW_STEPS * max(1, round(share * steps / FEW_STEPS))
            spent = seconds(contender, case, FEW_STEPS + more, platform) - setups[label]
            costs[label].append(1e6 * spent / (more * copies))
    print(f"\n{name}: {case.system.getNumParticles()} atoms, stride {case.stride}\n")
    print(
        "| | µs for a step of one copy | Speed over plain MD | Setting up, s |\n|---|--:|--:|--:|"
    )
    for label, values in costs.items():
        ratios = [peer / own for peer, own in zip(costs["plain MD"], values, strict=True)]
        speed = f"{statistics.median(ratios):.3g} ({min(ratios):.3g}–{max(ratios):.3g})"
        print(f"| {label} | {statistics.median(values):.3g} | {speed} | {setups[label]:.1f} |")


if __name__ == "__main__":
    systems = ["dhfr", "deca-alanine", "cb7"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", choices=GPU_PLATFORMS, default="CUDA")
    parser.add_argument("--systems", nargs="+", choices=systems, default=systems)
    parser.add_argument("--steps", type=int, default=20_000, help="of plain MD in the long run")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    be_quiet()
    for system in arguments.systems:
        compare(system, arguments.platform, arguments.steps, arguments.rounds)
