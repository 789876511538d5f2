"""Time and memory of reading and analysing GROMACS pulls, beside the dctmd package.

    pip install dctmd
    python scripts/benchmark_readers.py

Each contender runs in a fresh process, imports included, and they take turns. Both compute the
Gaussian free-energy profile and the friction at every row, and the results are compared.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.signal import lfilter

START = "import sys, numpy; out, *files = sys.argv[1:]\n"
CONTENDERS = {
    "dctmd": """
from dcTMD.dcTMD import WorkEstimator
from dcTMD.storing import WorkSet
fit = WorkEstimator(300).fit(WorkSet(velocity=0.001).fit(files))
numpy.save(out, [fit.dG_, fit.friction_])
""",
    "openneq": """
from openneq import analysis, load
pulls = load(files, velocity="0.001 nm/ps", temperature=300)
numpy.save(out, [analysis.gaussian_profile(pulls).value, analysis.friction(pulls).value])
""",
    # More than dctmd does: every estimator, and the Jarzynski profile with its verdicts.
    "openneq analyze": """
from openneq.cli import main
sys.exit(main(["analyze", *files, "--velocity", "0.001 nm/ps", "--temperature", "300"]))
""",
}
HEADER = '@    title "Pull force"\n@    xaxis  label "Time (ps)"\n@TYPE xy\n'


def write_pulls(folder: Path, count: int, rows: int) -> list[Path]:
    rng = np.random.default_rng(0)
    template = HEADER + "".join(f"{row / 100:.4f}\t%g\n" for row in range(rows))
    paths = [folder / f"run{number}_pullf.xvg" for number in range(count)]
    for path in paths:
        # Rows must be correlated. Otherwise openneq corrects for their noise, and dctmd does not.
        force = 20 + lfilter([1], [1, -0.8], rng.normal(0, 200, rows))
        path.write_text(template % tuple(force.tolist()))
    return paths


def measure(name: str, folder: Path, files: list[Path]) -> tuple[float, float, float]:
    """Wall time and CPU time in seconds, and peak memory in MiB."""
    command = [sys.executable, "-c", START + CONTENDERS[name], folder / name, *files]
    # With byte code, as after `pip install`, whatever this environment does about it.
    env = os.environ | {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    with (folder / "log").open("w") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log, env=env)
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
    if status:
        sys.exit(f"{name} failed:\n{(folder / 'log').read_text()}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return wall, usage.ru_utime + usage.ru_stime, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--files", type=int, default=100)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = write_pulls(folder, arguments.files, arguments.rows)
        for name in CONTENDERS:  # a warm-up
            measure(name, folder, files[:10])
        rounds = [
            [measure(name, folder, files) for name in CONTENDERS] for _ in range(arguments.repeats)
        ]
        theirs, ours = np.load(folder / "dctmd.npy"), np.load(folder / "openneq.npy")
    medians = np.median(rounds, axis=0)
    print(f"{'':16}{'wall s':>8}{'CPU s':>8}{'MiB':>7}{'wall ratio':>11}{'CPU ratio':>10}")
    for name, (wall, cpu, peak) in zip(CONTENDERS, medians, strict=True):
        gains = f"{medians[0, 0] / wall:11.2f}{medians[0, 1] / cpu:10.2f}"
        print(f"{name:16}{wall:8.1f}{cpu:8.1f}{peak:7.0f}{gains}")
    profile, friction = np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)
    print(f"Largest difference over largest value: profile {profile:.0e}, friction {friction:.0e}")


if __name__ == "__main__":
    main()
