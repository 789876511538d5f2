"""The NetCDF format: what is saved comes back, and every released version still opens."""

import shutil
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toys import dimer_protocol, run_dimer

import openneq
from openneq import Coordinate, InputError, PathEnsemble, WindowSamples
from openneq.data.windows import converted

SAMPLES = sorted(Path(__file__).parent.glob("version-*"))
OF_PULLS = [folder for folder in SAMPLES if (folder / "two-cvs.nc").exists()]
TWO_CVS = PathEnsemble(
    work=[[0, 1.5, 2.25], [0, -0.5, 1e-9]],
    center=[[1.0, 3.0], [1.1, 3.2], [1.2, 3.4]],
    cv=np.arange(12).reshape(2, 3, 2) / 4,
    spring_constant=[[100, 10], [200, 20], [300, 30]],
    temperature=310.0,
    time=[0, 0.5, 1],
    coordinates=[Coordinate("distance", "nm"), Coordinate("dihedral", "rad", 2 * np.pi)],
    observables={"Å gap": [[1, 2, 3], [4, 5, 6]]},
    observable_units={"Å gap": "nm"},
    labels=["first", "zweite Größe"],
    ids=["a", "b"],
    failed=1,
    metadata={"note": "two CVs"},
)
MULTISTEP = PathEnsemble(
    [[0, 1, 1, 3]],
    [0, 1, 1, 2],
    [[0, 0.5, 1, 1.5]],
    15.0,
    kind="multistep",
    segments=[[0, 1], [2, 3]],
)
WINDOWS = PathEnsemble(
    work=np.zeros((2, 8)),
    center=np.repeat([[1.0, 3.0], [1.1, 3.2]], 4, axis=0),
    cv=np.arange(32).reshape(2, 8, 2) / 4,
    spring_constant=[100, 10],
    temperature=310.0,
    time=np.arange(8) / 4,
    kind="umbrella",
    segments=[[1, 3], [5, 7]],
    walkers=[[0, 1, 1, 0, 1, 0, 0, 1], [0, 0, 0, 1, 1, 1, 1, 0]],
    coordinates=TWO_CVS.coordinates,
    observables={"Å gap": np.arange(16).reshape(2, 8)},
    observable_units={"Å gap": "nm"},
    labels=["first", "zweite Größe"],
    ids=["a", "b"],
    metadata={"note": "windows"},
)


def assert_same(found, expected):
    expected = converted(expected)
    assert type(found) is type(expected)
    assert expected.metadata.items() <= found.metadata.items()
    for name in {field.name for field in fields(expected)} - {"metadata"}:
        np.testing.assert_equal(getattr(found, name), getattr(expected, name), name)


@pytest.mark.parametrize("folder", OF_PULLS, ids=lambda path: path.name)
def test_stored_files_open_whole(folder):
    assert_same(openneq.load(folder / "two-cvs.nc"), TWO_CVS)
    assert_same(openneq.load(folder / "multistep.nc"), MULTISTEP)


def test_stored_windows_open_whole():
    windows = openneq.load(SAMPLES[1] / "windows.nc")
    assert_same(windows, WINDOWS)
    second_window = windows[1].by_window(windows[1].observables["Å gap"])[1]
    assert second_window.tolist() == [13, 14, 15]  # without the first, which equilibrates
    assert windows.by_walker(windows.time)[0].tolist() == [0.5, 0.75, 1]
    assert not hasattr(windows, "work")


def test_a_run_of_windows_in_turn_gives_its_samples_without_the_moves_between(tmp_path):
    schedule = openneq.Schedule.umbrella(0.5, 0.7, 1, windows=3, hold=0.4)
    windows = run_dimer(tmp_path, dimer_protocol(schedule), trajectories=2).forward
    with netCDF4.Dataset(tmp_path / "forward.nc") as file:
        stored = [file["cv"][:][file["index"][:].argsort(), a : b + 1] for a, b in file["segments"]]
    for found, expected in zip(windows.by_window(), stored, strict=True):
        np.testing.assert_array_equal(found, expected.ravel())
    spans = [(time[0], time[-1]) for time in windows.by_window(windows.time)]
    np.testing.assert_allclose(spans, [(0, 1), (1.4, 2.4), (2.8, 3.8)])
    assert (len(windows), windows.walker, windows.provenance.direction) == (2, None, "forward")


@pytest.fixture
def separate():
    """Two replicas of windows that differ in their spring, their length and their times."""
    return WindowSamples(
        cv=np.arange(10) / 8,
        window=[0, 0, 0, 1, 1] * 2,
        center=[0.0, 1.0],
        spring_constant=[5.0, 9.0],
        temperature=300,
        replica=np.arange(2).repeat(5),
        time=[1, 2, 3, 0.5, 1] * 2,
        observables={"y": -np.arange(10)},
        observable_units={"y": "nm"},
        labels=["a", "b"],
        failed=1,
        metadata={"note": "separate"},
    )


def test_separate_windows_come_back_from_the_first_version(tmp_path, separate):
    openneq.save(separate, tmp_path / "a.nc")
    assert_same(openneq.load(tmp_path / "a.nc"), separate)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert (file.openneq_format_version, file["segments"][:].tolist()) == (1, [[0, 2], [3, 4]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window": [0, 0, 0, 1, 1, 0, 0, 1, 1, 1]}, "as many from each replica"),
        ({"time": np.arange(10) ** 2}, "differ in their times"),
        ({"walker": [0] * 10}, "exactly one window"),
    ],
)
def test_windows_that_no_file_can_hold_are_refused(tmp_path, separate, change, message):
    with pytest.raises(InputError, match=message):
        openneq.save(replace(separate, **change), tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


def test_pooled_windows_keep_their_replicas_apart(tmp_path, separate):
    other = replace(separate, cv=separate.cv + 1, labels=["c", "d"], failed=2)
    for name, windows in (("a.nc", separate), ("b.nc", other)):
        openneq.save(windows, tmp_path / name)
    pooled = openneq.load(tmp_path / "*.nc")
    assert (pooled.labels, pooled.failed) == (("a", "b", "c", "d"), 3)
    assert pooled[2].cv.tolist() == other.cv[:5].tolist()
    assert pooled[3].observables["y"].tolist() == [-5, -6, -7, -8, -9]
    openneq.save(replace(other, spring_constant=[5, 8]), tmp_path / "c.nc")
    with pytest.raises(InputError, match="spring constant differs"):
        openneq.load(tmp_path / "*.nc")


def test_every_sample_after_a_gap_is_counted_as_lost(tmp_path):
    window = np.tile([0, 1], 10)
    openneq.save(WindowSamples(np.arange(20), window, [0, 1], 5, walker=window), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file["status"][3] = 0
    with pytest.warns(openneq.OpenNEQWarning, match="the last 7 samples"):
        assert openneq.load(tmp_path / "a.nc").cv.tolist() == list(range(6))


def test_pulls_are_still_written_so_that_the_first_release_reads_them(tmp_path):
    for number, ensemble in enumerate((TWO_CVS, WINDOWS), 1):
        openneq.save(ensemble, tmp_path / f"{number}.nc")
        assert_same(openneq.load(tmp_path / f"{number}.nc"), ensemble)
        with netCDF4.Dataset(tmp_path / f"{number}.nc") as file:
            assert file.openneq_format_version == number


@pytest.mark.filterwarnings("ignore:.*is truncated")
def test_windows_cut_anywhere_give_whole_samples_or_an_error(tmp_path):
    openneq.save(WINDOWS, tmp_path / "whole.nc")
    content, lengths = (tmp_path / "whole.nc").read_bytes(), set()
    for size in range(0, len(content), 11):
        (tmp_path / "cut.nc").write_bytes(content[:size])
        with suppress(InputError):
            found = openneq.load(tmp_path / "cut.nc")
            if found:
                lengths.add(len(found.by_walker()[0]))
                whole = converted(WINDOWS)
                np.testing.assert_array_equal(found.cv, whole.cv[whole.time <= found.time.max()])
    assert lengths == {2}


@pytest.mark.parametrize("folder", OF_PULLS, ids=lambda path: path.name)
def test_a_stored_run_can_be_extended(tmp_path, folder):
    shutil.copytree(folder / "run", tmp_path / "run")
    extended = run_dimer(tmp_path / "run", trajectories=3).reverse
    np.testing.assert_array_equal(extended.work[:2], openneq.load(folder / "run/reverse.nc").work)
    assert len(extended) == 3


def test_the_current_version_has_its_samples():
    assert SAMPLES[-1].name == f"version-{openneq.io.native.netcdf.FORMAT_VERSION}"


@given(
    st.integers(0, 2**32), st.integers(1, 5), st.integers(3, 9), st.sampled_from(["none", "mirror"])
)
def test_what_is_saved_comes_back(tmp_path_factory, seed, rows, frames, symmetry):
    work, cv = np.random.default_rng(seed).normal(size=(2, rows, frames))
    pulls = PathEnsemble(
        work, np.linspace(-1, 2, frames), cv, 3.0, symmetry=symmetry, failed=seed % 3
    )
    openneq.save(pulls, file := tmp_path_factory.mktemp("saved") / "a.nc")
    assert_same(openneq.load(file), pulls)


def test_saving_never_overwrites(tmp_path):
    openneq.save(MULTISTEP, tmp_path / "a.nc")
    with pytest.raises(InputError, match="exists already"):
        openneq.save(TWO_CVS, tmp_path / "a.nc")
    assert_same(openneq.load(tmp_path / "a.nc"), MULTISTEP)


def test_a_later_version_is_refused_by_reader_and_runner(tmp_path):
    run_dimer(tmp_path, trajectories=1)
    with netCDF4.Dataset(tmp_path / "forward.nc", "a") as file:
        file.openneq_format_version = 99
    for use in (openneq.load, run_dimer):
        with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
            use(tmp_path)


@pytest.mark.filterwarnings("ignore:.*is truncated")
def test_a_file_cut_anywhere_gives_whole_trajectories_or_an_error(tmp_path):
    openneq.save(replace(TWO_CVS, failed=0), tmp_path / "whole.nc")
    content, counts = (tmp_path / "whole.nc").read_bytes(), set()
    for size in range(0, len(content), 7):
        (tmp_path / "cut.nc").write_bytes(content[:size])
        try:
            pulls = openneq.load(tmp_path / "cut.nc")
        except InputError:
            continue
        counts.add(len(pulls))
        np.testing.assert_array_equal(pulls.cv, TWO_CVS.cv[: len(pulls)])
        np.testing.assert_array_equal(pulls.center, TWO_CVS.center)
    assert 1 in counts and 2 not in counts
