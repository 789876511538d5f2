"""Damaged folders and refused commands, for each kind of staged run."""

import json
import shutil

import numpy as np
import pytest
from binders import ALONG_Z, TIGHT, particle, pulls, write_study
from damaging import assert_survives_damage, contents

import openneq
from openneq import InputError, analysis

TRAP = {"start": "0 nm", "end": "0.3 nm", "spring_constant": "400 kJ/mol/nm^2"}
STEPS = {"kind": "multistep", "duration": "0.2 ps", "hold": "1 ps", "steps": ["0.02 nm", "0.04 nm"]}
STUDIES = {
    "auto": {
        "protocol": {"kind": "auto", "start": "0 nm", "end": "0.1 nm"},
        "sampling": {"target_error": "2 kT", "budget": "0.5 ns", "seed": 1},
        "binding": None,
    },
    "adaptive": {
        "protocol": TRAP | STEPS | {"adaptive": True, "pilot": 12, "max_steps": 6},
        "sampling": {"trajectories": 4, "equilibration": "2 ps", "spacing": "1 ps"},
        "binding": None,
    },
    "binding": {"restraint": TIGHT, "binding": {"budget": "0.2 ns"}, **pulls(trajectories=8)},
}


def run(kind, folder, **changes):
    """The study lies beside the folder. `changes` are keys of its tables."""
    tables = {
        name: table and table | changes.get(name, {}) for name, table in STUDIES[kind].items()
    }
    study = write_study(folder.parent, particle(), cv=ALONG_Z, **tables)
    return openneq.run_study(study, folder, workers=1)


def answer(folder):
    done = openneq.Run(folder)
    summary = analysis.summarize(done.forward, done.reverse)
    found = summary.binding.delta_g if summary.binding else summary.estimate
    return found.value, found.error, found.verdict, summary.reached


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folders = {}

    def folder_of(kind):
        if kind not in folders:
            folders[kind] = run(kind, tmp_path_factory.mktemp(kind) / "run").folder
        return folders[kind]

    return folder_of


@pytest.fixture
def copy_of(finished, tmp_path):
    return lambda kind: shutil.copytree(finished(kind), tmp_path / "run")


def assert_survives(kind, folder, files):
    value, error, *judged = answer(folder)

    def check(copy, name, warned):
        again = answer(copy)
        if name.endswith((".nc", "walkers.npz")):  # what is drawn again may differ
            assert abs(again[0] - value) < 4 * error and again[1] < 2 * error
            assert again[3] == judged[1]
        else:
            assert again == (value, error, *judged)

    return assert_survives_damage(folder, lambda copy: run(kind, copy), check, files)


@pytest.mark.slow
@pytest.mark.parametrize("kind", STUDIES)
def test_each_file_is_rebuilt_or_named(finished, kind):
    folder = finished(kind)
    assert_survives(kind, folder, [name for name in contents(folder) if "speed" not in name])


@pytest.mark.slow
def test_the_record_and_the_starts_of_auto_are_named(finished):
    files = "auto.json", "pilot-1/forward-start.npz"
    assert len(assert_survives("auto", finished("auto"), files)) == 8


@pytest.mark.parametrize("lost", ["auto.json", "pilot-1", "windows/seeds"])
def test_a_refused_command_with_a_lower_target_leaves_the_result_reached(copy_of, lost):
    folder = copy_of("auto")
    shutil.move(folder / lost, folder.parent / "aside")
    before = contents(folder)
    with pytest.raises(InputError, match=f"{lost}.* is missing"):
        run("auto", folder, sampling={"target_error": "0.01 kT"})
    assert contents(folder) == before
    if lost == "auto.json":
        with pytest.raises(InputError, match=r"auto\.json is missing"):
            openneq.load(folder)
    shutil.move(folder.parent / "aside", folder / lost)
    assert answer(folder)[3] is True


@pytest.mark.parametrize(
    ("name", "plan"), [("choice", {"spring": 1}), ("size", "many"), ("looks", [1]), ("pilots", 3)]
)
def test_a_damaged_plan_is_named(copy_of, name, plan):
    file = copy_of("auto") / "auto.json"
    record = json.loads(file.read_text())
    record["plans"][name] = plan
    file.write_text(json.dumps(record))
    before = contents(file.parent)
    with pytest.raises(InputError, match=r"auto\.json is damaged"):
        run("auto", file.parent)
    assert contents(file.parent) == before


@pytest.mark.slow
def test_the_restraints_can_be_computed_anew_as_the_refusal_advises(copy_of):
    folder = copy_of("binding")
    before, record = answer(folder), (folder / "binding.json").read_bytes()
    next(folder.glob("restraints/starts-*/pilot-1/reverse-start.npz")).unlink()
    with pytest.raises(InputError, match=r"reverse-start\.npz is missing.* remove \S*restraints"):
        run("binding", folder, binding={"poses": 2})
    assert (folder / "binding.json").read_bytes() == record
    shutil.rmtree(folder / "restraints")
    run("binding", folder)
    assert answer(folder) == pytest.approx(before)


def test_a_lost_pilot_leads_to_the_same_steps(copy_of):
    """The study has no seed, so the pilot that replaces it has other pulls."""
    folder = copy_of("adaptive")
    centers = openneq.load(folder).center
    assert (folder / "pilot-2").is_dir()
    shutil.rmtree(folder / "pilot-2")
    more = run("adaptive", folder, sampling={"trajectories": 6}).forward
    assert len(more) == 6
    np.testing.assert_array_equal(more.center, centers)


def test_larger_pilots_are_refused_before_they_run(copy_of):
    folder = copy_of("adaptive")
    before = contents(folder)
    with pytest.raises(InputError, match="pilots of 12 pulls"):
        run("adaptive", folder, protocol={"pilot": 20})
    assert contents(folder) == before
