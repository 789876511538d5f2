"""`WindowSet`: the states of umbrella windows, as swaps, seeding and MBAR all see them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array
from openneq.data.periods import nearest_image


@dataclass(frozen=True, eq=False)
class WindowSet:
    """Harmonic traps, each with the reduced energy u(z) = Σ ½k(z − λ)² in kT."""

    center: Array  # λ, shaped (window, CV)
    spring: Array  # k in kT for each unit of the CV squared, shaped likewise
    periods: tuple[float | None, ...]  # of each CV

    def __len__(self) -> int:
        return len(self.center)

    def __getitem__(self, windows: Any) -> Self:
        return replace(self, center=self.center[windows], spring=self.spring[windows])

    @property
    def neighbours(self) -> NDArray[np.intp]:
        """The pairs of windows that lie side by side, shaped (pair, 2), the lower one first."""
        return np.arange(len(self) - 1)[:, None] + np.arange(2)

    def spacing(self) -> Array:
        """How many widths of the softer trap lie between each pair of neighbours."""
        lower, upper = self.neighbours.T
        spring = np.minimum(self.spring[lower], self.spring[upper])
        return np.sqrt((spring * (self.center[upper] - self.center[lower]) ** 2).sum(axis=1))

    def stretch(self, cv: Array, window: Any) -> Array:
        """z − λ, the short way round. `cv` is shaped (..., CV), and `window` broadcasts with it."""
        return np.stack(list(self._stretches(cv, window)), axis=-1)

    def reduced_energy(self, cv: Array, window: Any) -> Array:
        """u of each value of the CVs in the window that is given for it."""
        terms = list(self._stretches(cv, window))
        for column, term in enumerate(terms):  # in place, as these are the largest arrays of MBAR
            term *= term
            term *= self.spring[window, column] / 2
        return sum(terms[1:], terms[0])

    def reduced_energies(self, cv: Array) -> Array:
        """u in every window, shaped (sample, window). `cv` is shaped (sample,) or (sample, CV)."""
        return self.reduced_energy(cv.reshape(len(cv), 1, len(self.periods)), slice(None))

    def _stretches(self, cv: Array, window: Any) -> Iterator[Array]:
        for column, period in enumerate(self.periods):
            yield np.asarray(nearest_image(cv[..., column] - self.center[window, column], period))
