"""Runs that a released version began, and that were killed in the middle of a pull, go on."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from toys import pull, steered_dimer

import openneq

HERE = Path(__file__).parent
KILLED = runpy.run_path(str(HERE / "killed_runs.py"))
VERSIONS = pytest.mark.parametrize("version", [HERE / "version-1"], ids=lambda p: p.name)


def work_under_way(folder):
    """For each pull that a checkpoint holds part of, its work so far, read without openneq."""
    for checkpoint in (folder / ".openneq").glob("*.npz"):
        with np.load(checkpoint) as arrays:
            task = json.loads(str(arrays["outline"]))["fields"]
            if task["stage"] in ("pull", "undo"):
                tally = task["tally"]["fields"]
                yield from arrays[tally["rows"]["array"]][: tally["frame"], :, 0].T


@pytest.mark.filterwarnings("error:.*checkpoint")
@pytest.mark.parametrize("name", KILLED["RUNS"])
@VERSIONS
def test_a_killed_run_goes_on_from_its_checkpoints(tmp_path, version, name):
    stored = version / f"killed-{name}"
    KILLED["RUNS"][name][0](shutil.copytree(stored, folder := tmp_path / "run"))
    works = []
    for file in stored.glob("*.nc"):
        before, after = openneq.load(file), openneq.load(folder / file.name)
        assert 0 < len(before) < len(after) == KILLED["PULLS"]
        kept = after[[after.ids.index(key) for key in before.ids]]
        for part in ("work", "cv", "center", "time"):
            np.testing.assert_array_equal(getattr(kept, part), getattr(before, part))
        works += list(after.work)
    begun = [part for part in work_under_way(stored) if part.any()]
    assert begun
    for part in begun:
        assert any(np.array_equal(work[: len(part)], part) for work in works)
    assert not list((folder / ".openneq").glob("*.npz"))


@pytest.mark.parametrize("name", KILLED["WINDOW_RUNS"])
def test_killed_windows_go_on_from_their_walkers(tmp_path, name):
    stored = HERE / "version-2" / f"killed-{name}"
    before = openneq.load(stored)
    after = KILLED["WINDOW_RUNS"][name](shutil.copytree(stored, tmp_path / "run")).forward
    # A longer auto run counts more of its first samples as equilibration.
    old, new = before.cv[before.time >= after.time[0]], after.cv[after.time <= before.time[-1]]
    assert 0 < len(old) < len(after.cv)
    np.testing.assert_array_equal(new, old)
    assert name != "auto" or before.provenance.auto.choices == after.provenance.auto.choices


@VERSIONS
def test_a_reporters_file_takes_more_pulls(tmp_path, version):
    file = Path(shutil.copy(version / "reported-piecewise.nc", tmp_path))
    before = openneq.load(file)
    pull(*steered_dimer(KILLED["FAST_THEN_HELD"], seed=2), file)
    after = openneq.load(file)
    assert len(after) == 2
    np.testing.assert_array_equal(after.work[:1], before.work)
