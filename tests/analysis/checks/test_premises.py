"""A broken premise spoils the verdict of every estimator, and a sound run keeps its own."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from comparing import assert_within_errors
from hypothesis import given, settings
from hypothesis import strategies as st
from known_work import gaussian
from premise_runs import BROKEN, SOUND, draws, untrapped
from scipy.stats import binom
from wells import ASYMMETRIC, SYMMETRIC, Well

import openneq
from openneq import Coordinate, PathEnsemble, analysis, report
from openneq.analysis.checks.independence import independence
from openneq.analysis.checks.premises import (
    INCURABLE,
    check_equilibrium,
    check_premises,
    check_windows,
)
from openneq.analysis.selection import applicable_to
from openneq.data.windows import as_windows

pytestmark = pytest.mark.filterwarnings("ignore::openneq.OpenNEQWarning")
PREMISES = INCURABLE | {"chains-disagree"}


def codes(result):
    return {found.code for found in result.findings if found.grade}


def recommended(forward, reverse):
    applicable = applicable_to(forward, reverse)
    return applicable.methods[applicable.recommended].estimate()


@pytest.mark.slow
@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_premise_is_named(name, rng):
    make, code = BROKEN[name]
    found = [code in codes(recommended(*run)) for run in draws(make, 200, 8, rng)]
    assert sum(found) >= binom.ppf(0.001, len(found), 0.75) > 0


@pytest.mark.slow
def test_sound_runs_are_rarely_doubted(rng):
    runs = [run for make in SOUND.values() for run in draws(make, 30, 12, rng)]
    doubted = sum(bool(codes(recommended(*run)) & PREMISES) for run in runs)
    assert doubted <= binom.ppf(0.99, len(runs), 0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "Starts from a run without the trap",
        "Five starts in turn",
        "Work twice too large",
        "A ligand that never leaves",
        "One pull left out",
        pytest.param("Slow motion, both ways", marks=pytest.mark.slow),
        "Slow motion, multistep",
        "Slow motion, windows",
    ],
)
def test_no_estimator_profile_or_pmf_escapes_a_finding(name, rng):
    run = BROKEN[name][0](200, rng)
    for estimator in analysis.summarize(*run).estimates:
        summary = analysis.summarize(*run, estimator=estimator, bins=10)
        for result in (summary.estimate, summary.profile, summary.pmf):
            assert result.verdict != "reliable" and codes(result) & PREMISES, estimator
        assert not summary.profile.trusted.any() and not summary.pmf.trusted.any()


def test_findings_reach_json_and_the_convergence_curve(rng):
    pulls = untrapped(200, rng)[0]
    content = json.loads(report.to_json(analysis.summarize(pulls)))
    for part in (content, content["pmf"], content["estimates"]["gaussian"]):
        assert [found["reason"] for found in part["findings"]] == part["reasons"]
        assert part["findings"][0]["verdict"] == part["verdict"]
        assert "unequilibrated-starts" in {found["code"] for found in part["findings"]}
    assert not analysis.convergence(pulls).trusted.any()


def test_wide_starts_are_noticed_in_the_ends_alone(rng):
    pulls = untrapped(200, rng)[0]
    sound = Well(0, spring=100).linear(-1.2, -0.7, 500, 200, rng, every=500)
    ends = PathEnsemble(pulls.total_work, sound.center, pulls.cv[:, [0, -1]], 100)
    assert codes(analysis.jarzynski(ends)) & PREMISES == {"unequilibrated-starts"}
    assert not codes(analysis.jarzynski(sound)) & PREMISES


def test_a_recorded_hold_equilibrates_pulls_from_one_snapshot(rng):
    centers = np.r_[np.full(200, -1.2), np.linspace(-1.2, -0.7, 501)]
    pulls = Well(0, spring=100).pull(centers, 100, rng, every=5, z=np.full(100, -1.0))
    assert analysis.jarzynski(pulls).verdict == "reliable"


def test_rounded_output_is_not_taken_for_shared_starts(rng):
    pulls = Well(0, spring=100).linear(-1.2, -0.7, 500, 2000, rng, every=10)
    assert "shared-starts" not in codes(analysis.jarzynski(replace(pulls, cv=pulls.cv.round(3))))


def test_many_shared_starts_only_widen_the_error(rng):
    well = Well(0, spring=100)
    starts = np.tile(well.equilibrium(-1.2, 50, rng), 8)
    pulls = well.linear(-1.2, -1.1, 4, 400, rng, z=starts)
    found, naive = analysis.jarzynski(pulls), analysis.jarzynski(rng.permutation(pulls.total_work))
    assert found.verdict == "reliable" and found.findings[0].code == "shared-starts"
    assert 2 * naive.error < found.error < 4 * naive.error  # at most √8 in expectation


def test_files_that_disagree_are_named_as_files(cli, tmp_path, rng):
    for number, offset in enumerate((0, 1.5, 0.2)):
        np.savetxt(tmp_path / f"f{number}.txt", rng.normal(offset, 1, 40 + 15 * number))
    content = json.loads(cli("analyze", *sorted(tmp_path.glob("f*")), "--json")[1])
    assert content["verdict"] != "reliable"
    assert any("between 3 files" in reason for reason in content["reasons"])


def test_a_factor_in_the_work_is_named(rng):
    pulls = Well(0, spring=100).linear(-1.2, -0.2, 500, 30, rng)
    for factor, words in ((-1, "-1 times"), (4.184, "4.2 times"), (1 / 4.184, "0.24 times")):
        assert words in analysis.jarzynski(replace(pulls, work=factor * pulls.work)).reasons[0]


def test_work_booked_before_each_dwell_is_not_a_mismatch(rng):
    """The usual hand-written loop: move, book the change in energy, step, and record."""
    well, centers = Well(0, spring=400), np.linspace(-1.2, -0.2, 101)
    cv = np.transpose([well.equilibrium(center, 50, rng) for center in centers])
    booked = 200 * ((cv[:, :-1] - centers[1:]) ** 2 - (cv[:, :-1] - centers[:-1]) ** 2)
    work = np.pad(booked.cumsum(axis=1), ((0, 0), (1, 0)))
    for every in (1, 2, 5):
        pulls = PathEnsemble(work[:, ::every], centers[::every], cv[:, ::every], 400)
        assert "work-mismatch" not in codes(analysis.jarzynski(pulls))


class TestLostPulls:
    def test_a_selection_takes_its_share_and_quotes_the_whole_run(self, rng):
        whole = PathEnsemble(rng.normal(0, 0.3, 200), failed=3)
        assert (whole[:20].failed, whole[:].failed, whole[:100][:20].failed) == (1, 3, 1)
        for part in (whole[:5], whole[:20], whole[:100][:20]):
            (found,) = (f for f in analysis.jarzynski(part).findings if f.code == "failed-pulls")
            assert found.verdict == "doubtful" and found.reason.startswith("3 of 203 ")
        assert "4 of 24 " in analysis.jarzynski(replace(whole[:20], failed=4)).reasons[0]

    def test_pulls_that_ended_early_count_in_a_converted_file_too(self, cli, tmp_path, rng):
        for number, work in enumerate(rng.normal(0, 0.05, (30, 20)).cumsum(axis=1)):
            rows = np.c_[np.arange(21), np.r_[0, work]][: 9 if number < 2 else None]
            np.savetxt(tmp_path / f"{number}.dat", rows, header="time work", comments="")
        files = [*tmp_path.glob("*.dat"), "--temperature", 300]
        assert cli("convert", *files, "-o", tmp_path / "all.nc")[0] == 0
        assert openneq.load(tmp_path / "all.nc").left_out == 2
        for inputs in (files, [tmp_path / "all.nc"]):
            content = json.loads(cli("analyze", *inputs, "--json")[1])
            assert content["verdict"] == "doubtful" and "2 of 30" in content["reasons"][0]
            assert content["work"]["forward"]["left_out"] == 2


class TestPlan:
    @pytest.mark.parametrize("name", ["A ligand that never leaves", "A ligand that snaps out"])
    def test_a_cv_that_does_not_follow_gets_a_stiffer_spring(self, name, rng):
        plan = analysis.plan(*BROKEN[name][0](40, rng), target_error=5)
        assert not plan.reached and plan.recommended.name == "stiffer"
        assert plan.recommended.stiffening >= 8 and "more" in plan.unavailable

    @pytest.mark.parametrize("name", ["Five starts in turn", "Slow motion, both ways"])
    def test_a_faulty_pilot_is_never_enough_and_never_extended(self, name, rng):
        plan = analysis.plan(*BROKEN[name][0](200, rng), target_error=5)
        assert not plan.reached and plan.faults[0].reason in plan.cautions
        assert not any(option.extends for option in plan.options.values())


class TestWhatANumberIs:
    @pytest.mark.parametrize("width", [1, 3, 8, 30])
    def test_no_error_is_far_below_its_interval(self, width, rng):
        forward, reverse, _ = gaussian(width, 30, rng)
        summary = analysis.summarize(PathEnsemble(forward), PathEnsemble(reverse))
        for one in summary.estimates.values():
            assert np.ptp(one.interval) <= (4 if one.verdict == "unreliable" else 8) * one.error

    def test_an_unreliable_result_leads_with_its_interval(self, rng, tmp_path):
        summary = analysis.summarize(PathEnsemble(gaussian(10, 30, rng)[0]))
        report.write_page(summary, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        for text in (report.to_text(summary), repr(summary), page.partition("<h1>")[2]):
            assert text.index("95 % interval") < text.index("±")

    def test_a_mirror_profile_has_a_mirror_band(self, rng):
        pulls = SYMMETRIC.linear(-1.5, 1.5, 100, 30, rng, symmetry="mirror")
        profile = analysis.symmetric(pulls).free_energy()
        low, high = profile.interval
        assert profile.verdict != "reliable" and high[-3] - low[-3] < 1 < np.max(high - low)
        assert low == pytest.approx(low[::-1], abs=1e-6)
        assert high == pytest.approx(high[::-1], abs=1e-6)

    @pytest.mark.parametrize("mean", [np.pi, -2.5, 0.3])
    def test_the_mean_of_a_dihedral_is_circular(self, mean, rng):
        pulls = ASYMMETRIC.linear(-1.5, -1, 400, 400, rng, every=20)
        torsion = rng.vonmises(mean, 4, pulls.work.shape)
        pulls = replace(pulls, observables={"phi": torsion}, observable_units={"phi": "rad"})
        found = analysis.unidirectional(pulls).equilibrium_average("phi")
        assert found.verdict == "reliable"
        assert_within_errors(found.value, mean, found.error, error_below=0.05)
        free = replace(pulls, observables={"phi": rng.uniform(-np.pi, np.pi, torsion.shape)})
        assert analysis.unidirectional(free).equilibrium_average("phi").verdict == "doubtful"

    def test_a_pmf_beside_a_confined_cv_says_so(self, rng):
        x, y = (Well(0, spring=100).linear(-1.2, -0.7, 500, 200, rng, every=10) for _ in "xy")
        both = PathEnsemble(
            x.work + y.work, np.c_[x.center, y.center], np.dstack([x.cv, y.cv]), 100
        )
        pmf = analysis.unidirectional(both).pmf(10, coordinate=1)
        assert (pmf.name, pmf.x_name, pmf.verdict) == ("PMF along the path", "cv 2", "doubtful")
        assert codes(pmf) == {"confined-cvs"} and not pmf.trusted.any()


def test_a_lone_negative_correlation_is_no_memory(rng):
    work = rng.normal(0, 0.3, (140, 16))
    for sign, doubted in ((-1, False), (1, True)):
        linked = work.copy()
        linked[:, 8] += sign * 0.5 * work[:, 7]
        assert ("short-holds" in codes(analysis.multistep(linked))) == doubted


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_the_checks_take_any_valid_ensemble(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    count, frames, cvs = pick(1, 2, 4, 30), pick(2, 3, 12, 41), pick(1, 2)
    ramp = np.linspace(0, 1, frames)
    path = pick(ramp, 0 * ramp, ramp.round(), np.minimum(ramp, 1 - ramp)) * pick(1e-3, 1, 50)
    spring = pick(1 + 0 * ramp, ramp, 1 - ramp) * pick(1e-3, 100, 1e6)
    kind = pick("pull", "pull", "multistep", "umbrella") if frames > 3 else "pull"
    options = {
        "kind": kind,
        "segments": None if kind == "pull" else [[0, frames // 2 - 1], [frames // 2, frames - 1]],
        "symmetry": pick("none", "there-and-back", "mirror"),
        "coordinates": [Coordinate(period=pick(None, 2.0))] * cvs,
    }

    def noise(*shape):
        values = rng.normal(size=shape) * pick(0, 0.1, 1e4)
        return pick(values, np.sign(values), values.cumsum(axis=1))

    def side(order):
        center, springs = (np.tile(values[::order, None], cvs) for values in (path, spring))
        cv, recorded = pick(0, 1) * center + noise(count, frames, cvs), {"y": noise(count, frames)}
        return PathEnsemble(
            noise(count, frames), center, cv, springs, observables=recorded, **options
        )

    forward = side(1)
    if kind == "umbrella":
        found = check_windows(as_windows(forward)) + check_equilibrium(as_windows(forward))
    else:
        found = check_premises(forward, pick(None, side(-1)))
        found += independence(forward.total_work, forward, "")[1]
    assert not [one for one in found if re.search(r"\b(nan|inf)\b", one.reason)]
