"""Speed and memory of the analysis: BAR beside pymbar's, a PMF as its input grows, and windows.

    python scripts/benchmark_analysis.py [--repeats N]

Times are medians of interleaved runs. Peak memory is what the analysis allocates, input excluded.
"""

import argparse
import logging
import time
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np

from openneq import PathEnsemble, analysis

SPRING = 100.0
SHAPES = ((1000, 2000), (10_000, 2000), (1000, 20_000))
EXTREMES = ((40_000, 750), (100, 200_000))


def timed(jobs, repeats):
    """The median CPU and wall seconds of each job."""
    times = np.empty((repeats, len(jobs), 2))
    for run in times:
        for row, job in zip(run, jobs, strict=True):
            before = time.process_time(), time.perf_counter()
            job()
            row[:] = time.process_time() - before[0], time.perf_counter() - before[1]
    return np.median(times, axis=0)


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def pulls(paths, frames, start, end, rng):
    """Stand-ins of the right size: work that diffuses to a width of 2 kT, and a CV in its trap."""
    center = np.linspace(start, end, frames)
    work = rng.normal(2 / frames, 2 / np.sqrt(frames), (paths, frames))
    work[:, 0] = 0
    cv = rng.normal(center, SPRING**-0.5, (paths, frames))
    return PathEnsemble(np.cumsum(work, axis=1, out=work), center, cv, SPRING)


def bar(repeats, rng):
    logging.getLogger("pymbar").setLevel(logging.CRITICAL)
    from pymbar.other_estimators import bar as peer

    works = rng.normal(7, 2, 10**6), rng.normal(-3, 2, 10**6)
    ours, theirs = timed([partial(analysis.bar, *works), partial(peer, *works)], 2 * repeats + 1)
    print("| BAR on 10⁶ + 10⁶ values | CPU s | Wall s |\n|---|--:|--:|")
    for name, row in {"openneq": ours, "pymbar": theirs, "ratio": theirs / ours}.items():
        print(f"| {name} | {row[0]:.3g} | {row[1]:.3g} |")


def pmf(repeats, rng):
    print("\n| Job | Pulls × frames | CPU s | Wall s | Data, MB | Peak memory, MB |")
    print("|---|---|--:|--:|--:|--:|")
    for shape in SHAPES + EXTREMES:
        pair = [pulls(*shape, 0, 2, rng)]
        if shape in SHAPES:
            pair.append(pulls(*shape, 2, 0, rng))
            name, job = "Bidirectional PMF", lambda pair=pair: analysis.bidirectional(*pair).pmf()
        else:
            name, job = "One-way summary", partial(analysis.summarize, *pair)
        peak, data = peak_bytes(job), sum(e.work.nbytes + e.cv.nbytes for e in pair)
        ((cpu, wall),) = timed([job], repeats)
        size = " + ".join([f"{shape[0]:,}"] * len(pair)) + f" × {shape[1]:,}"
        print(f"| {name} | {size} | {cpu:.2f} | {wall:.2f} | {data / 1e6:.0f} | {peak / 1e6:.0f} |")


def windows(repeats, rng, count=300, samples=2000):
    """Independent samples of a flat PMF, in windows 1.5 trap widths apart."""
    center = (1.5 * SPRING**-0.5 * np.arange(count)).repeat(samples)
    cv = rng.normal(center, SPRING**-0.5, (1, count * samples))
    segments = samples * np.arange(count)[:, None] + [0, samples - 1]
    separate = PathEnsemble(0 * cv, center, cv, SPRING, kind="umbrella", segments=segments)
    walkers = np.tile(np.arange(count), (samples, 1))
    for time_, row in enumerate(walkers[1:]):
        row[:], low = walkers[time_], np.arange(time_ % 2, count - 1, 2)
        low = low[rng.random(len(low)) < 0.3]
        row[low], row[low + 1] = row[low + 1], row[low]
    exchanging = replace(separate, walkers=walkers.T.reshape(1, -1))
    print(f"\n| {count} windows of {samples:,} samples | CPU s | Wall s | Peak memory, MB |")
    print("|---|--:|--:|--:|")
    for name, run in {"Separate": separate, "With exchanges": exchanging}.items():
        job = partial(analysis.summarize, run)
        peak, ((cpu, wall),) = peak_bytes(job), timed([job], repeats)
        print(f"| {name} | {cpu:.1f} | {wall:.1f} | {peak / 1e6:.0f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    parts = {benchmark.__name__: benchmark for benchmark in (bar, pmf, windows)}
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().parts:
        parts[name](parser.parse_args().repeats, np.random.default_rng(0))
