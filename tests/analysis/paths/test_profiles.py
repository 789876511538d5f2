import re
from dataclasses import replace

import numpy as np
import pytest
from comparing import assert_within_errors
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from wells import ASYMMETRIC, SYMMETRIC

from openneq import InputError, PathEnsemble, analysis


def assert_curve(profile, exact, error_below, points=slice(None)):
    exact = np.broadcast_to(exact, profile.x.shape)[points]
    assert_within_errors(
        profile.value[points], exact, profile.error[points], error_below=error_below
    )


def test_quadrature_gives_the_published_free_energies():
    centers = np.linspace(-1.5, 1.5, 7)
    assert_allclose(SYMMETRIC.free_energy(centers)[1:4], [-1.5348, -0.4562, 1.7177], atol=1e-4)
    assert_allclose(ASYMMETRIC.free_energy(centers)[3:], [4.1618, 5.125, 4.692, 6.6316], atol=1e-4)


@pytest.mark.parametrize("count", range(20, 32))  # rounding shows at some sizes only
def test_the_zero_of_a_profile_has_no_error(count, rng):
    pulls = SYMMETRIC.linear(-1.5, 1.5, 60, count, rng, symmetry="mirror")
    one_way = analysis.unidirectional(pulls).free_energy()
    mirror = analysis.symmetric(pulls).free_energy()
    for profile, point in ((one_way, 0), (mirror, 0), (mirror, -1)):
        assert not np.array([profile.error, *profile.interval])[:, point].any()


@pytest.mark.parametrize(
    "estimator", [lambda *pair: analysis.bidirectional(*pair).free_energy(), analysis.ml_profile]
)
def test_two_way_profiles_converge_to_quadrature_and_end_at_bar(
    pulls, estimator, delta_method_error
):
    profile, bar = estimator(*pulls), analysis.bar(*pulls)
    assert_curve(profile, ASYMMETRIC.free_energy(profile.x), error_below=0.4)
    assert profile.verdict == "reliable"
    assert (profile.value[0], profile.value[-1]) == pytest.approx((0, bar.value), abs=1e-9)
    assert profile.error[-1] == pytest.approx(delta_method_error(*(e.total_work for e in pulls)))


def test_the_bidirectional_profile_is_mbar_on_paths(pulls, pymbar):
    forward, reverse = pulls[0], pulls[1][:150]
    work = np.vstack([forward.work, reverse.work[:, ::-1] - reverse.work[:, -1:]])
    frames = [0, 60, 15, 30, 45]
    with np.errstate():
        peer = pymbar.MBAR(work[:, frames].T, [400, 150, 0, 0, 0], relative_tolerance=1e-12)
    profile = analysis.bidirectional(forward, reverse).free_energy()
    assert_allclose(profile.value[frames], peer.f_k - peer.f_k[0], atol=1e-7)
    # MBAR makes each column of its weights sum to 1. Linearised, that gives each path's influence.
    weights = peer.weights()
    slopes = np.eye(len(frames)) - weights.T @ weights * peer.N_k
    influences = np.linalg.solve(slopes[1:, 1:], weights[:, 1:].T).T
    variance = sum(len(side) * side.var(axis=0) for side in np.split(influences, [400]))
    assert_allclose(profile.error[frames[1:]], np.sqrt(variance), rtol=1e-6)


@pytest.mark.parametrize("equation", [8, 9, 16, None])
@pytest.mark.slow
def test_two_way_errors_are_the_infinitesimal_jackknife(equation, rng):
    """Each trajectory's influence by a central difference, within 1,000 copies of the sample."""

    def profile(*works):
        pair = map(PathEnsemble, works)
        if equation is None:
            return analysis.bidirectional(*pair).free_energy()
        return analysis.ml_profile(*pair, equation=equation)

    works = [np.c_[np.zeros(n), rng.normal(0.3, 0.77, (n, 2)).cumsum(1)] for n in (8, 6)]
    copies, variance = [np.tile(work, (1000, 1)) for work in works], 0
    for side, many in enumerate(copies):
        influences = []
        for row in range(len(works[side])):
            more, less = (
                profile(*copies[:side], changed, *copies[side + 1 :]).value[1]
                for changed in (np.r_[many, many[[row]]], np.delete(many, row, axis=0))
            )
            influences.append(1000 * (more - less) / 2)
        variance += len(influences) * np.var(influences)
    # A central difference errs by the square of its step.
    assert profile(*works).error[1] == pytest.approx(np.sqrt(variance), rel=1000**-2)


def test_a_one_way_profile_says_where_its_trust_ends(pulls):
    profile = analysis.unidirectional(pulls[0]).free_energy()
    start, end = profile.trusted_range
    assert start == -1.5 and -0.6 < end < 0.3  # the barrier
    assert f"trusted up to trap centre {end:.4g}" in profile.reasons[0]
    exact = ASYMMETRIC.free_energy(profile.x)
    assert_curve(profile, exact, error_below=0.08, points=profile.trusted)


def test_equilibrium_averages_converge_to_quadrature(pulls):
    pair = [
        replace(e, observables={"twice": 2 * e.cv}, observable_units={"twice": "nm"}) for e in pulls
    ]
    profile = analysis.bidirectional(*pair).equilibrium_average("twice")
    assert_curve(profile, 2 * ASYMMETRIC.mean_position(profile.x), error_below=0.15)
    assert profile.unit == "nm"


class TestSymmetric:
    def test_there_and_back(self, rng):
        ensemble = ASYMMETRIC.there_and_back(-1.5, -0.5, 1000, 400, rng, every=25)
        exact = ASYMMETRIC.free_energy(ensemble.center)
        for paths in (analysis.symmetric(ensemble), analysis.bidirectional(ensemble)):
            assert_curve(paths.free_energy(), exact, error_below=0.07)
            assert paths.free_energy().verdict == "reliable"

    def test_a_mirror_protocol_is_tested_for_symmetry(self, rng):
        good, bad = (
            well.linear(-1.5, 1.5, 4000, 300, rng, every=100, symmetry="mirror")
            for well in (SYMMETRIC, replace(SYMMETRIC, tilt=1))
        )
        profile = analysis.symmetric(good).free_energy()
        assert_curve(profile, SYMMETRIC.free_energy(profile.x), error_below=0.2)
        assert profile.verdict == "reliable"
        profile = analysis.symmetric(bad).free_energy()
        assert profile.verdict != "reliable"
        assert "only if the system is symmetric" in profile.reasons[0]

    def test_a_protocol_that_is_not_symmetric_is_refused(self, pulls):
        for mirror in (None, 0.2):
            with pytest.raises(InputError, match="not symmetric"):
                analysis.symmetric(pulls[0], mirror)

    def test_a_half_profile_is_mirrored(self, rng):
        half = analysis.unidirectional(SYMMETRIC.linear(-1.5, 0, 30, 5, rng)).free_energy()
        whole = half.mirrored()
        assert_allclose(whole.x, np.linspace(-1.5, 1.5, 61), atol=1e-12)
        assert_allclose(whole.value, np.r_[half.value, half.value[-2::-1]])


class TestPairing:
    @pytest.mark.parametrize(
        ("change", "words"),
        [
            ({"temperature": 310}, "temperature"),
            ({"spring_constant": 20}, "spring constant"),
            ({"center": np.linspace(1.5, -1, 61)}, "path of the trap"),
            ({"center": np.linspace(-1.5, 1.5, 61)}, "path of the trap"),
            ({"time": np.arange(61)}, "duration"),
        ],
    )
    @pytest.mark.parametrize(
        "estimator", [analysis.bar, analysis.bidirectional, analysis.summarize]
    )
    def test_directions_that_differ_are_refused(self, pulls, estimator, change, words):
        with pytest.raises(InputError, match=words):
            estimator(pulls[0], replace(pulls[1], **change))

    @pytest.mark.parametrize(("curvature", "verdict"), [(0, "reliable"), (20, "doubtful")])
    def test_ends_that_differ_count_by_the_work_between_them(self, rng, curvature, verdict):
        def lacking_the_last_row(center):
            energy = 5 * center + curvature * center**2 / 2
            loss = np.pad(rng.normal(0.02, 0.2, (200, 19)).cumsum(axis=1), ((0, 0), (1, 0)))
            return PathEnsemble(energy[:-1] - energy[0] + loss, center[:-1])

        center = np.linspace(0, 1, 21)
        found = analysis.bar(lacking_the_last_row(center), lacking_the_last_row(center[::-1]))
        (uneven,) = (each for each in found.findings if each.code == "uneven-ends")
        assert uneven.verdict == verdict
        off = found.value - (5 * 0.95 + curvature * 0.95**2 / 2)
        said = float(re.search(r"by about (\S+) kT", uneven.reason)[1])
        assert said == pytest.approx(abs(off), abs=3.5 * found.error + 0.05 * curvature * 0.05)

    def test_directions_stored_at_different_rates_are_aligned(self, pulls):
        sparse = [PathEnsemble(e.work[:, ::2], e.center[::2], e.cv[:, ::2], 15) for e in pulls]
        expected = analysis.bidirectional(*sparse).free_energy().value
        for pair in ((pulls[0], sparse[1]), (sparse[0], pulls[1])):
            assert_allclose(analysis.bidirectional(*pair).free_energy().value, expected, atol=1e-9)


@settings(max_examples=5)
@given(st.integers(0, 100), st.floats(100, 500), st.floats(-3, 3))
@pytest.mark.slow
def test_curves_follow_order_units_direction_and_a_shift(pulls, seed, kelvin, slope):
    pair = [ensemble[seed : seed + 60] for ensemble in pulls]
    paths, edges = analysis.bidirectional(*pair), np.linspace(-1.2, 1.2, 9)
    profile, pmf = paths.free_energy(), paths.pmf(edges)
    kt = PathEnsemble([0], temperature=kelvin).kt
    molar = [
        replace(e[np.argsort(e.total_work)], temperature=kelvin, spring_constant=15 * kt)
        for e in pair
    ]
    molar = analysis.bidirectional(*(replace(e, work=e.work * kt) for e in molar))
    for one, other in ((profile, molar.free_energy()), (pmf, molar.pmf(edges))):
        assert_allclose(other.to("kT").value, one.value, atol=1e-8)
        assert_allclose(other.to("kT").error, one.error, atol=1e-8)
    swapped = analysis.bidirectional(*pair[::-1]).free_energy().value[::-1]
    assert_allclose(swapped - swapped[0], profile.value, atol=1e-8)
    tilted = [replace(e, work=e.work + slope * (e.center - e.center[0])) for e in pair]
    expected = profile.value + slope * (profile.x + 1.5)
    assert_allclose(analysis.bidirectional(*tilted).free_energy().value, expected, atol=1e-8)


class TestFriction:
    @pytest.fixture
    def dragged(self, rng):
        """A constrained coordinate with friction 3, moved at speed 0.5 down a slope of 2."""
        time = np.linspace(0, 2, 41)
        loss = 3 * 0.5**2 * 0.05
        moves = rng.normal(loss - 2 * 0.025, np.sqrt(2 * loss), (3000, 40))
        return PathEnsemble(np.c_[np.zeros(3000), moves.cumsum(1)], 0.5 * time, time=time)

    def test_the_gaussian_profile_and_the_friction_are_recovered(self, dragged):
        profile = analysis.gaussian_profile(dragged)
        assert_curve(profile, -2 * profile.x, error_below=0.1)
        assert profile.verdict == "reliable"
        raw, smooth = analysis.friction(dragged), analysis.friction(dragged, smoothing=0.05)
        assert_curve(raw, 3, error_below=1, points=slice(1, None))
        assert_curve(smooth, 3, error_below=0.7, points=slice(8, None))
        assert smooth.error[20] < raw.error[20] / 2

    def test_friction_needs_times_and_a_trap_that_keeps_moving(self, dragged):
        for change in ({"time": None}, {"center": np.abs(dragged.center - 0.5)}):
            with pytest.raises(InputError, match="Friction needs"):
                analysis.friction(replace(dragged, **change))


@pytest.mark.slow
def test_the_six_combinations_rank_as_published_and_report_their_rmse(rng):
    x, edges = np.linspace(-1.5, 1.5, 31), np.linspace(-1.3, 1.3, 14)
    centers, exact = (edges[1:] + edges[:-1]) / 2, SYMMETRIC.free_energy(x)
    forward = SYMMETRIC.linear(-1.5, 0, 375, 2000, rng, every=25)
    found = analysis.compare(
        symmetric=SYMMETRIC.linear(-1.5, 1.5, 750, 1000, rng, every=25, symmetry="mirror"),
        forward=forward,
        reverse=SYMMETRIC.linear(0, -1.5, 375, 2000, rng, every=25),
        blocks=5,
        free_energy=(x, exact),
        pmf=(centers, SYMMETRIC.pmf(edges)),
        bins=edges,
    )
    rmse = {name: one.free_energy.rmse for name, one in found.items()}
    assert rmse["s_u"] > rmse["s_b"] > rmse["s_s"] > rmse["fr_b"]
    assert [one.trajectories for one in found.values()] == [200] * 3 + [400] * 3
    assert f"RMSE {rmse['s_s']:.3g} kT in the profile" in repr(found["s_s"])
    assert found["fr_b"].pmf.rmse < found["s_u"].pmf.rmse
    half = np.log(400) - logsumexp(-forward.work.reshape(5, 400, 16), axis=1)
    assert rmse["f_u"] == pytest.approx(
        np.sqrt(np.mean((np.c_[half, half[:, -2::-1]] - exact) ** 2))
    )
