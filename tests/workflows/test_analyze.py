"""`openneq.analyze` does in Python what the command does."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import crossings
import numpy as np
import pytest

import openneq
from openneq import Coordinate, InputError, analysis, report

KT = openneq.PathEnsemble([0], temperature=300).kt
AUTO_RUN = Path(__file__).parents[1] / "io" / "native" / "version-2" / "killed-auto"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Half a crossing along phi, in both directions, with psi recorded."""
    folder, rng = tmp_path_factory.mktemp("run"), np.random.default_rng(0)
    pair = crossings.pulls(10, crossings.constant, rng, 0.2, ends=(-1.5, 0))
    for name, side in zip(("forward.nc", "reverse.nc"), pair, strict=True):
        in_kj = {"work": side.work * KT, "spring_constant": side.spring_constant * KT}
        recorded = {"psi": rng.normal(size=side.work.shape)}
        cvs = {"coordinates": [Coordinate("phi", "nm")], "observables": recorded}
        openneq.save(replace(side, **in_kj, **cvs, temperature=300), folder / name)
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The work before the trap")
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--mirrored --transport --charge 1", {"mirrored": True, "transport": True, "charge": 1}),
        ("--friction 1A --average psi", {"friction": 0.1, "average": "psi"}),
        ("--pmf-cv 1 psi --bins 3", {"pmf_cv": (np.int64(1), "psi"), "bins": np.int64(3)}),
        ("--range -1nm 0nm --seed 2 --forces", {"range": (-1, 0), "seed": 2, "forces": True}),
        ("--between -1nm 0nm --rupture", {"between": (-1, 0), "rupture": True}),
    ],
)
def test_each_flag_is_a_keyword(cli, run, flags, options):
    printed = cli("analyze", run, "--json", "--energy-unit", "kT", *flags.split())[1]
    summary = openneq.analyze(run, energy_unit="kT", **options)
    assert json.loads(report.to_json(summary)) == json.loads(printed)


def test_further_curves_follow_the_unit_only_if_they_hold_an_energy(run):
    curves = openneq.analyze(run, friction=0.1, average="cv").to("kcal/mol").curves
    own = analysis.friction(openneq.load(run, forward=True), smoothing=0.1)
    assert 4.184 * curves["friction"].value == pytest.approx(own.value)
    assert (curves["friction"].unit, curves["average"].unit) == ("kcal/mol ps/nm²", "nm")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pmf_cv": 0}, "pmf_cv must be between 1 and 1"),
        ({"pmf_cv": (1, "psi", 1)}, "one CV or two"),
        ({"pmf_cv": (1, "psi"), "mirrored": True}, "mirrored are for one CV"),
        ({"bins": 2.5}, "bins must be"),
        ({"range": "1 nm"}, "range needs two different ends"),
        ({"seed": -1}, "seed must be"),
        ({"charge": 1}, "only with transport=True"),
        ({"energy_unit": "eV"}, "Unknown energy unit"),
    ],
)
def test_a_mistake_is_named_by_its_keyword(run, options, words):
    with pytest.raises(InputError, match=words):
        openneq.analyze(run, **options)


@pytest.mark.parametrize("holds_pulls", [False, True])
@pytest.mark.parametrize("words", ["{} --pmf-cv phi psi", "--pmf-cv phi psi {}"])
def test_a_cv_may_have_the_name_of_a_folder(cli, run, tmp_path, monkeypatch, words, holds_pulls):
    monkeypatch.chdir(tmp_path)
    if holds_pulls:
        shutil.copytree(run, "psi")
    else:
        Path("psi").mkdir()
    printed = cli("analyze", "--json", "--bins", 3, *words.format(run).split())[1]
    assert json.loads(printed)["surface"]["names"] == ["phi", "psi"]


def test_several_inputs_may_follow_one_cv(cli, run, tmp_path):
    pulls, files = openneq.load(run, forward=True), [tmp_path / "a.nc", tmp_path / "b.nc"]
    openneq.save(pulls[:5], files[0])
    openneq.save(pulls[5:], files[1])
    result = json.loads(cli("analyze", "--json", "--pmf-cv", "psi", *files)[1])
    assert (result["pmf"]["x_name"], result["surface"], len(result["inputs"])) == ("psi", None, 2)
    with pytest.raises(SystemExit, match="2"):
        cli("analyze", "--pmf-cv", "psi")


def test_windows_that_exchange_take_d_from_the_pulls_of_their_run():
    folder = AUTO_RUN / "windows" / "seeds"
    seeds = openneq.load(folder, forward=True), openneq.load(folder, reverse=True)
    windows = openneq.load(AUTO_RUN / "windows" / "forward.nc")
    expected = analysis.transport(*seeds, windows=windows).permeability.value
    summaries = [openneq.analyze(AUTO_RUN, transport=True)]
    for loaded in (openneq.load(AUTO_RUN), openneq.Run(AUTO_RUN).forward):
        summaries.append(analysis.summarize(loaded, transport=True))
    for summary in summaries:
        assert summary.transport.permeability.value == expected
        assert "from the pulls that were run with the windows" in " ".join(summary.notes)


def test_loaded_pulls_are_sent_to_summarize(run):
    pulls = openneq.load(run / "reverse.nc")
    for paths, reverse in ((pulls, None), (run / "forward.nc", pulls)):
        with pytest.raises(InputError, match=r"use analysis\.summarize"):
            openneq.analyze(paths, reverse=reverse)
    assert openneq.analyze(run / "forward.nc", reverse=None).reverse is None


@pytest.mark.parametrize("options", [{"friction": 0}, {"average": "cv"}])
def test_windows_have_no_further_curves(options):
    with pytest.raises(InputError, match="mbrella windows"):
        openneq.analyze(AUTO_RUN.with_name("killed-windows"), **options)
