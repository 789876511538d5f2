"""Writes samples of what the newest format version adds. Released ones are never rewritten."""

import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))

import openneq
from openneq.io.native.netcdf import FORMAT_VERSION

if __name__ == "__main__":
    import killed_runs
    from test_format import WINDOWS

    folder = Path(__file__).with_name(f"version-{FORMAT_VERSION}")
    folder.mkdir()
    openneq.save(WINDOWS, folder / "windows.nc")
    for name in killed_runs.WINDOW_RUNS:
        subprocess.run([sys.executable, killed_runs.__file__, name, folder / f"killed-{name}"])
