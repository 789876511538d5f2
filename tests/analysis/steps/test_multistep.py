import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from comparing import assert_within_errors
from known_work import gaussian
from scipy.special import logsumexp
from wells import ASYMMETRIC

import openneq
from openneq import InputError, analysis

KNOTS = np.linspace(-1.5, 1.5, 11)


def gaussian_steps(widths, count, rng):
    forward, reverse, delta_f = zip(*(gaussian(width, count, rng) for width in widths), strict=True)
    return np.transpose(forward), np.transpose(reverse), sum(delta_f)


def steps_of(forward, reverse):
    ahead, back = analysis.step_works(forward).T, analysis.step_works(reverse).T[::-1]
    return list(zip(ahead, back, strict=True))


def test_the_sum_of_steps_averages_over_every_recombination(rng):
    work = rng.normal(1, 1, (5, 3))
    totals = np.array([sum(choice) for choice in product(*work.T)])
    assert analysis.multistep(work).value == pytest.approx(np.log(125) - logsumexp(-totals))
    drawn = analysis.recombine(work)
    assert set(drawn.round(9)) == set(totals.round(9))
    assert drawn.mean() == pytest.approx(totals.mean(), abs=4 * totals.std() / np.sqrt(len(drawn)))


def test_with_reverse_steps_it_is_the_sum_of_pymbars_bars(pymbar, rng):
    forward, reverse, _ = gaussian_steps([0.5, 1, 2], 100, rng)
    with np.errstate():
        peers = [pymbar.bar(f, r) for f, r in zip(forward.T, reverse.T, strict=True)]
    estimate = analysis.multistep(forward, reverse)
    assert estimate.value == pytest.approx(sum(peer["Delta_f"] for peer in peers))
    assert estimate.error == pytest.approx(np.linalg.norm([peer["dDelta_f"] for peer in peers]))


def test_the_crossing_has_the_error_of_the_original_trajectories(rng):
    found = [analysis.multistep_crossing(*gaussian_steps([1] * 4, 50, rng)[:2]) for _ in range(150)]
    values = np.array([one.value for one in found])
    assert_within_errors(values.mean(), 20, values.std() / np.sqrt(150), error_below=0.03)
    assert np.mean([one.error for one in found]) == pytest.approx(
        values.std(), rel=4 / np.sqrt(300)
    )


@pytest.mark.parametrize("both_ways", [False, True])
def test_the_well_is_recovered_step_by_step(both_ways, rng, delta_method_error):
    knots = np.linspace(-1.5, 1.5, 16)
    forward, reverse = (
        ASYMMETRIC.multistep(k, 150, 300, rng, every=30) for k in (knots, knots[::-1])
    )
    summary = analysis.summarize(forward, reverse if both_ways else None)
    profile = summary.profile
    assert summary.estimator == ("multistep-bar" if both_ways else "multistep-jarzynski")
    assert summary.estimate.verdict == "reliable"
    exact = ASYMMETRIC.free_energy(profile.x)
    assert_within_errors(profile.value, exact, profile.error, error_below=0.3)
    assert profile.value[-1] == pytest.approx(summary.estimate.value)
    expected = summary.estimate.error
    if both_ways:
        expected = np.linalg.norm(
            [delta_method_error(*pair) for pair in steps_of(forward, reverse)]
        )
    assert profile.error[-1] == pytest.approx(expected)
    assert abs(knots[summary.step_variances.argmax()]) < 0.4  # the barrier


@pytest.mark.slow
def test_reverse_steps_that_branch_off_the_forward_ones_widen_the_error(rng, delta_method_error):
    repeats, knots = 150, np.linspace(-0.1, 0.6, 8)
    forward = ASYMMETRIC.multistep(knots, 4, 100 * repeats, rng, every=2)
    reverse = ASYMMETRIC.undone(forward, 4, rng, every=2)
    pairs = [(forward[n::repeats], reverse[n::repeats][::-1]) for n in range(repeats)]
    found = [analysis.multistep(*pair) for pair in pairs]
    error, scatter = np.mean([e.error for e in found]), np.std([e.value for e in found])
    assert error == pytest.approx(scatter, rel=3 / np.sqrt(2 * repeats))
    steps = steps_of(*pairs[0])
    shared = found[0].error ** 2 - sum(analysis.bar(*pair).error ** 2 for pair in steps)
    variance = shared + sum(delta_method_error(*pair) ** 2 for pair in steps)
    assert analysis.stepwise(*pairs[0]).free_energy().error[-1] ** 2 == pytest.approx(variance)


def test_holds_that_are_too_short_are_found(rng):
    hasty = ASYMMETRIC.multistep(KNOTS, 30, 100, rng, every=10, equilibrate=False)
    summary = analysis.summarize(hasty)
    assert "holds were too short" in "".join(summary.estimate.reasons)
    assert "reliable" not in (
        summary.estimate.verdict,
        summary.profile.verdict,
        summary.pmf.verdict,
    )
    assert not summary.pmf.trusted.any()


@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.slow
def test_equilibrium_averages_begin_anew_at_each_hold(both_ways, rng, cli, tmp_path):
    well = replace(ASYMMETRIC, spring=150)
    pair = well.held(np.linspace(-1.4, -0.3, 25), 2, 80, 60, rng)[: 1 + both_ways]
    for name, side in zip(("forward.nc", "reverse.nc"), pair, strict=False):
        openneq.save(side, tmp_path / name)
    mean = analysis.stepwise(*pair).equilibrium_average("cv")
    exact = well.mean_position(mean.x)
    assert_within_errors(mean.value, exact, mean.error, error_below=0.02)
    assert mean.trusted.all() and analysis.jarzynski(pair[0]).verdict != "reliable"
    printed = json.loads(cli("analyze", tmp_path, "--average", "cv", "--json")[1])["average"]
    assert printed["value"] == pytest.approx(mean.value)


def test_a_poor_step_spoils_only_its_own_averages(rng):
    pulls = ASYMMETRIC.multistep([-1.5, -1.4, -0.3, -0.25], 2, 60, rng)
    mean = analysis.stepwise(pulls).equilibrium_average("cv")
    assert mean.trusted.tolist() == [True] * 4 + [False] * 2 + [True] * 3


@pytest.mark.slow
def test_a_name_means_the_same_in_python_and_in_a_summary(rng):
    pair = [ASYMMETRIC.multistep(knots, 20, 50, rng, every=10) for knots in (KNOTS, KNOTS[::-1])]
    expected = {
        "multistep-bar": analysis.multistep(*pair),
        "multistep-crossing": analysis.multistep_crossing(*pair),
        "multistep-jarzynski": analysis.multistep(pair[0]),
        "bar": analysis.bar(*pair),
        "jarzynski": analysis.jarzynski(pair[0]),
    }
    listed = analysis.summarize(*pair).estimates
    assert {name: one.value for name, one in listed.items()} == {
        one.estimator: one.value for one in expected.values()
    }
    for name in ("bar", "jarzynski"):
        assert analysis.summarize(*pair, estimator=name).estimate.value == expected[name].value
    assert list(analysis.summarize(pair[0]).estimates) == ["multistep-jarzynski", "jarzynski"]


def test_work_between_the_steps_lowers_the_verdict(rng):
    pulls = ASYMMETRIC.multistep(np.linspace(-1.5, -1.2, 4), 20, 50, rng, every=20)
    assert analysis.multistep(pulls).verdict == "reliable"
    found = analysis.multistep(replace(pulls, work=pulls.work + 0.5 * (np.arange(6) > 1)))
    assert (found.verdict, found.findings[0].code) == ("doubtful", "work-between-steps")


def test_the_wrong_sign_of_reverse_steps_is_named(rng):
    forward, reverse, _ = gaussian_steps([0.5, 1, 2, 1], 50, rng)
    estimate = analysis.multistep(forward, -reverse)
    assert estimate.verdict == "unreliable" and "sign" in " ".join(estimate.reasons)


def test_one_broad_step_is_named(rng):
    forward, reverse, _ = gaussian_steps([0.5, 0.5, 9, 0.5], 50, rng)
    for estimate in (analysis.multistep(forward), analysis.multistep(forward, reverse)):
        assert estimate.verdict == "unreliable"
        assert "step 3" in estimate.reasons[0].lower()


def test_bad_input_is_named(pulls):
    with pytest.raises(InputError, match="3 steps and the reverse 2"):
        analysis.multistep(np.ones((4, 3)), np.ones((4, 2)))
    with pytest.raises(InputError, match=r"\(trajectory, step\)"):
        analysis.multistep([1, 2])
    with pytest.raises(InputError, match="multistep ensemble"):
        analysis.stepwise(pulls[0])
    with pytest.raises(InputError, match="variances"):
        analysis.expected_error([-1], 10)


class TestExpectedError:
    @pytest.mark.parametrize(("variance", "steps", "count"), [(8, 1, 300), (16, 4, 70)])
    def test_small_samples_follow_the_published_power_law(self, variance, steps, count):
        """The law is an empirical fit, so simulation cannot serve as the reference."""
        loss = variance / 2
        bias, half = (
            loss / count ** (np.log(2 * c * loss / steps) / np.log(c * np.expm1(2 * loss / steps)))
            for c in (10, 50)
        )
        expected = analysis.expected_error([variance / steps] * steps, count)
        assert expected == pytest.approx((bias, 2 * half))

    @pytest.mark.slow
    def test_gaussian_steps_at_large_n(self, rng):
        variance, count, repeats = 0.5, 100, 4000
        work = rng.normal(variance / 2, np.sqrt(variance), (repeats, 10, count))
        errors = (np.log(count) - logsumexp(-work, axis=2)).sum(axis=1)
        bias, scatter = analysis.expected_error([variance] * 10, count)
        assert bias == pytest.approx(errors.mean(), abs=4 * errors.std() / np.sqrt(repeats))
        assert scatter == pytest.approx(errors.var(), rel=4 * np.sqrt(2 / repeats))

    def test_gamma_steps_at_large_n(self, rng):
        shape, rate, count, repeats = 3, 1.5, 100, 4000
        work = rng.gamma(shape, 1 / rate, (repeats, 5, count))
        errors = (np.log(count) - logsumexp(-work, axis=2) - shape * np.log1p(1 / rate)).sum(axis=1)
        expected = analysis.expected_error([shape / rate**2] * 5, count, means=[shape / rate] * 5)
        assert expected.bias == pytest.approx(
            errors.mean(), abs=4 * errors.std() / np.sqrt(repeats)
        )
        assert expected.variance == pytest.approx(errors.var(), rel=4 * np.sqrt(2 / repeats))

    def test_the_two_regimes_meet(self):
        crossover = 10 * np.expm1(3)
        below, above = (analysis.expected_error(3, crossover + d).bias for d in (-1e-6, 1e-6))
        assert below == pytest.approx(above)
        assert analysis.expected_error(3, 1).bias == pytest.approx(1.5)
