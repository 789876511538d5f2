"""`summarize`, and `openneq analyze` with its text, JSON and CSV."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from comparing import assert_within_errors
from numpy.testing import assert_allclose
from wells import ASYMMETRIC, SYMMETRIC

import openneq
from openneq import AutoRun, Coordinate, InputError, PathEnsemble, analysis, report
from openneq.analysis.selection import applicable_to
from openneq.cli.analyze import analyze_folder
from openneq.data.records.auto import Round
from openneq.data.records.text import as_text

KT = PathEnsemble([0], temperature=300).kt


def molar(ensemble):
    spring, along = ensemble.spring_constant * KT, [Coordinate("projection", "nm")]
    return replace(
        ensemble,
        work=ensemble.work * KT,
        spring_constant=spring,
        temperature=300,
        coordinates=along,
    )


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def saved(folder, pair):
    for name, ensemble in zip(("forward.nc", "reverse.nc"), pair, strict=True):
        openneq.save(molar(ensemble), folder / name)
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory, pulls):
    return saved(tmp_path_factory.mktemp("run"), [side[:150] for side in pulls])


@pytest.fixture(scope="module")
def gentle_run(tmp_path_factory):
    """Pulls that stay in one well, so that even the one-way estimators converge."""
    rng, ends = np.random.default_rng(0), (-1.5, -1.0)
    pair = [ASYMMETRIC.linear(*way, 200, 400, rng, every=20) for way in (ends, ends[::-1])]
    return saved(tmp_path_factory.mktemp("gentle"), pair)


def test_json_holds_the_contract(cli, run, pulls):
    status, out, err = cli("analyze", run, "--json", "--energy-unit", "kcal/mol")
    result, scale = strict(out), KT / 4.184
    bar = analysis.bar(pulls[0].total_work[:150], pulls[1].total_work[:150])
    assert (status, err) == (0, "")
    assert [result[key] for key in ("estimator", "energy_unit", "temperature", "verdict")] == [
        *("bar", "kcal/mol", 300, "reliable")
    ]
    assert result["interval"][0] < 6.6316 * scale < result["interval"][1]
    assert result["interval"] == pytest.approx(np.multiply(bar.interval, scale))
    assert_within_errors(result["delta_f"], 6.6316 * scale, result["error"], error_below=0.25)
    assert result["delta_f"] == pytest.approx(bar.value * scale)
    assert result["profile"]["value"][-1] == pytest.approx(bar.value * scale)
    assert result["work"]["reverse"]["mean"] == pytest.approx(
        pulls[1].total_work[:150].mean() * scale
    )
    assert {"jarzynski", "gaussian", "crossing"} < set(result["estimates"])
    assert len(result["pmf"]["x"]) == len(result["pmf"]["error"]) >= 25


def test_the_text_leads_with_the_answer(run, capsys):
    analyze_folder(run)
    out = capsys.readouterr().out
    assert out.startswith("ΔF = ") and "kJ/mol by bar" in out.splitlines()[0]
    assert "Verdict: reliable" in out and "* bar" in out and "PMF" in out


@pytest.mark.parametrize(
    "name", ["jarzynski", "jarzynski-reverse", "cumulant3", "gaussian", "gaussian-forward", "ml9"]
)
def test_an_estimator_can_be_chosen(cli, gentle_run, name):
    result = strict(cli("analyze", gentle_run, "--json", "--estimator", name)[1])
    assert (result["estimator"], result["recommended"]) == (name, "bar")
    assert result["delta_f"] == result["estimates"][name]["delta_f"]
    exact = ASYMMETRIC.free_energy([-1.5, -1.0])[1]
    assert_within_errors(result["delta_f"] / KT, exact, result["error"] / KT, error_below=0.035)


def test_further_curves_and_the_range(cli, run):
    flags = "--friction", "1 A", "--average", "cv", "--range", "-10 A", "1 nm", "--bins", 4
    result = strict(cli("analyze", run, "--json", *flags)[1])
    assert result["pmf"]["x"] == pytest.approx([-0.75, -0.25, 0.25, 0.75])
    assert result["friction"]["unit"] == "kJ/mol ps/nm²"
    value, error = (result["average"][key][0] for key in ("value", "error"))
    assert_within_errors(value, ASYMMETRIC.mean_position([-1.5]), error, error_below=0.02)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--estimator", "barr"], "Did you mean 'bar'"),
        (["--estimator", "mbar"], "needs umbrella windows"),
        (["--estimator", "gamma"], "mixed signs"),
        (["--bins", "0"], "--bins"),
        (["--range", "1 ps", "2 ps"], "wrong dimension"),
        (["--pmf-cv", "2"], "--pmf-cv"),
        (["--average", "rmsd"], "No observable"),
        (["--csv", "no/such/folder.csv"], "no folder"),
    ],
)
def test_a_mistake_gives_a_short_message(cli, run, flags, words):
    status, out, err = cli("analyze", run, *flags)
    assert (status, out) == (1, "")
    assert words in err and len(err.splitlines()) == 1


def test_the_command_line_is_told_of_flags(cli, pulls, tmp_path):
    forward, reverse = (tmp_path / f"{name}.nc" for name in ("forward", "reverse"))
    openneq.save(PathEnsemble(pulls[0].total_work), forward)
    openneq.save(PathEnsemble(-pulls[1].total_work), reverse)
    assert "see --reverse" in cli("analyze", forward, "--estimator", "bar")[2]
    result = strict(cli("analyze", forward, "--reverse", reverse, "--json")[1])
    assert "--negate-reverse" in " ".join(result["reasons"])


@pytest.mark.slow
def test_the_page_gets_the_further_curves_and_its_name_is_checked_first(cli, run, tmp_path):
    page = tmp_path / "page.html"
    assert cli("analyze", run, "--friction", "0.1 nm", "--average", "cv", "--report", page)[0] == 0
    assert "Plot: Friction" in page.read_text() and "Plot: Mean projection" in page.read_text()
    page.write_text("mine")
    status, _, err = cli("analyze", tmp_path / "absent.nc", "--report", page)
    assert status == 1 and "is not openneq's report" in err and page.read_text() == "mine"


def test_every_file_after_reverse_is_reverse(cli, tmp_path, pulls):
    paths = [tmp_path / f"{name}.nc" for name in ("f1", "f2", "r1", "r2", "r3")]
    for row, path in enumerate(paths):
        openneq.save(pulls[row > 1][row], path)
    work = strict(cli("analyze", *paths[:2], "--reverse", *paths[2:], "--json")[1])["work"]
    assert (work["forward"]["n"], work["reverse"]["n"]) == (2, 3)


def test_csv_matches_json_and_replaces_only_its_own_table(cli, run, tmp_path):
    for _ in range(2):
        result = strict(cli("analyze", run, "--json", "--csv", tmp_path / "out.csv")[1])
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()))
    assert float(rows[0]["value"]) == result["delta_f"]
    assert [float(row["value"]) for row in rows if row["quantity"] == "pmf"] == result["pmf"][
        "value"
    ]
    before = (run / "forward.nc").read_bytes()
    status, _, err = cli("analyze", run, "--csv", run / "forward.nc")
    assert status == 1 and "exists" in err
    assert (run / "forward.nc").read_bytes() == before


def test_names_from_a_file_stay_text(pulls):
    named = replace(pulls[0][:20], coordinates=[Coordinate("=1+1\x1b[2J<b>", "@nm")])
    summary = analysis.summarize(named)
    cells = {cell for row in csv.reader(report.to_csv(summary).splitlines()) for cell in row}
    assert "'@nm" in cells and not any(cell.startswith(("=", "@")) for cell in cells)
    assert "\x1b" not in report.to_text(summary)
    assert "<b>" not in summary._repr_html_()


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("kind", ["one", "two", "totals", "return", "steps", "both", "windows"])
def test_a_handful_of_trajectories_is_a_result(kind, count, pulls, rng):
    knots = np.linspace(-1, 0, 4)
    sides = {
        "one": lambda: [pulls[0][:count]],
        "two": lambda: [side[:count] for side in pulls],
        "totals": lambda: [PathEnsemble(pulls[0].total_work[:count])],
        "return": lambda: [ASYMMETRIC.there_and_back(-1, 0, 20, count, rng)],
        "steps": lambda: [ASYMMETRIC.multistep(knots, 5, count, rng)],
        "both": lambda: [ASYMMETRIC.multistep(k, 5, count, rng) for k in (knots, knots[::-1])],
        "windows": lambda: [ASYMMETRIC.umbrella(knots, 1, count, rng)],
    }[kind]()
    summary = analysis.summarize(*sides)
    result = strict(report.to_json(summary))
    assert result["verdict"] == "unreliable" and "unreliable" in report.to_text(summary)
    assert (result["error"] is None) == (count == 1)
    assert (result["profile"] is None) == (result["pmf"] is None) == (kind == "totals")
    assert result["work"]["forward"]["n"] == count
    assert (result["work"]["forward"]["mean"] is None) == (kind == "windows")


@pytest.mark.parametrize("kind", [int, np.int64, np.int32, np.uint8])
def test_any_integer_is_a_number_of_bins(pulls, rng, kind):
    few = pulls[0][:20]
    header = {"auto": as_text(AutoRun(-1.0, 1.0, 0.5, method="pulls"))}
    few = replace(few, observables={"y": rng.normal(size=few.work.shape)}, metadata=header)
    summary = analysis.summarize(few, bins=kind(10), coordinate=kind(0), surface=(kind(0), "y"))
    assert summary.surface.value.shape == (10, 10)
    assert summary.pmf.x == pytest.approx(np.arange(-0.9, 1, 0.2))  # over the range of the run


@pytest.mark.parametrize("options", [{"coordinate": "y"}, {"bins": 4}])
def test_the_target_is_quoted_with_the_error_that_the_run_compared_it_with(pulls, rng, options):
    few = molar(pulls[0][:20])
    run = AutoRun(-1.0, 1.0, 0.3, True, 800, "pulls", 8, rounds=(Round(800, 0.29, "reliable"),))
    recorded = {"y": rng.normal(size=few.work.shape)}
    few = replace(few, observables=recorded, metadata={"auto": as_text(run)})
    text = " ".join(report.to_text(analysis.summarize(few, **options).to("kcal/mol")).split())
    assert (
        "Target reached: after 800 ps the run's own PMF of the projection has an RMS error of "
        "0.069 kcal/mol, and 0.0717 kcal/mol was asked for." in text
    )


def test_no_trajectory_is_an_error_and_an_empty_direction_is_absent(pulls):
    with pytest.raises(InputError, match="no finished trajectory"):
        analysis.summarize(pulls[0][:0])
    narrow = PathEnsemble(pulls[0].work[:, 5])
    assert analysis.summarize(narrow, narrow[:0]).estimate.verdict == "reliable"
    blown = analysis.summarize(narrow, replace(narrow[:0], failed=4)).estimate
    assert blown.verdict == "doubtful" and "blew up" in blown.reasons[0]


def test_without_a_spring_there_is_a_profile_and_a_note(pulls):
    summary = analysis.summarize(replace(pulls[0], spring_constant=None))
    assert summary.pmf is None and len(summary.profile.x) == 61
    assert "spring constant" in summary.notes[0]
    assert summary.unit == "kT"


def test_reverse_pulls_alone_give_the_forward_sign(pulls):
    summary = analysis.summarize(None, pulls[1])
    assert summary.estimate.value == pytest.approx(-analysis.jarzynski(pulls[1]).value)
    assert strict(report.to_json(summary))["work"]["forward"] is None


@pytest.fixture(scope="module")
def uphill():
    """Both directions up the wall of a well, where the work has one sign and every fit applies."""
    rng, ends = np.random.default_rng(0), (-1.6, -2.6)
    plain = [ASYMMETRIC.linear(*way, 200, 100, rng, every=20) for way in (ends, ends[::-1])]
    knots = np.linspace(*ends, 4)
    steps = [ASYMMETRIC.multistep(k, 60, 100, rng, every=20) for k in (knots, knots[::-1])]
    return {
        "both": plain,
        "forward": plain[:1],
        "reverse": [None, plain[1]],
        "steps": steps,
        "reverse steps": [None, steps[1]],
        "windows": [ASYMMETRIC.umbrella(np.linspace(*ends, 8), 300, 1, rng)],
    }


@pytest.mark.parametrize(
    "kind", ["both", "forward", "reverse", "steps", "reverse steps", "windows"]
)
def test_every_profile_runs_from_zero_to_its_delta_f(uphill, kind):
    for method in applicable_to(*[*uphill[kind], None][:2]).methods.values():
        estimate, profile = method.estimate(), method.profile()
        assert profile.x[[0, -1]] == pytest.approx([-1.6, -2.6])
        assert profile.value[[0, -1]] == pytest.approx([0, estimate.value], abs=1e-6)
        exact = ASYMMETRIC.free_energy(profile.x)
        assert_within_errors(profile.value, exact, profile.error, error_below=0.15)
        if "tied" in profile.estimator:
            assert [end[-1] for end in profile.interval] == pytest.approx(estimate.interval)


def test_the_error_of_a_tied_profile_is_its_scatter(rng):
    repeats, found = 120, []
    for _ in range(repeats):
        work = np.pad(rng.normal(0.5, 1, (2, 60, 4)).cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
        found.append(applicable_to(*map(PathEnsemble, work)).methods["gaussian"].profile())
    values, errors = np.array([(one.value[1:], one.error[1:]) for one in found]).swapaxes(0, 1)
    scatter = np.sqrt((values**2).mean(axis=0))
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx(
        scatter, rel=3.5 / np.sqrt(2 * repeats)
    )


def test_kofkes_pi_is_in_every_output(cli, run, tmp_path):
    table, page = tmp_path / "out.csv", tmp_path / "out.html"
    openneq.save(PathEnsemble(openneq.load(run / "forward.nc").total_work), tmp_path / "totals.nc")
    expected = analysis.jarzynski(openneq.load(tmp_path / "totals.nc")).kofke_pi
    text = cli("analyze", tmp_path / "totals.nc", "--csv", table, "--report", page)[1]
    assert all(f"{expected:.2f} for jarzynski" in each for each in (text, page.read_text()))
    assert f"kofke_pi,jarzynski,,{expected}," in table.read_text()
    assert strict(cli("analyze", tmp_path / "totals.nc", "--json")[1])["kofke_pi"] == expected


def test_a_table_of_the_first_release_is_replaced(cli, run, tmp_path):
    table = tmp_path / "out.csv"
    table.write_text("quantity,estimator,x,value,error,low,high,unit,x_name,x_unit,verdict\n1\n")
    assert cli("analyze", run, "--csv", table)[0] == 0 and "delta_f" in table.read_text()
    table.write_text("quantity,estimator,x,value,error,low,high,unit,x_name,x_unit,verdict,mine\n")
    assert cli("analyze", run, "--csv", table)[0] == 1


def test_one_direction_is_doubted_where_both_contradict_it(rng):
    """One forward pull in a thousand would take a route that is 9 kT cheaper."""
    weights = np.array([0.999, 0.001]) * np.exp([0, 9])
    cheap = rng.random(200) < weights[1] / weights.sum()
    forward, reverse = rng.normal(0.125, 0.5, 200), rng.normal(0.125, 0.5, 200) + 9 * cheap
    assert analysis.jarzynski(forward).verdict == "reliable"
    found = analysis.summarize(PathEnsemble(forward), PathEnsemble(reverse)).estimates
    assert found["bar"].interval[0] < -np.log(weights.sum()) < found["bar"].interval[1]
    assert "estimators-disagree" in [each.code for each in found["jarzynski"].findings]


def test_a_first_reverse_pull_does_not_spoil_a_good_forward_estimate(rng):
    pair = PathEnsemble(rng.normal(1.125, 0.5, 100)), PathEnsemble([-0.9])
    assert analysis.summarize(*pair).estimator == "jarzynski"


@pytest.mark.parametrize("labelled", [True, False])
def test_there_and_back_reports_the_turning_point(labelled, rng):
    ensemble = ASYMMETRIC.there_and_back(-1.5, -0.5, 1000, 300, rng, every=50)
    summary = analysis.summarize(ensemble if labelled else replace(ensemble, symmetry="none"))
    assert summary.estimator == "symmetric" and len(summary.profile.x) == 21
    for name in ("symmetric", "bidirectional", "jarzynski"):
        estimate = summary.estimates[name]
        assert_within_errors(estimate.value, 0.4134, estimate.error, error_below=0.07)
    assert_within_errors(summary.closure.value, 0, summary.closure.error, error_below=0.1)


def test_a_mirror_plane_can_be_stated(cli, tmp_path, rng):
    path = tmp_path / "a.nc"
    openneq.save(SYMMETRIC.linear(-1.5, 1.5, 3000, 200, rng, every=100), path)
    result = strict(cli("analyze", path, "--mirror", "0", "--json")[1])
    assert result["estimator"] == "symmetric"
    assert_within_errors(result["delta_f"], 1.7177, result["error"], error_below=0.35)
    assert "not symmetric" in cli("analyze", path, "--mirror", "0.5")[2]


def test_half_a_symmetric_system_is_mirrored(cli, tmp_path, rng):
    openneq.save(SYMMETRIC.linear(-1.5, 0, 300, 50, rng, every=10), tmp_path / "half.nc")
    result = strict(cli("analyze", tmp_path / "half.nc", "--mirrored", "--json")[1])
    for curve in (result["profile"], result["pmf"]):
        assert_allclose(curve["x"], -np.flip(curve["x"]), atol=1e-12)
        assert curve["value"] == curve["value"][::-1]


@pytest.mark.slow
def test_analysis_is_silent_and_loads_nothing_heavy():
    script = """
import sys
import numpy as np
from openneq import PathEnsemble, analysis, analyze, report

assert not {"openmm", "matplotlib", "pymbar"} & set(sys.modules)
center, state = np.repeat([0.0, 1.0], 50), np.geterr()
cv = np.random.default_rng(0).normal(center)[None]
windows = PathEnsemble(0 * cv, center, cv, 1, kind="umbrella", segments=[[0, 49], [50, 99]])
analysis.summarize(windows)
assert "pymbar" not in sys.modules and np.geterr() == state
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
