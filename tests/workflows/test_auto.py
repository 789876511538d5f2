"""A run that steers itself: its choices, its answer, its limits, and going on."""

import json
import logging
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import landscapes
import numpy as np
import pytest
from toys import DIMER_STUDY, run_dimer, write_dimer_study

import openneq
from openneq import InputError, analysis, report
from openneq.analysis.checks.agreement import allowed_by
from openneq.data.records.text import as_text
from openneq.workflows.auto import choice
from openneq.workflows.auto.methods import METHODS
from openneq.workflows.auto.methods.base import CheckedSamples, SamplingMethod
from openneq.workflows.auto.methods.pulls import BidirectionalPulls
from openneq.workflows.auto.stages import AutoStages

AUTO = """[protocol]
kind = "auto"
start = "0.5 nm"
end = "0.7 nm"

[sampling]
target_error = "0.01 kJ/mol"
budget = "80 ps"
time_limit = "2 days"
seed = 1
"""


def write_study(folder, *replacements):
    return write_dimer_study(
        folder, (DIMER_STUDY[DIMER_STUDY.index("[protocol]") :], AUTO), *replacements
    )


def summary_of(run):
    return analysis.summarize(run.forward, run.reverse)


@pytest.fixture(scope="module")
def rugged(tmp_path_factory):
    return landscapes.RUGGED.converge(tmp_path_factory.mktemp("rugged"), target_error=0.3)


def test_a_reached_pmf_is_right_over_the_whole_range(rugged):
    summary = summary_of(rugged)
    pmf, rounds = summary.pmf, summary.auto.rounds
    assert (summary.reached, pmf.verdict, pmf.trusted.all()) == (True, "reliable", True)
    assert (1.5 * pmf.x[0] - 0.5 * pmf.x[1], -pmf.x[0]) == pytest.approx((-1.2, pmf.x[-1]))
    assert len(rounds) > 1 and rounds[-1].error == pytest.approx(summary.pmf_error)
    assert landscapes.RUGGED.judge(pmf)[0] < 3 * summary.pmf_error < 0.9


def test_every_output_says_what_was_chosen_and_how_the_error_fell(rugged, cli, tmp_path):
    files = "--report", tmp_path / "a.html", "--csv", tmp_path / "a.csv"
    text, summary = cli("analyze", rugged.folder, *files)[1], summary_of(rugged)
    result = json.loads(cli("analyze", rugged.folder, "--json", "--energy-unit", "kcal/mol")[1])
    assert result["reached"] is True and result["simulated_time"] == summary.auto.simulated_time
    assert result["auto"]["target_error"] == pytest.approx(0.3 / 4.184)
    assert result["auto"]["rounds"][-1]["error"] == pytest.approx(result["pmf_error"])
    page = (tmp_path / "a.html").read_text()
    assert all(words in each for words in ("Target reached", "Pilot 1") for each in (text, page))
    assert "Error after each round" in page and "checked against pulls" in report.methods_paragraph(
        summary
    )
    assert (tmp_path / "a.csv").read_text().count("pmf_error") == len(summary.auto.rounds)
    assert cli("convert", rugged.folder, "-o", tmp_path / "a.nc")[0] == 0
    assert json.loads(cli("analyze", tmp_path / "a.nc", "--json")[1])["reached"] is True


@pytest.mark.slow
def test_the_same_target_runs_nothing_and_a_lower_one_goes_on(rugged, tmp_path):
    folder, before = shutil.copytree(rugged.folder, tmp_path / "run"), rugged.forward
    same = landscapes.RUGGED.converge(folder, target_error=0.3).forward
    assert same.provenance.auto == before.provenance.auto
    budget = 1.1 * same.provenance.auto.simulated_time
    more = landscapes.RUGGED.converge(folder, target_error=0.01, budget=budget).forward
    run = more.provenance.auto
    old, new = (np.array(each.by_window()) for each in (same, more))
    kept = len(old[0]) // 2  # the first 15 % are left out as equilibration, however many there are
    assert all(np.isin(before[-kept:], after).all() for before, after in zip(old, new, strict=True))
    assert new.shape[1] > old.shape[1]
    assert not run.reached and 0.999 * budget < run.simulated_time <= budget
    assert "budget is spent" in run.outlook and "likely to take" in run.outlook
    with pytest.raises(InputError, match="another study"):
        replace(landscapes.RUGGED, end=-1).converge(folder, target_error=0.3)


@pytest.mark.parametrize(("shift", "verdict"), [(0, "reliable"), (8, "doubtful")])
def test_windows_are_not_reliable_where_the_pulls_disagree(rugged, shift, verdict):
    windows, profile = rugged.forward, summary_of(rugged).profile
    check = ((profile.x[-1], profile.value[-1] + shift - 1, profile.value[-1] + shift + 1),)
    text = as_text(replace(windows.provenance.auto, check=check))
    pmf = analysis.summarize(replace(windows, metadata={"auto": text})).pmf
    assert pmf.verdict == verdict and ("methods-disagree" in str(pmf.findings)) == bool(shift)


@pytest.mark.slow
def test_the_spring_is_stiffened_until_it_beats_the_barrier(tmp_path):
    landscape = replace(landscapes.SHARP_BARRIER, start=-0.3, end=0.5)
    run = landscape.converge(tmp_path, target_error=0.3, budget=100)
    curvature = 2 * 12 / 0.0018
    assert curvature < np.max(run.forward.spring_constant) < 8 * curvature
    assert "snaps" in run.forward.provenance.auto.choices[0]


@pytest.mark.slow
def test_the_time_step_limits_the_spring(tmp_path):
    dynamics = {"timestep": 0.005, "friction": 5}
    landscape = replace(landscapes.SHARP_BARRIER, start=-0.3, end=0.5, dynamics=dynamics)
    windows = landscape.converge(tmp_path, target_error=0.3, budget=400).forward
    assert np.sqrt(np.max(windows.spring_constant)) * 0.005 < 0.31
    assert "time step allows no stiffer" in " ".join(windows.provenance.auto.choices)


@pytest.mark.slow
def test_a_stuck_coordinate_is_never_reached(tmp_path):
    """The reverse pulls start in the state that the far end favours, as a user's own would."""
    options = {"target_error": 1, "budget": 250, "reverse_positions": [[0, 1, 1.4]]}
    summary = summary_of(landscapes.STUCK_COORDINATE.converge(tmp_path, **options))
    assert not summary.reached and summary.pmf.verdict != "reliable"
    assert summary.pmf_error < 1  # so the error alone would have ended the run


@pytest.mark.slow
def test_pulls_give_the_pmf_where_they_lose_little_and_windows_check_them(tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "_CHEAP", 0)
    landscape = replace(landscapes.SLOPE, end=0.5, dynamics={"timestep": 0.002, "friction": 4})
    run = landscape.converge(tmp_path, target_error=0.02, budget=2000)
    summary = summary_of(run)
    assert (summary.auto.method, summary.estimator) == ("pulls", "bar") and summary.auto.check
    assert summary.auto.simulated_time <= 2000
    assert landscape.judge(summary.pmf)[0] < 3 * summary.pmf_error < 0.3


class SlowPulls(SamplingMethod):
    """All that a new method needs. Its pulls are checked by a few that are slower still."""

    name, largest = "slow-pulls", 1000

    def proposal(self, pilot, expected_steps):
        return "Slow pulls give the PMF."

    @property
    def cost(self):
        return 2 * 1.25 * 200 * self.stages.timestep

    def first_size(self):
        return 8

    def sample(self, size):
        trap = self.design.centers, self.design.spring
        forward, reverse = self.stages.probe("check-1", *trap, 400, 4)
        allowed = allowed_by(analysis.bidirectional(forward, reverse).free_energy(), forward)
        return CheckedSamples(self.stages.probe(self.name, *trap, 200, size), allowed, [])

    @staticmethod
    def plain_keys(result):
        trap = {"start": "0.5 nm", "end": "0.7 nm", "spring_constant": "1234 kJ/mol/nm^2"}
        return {"kind": "bidirectional", "duration": "0.4 ps", **trap}


@pytest.mark.slow
def test_a_new_method_is_one_class_and_one_entry(tmp_path, cli):
    study, out = write_study(tmp_path), tmp_path / "out"
    METHODS.insert(0, SlowPulls)
    try:
        first = openneq.run_study(study, out, workers=1, budget=40).forward
        METHODS.append(METHODS.pop(0))  # so that only its stored name can choose it again
        more = openneq.run_study(study, out, workers=1).forward
    finally:
        METHODS.remove(SlowPulls)
    status = more.provenance.auto
    assert len(more) == len(openneq.load(out / "slow-pulls", forward=True)) > len(first) > 8
    assert 75 < status.simulated_time <= 80 and "Slow pulls give the PMF." in status.choices
    assert "1234 kJ/mol" in (out / "chosen.toml").read_text()
    shown = json.loads(cli("analyze", out, "--json", "--report", tmp_path / "a.html")[1])
    assert shown["auto"]["method"] == "slow-pulls"
    assert shown["pmf_error"] == pytest.approx(status.rounds[-1].error)
    with pytest.raises(InputError, match="'slow-pulls', which this openneq lacks"):
        openneq.run_study(study, out, workers=1)


@pytest.mark.slow
def test_pulls_that_prove_faulty_give_way_to_the_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(BidirectionalPulls, "proposal", lambda *_: "Pulls, however they do.")
    options = {"target_error": 1, "budget": 1000, "reverse_positions": [[0, 1, 1.4]]}
    status = landscapes.STUCK_COORDINATE.converge(tmp_path, **options).forward.provenance.auto
    assert status.method == "windows" and "the windows take over" in " ".join(status.choices)
    again = landscapes.STUCK_COORDINATE.converge(tmp_path, **options).forward.provenance.auto
    assert (again.method, again.rounds) == ("windows", status.rounds)


@pytest.mark.slow
def test_simulated_time_counts_every_step(tmp_path, monkeypatch):
    from openneq.simulation.engine.engine import Engine, PackedEngine

    steps = []
    for kind in Engine, PackedEngine:

        def counted(engine, n, step=kind.step):
            steps.append(n * engine.copies)
            step(engine, n)

        monkeypatch.setattr(kind, "step", counted)
    run = openneq.run_study(write_study(tmp_path), tmp_path / "out", workers=1)
    assert run.forward.provenance.auto.simulated_time == pytest.approx(0.002 * sum(steps))
    assert 79 < 0.002 * sum(steps) <= 80


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return openneq.run_study(write_study(folder), folder / "out", workers=1).forward


@pytest.mark.slow
def test_a_run_stopped_at_every_checkpoint_ends_as_one_that_never_stopped(whole, tmp_path, cli):
    study, seen = write_study(tmp_path), []
    for _ in range(40):
        run = openneq.run_study(study, tmp_path / "out", workers=1, time_limit=1e-9)
        status, out, _ = cli("analyze", tmp_path / "out", "--json")
        seen += [json.loads(out)] if status == 0 else []
        if seen and "time limit" not in seen[-1]["auto"]["outlook"]:
            break
    else:
        pytest.fail("The run makes no headway under a time limit.")
    np.testing.assert_array_equal(run.forward.cv, whole.cv)
    assert run.forward.provenance.auto.simulated_time == whole.provenance.auto.simulated_time
    assert seen[0]["auto"]["method"] == "pilot" and seen[0]["verdict"] != "reliable"


@pytest.mark.slow
def test_a_kill_before_a_plan_is_saved_changes_nothing(whole, tmp_path, monkeypatch):
    study, update = write_study(tmp_path), AutoStages.update

    def update_or_die(stages, **changes):
        if "rounds" in changes:
            raise KeyboardInterrupt
        update(stages, **changes)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(AutoStages, "update", update_or_die)
        openneq.run_study(study, tmp_path / "out", workers=1)
    resumed = openneq.run_study(study, tmp_path / "out", workers=1).forward
    np.testing.assert_array_equal(resumed.cv, whole.cv)


@pytest.mark.slow
def test_the_chosen_settings_run_as_a_plain_study_and_an_executor_serves(tmp_path, caplog):
    caplog.set_level(logging.INFO, "openneq")
    with ThreadPoolExecutor(2) as executor:
        chosen = openneq.run_study(
            write_study(tmp_path), tmp_path / "out", executor=executor
        ).forward
    assert "The target may take some" in caplog.text
    plain = openneq.run_study(
        tmp_path / "out" / "chosen.toml", tmp_path / "plain", workers=1
    ).forward
    assert plain.provenance.auto is None
    for name in ("center", "spring_constant", "window", "time"):
        np.testing.assert_allclose(getattr(plain, name), getattr(chosen, name))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (('target_error = "0.01 kJ/mol"', ""), "sampling.target_error is missing"),
        (("seed = 1", "trajectories = 3"), "sampling.trajectories does not go with"),
        (('end = "0.7 nm"', 'end = "0.7 nm"\nspeed = "1 nm/ns"'), "speed does not go with"),
        (('end = "0.7 nm"', 'end = "5 A"'), "start and end must differ"),
        (("0.01 kJ/mol", "0 kT"), "above 0"),
        (("0.01 kJ/mol", "1e-30 kJ/mol"), "no simulation can reach"),
        (("0.01 kJ/mol", "1"), "no unit"),
        (("0.7 nm", "0.503 nm"), "must lie at least"),
        (("80 ps", "12 h"), "use time_limit"),
        (("2 days", "1 ns"), "use budget"),
        (("80 ps", "80 nm"), "budget"),
        (("80 ps", "1 ps"), "budget is too small"),
        (("[cv]", '[[cv]]\nkind = "distance"\ngroups = [0, 1]\n[[cv]]'), "takes one CV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(tmp_path, cli, change, words):
    status, _, message = cli("run", write_study(tmp_path, change), "-o", tmp_path / "out")
    assert status == 1 and words in message and not (tmp_path / "out").exists()


def test_a_refused_budget_leaves_the_folder_free_and_other_runs_are_left_alone(tmp_path):
    study, options = write_study(tmp_path), {"workers": 1, "budget": "8 ps"}
    with pytest.raises(InputError, match="budget is too small"):
        openneq.run_study(study, tmp_path / "out", equilibration="1 ns", **options)
    assert len(openneq.run_study(study, tmp_path / "out", **options).forward) == 4
    run_dimer(tmp_path / "other" / "pilot-1", trajectories=1)
    for folder in ("other", "other/pilot-1"):
        with pytest.raises(InputError, match="another study"):
            openneq.run_study(study, tmp_path / folder, **options)
    with pytest.raises(InputError, match="another study"):
        run_dimer(tmp_path / "out")
    assert len(openneq.load(tmp_path / "other" / "pilot-1", forward=True)) == 1


@pytest.mark.slow
def test_many_workers_take_a_budget_that_pays_for_one_equilibration_at_each_end(tmp_path, cli):
    study = write_study(tmp_path, ("seed = 1", 'seed = 1\nequilibration = "30 ps"'))
    assert cli("check", study, "--workers", 1)[0] == 0
    with ThreadPoolExecutor(4) as executor:  # four chains of 30 ps would pass the 80 ps
        pulls = openneq.run_study(study, tmp_path / "out", executor=executor).forward
    assert 60 < pulls.provenance.auto.simulated_time <= 80


def test_shards_are_refused(tmp_path, cli):
    status, _, message = cli("run", write_study(tmp_path), "-o", tmp_path / "out", "--shard", "0/2")
    assert status == 1 and "Dask" in message and not (tmp_path / "out").exists()
