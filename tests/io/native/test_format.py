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
from toys import run_dimer

import openneq
from openneq import Coordinate, InputError, PathEnsemble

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
    assert expected.metadata.items() <= found.metadata.items()
    for name in {field.name for field in fields(PathEnsemble)} - {"metadata"}:
        np.testing.assert_equal(getattr(found, name), getattr(expected, name), name)


@pytest.mark.parametrize("folder", OF_PULLS, ids=lambda path: path.name)
def test_stored_files_open_whole(folder):
    assert_same(openneq.load(folder / "two-cvs.nc"), TWO_CVS)
    assert_same(openneq.load(folder / "multistep.nc"), MULTISTEP)


def test_stored_windows_open_whole():
    assert_same(openneq.load(SAMPLES[1] / "windows.nc"), WINDOWS)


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
            if found := openneq.load(tmp_path / "cut.nc"):
                lengths.add(length := found.work.shape[1] // 2)
                whole = WINDOWS.cv.reshape(2, 2, 4, 2)[:, :, :length]
                np.testing.assert_array_equal(found.cv.reshape(whole.shape), whole)
    assert lengths == {3}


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
