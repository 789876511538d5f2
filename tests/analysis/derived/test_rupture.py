"""Rupture forces and kinetics, against bonds whose escape rates are known."""

from dataclasses import replace

import numpy as np
import pytest
import ruptures
from hypothesis import given, settings
from hypothesis import strategies as st
from ruptures import BARRIER, SPRING, WIDTH, drawn
from scipy.stats import binom

from openneq import InputError, PathEnsemble, analysis

SPEEDS = 0.02, 0.15, 1.0


def codes(result):
    return {found.code for found in result.findings if found.grade}


def holds(estimate, exact):
    return estimate.interval[0] <= exact <= estimate.interval[1]


def test_forces_are_in_piconewtons_with_the_sign_of_the_cv():
    center, time = np.array([2.0, 1.9, 1.8, 1.8]), np.arange(4.0)
    cv = center + np.array([[0.0, 0.1, 0.2, 0.1]])
    pulls = PathEnsemble([[0, 5, 20, 20]], center, cv, 1000, temperature=300, time=time)
    found = analysis.forces(pulls)
    np.testing.assert_allclose(found.force, np.array([[-50, -150, -150]]) * 1.66054, rtol=1e-5)
    np.testing.assert_allclose(found.extension, [[2, 2, 1.95]])
    assert found.unit == "pN" and found.time.tolist() == [0.5, 1.5, 2.5]
    assert analysis.forces(pulls, points=1).force == pytest.approx(found.force.mean())


@pytest.mark.parametrize("noise", [0, 0.5, 3])
def test_noise_does_not_raise_the_rupture_force(rng, noise):
    pulls, exact = drawn(1.0, 200, rng, noise=noise)
    (found,) = analysis.rupture(pulls).speeds
    errors = (found.force - exact)[found.broke]
    assert found.broke.mean() > 0.97 and max(map(len, found.peaks)) == 1
    assert abs(errors.mean()) < 3.5 * errors.std() / np.sqrt(len(errors)) + 0.01
    assert found.loading_rate == pytest.approx(SPRING, rel=0.03)
    if noise == 3:  # the greatest force would be far off
        assert (analysis.forces(pulls).force.max(axis=1) - exact).mean() > 3


def test_a_bond_that_breaks_at_the_very_start_is_found(rng):
    pulls, exact = drawn(1.0, 60, rng, reach=300, noise=2.5, frames=1000)
    (found,) = analysis.rupture(pulls).speeds
    errors = (found.force - exact)[found.broke]
    assert found.broke.mean() > 0.9
    assert abs(errors.mean()) < 3.5 * errors.std() / np.sqrt(len(errors)) < 1


def test_noise_alone_has_no_peaks(rng):
    pulls, _ = drawn(1.0, 200, rng, law=np.zeros_like, noise=3)
    found = analysis.rupture(pulls)
    assert found.speeds[0].broke.mean() < 0.02 and found.bell is None
    assert found.speeds[0].mean.verdict == "unreliable"


def test_each_tooth_of_a_polymer_is_a_peak_with_its_own_slope(rng):
    """The force is 2·(x/L)³, and the length L grows at each rupture."""
    center = np.linspace(0, 30, 1501)
    x = (center[1:] + center[:-1]) / 2
    force = 2 * (x / np.select([x < 8, x < 17, x < 24], [4, 8, 12], 30)) ** 3
    work = np.cumsum(force + rng.normal(0, 0.7, (30, 1500)), axis=1) * center[1]
    pulls = PathEnsemble(np.pad(work, ((0, 0), (1, 0))), center, time=center)
    found = analysis.rupture(pulls)
    peaks = np.array(found.speeds[0].peaks).mean(axis=0)
    np.testing.assert_allclose(peaks[:, 0], [16, 19.2, 16], rtol=0.02)
    np.testing.assert_allclose(peaks[:, 1], 3 * peaks[:, 0] / [8, 17, 24], rtol=0.1)
    np.testing.assert_allclose(peaks[:, 2], [8, 17, 24], atol=0.05)
    assert "several-peaks" in codes(found.bell)


@pytest.mark.parametrize("reach", [20, 11], ids=["all break", "many never do"])
@pytest.mark.slow
def test_the_intervals_hold_the_kinetics(rng, reach):
    trials, held = 10, []
    for _ in range(trials):
        sets = [drawn(v, 40, rng, reach=reach, frames=200, noise=0.2)[0] for v in SPEEDS]
        fit = (found := analysis.rupture(sets)).dhs
        held.append(list(map(holds, fit.parameters.values(), (WIDTH, 1e-5, BARRIER))))
    assert (np.sum(held, axis=0) >= binom.ppf(0.002, trials, 0.95)).all()
    assert (found.speeds[-1].broke.mean() < 0.7) == (reach == 11)


@pytest.mark.slow
def test_bell_is_reliable_for_its_own_law_and_doubted_for_a_barrier_that_moves(rng):
    straight = [drawn(v, 150, rng, law=lambda f: 1e-5 * np.exp(0.8 * f))[0] for v in SPEEDS]
    bell = analysis.rupture(straight).bell
    assert bell.verdict == "reliable" and abs(bell.distance.value - 0.8) < 3.5 * bell.distance.error
    found = analysis.rupture([drawn(v, 400, rng)[0] for v in SPEEDS])
    assert "curved-spectrum" in codes(found.bell) and found.dhs.verdict == "reliable"


@pytest.mark.slow
def test_a_cubic_well_gives_its_barrier_unless_drag_dominates(rng):
    sets = {
        v: ruptures.cubic_well(v, 150, rng, reach=16 if v < 2 else 22)
        for v in (0.2, 1.0, 4.0, 12.0)
    }
    fit = analysis.rupture([sets[0.2], sets[1.0]]).dhs
    assert holds(fit.distance, WIDTH) and holds(fit.barrier, BARRIER)
    assert holds(fit.rate, ruptures.exact_rate()) and "drag" not in codes(fit)
    for fastest in (4.0, 12.0):
        found = analysis.rupture([sets[0.2], sets[fastest]])
        assert "drag" in codes(found.dhs) & codes(found.bell)


def test_two_kinds_of_bond_do_not_fit(rng):
    def mixed(speed):
        weak, strong = (
            drawn(speed, 60, rng, law=lambda f, k=k: k * np.exp(f))[0] for k in (1e-3, 1e-7)
        )
        return replace(weak, work=rng.permutation(np.vstack([weak.work, strong.work])))

    assert "rupture-misfit" in codes(analysis.rupture(map(mixed, SPEEDS)).bell)


@settings(max_examples=5, deadline=None)
@given(st.floats(200, 400), st.sampled_from([-1, 1]), st.floats(-50, 50))
@pytest.mark.slow
def test_the_kinetics_depend_on_neither_temperature_nor_direction(kelvin, sense, origin):
    def sets(**options):
        return [drawn(v, 12, np.random.default_rng(1), frames=100, **options)[0] for v in SPEEDS]

    plain = analysis.rupture(sets())
    moved = [
        replace(each, center=origin + sense * each.center) for each in sets(temperature=kelvin)
    ]
    found = analysis.rupture(moved[::-1])
    assert found.bell.distance.value == pytest.approx(plain.bell.distance.value, rel=0.01)
    in_pn = plain.speeds[0].mean.value * 0.01380649 * kelvin
    assert found.speeds[0].mean.value == pytest.approx(in_pn, rel=0.003)


def test_a_free_energy_that_depends_on_the_speed_is_doubted(rng):
    def gentle(speed, delta_f):
        center = np.linspace(0, 1, 41)
        work = np.pad(
            rng.normal(delta_f / 40 + 0.005, 0.1, (100, 40)).cumsum(axis=1), ((0, 0), (1, 0))
        )
        return PathEnsemble(work, center, time=center / speed)

    slow = gentle(0.01, 3)
    assert analysis.rupture([slow, gentle(0.1, 3)]).delta_f_agrees is True
    found = analysis.rupture([slow, gentle(0.1, 5)])
    assert found.delta_f_agrees is False
    assert codes(analysis.summarize(slow, rupture=found).estimate) == {"speeds-disagree"}


def test_what_has_no_ruptures_is_refused(rng):
    pulls = drawn(1.0, 3, rng)[0]
    for given_, cause in (
        (PathEnsemble([1.0, 2.0]), "continuous pulls"),
        (PathEnsemble([[0, 1, 2]], [0, 1, 2]), "over 12 frames"),
        ([pulls, replace(pulls, temperature=300)], "temperatures"),
        ([], "no finished"),
    ):
        with pytest.raises(InputError, match=cause):
            analysis.rupture(given_)
    untimed = analysis.rupture(replace(pulls, time=None))
    assert untimed.speeds[0].broke.all() and np.isnan(untimed.speeds[0].loading_rate)
    assert "time of each frame" in untimed.notes[0]
