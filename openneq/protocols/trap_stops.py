"""The stops of a trap, worked out from their numbers, since a long pull has too many to store.

Between two stops the trap dwells at the centre of the interval's middle. At a stop it passes
through that moment's nominal centre. Traps are shaped (stop, 2, CV): centres, then springs.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array
from openneq.protocols.schedule import Schedule

Indices = NDArray[np.int64]

_MOST_STORED, _BLOCK = 100_000, 4096


class TrapStops:
    """The stops of a schedule whose legs take `lengths` steps and have `dwells` intervals."""

    def __init__(
        self, schedule: Schedule, springs: Array, lengths: Sequence[int], dwells: Sequence[int]
    ) -> None:
        legs, self._smooth = schedule._legs, schedule.smooth
        self._lengths, self._dwells = np.array(lengths), np.array(dwells)
        self._starts = np.array([[leg.start, springs * leg.scale[0]] for leg in legs])
        self._ends = np.array([[leg.end, springs * leg.scale[1]] for leg in legs])
        self._knot_steps, self.knots = np.cumsum([0, *lengths]), np.cumsum([0, *dwells])

    def __len__(self) -> int:
        return int(self.knots[-1]) + 1

    def steps(self, stops: Indices) -> Indices:
        leg, place = self._locate(stops)
        return self._knot_steps[leg] + boundaries(self._lengths[leg], self._dwells[leg], place)

    def nominal(self, stops: Indices) -> Array:
        leg, place = self._locate(stops)
        return self._trap(leg, self._fraction(leg, place))

    def dwell(self, stops: Indices) -> Array:
        """On the way to each stop, and one past the last for the rest that follows."""
        leg, place = self._locate(stops)
        return self._trap(leg, (self._fraction(leg, place) + self._fraction(leg, place - 1)) / 2)

    def midway(self, stops: Indices) -> Array:
        """The trap whose force is the mean of those before and after each stop's step."""
        steps = self.steps(stops)
        knot = np.searchsorted(self._knot_steps, steps)  # a jump has several stops at one step
        earliest = np.where(self._knot_steps[knot] == steps, self.knots[knot], stops)
        old, new = self.dwell(earliest), self.dwell(stops + 1)
        springs = old[:, 1] + new[:, 1]
        share = np.divide(new[:, 1], springs, out=np.full_like(springs, 0.5), where=springs > 0)
        return np.stack([old[:, 0] + share * (new[:, 0] - old[:, 0]), springs / 2], axis=1)

    def spread(self, intervals: Sequence[int]) -> Indices:
        """The stops that cut each leg into so many near-equal intervals."""
        cuts = [
            first + boundaries(count, parts, np.arange(1, parts + 1))
            for first, count, parts in zip(self.knots[:-1], self._dwells, intervals, strict=True)
        ]
        return np.concatenate([[0], *cuts])

    def _locate(self, stops: Indices) -> tuple[Indices, Indices]:
        """The leg that leads to each stop, and the stop's place in it."""
        leg = np.searchsorted(self.knots[1:-1], stops)
        return leg, stops - self.knots[leg]

    def _fraction(self, leg: Indices, place: Indices) -> Array:
        length, dwells = self._lengths[leg], self._dwells[leg]
        place = place.clip(0, dwells)
        return np.where(length, boundaries(length, dwells, place) / np.maximum(length, 1), place)

    def _trap(self, leg: Indices, fraction: Array) -> Array:
        s = ((1 - np.cos(np.pi * fraction)) / 2 if self._smooth else fraction)[:, None, None]
        a, b = self._starts[leg], self._ends[leg]
        return np.where(s == 1, b, a + s * (b - a))  # exact at both ends, and where they are equal


class Column:
    """Stands in for an array with a row for each stop, of which it keeps only one block."""

    def __init__(self, rows_at: Callable[[Indices], NDArray[Any]], length: int) -> None:
        self._rows_at, self._stops = rows_at, range(length)
        self._block_number, self._block = -1, np.empty(0)

    def __len__(self) -> int:
        return len(self._stops)

    def __getitem__(self, which: int | slice | Indices) -> NDArray[Any]:
        if isinstance(which, np.ndarray):
            return self._rows_at(which)
        if isinstance(which, slice):
            return self._rows_at(np.arange(*which.indices(len(self))))
        number, place = divmod(self._stops[which], _BLOCK)
        if number != self._block_number:
            self._block_number, self._block = number, self[number * _BLOCK : (number + 1) * _BLOCK]
        return self._block[place]


def column(rows_at: Callable[[Indices], NDArray[Any]], length: int) -> NDArray[Any] | Column:
    """A real array where that is small, as it is quicker to read."""
    return rows_at(np.arange(length)) if length <= _MOST_STORED else Column(rows_at, length)


def pieces(total: int, wanted: int) -> int:
    """About `wanted`, but a number into which `total` can be cut alike from both ends."""
    parts = max(1, min(wanted, total))
    return parts + 1 if total % 2 and not parts % 2 else parts


def boundaries(total: Indices | int, parts: Indices | int, places: Indices) -> Indices:
    """Where these cuts fall when `total` is cut into near-equal `parts`, as a palindrome."""
    inward = np.minimum(places, parts - places)
    each, over = np.divmod(total, parts)
    offset = inward * each + (2 * inward * over + parts) // (2 * parts)
    return np.where(inward == places, offset, total - offset)
