from dataclasses import replace

import numpy as np
import pytest
from comparing import assert_pmf_within_errors, assert_within_errors
from numpy.testing import assert_allclose
from scipy.stats import sem
from wells import ASYMMETRIC, SYMMETRIC

from openneq import InputError, WindowSamples, analysis
from openneq.analysis.histograms.multistate import Mbar
from openneq.data.correlation import series_inefficiency

CENTERS = np.linspace(-1.5, 1.5, 25)


@pytest.fixture(scope="module")
def run():
    return ASYMMETRIC.umbrella(CENTERS, 200, 2, np.random.default_rng(0))


@pytest.fixture(scope="module")
def peer(run, pymbar):
    """pymbar's free energies and errors for the same windows."""
    energy = 7.5 * (run.cv.ravel() - CENTERS[:, None]) ** 2
    with np.errstate():
        return pymbar.MBAR(energy, [400] * 25).compute_free_energy_differences()


@pytest.mark.parametrize("method", ["mbar", "wham", "ti"])
def test_windows_converge_to_quadrature(run, method):
    summary = analysis.summarize(run, estimator=method, bins=(edges := np.linspace(-1.3, 1.3, 27)))
    profile, pmf, exact = summary.profile, summary.pmf, ASYMMETRIC.pmf(edges)
    exact_profile = ASYMMETRIC.free_energy(CENTERS)
    assert_within_errors(profile.value, exact_profile, profile.error, error_below=0.2)
    assert_pmf_within_errors(pmf.value, exact, pmf.error, error_below=0.3)
    assert (summary.recommended, summary.estimate.verdict) == ("mbar", "reliable")
    assert summary.estimate.value == profile.value[-1]


def test_wham_and_the_bootstrap_agree_with_pymbar(run, peer):
    windows = analysis.umbrella(run)
    assert_allclose(windows.free_energy().value, peer["Delta_f"][0], atol=1e-6)
    assert_allclose(windows.free_energy("wham").value, peer["Delta_f"][0], atol=5e-3)
    # The bootstrap is random, so its mean over seeds is compared. pymbar takes the samples to be
    # independent, where openneq allows for the correlation that it measures in them.
    widening = np.sqrt(np.mean([series_inefficiency(cv) for cv in np.split(run.cv, 25, axis=1)]))
    errors = [analysis.umbrella(run, rng=seed).free_energy("wham").error for seed in range(16)]
    ratios = np.array(errors)[:, 1:] / widening / peer["dDelta_f"][0, 1:]
    assert_within_errors(ratios.mean(axis=0), 1, sem(ratios), error_below=0.025)
    assert_allclose(windows.free_energy().error, errors[0])


@pytest.mark.parametrize("method", ["wham", "ti"])
def test_repeated_samples_do_not_shrink_the_error(method, peer):
    """Unnoticed, ten copies of each sample would cut the error to a third."""

    def error(seed):
        run = ASYMMETRIC.umbrella(CENTERS, 200, 2, np.random.default_rng(seed), repeat=10)
        return analysis.umbrella(run, rng=seed).delta_f(method).error

    ratios = np.array([error(seed) for seed in range(10)]) / peer["dDelta_f"][0, -1]
    # A measured inefficiency errs on the safe side, so the error may be up to a tenth too large.
    allowed = np.clip(ratios.mean(), 1, 1.1)
    assert_within_errors(ratios.mean(), allowed, sem(ratios), error_below=0.04)


def test_reduced_potentials_of_any_states_give_pymbars_free_energies(pymbar, rng):
    """Oscillators of unlike widths, with large offsets and samples in no order."""
    center, spring = np.array([0, 0.5, 1.5, 2]), np.array([1, 4, 2, 9])
    offset, sizes = np.array([0, -3000, 800, 5]), [300, 150, 500, 80]
    state = rng.permutation(np.arange(4).repeat(sizes))
    x = rng.normal(center[state], spring[state] ** -0.5)
    u_nk = spring * (x[:, None] - center) ** 2 / 2
    with np.errstate():
        theirs = pymbar.MBAR(u_nk[state.argsort()].T, sizes).compute_free_energy_differences()
    ours = Mbar.fit(u_nk + offset, state).free_energy - offset
    assert_allclose(ours, theirs["Delta_f"][0], atol=1e-6)
    assert_within_errors(ours, np.log(spring) / 2, theirs["dDelta_f"][0], error_below=0.15)


def test_windows_may_differ_in_spring_and_length(rng):
    """On a slope of 3 kT/nm, a trap at λ with the spring k has F = 3λ − 9/2k + ½ ln k."""
    center, spring = np.linspace(0, 1, 6), np.array([30.0, 60, 40, 90, 25, 50])
    window = rng.permutation(np.arange(6).repeat([900, 2000, 1200, 3000, 700, 1500]))
    cv = rng.normal((center - 3 / spring)[window], spring[window] ** -0.5)
    samples = WindowSamples(cv, window, center, spring, replica=rng.integers(2, size=len(cv)))
    profile, exact = analysis.umbrella(samples).free_energy(), 3 * center - 4.5 / spring
    exact += np.log(spring) / 2
    assert_within_errors(profile.value, exact - exact[0], profile.error, error_below=0.1)
    assert profile.verdict == "reliable"


def test_windows_that_do_not_overlap_are_unreliable(rng):
    stiff = replace(ASYMMETRIC, spring=3000).umbrella(np.linspace(-1.5, 1.5, 13), 100, 1, rng)
    windows = analysis.umbrella(stiff)
    assert windows.delta_f().verdict == windows.pmf().verdict == "unreliable"
    assert "overlap" in windows.delta_f().reasons[0]


def test_replicas_that_disagree_are_not_reliable(rng):
    one, other = (replace(SYMMETRIC, tilt=t).umbrella(CENTERS, 100, 1, rng) for t in (0, 0.7))
    both = replace(one, work=np.r_[one.work, other.work], cv=np.r_[one.cv, other.cv])
    estimate = analysis.umbrella(both).delta_f("wham")
    assert estimate.verdict != "reliable"
    assert "replicas differ" in " ".join(estimate.reasons)


def test_pulls_and_windows_are_not_mixed_up(run, pulls):
    with pytest.raises(InputError, match="not umbrella"):
        analysis.umbrella(pulls[0])
    with pytest.raises(InputError, match="equilibrium samples"):
        analysis.jarzynski(run)
