"""Window samples in any order, and of any number in each window."""

from dataclasses import replace

import numpy as np
import pytest
from wells import SYMMETRIC

from openneq import Coordinate, InputError, PathEnsemble, WindowSamples, analysis
from openneq.data.windows import converted, timing


def lists(arrays):
    return [array.tolist() for array in arrays]


@pytest.fixture
def hopping():
    """Two walkers that hop between three windows. A sample's value is 10 · walker + time."""
    walker, time = np.array([0, 0, 0, 0, 1, 1, 1]), np.array([1, 2, 3, 4, 3, 2, 1])
    window, y = [0, 1, 1, 2, 0, 1, 1], {"y": -time}
    return WindowSamples(
        10 * walker + time, window, [0, 6, 12], [1, 2, 3], walker=walker, time=time, observables=y
    )


@pytest.fixture
def interleaved():
    """Each sample's value is its place in time."""
    window, replica = [0, 1, 0, 1, 0, 0, 1], [0, 0, 1, 0, 0, 1, 0]
    return WindowSamples(np.arange(7), window, [0, 6], [1, 2], replica=replica, labels=["a", "b"])


def test_samples_come_by_window_and_by_walker_in_order_of_time(hopping):
    assert lists(hopping.by_window()) == [[1, 13], [11, 2, 12, 3], [4]]
    assert lists(hopping.by_walker()) == [[1, 2, 3, 4], [11, 12, 13]]
    assert lists(hopping.by_walker(hopping.window)) == [[0, 1, 1, 2], [1, 1, 0]]
    assert lists(hopping.by_window(hopping.observables["y"]))[0] == [-1, -3]


def test_walkers_that_do_not_exchange_are_not_analysed_as_if_they_did(hopping):
    with pytest.raises(InputError, match="exactly one window"):
        analysis.umbrella(hopping)


def test_without_times_samples_keep_their_order_within_a_replica(interleaved):
    assert lists(interleaved.by_window()) == [[0, 4, 2, 5], [1, 3, 6]]
    with pytest.raises(InputError, match="no walkers"):
        interleaved.by_walker()


def test_indexing_selects_replicas(interleaved):
    second = replace(interleaved, failed=3)[1]
    assert (len(interleaved), len(second), second.labels, second.failed) == (2, 1, ("b",), 2)
    assert lists(second.by_window()) == [[2, 5], []]
    assert lists(interleaved[::-1].by_window())[0] == [2, 5, 0, 4]
    assert not interleaved[:0]
    with pytest.raises(InputError, match="Window 2 has no samples"):
        analysis.umbrella(second)


def test_a_periodic_cv_is_analysed_in_the_turn_nearest_its_window(interleaved):
    periodic = replace(interleaved, coordinates=(Coordinate("dihedral", "rad", 7),))
    assert lists(series.ravel() for series in periodic._series) == [[0, -3, 2, -2], [8, 3, 6]]
    assert periodic.cv.tolist() == list(range(7))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window": [0, 1, 2, 1, 0, 0, 1]}, "window needs whole numbers from 0 to 1"),
        ({"window": [0, 1, 0.5, 1, 0, 0, 1]}, "window needs whole numbers"),
        ({"window": [0, 1]}, "there are 7 samples"),
        ({"replica": [0, 0, 2, 0, 0, 1, 0]}, "replica needs whole numbers from 0 to 1"),
        ({"walker": [-1] * 7}, "walker needs whole numbers"),
        ({"cv": [0, 1, np.nan, 3, 4, 5, 6]}, "cv of sample 2 is NaN"),
        ({"cv": np.zeros((7, 2))}, "do not match"),
        ({"center": []}, "center needs finite values"),
        ({"spring_constant": [1, 2, 3]}, "one number or shaped"),
        ({"spring_constant": -1}, "positive"),
        ({"time": [1, 2]}, "time is shaped"),
        ({"observables": {"y": [np.inf] * 7}}, "y of sample 0"),
        ({"ids": ["x"]}, "one entry for each replica"),
        ({"temperature": -3}, "above 0 K"),
    ],
)
def test_bad_input_is_named(interleaved, change, message):
    with pytest.raises(InputError, match=message):
        replace(interleaved, **change)


def test_an_umbrella_ensemble_gives_the_frames_of_its_segments():
    run = SYMMETRIC.umbrella([-1, 0, 1], 5, 2, np.random.default_rng(0))
    more = {"time": np.arange(15), "labels": ["a", "b"], "metadata": {"seed": "1"}, "failed": 1}
    windows = converted(replace(run, segments=[[0, 4], [6, 9], [12, 14]], **more))
    assert (windows.center.tolist(), len(windows)) == ([-1, 0, 1], 2)
    assert windows.by_window()[1].tolist() == run.cv[:, 6:10].ravel().tolist()
    assert windows.by_window(windows.time)[2].tolist() == [12, 13, 14] * 2
    assert (windows.labels, windows.metadata, windows.failed) == (("a", "b"), {"seed": "1"}, 1)


def test_the_windows_of_an_ensemble_with_walkers_share_their_times():
    cv, walkers = np.arange(8.0)[None], [[0, 0, 1, 0, 1, 1, 0, 1]]
    more = {"time": np.arange(8) / 2, "segments": [[1, 3], [5, 7]], "walkers": walkers}
    windows = converted(PathEnsemble(0 * cv, [0] * 4 + [1] * 4, cv, 5, kind="umbrella", **more))
    assert lists(windows.by_window(windows.time)) == [[1, 1.5, 2]] * 2
    assert lists(windows.by_walker()) == [[1, 6, 3], [5, 2, 7]]
    assert timing(windows) == (0.5, 1.5, 0.5)
