"""Crossings of a mirror plane in both directions."""

from dataclasses import replace

import numpy as np
import pytest
from comparing import assert_within_errors
from wells import SYMMETRIC, Well

from openneq import InputError, PathEnsemble, analysis
from openneq.analysis.checks.symmetry import directions_unlike
from openneq.analysis.summarizing import average_of


def crossings(well, rng):
    pair = (well.linear(a, -a, 2000, 150, rng, every=50, symmetry="mirror") for a in (-1.5, 1.5))
    return [replace(side, observables={"z": side.cv}) for side in pair]


@pytest.fixture(scope="module")
def pair():
    return crossings(SYMMETRIC, np.random.default_rng(0))


def test_reverse_crossings_count_as_forward_ones_by_default(pair):
    forward, reverse = pair
    work, cv = np.r_[forward.work, reverse.work], np.r_[forward.cv, -reverse.cv]
    reflected = analysis.symmetric(replace(forward, work=work, cv=cv, observables={}))
    summary, edges = analysis.summarize(*pair), np.linspace(-1, 1, 9)
    assert (summary.estimator, summary.estimate.verdict) == ("symmetric", "reliable")
    assert summary.profile.value == pytest.approx(reflected.free_energy().value)
    assert summary.estimate.value == summary.profile.value[20]
    assert_within_errors(summary.estimate.value, 1.7177, summary.estimate.error, error_below=0.35)
    pooled = analysis.symmetric(forward, reverse=reverse)
    assert pooled.pmf(edges).value == pytest.approx(reflected.pmf(edges).value)


def test_reverse_crossings_alone_keep_their_sign(pair):
    found = analysis.summarize(None, pair[1]).estimate
    assert_within_errors(found.value, 1.7177, found.error, error_below=0.3)


def test_a_false_mirror_is_found_and_not_used(rng):
    tilted = Well(tilt=0.5)
    summary = analysis.summarize(*crossings(tilted, rng))
    assert (summary.estimator, summary.estimate.verdict) == ("bidirectional", "reliable")
    exact = tilted.free_energy([-1.5, 0])[1]
    assert_within_errors(summary.estimate.value, exact, summary.estimate.error, error_below=0.25)
    assert "not-symmetric" in [found.code for found in summary.estimates["symmetric"].findings]


def test_a_lopsided_barrier_between_equal_ends_is_found(rng):
    def pulls(barrier):
        return PathEnsemble(barrier + rng.normal(0.05, 0.3, (50, 5)).cumsum(axis=1))

    barrier = np.array([0, 2, 3, 1, 0])
    assert directions_unlike(pulls(barrier), pulls(barrier[::-1]), 1)
    alarms = sum(bool(directions_unlike(pulls(barrier), pulls(barrier), 1)) for _ in range(300))
    assert alarms <= 3 + 3 * np.sqrt(3)  # of 1 %


@pytest.mark.parametrize("directions", [1, 2])
def test_a_recorded_value_is_not_taken_to_be_its_own_mirror_image(pair, directions):
    with pytest.raises(InputError, match="mirrored"):
        analysis.symmetric(pair[0]).equilibrium_average("z")
    with pytest.raises(InputError, match="mirrored"):
        analysis.bidirectional(pair[0]).pmf(coordinate="z")
    summary = analysis.summarize(*pair[:directions], coordinate="z")
    mean = average_of(summary, "z")
    good, exact = mean.trusted, SYMMETRIC.mean_position(mean.x)
    assert good.sum() > 8 and summary.pmf.x_name == "z"
    assert_within_errors(mean.value[good], exact[good], mean.error[good], error_below=0.2)
