"""A write that fails leaves the earlier output whole, and names the user's file."""

import resource
import subprocess
import sys

import numpy as np
import pytest

import openneq


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--report", "--csv"])
def test_a_full_disk_keeps_the_earlier_output(cli, tmp_path, flag):
    work = np.random.default_rng(0).normal(0, 0.1, (20, 200)).cumsum(axis=1)
    openneq.save(openneq.PathEnsemble(work, np.arange(200)), tmp_path / "pulls.nc")
    words = ["analyze", str(tmp_path / "pulls.nc"), flag, str(tmp_path / "out")]
    assert cli(*words)[0] == 0
    whole = (tmp_path / "out").read_bytes()
    done = subprocess.run(
        [sys.executable, "-m", "openneq", *words],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and f"{tmp_path / 'out'}: File too large" in done.stderr
    assert (tmp_path / "out").read_bytes() == whole
    assert {path.name for path in tmp_path.iterdir()} == {"out", "pulls.nc"}
