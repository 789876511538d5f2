import numpy as np
import pytest

from openneq.data.window_set import WindowSet

# A length and an angle, with another spring in each window.
WINDOWS = WindowSet(
    center=np.array([[0.0, 3.0], [1.0, 3.0], [3.0, 4.0]]),
    spring=np.array([[2.0, 10.0], [4.0, 10.0], [1.0, 20.0]]),
    periods=(None, 2 * np.pi),
)


def test_reduced_energies_go_the_short_way_round():
    cv = np.array([[2.0, 3.5 - 2 * np.pi], [0.0, 3.0]])
    by_hand = np.array([[4 + 1.25, 2 + 1.25, 0.5 + 2.5], [0, 2, 4.5 + 10]])
    assert WINDOWS.reduced_energies(cv) == pytest.approx(by_hand)
    assert WINDOWS.reduced_energy(cv, [2, 1]) == pytest.approx([3, 2])


def test_neighbours_are_as_far_apart_as_the_softer_trap_says():
    assert WINDOWS.neighbours.tolist() == [[0, 1], [1, 2]]
    assert WINDOWS.spacing() == pytest.approx([2**0.5, 14**0.5])
