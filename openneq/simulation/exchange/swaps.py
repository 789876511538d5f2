"""Metropolis' test for swaps between neighbouring windows."""

from itertools import count

import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array
from openneq.data.window_set import WindowSet

Places = NDArray[np.intp]  # they count the windows of one trajectory after those of the last


class Swaps:
    """Among the walkers that hold these places, which swaps only permute."""

    def __init__(self, windows: WindowSet, places: Places) -> None:
        self._windows, held = windows, np.sort(places)
        self._turns = []
        for reach in _turns(windows):
            sought = held + reach[held % len(windows)]
            due = np.flatnonzero((sought != held) & np.isin(sought, held))
            ranks = np.array([due, np.searchsorted(held, sought[due])])  # shaped (2, pair)
            own = held[ranks] % len(windows)
            self._turns.append((ranks, np.array([own, own[::-1]])))

    def attempt(self, places: Places, cv: Array, sample: int, rng: np.random.Generator) -> Places:
        """The places of the walkers after the swaps that are due at this sample."""
        ranks, own_and_other = self._turns[(sample + 1) % len(self._turns)]
        pairs = np.argsort(places)[ranks]
        before, after = self._windows.reduced_energy(cv[pairs], own_and_other).sum(axis=1)
        accepted = pairs[:, rng.exponential(size=len(before)) >= after - before]
        swapped = places.copy()
        swapped[accepted] = places[accepted[::-1]]
        return swapped


def _turns(windows: WindowSet) -> NDArray[np.intp]:
    """The pairs of neighbours take turns, so that no window is in two swaps at once.

    For each turn and window, this gives how far up its partner lies, or 0.
    """
    busy: set[tuple[int, int]] = set()
    turns = [np.zeros(len(windows), np.intp) for _ in range(2)]
    for lower, upper in windows.neighbours.tolist():
        turn = next(n for n in count() if (n, lower) not in busy and (n, upper) not in busy)
        if turn == len(turns):
            turns.append(np.zeros(len(windows), np.intp))
        turns[turn][lower] = upper - lower
        busy |= {(turn, lower), (turn, upper)}
    return np.array(turns)
