"""The planner's models and measurements against simulated work and exact answers."""

import numpy as np
import pytest
from following import SYSTEMS
from hypothesis import given
from hypothesis import strategies as st

from openneq import InputError, PathEnsemble, analysis
from openneq.analysis.planning import models
from openneq.data.ensemble import Coordinate

KT = 0.00831446261815324 * 300


def gaussian(variance, count, seed=0, delta_f=0.0, **options):
    work = np.random.default_rng(seed).normal(delta_f + variance / 2, np.sqrt(variance), count)
    return PathEnsemble(work * (KT if options else 1), **options)


def walk(variances, count, seed=0, **options):
    """Pulls from 0 to 1 in 10 ps whose work grows by independent Gaussian increments."""
    rng, frames = np.random.default_rng(seed), len(variances) + 1
    steps = rng.normal(variances / 2, np.sqrt(variances), (count, frames - 1))
    options = {"center": np.linspace(0, 1, frames), "time": np.linspace(0, 10, frames)} | options
    return PathEnsemble(np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))), **options)


@pytest.mark.parametrize("variance", [0.5, 4, 12])
def test_two_way_model_is_the_scatter_of_bar(variance):
    repeats, count = 300, 200
    works = np.random.default_rng(1).normal(variance / 2, np.sqrt(variance), (repeats, 2, count))
    scatter = np.sqrt(np.mean([analysis.bar(*pair).value ** 2 for pair in works]))
    expected = models.two_way(np.array([variance]))(count)
    assert scatter == pytest.approx(expected, rel=3.5 / np.sqrt(2 * repeats))


def test_narrow_work_needs_variance_over_target_squared():
    variance = np.array([0.01])
    assert models.pulls_needed(models.one_way(variance), 0.001, 1) == pytest.approx(1e4, rel=0.11)
    assert models.pulls_needed(models.two_way(variance), 0.001, 1) == pytest.approx(5e3, rel=0.03)
    assert models.pulls_needed(models.two_way(variance), 0.001, 1.5) == pytest.approx(
        7500, rel=0.03
    )


@given(st.floats(0.01, 300), st.floats(0.01, 2), st.booleans())
def test_options_meet_the_target_and_a_tighter_one_costs_more(variance, target, two_way):
    pilot = [gaussian(variance, 20, seed) for seed in range(1 + two_way)]
    loose, tight = (analysis.plan(*pilot, target_error=t) for t in (target, target / 2))
    assert all(0 <= one.error <= target for one in loose.options.values())
    for name in set(loose.options) & set(tight.options):
        assert tight.options[name].time >= loose.options[name].time
    assert loose.reached or loose.recommended in loose.options.values()


def test_boundaries_crowd_where_the_variance_arises():
    variances = np.where(np.arange(100) // 20 == 1, 1.0, 1e-4)  # all between 0.2 and 0.4
    forward = walk(variances, 2000)
    option = analysis.plan(forward, target_error=0.01).options["multistep"]
    inside = np.array(option.boundaries)
    share = 0.75 * np.clip((inside - 0.2) / 0.2, 0, 1) + 0.25 * inside
    assert share == pytest.approx(np.arange(1, option.steps) / option.steps, abs=0.04)

    back = walk(variances[::-1], 2000, seed=1, center=np.linspace(1, 0, 101))
    for pilot in ((None, back), (forward, back)):
        other = analysis.plan(*pilot, target_error=0.01).options["multistep"]
        assert other.boundaries == tuple(sorted(other.boundaries))
        assert np.mean([0.2 <= x <= 0.4 for x in other.boundaries]) >= 0.7


def test_holds_last_several_relaxation_times():
    pulls = SYSTEMS["dragged oscillator"].linear(-1.5, 1.5, 3000, 300, np.random.default_rng(0))
    hold = analysis.plan(pulls, target_error=0.02).options["multistep"].hold
    assert 3 < hold * 17 < 10  # the relaxation rate is the curvature, 2 + 15


def test_a_force_that_never_forgets_rules_multistep_out():
    slopes = np.random.default_rng(0).normal(8, 4, (20, 1))
    x = np.linspace(0, 1, 51)
    plan = analysis.plan(PathEnsemble(slopes * x, x, time=10 * x), target_error=0.3)
    assert plan.recommended.name != "multistep"
    assert any("a guess" in line for line in plan.assumptions)


def test_times_add_up():
    recorded = {"spacing": "2 ps", "equilibration": "0.1 ns"}
    options = analysis.plan(
        walk(np.full(50, 0.1), 30, metadata=recorded), target_error=0.05
    ).options
    more, back, slow, steps = (options[n] for n in ("more", "reverse", "slower", "multistep"))
    assert more.time == (more.trajectories - 30) * 12 + 100
    assert back.time == (2 * back.trajectories - 30) * 12 + 200
    assert slow.time == slow.trajectories * (10 * slow.slowdown + 2) + 100
    assert steps.two_way and steps.hold >= 2
    each = 20 * steps.slowdown + steps.steps * steps.hold + 2
    assert steps.time == pytest.approx(steps.trajectories * each + 100)


def test_costly_starting_states_favour_slow_pulls():
    cheap, dear = (
        analysis.plan(walk(np.full(50, 0.2), 30, metadata={"spacing": s}), target_error=0.05)
        for s in ("0 ps", "1 ns")
    )
    assert dear.recommended.slowdown >= 10 * cheap.recommended.slowdown


def test_units_do_not_change_the_advice():
    pilot = gaussian(6, 30, temperature=300)
    plans = [analysis.plan(pilot, target_error=t) for t in ("0.25 kT", 0.25 * KT)]
    plans.append(analysis.plan(pilot, target_error=f"{0.25 * KT / 4.184} kcal/mol").to("kcal/mol"))
    reduced = analysis.plan(gaussian(6, 30), target_error=0.25).recommended
    for plan, kt in zip(plans, (KT, KT, KT / 4.184), strict=True):
        assert plan.recommended.trajectories == reduced.trajectories
        assert (plan.target, plan.recommended.error) == pytest.approx((kt / 4, kt * reduced.error))


def test_two_directions_give_the_dissipation_itself():
    plan = analysis.plan(gaussian(8, 500, 0, 3), gaussian(8, 500, 1, -3), target_error=0.01)
    assert plan.dissipation == pytest.approx(4, abs=3.5 * np.sqrt(8 / 1000))
    assert set(plan.options) == {"more", "slower"}
    assert plan.time_unit == "pilot pulls" and "trap centres" in plan.unavailable["multistep"]


def test_a_stray_reverse_pull_does_not_shrink_the_advice():
    plan = analysis.plan(gaussian(0.2, 400), gaussian(0.2, 1, seed=1), target_error=0.01)
    assert plan.estimate.verdict == "reliable"
    assert 0.8 < plan.options["more"].trajectories / (0.2 / 2 / 0.01**2) < 1.6


def test_a_large_pilot_gets_only_the_reverse_pulls_that_it_needs():
    option = analysis.plan(gaussian(16, 20_000), target_error=0.3).options["reverse"]
    assert option.time == option.trajectories < 1000


def test_a_small_error_counts_only_if_it_is_reliable():
    assert analysis.plan(gaussian(0.5, 200), target_error=0.2).reached
    broad = analysis.plan(gaussian(60, 30), target_error=10)
    assert broad.estimate.error < 10 and not broad.reached
    assert "more" in broad.unavailable and broad.recommended.slowdown > 1


def test_several_cvs_get_boundaries_on_their_line():
    center = np.outer(np.linspace(0, 1, 51), [1, -2]) + np.array([0, 1])
    pulls = walk(np.full(50, 0.3), 50, center=center, coordinates=[Coordinate("a", "nm")] * 2)
    x, y = np.transpose(analysis.plan(pulls, target_error=0.1).options["multistep"].boundaries)
    assert y == pytest.approx(1 - 2 * x, abs=0.02)


def test_short_holds_are_lengthened():
    well, rng = SYSTEMS["dragged oscillator"], np.random.default_rng(0)
    pulls = well.multistep(np.linspace(-1, 1, 11), 20, 100, rng, every=20, equilibrate=False)
    time = np.cumsum([0, *[0.02, 0.001] * 10])[:-1]
    pulls = PathEnsemble(
        pulls.work, pulls.center, time=time, kind="multistep", segments=pulls.segments
    )
    plan = analysis.plan(pulls, target_error=0.2)
    assert "more" in plan.unavailable
    assert [one.hold for one in plan.options.values()] == pytest.approx([0.003] * len(plan.options))


def test_faults_that_sampling_cannot_cure_are_named():
    def with_wrong_sign(delta_f):
        reverse = PathEnsemble(-gaussian(2, 50, 1, -delta_f).total_work)
        return analysis.plan(gaussian(2, 50, 0, delta_f), reverse, target_error=0.1)

    assert "negate_reverse=True" in " ".join(with_wrong_sign(10).cautions)
    with pytest.raises(InputError, match="second law"):
        with_wrong_sign(-10)
    plan = analysis.plan(gaussian(2, 50, temperature=300, failed=3), target_error=0.1)
    assert "3 of the pilot's trajectories blew up" in plan.cautions[0]
    assert "equal" in analysis.plan(PathEnsemble(np.ones(30)), target_error=0.1).cautions[0]


@pytest.mark.parametrize(
    ("pilot", "target", "message"),
    [
        (gaussian(1, 3), 0.1, "at least 4"),
        (None, 0.1, "no finished trajectory"),
        (gaussian(1, 20), 0, "above 0"),
        (gaussian(1, 20), np.nan, "finite"),
        (gaussian(1, 20), "0.5 kJ/mol", "no temperature"),
        (gaussian(1, 20, temperature=300), "0.5", "no unit"),
        (gaussian(1, 20, temperature=300), "0.5 nm", "wrong dimension"),
        (SYSTEMS["symmetric well"].umbrella([0, 1], 5, 5, np.random.default_rng(0)), 1, "umbrella"),
    ],
)
def test_bad_input_is_refused(pilot, target, message):
    with pytest.raises(InputError, match=message):
        analysis.plan(pilot, target_error=target)
