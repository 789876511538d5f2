"""What a cut or a pool cannot keep is named in the output, or refused."""

import json
from dataclasses import replace
from pathlib import Path

import engine_output as out
import numpy as np
import pytest
from engine_output import K, Toy, dragged

import openneq
from openneq import InputError, OpenNEQWarning, PathEnsemble, WindowSamples, analysis
from openneq.data.records.binding import BindingRecord, Wall
from openneq.data.records.text import as_text
from openneq.io.native import netcdf, writer
from openneq.io.options import Options
from openneq.io.series import read_series

BINDING = {"binding": as_text(BindingRecord(Wall(2000, 0, 0, 0), (), 1, (), False))}


def saved(rng, name="pulls.nc", **more):
    pulls = dragged(rng, 12)
    work, cv = [pull.work for pull in pulls], [pull.cv for pull in pulls]
    coordinates = [openneq.Coordinate("z", "nm")]
    ensemble = PathEnsemble(work, pulls[0].center, cv, K, 300, coordinates=coordinates)
    openneq.save(replace(ensemble, **more), name)
    return name


@pytest.mark.slow
def test_every_output_says_why_cut_pulls_have_no_binding(cli, rng):
    cut = saved(rng, metadata=BINDING), "--between", "0.5 nm", "0.65 nm"
    _, text, _ = cli("analyze", *cut, "--csv", "cut.csv", "--report", "cut.html")
    fields = json.loads(cli("analyze", *cut, "--json")[1])
    assert fields["binding"] is None
    outputs = [text, str(fields), *(Path(n).read_text("utf-8") for n in ("cut.csv", "cut.html"))]
    assert ["There is no ΔG°" in " ".join(each.split()) for each in outputs] == [True] * 4


def test_a_range_that_cuts_nothing_keeps_the_binding(rng):
    name = saved(rng, metadata=BINDING)
    whole, same = (
        analysis.summarize(openneq.load(name, between=ends)) for ends in (None, (0.5, 0.7))
    )
    assert same.binding.delta_g.value == whole.binding.delta_g.value


@pytest.mark.parametrize(
    ("recorded", "code"),
    [
        ({"metadata": BINDING}, "cut-binding"),
        ({"metadata": {"auto": "{}"}}, "cut-target"),
        ({"symmetry": "mirror"}, "cut-mirror"),
    ],
)
def test_what_a_cut_loses_is_a_remark_that_stays_with_the_file(rng, recorded, code):
    openneq.save(openneq.load(saved(rng, **recorded), between=(0.5, 0.65)), "cut.nc")
    findings = analysis.summarize(openneq.load("cut.nc")).estimate.findings
    assert [(each.code, each.grade) for each in findings if "cut" in each.code] == [(code, 0)]


def test_pulls_with_other_mirror_planes_are_not_pooled(rng):
    names = [saved(rng, f"{plane}.nc", mirror=plane) for plane in (0.5, 0.7)]
    with pytest.raises(InputError, match="mirror plane differs"):
        openneq.load(names)


def test_observables_in_other_units_are_not_pooled(rng):
    recorded = {"size": np.ones((12, 101))}
    names = [
        saved(rng, f"{unit}.nc", observables=recorded, observable_units={"size": unit})
        for unit in ("nm", "rad")
    ]
    with pytest.raises(InputError, match="unit of size differs"):
        openneq.load(names)


def test_the_file_that_costs_all_of_them_the_cv_is_named(read):
    one, other = Toy(0.01), Toy(0.02)
    pulls = read(
        "center,cv,work\n" + out.lines("{},{},{}", one.center, one.cv, one.work),
        "center,work\n" + out.lines("{},{}", other.center, other.work),
    )
    assert pulls.cv is None
    assert "The CV is not known in pull1" in pulls.metadata["notes"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_shard_of_windows_with_no_finished_replica_adds_its_failures(order):
    cv, window = [0.48, 0.53, 0.62, 0.57], [0, 0, 1, 1]
    openneq.save(WindowSamples(cv, window, [0.5, 0.6], K, 300, failed=1), "begun.nc")
    writer.create(Path("failed.nc"), netcdf.read_layout(Path("begun.nc")))
    writer.append(Path("failed.nc"), writer.Trajectories(np.full((2, 4), np.nan)))
    pooled = openneq.load(["begun.nc", "failed.nc"][::order])
    assert (pooled.cv.tolist(), pooled.failed) == (cv, 3)


def test_a_wall_that_is_harmonic_behind_it_is_named_and_is_no_trap(read, rng):
    centers = np.linspace(0.5, 1.1, 13)  # the wall stands at 0.66 nm
    found = read(out.WINDOWS["plumed"](out.windows(rng, centers)))
    assert found.center == pytest.approx(centers, abs=1e-5)
    assert "d in wall.bias is harmonic in only some windows" in found.metadata["notes"]


def test_reverse_pulls_that_a_series_cannot_use_are_named():
    toys = {"a": Toy(0.01), "b": Toy(0.02, 0.6, 0.8), "back": Toy(-0.01, 0.7, 0.5)}
    for name, toy in toys.items():
        Path(name).write_text(out.table(toy))
    with pytest.warns(OpenNEQWarning, match="reverse pulls in back are not used"):
        series = read_series([Path("a"), Path("b")], [Path("back")], Options(temperature=300))
    assert (len(series.pulls), series.reverse) == (2, [])


def test_a_run_that_stopped_early_in_a_later_asmd_stage_counts_as_left_out(read):
    files = {
        f"run{lag}.stage{start}": out.jar(Toy(lag, start, start + 0.2), slice(40))
        for start in (0.5, 0.7)
        for lag in (0.01, 0.02, 0.03)
    }
    files["short"] = out.jar(Toy(0.04, 0.7, 0.9), slice(20))
    with pytest.warns(OpenNEQWarning, match="short stopped early"):
        pulls = read(files)
    assert (pulls.kind, len(pulls), pulls.left_out) == ("multistep", 3, 1)
