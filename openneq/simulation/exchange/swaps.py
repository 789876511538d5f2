"""Metropolis' test for swaps between neighbouring windows."""

from itertools import count

import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array
from openneq.data.window_set import WindowSet

Places = NDArray[np.intp]  # they count the windows of one trajectory after those of the last


class Swaps:
    """The pairs of neighbours take turns, so that no window is in two swaps at once."""

    def __init__(self, windows: WindowSet) -> None:
        self._windows, self._turns = windows, _turns(windows)

    def attempt(self, places: Places, cv: Array, sample: int, rng: np.random.Generator) -> Places:
        """The places of these walkers after the swaps that are due between them."""
        windows, turn = self._windows, self._turns[(sample + 1) % len(self._turns)]
        order = np.argsort(places)
        held = places[order]
        sought = held + turn[held % len(windows)]
        partner = np.minimum(np.searchsorted(held, sought), len(held) - 1)
        due = (sought != held) & (held[partner] == sought)
        lower, upper = order[due], order[partner[due]]
        swapped = places.copy()
        swapped[lower], swapped[upper] = places[upper], places[lower]
        rise = windows.reduced_energy(cv, swapped % len(windows))
        rise -= windows.reduced_energy(cv, places % len(windows))
        refused = rng.exponential(size=len(lower)) < rise[lower] + rise[upper]
        for side in (lower[refused], upper[refused]):
            swapped[side] = places[side]
        return swapped


def _turns(windows: WindowSet) -> NDArray[np.intp]:
    """For each turn and window, how far up its partner lies, or 0. Two turns serve for a row."""
    busy: set[tuple[int, int]] = set()
    turns = [np.zeros(len(windows), np.intp) for _ in range(2)]
    for lower, upper in windows.neighbours.tolist():
        turn = next(n for n in count() if (n, lower) not in busy and (n, upper) not in busy)
        if turn == len(turns):
            turns.append(np.zeros(len(windows), np.intp))
        turns[turn][lower] = upper - lower
        busy |= {(turn, lower), (turn, upper)}
    return np.array(turns)
