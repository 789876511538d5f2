"""Kill `openneq run` with SIGKILL at random moments, and check its files after every kill.

    python scripts/kill_runs.py [--kills 100]

The pulls are so short that the run spends much of its time writing.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import openneq
from openneq.io.native import netcdf
from openneq.study.builtin import find_study


def stored(output):
    """The work of each trajectory by direction and id. Any damage or doubling raises."""
    found = {}
    for file in output.glob("*.nc"):
        pulls = netcdf.read(file)
        assert len(pulls) == len(set(pulls.ids)) == len(set(pulls.total_work)), "doubled"
        for key, row in zip(pulls.ids, pulls.work, strict=True):
            found[file.name, key] = row.tobytes()
    return found


def written(output):
    return sum(file.stat().st_size for file in output.glob("*.nc"))


def main(kills, folder):
    study, output, chance = folder / "study.toml", folder / "out", random.Random(0)
    text = find_study("asymmetric-well").read_text().split("[sampling]")[0]
    text = text.replace("0.75 ps", "0.02 ps")
    text += '[sampling]\ntrajectories = {}\nequilibration = "0.1 ps"\nspacing = "0.1 ps"\n'
    command = [sys.executable, "-m", "openneq", "run", study, "-o", output]
    kept = {}
    for kill in range(kills):
        wanted = len(kept) // 2 + 2000  # so that it never finishes
        study.write_text(text.format(wanted))
        flags = ["--pack=3", f"--workers={chance.choice([1, 2])}"]
        with subprocess.Popen(
            command + flags, stderr=subprocess.PIPE, start_new_session=True
        ) as process:
            try:
                said = b""
                while b"platform" not in said:
                    line = process.stderr.readline()
                    said += line
                    assert line, said.decode()
                size = written(output)  # nine kills in ten wait for the start-up to end
                while kill % 10 and written(output) == size and process.poll() is None:
                    time.sleep(0.01)
                time.sleep(chance.uniform(0, 0.3))
                seen = stored(output)  # read while it runs
                time.sleep(chance.uniform(0, 0.05))
                assert process.poll() is None, process.stderr.read()
            finally:  # the whole job, or only the process that writes
                (os.killpg if kill % 2 else os.kill)(process.pid, signal.SIGKILL)
            process.communicate()  # returns once no worker is left
        now = stored(output)
        assert kept.items() <= seen.items() <= now.items(), "a finished trajectory was lost"
        kept = now
    run = openneq.run_study(study, output)
    assert kept.items() <= stored(output).items() and len(run.forward) == len(run.reverse) == wanted
    print(
        f"Through {kills} kills, all {len(kept)} finished trajectories were kept once each. "
        f"The run then completed its {2 * wanted}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    warnings.filterwarnings("error", ".*(truncated|damaged)")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().kills, Path(scratch))
