"""The errors and the verdict of windows that exchange."""

from dataclasses import replace

import exchanging
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openneq import InputError, analysis
from openneq.analysis.checks import travel


def codes(run):
    return {found.code for found in analysis.umbrella(run).delta_f("wham").findings}


@pytest.fixture(scope="module")
def sound():
    return exchanging.runs(40, 600, np.random.default_rng(0), mobility=5)


@pytest.fixture(scope="module")
def analysed(sound):
    return [analysis.umbrella(sound[n]) for n in range(len(sound))]


@pytest.mark.parametrize("method", ["wham", "ti"])
def test_errors_cover_the_scatter_of_independent_runs_and_are_not_twice_it(analysed, method):
    found = [windows.delta_f(method) for windows in analysed]
    scores = np.array([(each.value - exchanging.free_energy()[-1]) / each.error for each in found])
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1 + 3 / np.sqrt(2 * len(scores))
    assert np.mean([each.verdict == "reliable" for each in found]) > 0.8


def test_mbar_without_its_matrix_agrees_with_pymbar(sound, pymbar):
    run = sound[0]
    samples = run.cv.reshape(20, -1)[:, 120:]
    energy = exchanging.SPRING / 2 * (samples.ravel() - exchanging.CENTERS[:, None]) ** 2
    ours = analysis.umbrella(run).free_energy().value
    with np.errstate():
        theirs = pymbar.MBAR(energy, [480] * 20, initial_f_k=ours.round(1)).f_k
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_several_sets_have_a_smaller_error(sound):
    one, four = (analysis.umbrella(sound[:n]).delta_f("wham") for n in (1, 4))
    assert 0.3 < four.error / one.error < 0.75


def test_a_frozen_coordinate_holds_walkers_back(rng):
    frozen = exchanging.runs(4, 1000, rng, barrier=8, coupling=4, mobility=0.1)
    assert all("walkers-held-back" in codes(frozen[n]) for n in range(4))


def test_a_state_that_only_one_walker_has_found_is_noticed(rng):
    y = np.where(np.arange(20) < 19, -1.0, 1.0)
    rare = exchanging.runs(4, 1500, rng, barrier=12, coupling=3, y=y)
    assert all("walker-stands-out" in codes(rare[n]) for n in range(4))


def test_walkers_that_keep_the_states_in_which_they_began_are_noticed(rng):
    y = np.where(np.arange(20) < 14, -1.0, 1.0)
    kept = exchanging.runs(4, 1500, rng, barrier=12, coupling=3, y=y)
    assert all("walkers-differ" in codes(kept[n]) for n in range(4))


def test_a_coordinate_that_is_still_relaxing_drifts(rng):
    relaxing = exchanging.runs(4, 600, rng, barrier=0, coupling=3, mobility=0.4, y=-4.0)
    assert all("windows-drift" in codes(relaxing[n]) for n in range(4))


def test_windows_that_never_swap_or_have_hardly_begun_are_not_reliable(rng):
    assert "few-swaps" in codes(exchanging.runs(1, 200, rng, swaps=False))
    for samples in (3, 30):
        assert analysis.summarize(exchanging.runs(1, samples, rng)).estimate.verdict != "reliable"


@given(st.integers(0, 2**32), st.integers(1, 40))
def test_shuffled_time_keeps_every_swap(sound, seed, memory):
    walker = sound.walkers.reshape(40, 20, -1)[:2, :, :100]
    shuffled = travel._shuffled(walker, memory, np.random.default_rng(seed))
    np.testing.assert_array_equal(travel.swaps(shuffled), travel.swaps(walker))


def test_passages_are_those_counted_by_eye():
    places = [[0, 1, 2, 2, 1, 0], [1, 0, 0, 1, 2, 2], [2, 2, 1, 0, 0, 1]]
    journeys = travel.Journeys(np.argsort(places, axis=0)[None])
    assert (journeys.passages(0, 2), journeys.passages(0, 1)) == (4, 6)


def test_walkers_that_cannot_be_are_refused(sound):
    with pytest.raises(InputError, match="exactly one window"):
        analysis.umbrella(replace(sound[0], walkers=0 * sound[0].walkers))
    shorter = sound.segments - np.outer(np.arange(20) == 3, [0, 1])
    with pytest.raises(InputError, match="each window must hold one"):
        analysis.umbrella(replace(sound[0], segments=shorter))
