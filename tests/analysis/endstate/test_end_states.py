import csv
import dataclasses

import numpy as np
import pytest
from comparing import assert_within_errors
from hypothesis import given
from hypothesis import strategies as st
from known_work import gamma, gaussian, two_peaks
from scipy import optimize, stats

from openneq import InputError, PathEnsemble, analysis
from openneq.units import BOLTZMANN

ONE_WAY = {
    "jarzynski": analysis.jarzynski,
    "gaussian": analysis.gaussian_mle,
    "cumulant2": analysis.cumulant,
    "cumulant3": lambda w: analysis.cumulant(w, 3),
}
TWO_WAY = {"bar": analysis.bar, "gaussian2": analysis.gaussian_mle, "crossing": analysis.crossing}
SHIFTABLE = {name: lambda f, r, one=one: one(f) for name, one in ONE_WAY.items()} | TWO_WAY
ALL = SHIFTABLE | {"gamma": lambda f, r: analysis.gamma_mle(f), "gamma2": analysis.gamma_mle}


@st.composite
def works(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    counts = draw(st.integers(5, 60)), draw(st.integers(5, 60))
    return gamma(draw(st.floats(0.2, 5)), counts[0], rng, counts[1])[:2]


def numbers(estimate):
    return np.array([estimate.value, *estimate.interval, estimate.error])


class TestOtherPrograms:
    @pytest.mark.parametrize("counts", [(200, 200), (300, 40)])
    def test_pymbar(self, pymbar, rng, counts):
        forward, reverse, _ = gaussian(2, counts[0], rng, counts[1])
        with np.errstate():
            peers = pymbar.bar(forward, reverse), pymbar.exp(forward), pymbar.exp_gauss(forward)
        ours = (
            analysis.bar(forward, reverse),
            analysis.jarzynski(forward),
            analysis.gaussian_mle(forward),
        )
        for one, peer in zip(ours, peers, strict=True):
            assert one.value == pytest.approx(peer["Delta_f"], abs=1e-9)
            # pymbar's Gaussian error has N − 1 where the exact one has N²/(N − 1).
            assert one.error == pytest.approx(
                peer["dDelta_f"], rel=1e-2 if one is ours[2] else 1e-6
            )

    def test_cumulants_are_scipys_k_statistics(self, rng):
        work = gamma(1, 30, rng)[0]
        k1, k2, k3 = (stats.kstat(work, n) for n in (1, 2, 3))
        assert analysis.cumulant(work).value == pytest.approx(k1 - k2 / 2)
        assert analysis.cumulant(work, 3).value == pytest.approx(k1 - k2 / 2 + k3 / 6)

    @pytest.mark.parametrize("sign", [1, -1])
    def test_one_way_gamma_is_scipys_fit(self, rng, sign):
        size = rng.gamma(5, 0.3, 200)
        shape, _, scale = stats.gamma.fit(size, floc=0)
        expected = shape * np.log1p(sign * scale)
        assert analysis.gamma_mle(sign * size).value == pytest.approx(expected, rel=1e-8)

    def test_joint_fits_maximise_the_likelihood_with_unequal_counts(self, rng):
        forward, reverse, _ = gamma(1.5, 150, rng, 30)

        def best(one, other):
            def cost(p):
                return -one(*p).logpdf(forward).sum() - other(*p).logpdf(-reverse).sum()

            options = {"xatol": 1e-7, "fatol": 1e-10}
            return optimize.minimize(cost, [3, 1], method="Nelder-Mead", options=options).x

        mean, width = best(stats.norm, lambda m, s: stats.norm(m - s * s, s))
        assert analysis.gaussian_mle(forward, reverse).value == pytest.approx(mean - width**2 / 2)
        a, b = best(
            lambda a, b: stats.gamma(a, 0, 1 / b), lambda a, b: stats.gamma(a, 0, 1 / (b + 1))
        )
        assert analysis.gamma_mle(forward, reverse).value == pytest.approx(a * np.log1p(1 / b))

    def test_the_fitted_gaussians_are_equal_at_the_crossing(self, rng):
        forward, reverse, _ = gamma(3, 200, rng)
        x = analysis.crossing(forward, reverse).value
        densities = [stats.norm(w.mean(), w.std()).pdf(x) for w in (forward, -reverse)]
        assert densities[0] == pytest.approx(densities[1])
        assert -reverse.mean() < x < forward.mean()


@pytest.mark.parametrize("name", ALL)
@pytest.mark.slow
def test_the_error_is_the_scatter_and_the_interval_holds_the_truth(name, rng):
    family, repeats = gamma if "gamma" in name else gaussian, 200
    samples = [family(0.8, 200, rng, 100) for _ in range(repeats)]
    value, low, high, error = np.array([numbers(ALL[name](f, r)) for f, r, _ in samples]).T
    truth = samples[0][2]
    assert_within_errors(value.mean(), truth, value.std() / np.sqrt(repeats), error_below=0.01)
    assert error.mean() == pytest.approx(value.std(), rel=4 / np.sqrt(2 * repeats))
    assert np.mean(high - low) < 6 * value.std()  # 3.92 is due; a vast one holds anything
    assert np.mean((low < truth) & (truth < high)) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / repeats)


@pytest.mark.parametrize("name", ["bar", "jarzynski"])
@pytest.mark.slow
def test_results_called_reliable_hold_the_truth(name, rng):
    found = []
    for family in (gaussian, gamma, two_peaks) * 250:
        count = round(np.exp(rng.uniform(np.log(20), np.log(1000))))
        forward, reverse, truth = family(rng.uniform(0.4, 8), count, rng)
        if (one := ALL[name](forward, reverse)).verdict == "reliable":
            found.append((one.interval[0] < truth < one.interval[1], abs(one.value - truth) > 1))
    held, off = np.mean(found, axis=0)
    assert len(found) > 750 * {"bar": 0.6, "jarzynski": 0.15}[name]
    assert held > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(found))
    assert off < 0.01 + 3 * np.sqrt(0.01 / len(found))


@pytest.mark.parametrize(("name", "width"), [("bar", 3), ("jarzynski", 1)])
def test_the_verdict_is_not_timid(name, width, rng):
    verdicts = [ALL[name](*gaussian(width, 80, rng)[:2]).verdict for _ in range(100)]
    assert verdicts.count("reliable") >= 90


class TestProperties:
    @given(works(), st.sampled_from(list(SHIFTABLE)), st.floats(-1e4, 1e4))
    def test_a_shift_of_the_work_shifts_the_estimate(self, pair, name, shift):
        before, after = ALL[name](*pair), ALL[name](pair[0] + shift, pair[1] - shift)
        assert numbers(after) == pytest.approx(numbers(before) + np.r_[[shift] * 3, 0], abs=1e-6)

    @given(works(), st.sampled_from([*TWO_WAY, "gamma2"]))
    def test_a_swap_of_the_directions_changes_the_sign(self, pair, name):
        one, other = ALL[name](*pair), ALL[name](*pair[::-1])
        assert numbers(-other) == pytest.approx(numbers(one), abs=1e-6)
        assert other.verdict == one.verdict

    @given(works(), st.sampled_from(list(ALL)), st.floats(50, 1000))
    def test_units_do_not_matter(self, pair, name, kelvin):
        kt = BOLTZMANN * kelvin
        molar = ALL[name](*(PathEnsemble(w * kt, temperature=kelvin) for w in pair))
        reduced = numbers(ALL[name](*pair))
        assert molar.unit == "kJ/mol"
        assert numbers(molar.to("kT")) == pytest.approx(reduced, abs=1e-6)
        assert numbers(molar.to("kcal/mol")) == pytest.approx(reduced * kt / 4.184, abs=1e-6)

    @given(works(), st.sampled_from(list(ALL)))
    def test_the_order_of_trajectories_does_not_matter(self, pair, name):
        one, other = ALL[name](*pair), ALL[name](*map(np.sort, pair))
        assert other.value == pytest.approx(one.value, abs=1e-9)
        if not any(found.code == "correlated-starts" for found in one.findings):
            assert numbers(other) == pytest.approx(numbers(one), abs=1e-9)


class TestPitfalls:
    @pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
    @pytest.mark.parametrize("name", ALL)
    def test_a_value_that_is_not_finite_names_its_trajectory(self, name, bad):
        with pytest.raises(InputError, match="trajectory 2"):
            ALL[name]([1, 2, bad, 3], [-1, -2, -1, -3])

    @pytest.mark.parametrize("name", ALL)
    def test_constant_work_is_the_answer(self, name):
        assert ALL[name](np.full(20, 3.0), np.full(20, -3.0)).value == pytest.approx(3)

    @pytest.mark.parametrize("width", [100, 3500])
    @pytest.mark.parametrize("name", SHIFTABLE)
    def test_enormous_widths_are_unreliable_without_overflow(self, name, width, rng):
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            estimate = ALL[name](*gaussian(width, 50, rng)[:2])
        assert np.isfinite(numbers(estimate)).all()
        assert estimate.verdict == "unreliable"

    def test_directions_that_never_meet_are_unreliable(self, rng):
        estimate = analysis.bar(*gaussian(10, 50, rng)[:2])
        assert estimate.verdict == "unreliable"
        assert "overlap" in estimate.reasons[0]
        assert estimate.interval[0] < 5 < estimate.interval[1]

    @pytest.mark.parametrize("delta_f", [-8, -2, 2, 8])
    @pytest.mark.parametrize("name", TWO_WAY)
    def test_the_wrong_sign_of_reverse_work_is_named(self, name, delta_f, rng):
        forward, reverse, _ = gaussian(1, 100, rng, delta_f=delta_f)
        estimate = ALL[name](forward, -reverse)
        assert estimate.verdict == "unreliable"
        assert "sign" in " ".join(estimate.reasons)

    def test_the_wrong_sign_is_named_where_the_two_still_overlap(self, rng):
        for _ in range(50):
            forward, reverse, _ = gaussian(2, 100, rng, delta_f=5)
            assert "sign" in " ".join(analysis.bar(forward, -reverse).reasons)
            assert "sign" not in " ".join(analysis.bar(forward, reverse).reasons)

    def test_a_python_caller_is_told_of_the_keyword_and_not_the_flag(self, rng):
        forward, reverse, _ = gaussian(1, 100, rng)
        reasons = " ".join(analysis.bar(forward, -reverse).reasons)
        assert "negate_reverse=True" in reasons and "--" not in reasons
        with pytest.raises(InputError, match=r"see reverse="):
            analysis.summarize(PathEnsemble(forward), estimator="bar")

    def test_the_wrong_energy_unit_breaks_the_crooks_slope(self, rng):
        forward, reverse, _ = gaussian(1.5, 300, rng)
        estimate = analysis.bar(forward * 2.5, reverse * 2.5)
        assert estimate.verdict != "reliable"
        assert "Crooks" in " ".join(estimate.reasons)

    def test_the_wrong_family_is_not_reliable(self, rng):
        forward, reverse, _ = gamma(2, 500, rng)
        for estimate in (analysis.gaussian_mle(forward), analysis.gaussian_mle(forward, reverse)):
            assert estimate.verdict == "unreliable"
            assert "Gaussian" in estimate.reasons[0]
        assert analysis.gamma_mle(gaussian(3, 60, rng, delta_f=8)[0]).verdict != "reliable"
        assert analysis.gamma_mle(forward, reverse).verdict == "reliable"

    @pytest.mark.parametrize("name", ALL)
    def test_one_trajectory_has_no_error_bar(self, name):
        estimate = ALL[name]([4.0], [-2.0])
        assert (estimate.verdict, estimate.error) == ("unreliable", np.inf)
        assert 2 <= estimate.value <= 4

    @pytest.mark.parametrize(("failed", "verdict"), [(1, "doubtful"), (30, "unreliable")])
    def test_failed_trajectories_count(self, rng, failed, verdict):
        estimate = analysis.jarzynski(PathEnsemble(gaussian(0.5, 100, rng)[0], failed=failed))
        assert estimate.verdict == verdict
        assert f"{failed} of {100 + failed}" in estimate.reasons[0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: analysis.jarzynski([]), "shape"),
        (lambda: analysis.jarzynski(np.ones((3, 4))), "one total"),
        (lambda: analysis.jarzynski(["a"]), "numbers"),
        (lambda: analysis.jarzynski(PathEnsemble([], failed=3)), "all 3 blew up"),
        (lambda: analysis.bar(PathEnsemble([1, 2], temperature=300), [1, 2]), "two ensembles"),
        (lambda: analysis.gamma_mle([-1, 2, 3]), "mixed"),
        (lambda: analysis.gamma_mle([-1, -20, -3, -9]), "diverge"),
        (lambda: analysis.cumulant([1, 2], 4), "2 or 3"),
        (lambda: analysis.jarzynski([1, 2]).to("kJ/mol"), "no temperature"),
        (lambda: analysis.jarzynski([1, 2]).to("kcal"), "kcal/mol"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_an_estimate_is_frozen_prints_and_exports(rng, tmp_path):
    estimate = analysis.bar(*gaussian(1, 100, rng)[:2])
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.value = 0
    assert f"{estimate.value:.3f} ± {estimate.error:.3f} kT" in str(estimate)
    assert estimate.to_xarray().value == estimate.value
    estimate.to_csv(path := tmp_path / "bar.csv")
    assert np.genfromtxt(path, delimiter=",", names=True)["value"] == estimate.value
    with pytest.raises(InputError, match="exists"):
        estimate.to_csv(path)


def test_a_table_keeps_the_verdict():
    (row,) = csv.DictReader(analysis.jarzynski([1.2]).to_csv().splitlines())
    assert (row["verdict"], row["findings"]) == ("unreliable", "few-samples")


def test_kofkes_pi_is_a_number(rng):
    from scipy.optimize import brentq

    work = rng.normal(3, 1.5, 200)
    work = 3 + 1.5 * (work - work.mean()) / work.std()
    found = analysis.jarzynski(work)
    reach = brentq(lambda x: x**2 * np.exp(x**2) - 199**2 / (2 * np.pi), 0, 10)
    assert found.kofke_pi == pytest.approx(reach - max(1.5, np.sqrt(2 * (3 - found.value))))
    assert (-found).to("kT").kofke_pi == found.to_xarray().kofke_pi == found.kofke_pi
    assert analysis.multistep(work[:, None]).kofke_pi == pytest.approx(found.kofke_pi)
    assert analysis.gaussian_mle(work).kofke_pi is None


@pytest.mark.parametrize("sign", [1, -1])
def test_the_expected_error_of_gamma_work_of_either_sign(rng, sign):
    shape, rate, count, repeats = 8, 8, 200, 4000
    work = sign * rng.gamma(shape, 1 / rate, (repeats, count))
    found = -np.log(np.exp(-work).mean(axis=1))
    expected = analysis.expected_error(shape / rate**2, count, means=sign * shape / rate)
    assert expected.variance == pytest.approx(found.var(), rel=4 * np.sqrt(2 / repeats))


def test_negative_gamma_work_with_a_long_tail():
    dissipation = -2 - 3 * np.log(1 - 1 / 1.5)  # for the shape 3 and the rate 1.5
    assert analysis.expected_error(3 / 1.5**2, 100, means=-2).bias == pytest.approx(
        dissipation, 0.05
    )
    with pytest.raises(InputError, match="diverges"):
        analysis.expected_error(4, 100, means=-2)


def test_convergence_repeats_the_estimator_on_the_first_trajectories(rng):
    forward, reverse, _ = gaussian(2, 200, rng, 100)
    curve = analysis.convergence(PathEnsemble(forward), PathEnsemble(reverse), sizes=[4, 50, 200])
    expected = [analysis.bar(forward[:n], reverse[: n // 2]).value for n in (4, 50, 200)]
    assert curve.value == pytest.approx(expected)
    assert curve.trusted.tolist() == [False, True, True]
    by_fit = analysis.convergence(forward, estimator=analysis.gaussian_mle)
    assert by_fit.value[-1] == pytest.approx(forward.mean() - forward.var() / 2)
