"""Run folders, their shards, and `openneq convert`."""

import argparse
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from engine_output import Toy, plumed
from numpy.testing import assert_array_equal
from toys import run_dimer

import openneq
from openneq import InputError, OpenNEQWarning, PathEnsemble
from openneq.cli.inputs import add_input_arguments, read_inputs


def inputs(*words):
    add_input_arguments(parser := argparse.ArgumentParser())
    return read_inputs(parser.parse_args(words))


def record(path, *numbers, failed=0, study="a"):
    """A runner's file. Each trajectory's total work is its number."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    work = np.outer(numbers, [0, 0.5, 1])
    ensemble = PathEnsemble(
        work,
        center=[1, 2, 3] if path.stem == "forward" else [3, 2, 1],
        cv=work + 1,
        spring_constant=5,
        temperature=300,
        observables={"angle": work + 2},
        observable_units={"angle": "rad"},
        ids=[f"id{number}" for number in numbers],
        failed=failed,
        metadata={"direction": path.stem, "study": study},
    )
    openneq.save(ensemble, path)


def totals(found):
    return [side and side.total_work.tolist() for side in (found.forward, found.reverse)]


@pytest.fixture
def shards():
    record("run/shard-0-of-2/forward.nc", 1, 2, failed=1)
    record("run/shard-1-of-2/forward.nc", 3)
    record("run/shard-0-of-2/reverse.nc", -1)
    record("run/shard-1-of-2/reverse.nc")
    record("run/pilot-1/forward.nc", 9)
    Path("run/.forward.nc.1.part").write_text("half")


def test_shards_are_pooled_however_they_are_named(shards):
    for words in (["run"], ["run/shard-0-of-2", "run/shard-1-of-2"], ["run/shard-*/*.nc"]):
        assert totals(found := inputs(*words)) == [[1, 2, 3], [-1]]
        assert found.forward.failed == 1
    assert openneq.load("run", forward=True).total_work.tolist() == [1, 2, 3]
    assert openneq.load("run", reverse=True).total_work.tolist() == [-1]


def test_a_shard_that_has_not_started(shards):
    Path("run/shard-1-of-2").rename("elsewhere")
    Path("run/shard-1-of-2").mkdir()
    with pytest.warns(OpenNEQWarning, match="only 1 of its 2 shards"):
        assert totals(inputs("run")) == [[1, 2], [-1]]
    with pytest.warns(OpenNEQWarning, match="1 of its 2"), pytest.warns(match="left out"):
        assert totals(inputs("run/shard-*")) == [[1, 2], [-1]]


@pytest.mark.filterwarnings("error::openneq.OpenNEQWarning")
def test_shards_are_counted_from_what_the_run_recorded():
    def run(folder, index):
        run_dimer(folder, shard=(index, 3), trajectories=3, equilibration=0.1, spacing=0.1)

    run("shared", 1)
    with pytest.warns(OpenNEQWarning, match="only 1 of its 3 shards"):
        inputs("shared")
    run("shared", 0)
    with pytest.warns(OpenNEQWarning, match="only 2 of its 3 shards"):
        inputs("shared")
    run("apart", 2)
    assert len(inputs("shared", "apart").forward) == 3


def test_one_complete_run_does_not_hide_the_gap_in_another(shards):
    record("again/shard-0-of-2/forward.nc", 7)
    with pytest.warns(OpenNEQWarning, match="only 3 of its 4 shards"):
        inputs("run", "again")


@pytest.mark.filterwarnings("error::openneq.OpenNEQWarning")
def test_half_of_a_two_way_run_is_given_quietly_only_if_it_was_asked_for(shards):
    with pytest.warns(OpenNEQWarning, match="only the forward pulls.*reverse=True for the 1"):
        assert len(openneq.load("run")) == 3
    assert [len(openneq.load("run", **{side: True})) for side in ("forward", "reverse")] == [3, 1]
    assert len(openneq.load("run/shard-*/forward.nc")) == 3
    assert len(openneq.load("run/pilot-1")) == 1


def test_a_side_with_no_trajectory_yet_is_absent():
    record("run/reverse.nc")
    with pytest.raises(InputError, match="No reverse trajectory has finished"):
        inputs("run")
    record("run/forward.nc", 1)
    assert totals(inputs("run")) == [[1], None]


def test_a_folder_without_reverse_pulls_gives_none():
    record("run/forward.nc", 1)
    with pytest.raises(InputError, match="no reverse pulls"):
        openneq.load("run", reverse=True)


def test_a_merged_file_beside_its_shards_counts_once(shards, cli):
    assert cli("convert", "run", "-o", "run/forward.nc")[0] == 0
    with pytest.warns(OpenNEQWarning, match="counted once"):
        assert totals(found := inputs("run")) == [[1, 2, 3], [-1]]
    assert found.forward.failed == 1


def test_what_cannot_be_combined(shards):
    record("other/forward.nc", 4, study="b")
    with pytest.raises(InputError, match="studies differ"):
        inputs("run", "other")
    with pytest.raises(InputError, match="recorded at 300 K"):
        inputs("run", "--temperature", "310")
    with pytest.raises(InputError, match="both a forward and a reverse"):
        inputs("other/forward.nc", "--reverse", "other/forward.nc")
    with pytest.raises(InputError, match="no such file"):
        inputs("missing.xvg")


def test_all_that_follows_reverse_is_reverse():
    for number in range(1, 6):
        Path(f"w{number}").write_text(f"{number}\n")
    assert totals(inputs("w1", "w2", "--reverse", "w3", "w4", "w5")) == [[1, 2], [3, 4, 5]]


def test_convert_loses_nothing(shards, cli):
    with netCDF4.Dataset("run/shard-1-of-2/forward.nc", "a") as file:
        file["seed"][0] = 77
    status, output, _ = cli("convert", "run", "-o", "all.nc")
    assert status == 0
    assert "3 forward trajectories and 1 failed" in output
    before, after = openneq.load("run", forward=True), openneq.load("all.nc")
    for name in ("work", "cv", "center", "spring_constant", "temperature", "ids", "failed"):
        assert_array_equal(getattr(after, name), getattr(before, name))
    assert_array_equal(after.observables["angle"], before.observables["angle"])
    assert after.metadata["study"] == "a"
    with netCDF4.Dataset("all.nc") as file:
        assert file["seed"][:3].tolist() == [0, 0, 77]
    assert totals(inputs("all.reverse.nc", "all.nc")) == [[1, 2, 3], [-1]]
    assert "all.reverse.nc was not given" in inputs("all.nc").notes[0]


def test_convert_keeps_names_and_assumptions(cli):
    Path("COLVAR").write_text(plumed(Toy()))
    assert cli("convert", "COLVAR", "--temperature", "300K", "-o", "pull.nc")[0] == 0
    converted = openneq.load("pull.nc")
    assert_array_equal(converted.work, openneq.load("COLVAR", temperature=300).work)
    assert converted.labels == ("COLVAR",)
    assert "assumed kJ/mol" in converted.metadata["notes"]


@pytest.mark.parametrize("taken", ["all.nc", "all.reverse.nc"])
def test_convert_never_overwrites(shards, cli, taken):
    Path(taken).write_text("precious")
    status, _, error = cli("convert", "run", "-o", "all.nc")
    assert status == 1
    assert f"{taken} exists already" in error
    assert [path.read_text() for path in Path().glob("*.nc*")] == ["precious"]


def test_a_file_in_kt_takes_a_temperature():
    openneq.save(PathEnsemble([1.0, 2.0]), "kt.nc")
    pulls = openneq.load("kt.nc", temperature=300)
    assert pulls.total_work / pulls.kt == pytest.approx([1, 2])


@pytest.mark.slow
def test_reading_imports_no_engine_or_plotting():
    Path("COLVAR").write_text(plumed(Toy()))
    script = "import openneq, sys; openneq.load('COLVAR', temperature=300); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "openneq.io" in modules
    assert not {"openmm", "matplotlib", "pymbar", "pandas"} & set(modules)
