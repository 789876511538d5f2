"""A lost or damaged file is rebuilt or named, and a call that fails leaves a folder as it was."""

from functools import partial

import mdtraj
import numpy as np
import pytest
from damaging import assert_survives_damage, contents
from toys import DIMER_POSITIONS, dimer_protocol, dimer_topology, run_dimer, slow

import openneq
from openneq import InputError, Schedule
from openneq.io.native import netcdf
from openneq.simulation.engine.engine import Engine
from openneq.simulation.exchange.state import ExchangeState
from openneq.simulation.parallel import stages
from openneq.simulation.store.folder import Folder

pytestmark = pytest.mark.filterwarnings("ignore:The starting states")

BRIEF = {"equilibration": 0.02, "spacing": 0.02, "saved_frames": 3, "topology": dimer_topology()}
SCHEDULES = {
    "pulls": Schedule.linear(0.5, 0.55, 0.2),
    "steps": Schedule.multistep(0.5, 0.55, 0.2, steps=2, hold=0.02),
    "windows in turn": Schedule.umbrella(0.5, 0.55, 0.1, windows=2, hold=0.02),
}


def pull(kind, folder, **options):
    own = {"pulls": {"starts": [DIMER_POSITIONS] * 2}, "steps": {"direction": "both"}}
    options = BRIEF | {"trajectories": 2} | own.get(kind, {}) | options
    return run_dimer(folder, dimer_protocol(SCHEDULES[kind]), **options)


def exchange(folder, duration=8, **options):
    schedule = Schedule.umbrella(0.5, 0.55, duration, windows=3, hold=0.1, exchange=True)
    options = BRIEF | {"trajectories": 1, "frames": None, "stride": 25} | options
    return run_dimer(folder, dimer_protocol(schedule), **options)


def stopped(monkeypatch, command, owner, method, is_due):
    """Runs the command until `is_due` holds of the arguments of a call of the method."""
    original = getattr(owner, method)

    def call_and_stop(*arguments):
        original(*arguments)
        if is_due(*arguments):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, method, call_and_stop)
        command()


def assert_all_pulls(folder, name, warned, like):
    """With coordinates that have the pulls' own CV, unless a warning names their file."""
    for file in like.glob("*.nc"):
        assert netcdf.read_indices(folder / file.name) == {0, 1}
        for index, cv in enumerate(netcdf.read_ends(folder / file.name).cv):
            film = f"coordinates/{file.stem}-{index:05}.dcd"
            if film == name and warned:
                continue
            # Where the run cannot tell a file from the user's, its own takes the next name.
            (*_, last) = sorted(folder.glob(film.replace(".dcd", "*")), key=lambda p: p.stem)
            xyz = mdtraj.load(last, top=like / "coordinates/topology.pdb").xyz
            lengths = np.linalg.norm(xyz[:, 1] - xyz[:, 0], axis=1)
            np.testing.assert_allclose(lengths[[0, -1]], cv, atol=1e-5)
    assert warned or mdtraj.load(folder / "coordinates/topology.pdb").n_atoms == 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pulls", slow("windows in turn")])
def test_finished_pulls(tmp_path, kind):
    folder = pull(kind, tmp_path / "run").folder
    check = partial(assert_all_pulls, like=folder)
    refused = assert_survives_damage(folder, partial(pull, kind), check)
    assert {name for name, damage in refused if damage == "deleted"} == {"openneq.json"}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "stage"), [("pulls", "pull"), ("steps", "undo")])
def test_pulls_under_way(tmp_path, monkeypatch, kind, stage):
    whole, folder = pull(kind, tmp_path / "whole").folder, tmp_path / "run"
    with monkeypatch.context() as patch:
        patch.setattr(stages, "CHECKPOINT_UNITS", 3000)
        stopped(
            monkeypatch,
            lambda: pull(kind, folder),
            Folder,
            "save",
            lambda _, task: task.stage == stage and task.tally and task.tally.frame > 1,
        )
    assert any(".pulled-" in name for name in contents(folder))
    refused = assert_survives_damage(
        folder, partial(pull, kind), partial(assert_all_pulls, like=whole)
    )
    assert not [name for name, _ in refused if "-" in name], "a checkpoint can always be redone"


def assert_all_samples(folder, name, warned, count):
    with netcdf.opened(folder / "forward.nc") as file:
        assert netcdf.whole_samples(file) == count
        assert np.ptp(file["cv"][:]) < 0.5
    assert warned or name != "forward.nc"
    saved = folder / "coordinates"
    assert warned or len(mdtraj.load(saved / "windows.dcd", top=saved / "topology.pdb")) == 3


@pytest.mark.slow
def test_windows_that_exchange(tmp_path):
    folder = exchange(tmp_path / "run").folder
    refused = assert_survives_damage(folder, exchange, partial(assert_all_samples, count=162))
    assert not refused & {("forward.nc", "deleted"), ("forward.nc", "cut in half")}


@pytest.mark.slow
def test_the_seeds_of_windows(tmp_path, monkeypatch):
    folder, brief = tmp_path / "run", partial(exchange, duration=0.1)
    stopped(monkeypatch, lambda: brief(folder), ExchangeState, "__init__", lambda *_: True)
    assert any(name.endswith(".npy") for name in contents(folder))
    refused = assert_survives_damage(folder, brief, partial(assert_all_samples, count=4))
    assert not [name for name, _ in refused if name.endswith(".npy")]


def test_samples_after_a_hole_are_drawn_again(tmp_path):
    file = exchange(tmp_path).folder / "forward.nc"
    with netcdf.opened(file) as opened:
        before = opened["cv"][:]
    data = bytearray(file.read_bytes())
    data[-3000:-2800] = bytes(200)
    file.write_bytes(data)
    with netcdf.opened(file) as opened:
        sound = netcdf.whole_samples(opened)
    with pytest.warns(openneq.OpenNEQWarning, match=f"lost {162 - sound} of the 162 samples"):
        exchange(tmp_path)
    with netcdf.opened(file) as opened:
        assert netcdf.whole_samples(opened) == 162 and opened["cv"][:].min() > 0.3
        np.testing.assert_array_equal(opened["cv"][:sound], before[:sound])


@pytest.fixture
def breaking(monkeypatch):
    """Makes the dynamics fail from now on, as on a device that has gone."""

    def fail(*_):
        raise InputError("OpenMM stopped.")

    return lambda: monkeypatch.setattr(Engine, "load", fail)


@pytest.mark.parametrize("command", [partial(pull, "pulls"), exchange], ids=["pulls", "windows"])
def test_a_first_call_that_fails_leaves_nothing(tmp_path, breaking, command):
    breaking()
    with pytest.raises(InputError, match="OpenMM stopped"):
        command(tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", [partial(pull, "pulls"), exchange], ids=["pulls", "windows"])
def test_a_first_call_that_is_stopped_leaves_its_folder_free(tmp_path, monkeypatch, command):
    stopped(monkeypatch, lambda: command(tmp_path / "run"), Engine, "load", lambda *_: True)
    assert not list(tmp_path.iterdir())


def test_a_shard_that_is_stopped_early_keeps_the_common_seed(tmp_path, monkeypatch):
    def shard(index):
        return pull("pulls", tmp_path, shard=(index, 2), seed=None)

    stopped(monkeypatch, lambda: shard(0), Engine, "load", lambda *_: True)
    assert list(contents(tmp_path)) == ["openneq.json"]
    with pytest.raises(InputError, match="has just begun"):
        openneq.load(tmp_path)
    second = shard(1).forward
    with pytest.warns(openneq.OpenNEQWarning, match="only 1 of its 2 shards"):
        assert len(openneq.load(tmp_path, forward=True)) == 1
    assert shard(0).forward.metadata["seed"] == second.metadata["seed"]
    assert len(openneq.load(tmp_path, forward=True)) == 2


@pytest.mark.parametrize(
    ("command", "more"),
    [
        (partial(pull, "pulls", direction="forward"), {"direction": "both", "trajectories": 4}),
        (exchange, {"duration": 9}),
    ],
    ids=["pulls", "windows"],
)
def test_an_extension_that_fails_changes_nothing(tmp_path, breaking, command, more):
    before = contents(command(tmp_path).folder)
    breaking()
    with pytest.raises(InputError, match="OpenMM stopped"):
        command(tmp_path, metadata={"note": "longer"}, **more)
    assert contents(tmp_path) == before


def test_the_folder_of_a_series_takes_no_other_run(tmp_path):
    pull("pulls", tmp_path / "speed-0.25nm-per-ps")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="a series of speeds or forces"):
        pull("pulls", tmp_path)
    assert contents(tmp_path) == before
