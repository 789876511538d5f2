"""From errors to 95 % intervals, and from a bootstrap to the error of whatever follows from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax, stdtridf, stdtrit

from openneq.data.ensemble import Array

NORMAL = 1.96  # standard errors in half a 95 % interval, for a known variance


def student_t(freedom: Any) -> Any:
    """How many standard errors make half a 95 % interval, for these degrees of freedom."""
    return stdtrit(freedom, 0.975)


def student(samples: Any) -> Any:
    """The same for so many independent samples."""
    return student_t(freedom_of(samples))


def freedom_of(samples: Any) -> Any:
    """The degrees of freedom of an error from so many independent samples."""
    return np.maximum(samples - 1.0, 1)


def freedom_for(quantile: Any) -> Any:
    """The degrees of freedom at which half a 95 % interval has so many standard errors."""
    return stdtridf(0.975, np.maximum(quantile, NORMAL))


def bessel(samples: Any) -> Any:
    """The factor that a standard error lacks when its variance had the divisor N."""
    return np.sqrt(samples / np.maximum(samples - 1.0, 0.5))


def skew_allowance(error: Any) -> Any:
    """The factor on the margin of a logarithm, such as a free energy, whose scatter is skewed."""
    return 1 + np.minimum(error, 2) / 2


def consistent_error(error: Any, below: Any, above: Any, share: float = 0.5) -> Any:
    """At least this share of the error that the interval implies.

    A sample's own scatter misses what the interval allows for, such as an unsampled tail.
    """
    return np.fmax(error, share * (below + above) / (2 * NORMAL))


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A number or a curve, with its bootstrap samples and the degrees of freedom of their scatter.

    `samples` has one more axis than `value`, at the front. `freedom` is one number, or one for
    each point. Where the data give no error, the samples are NaN, and so is all that follows.
    """

    value: Array
    samples: Array
    freedom: Any

    @property
    def error(self) -> Array:
        return np.asarray(self.samples.std(axis=0, ddof=1))

    @property
    def margin(self) -> Array:
        """Half the 95 % interval."""
        return np.asarray(student_t(self.freedom) * self.error)

    def __getitem__(self, points: Any) -> Bootstrap:
        freedom = np.broadcast_to(self.freedom, self.value.shape)
        return Bootstrap(self.value[points], self.samples[:, points], freedom[points])

    def map(self, function: Callable[..., Array], *others: Bootstrap) -> Bootstrap:
        """What follows from this and from independent others, which have as many samples.

        The function works along the last axis of its arguments. Its result has the fewest degrees
        of freedom of any point, so take `carried_by` first where only some points count.
        """
        parts = self, *others
        return Bootstrap(
            np.asarray(function(*(part.value for part in parts))),
            function(*(part.samples for part in parts)),
            min(np.min(part.freedom) for part in parts),
        )

    def weighted_sum(self, weights: Array) -> Bootstrap:
        return self.map(lambda curve: curve @ weights)

    def carried_by(self, log_terms: Array) -> Bootstrap:
        """A free energy, with the degrees of freedom of a sum over its points of exp(`log_terms`).

        The interval of the sum has as many errors as those of its terms, weighted by their size.
        """
        error = self.error
        known = np.isfinite(log_terms) & (error > 0)
        if not known.any():
            return replace(self, freedom=np.inf)
        quantiles = (student_t(self.freedom) * skew_allowance(error))[known]
        quantiles = np.minimum(quantiles, 2 * NORMAL)  # as in `consistent_error`
        return replace(self, freedom=freedom_for(softmax(log_terms[known]) @ quantiles))

    def widened_to(self, freedom: float) -> Bootstrap:
        """With other degrees of freedom, and samples so spread that no interval gets narrower."""
        factor = np.maximum(student_t(self.freedom) / student_t(freedom), 1)
        return Bootstrap(self.value, self.value + (self.samples - self.value) * factor, freedom)

    def redrawn(self, count: int, rng: np.random.Generator) -> Bootstrap:
        """With so many samples in a random order, to be paired with those of another."""
        return replace(self, samples=self.samples[rng.permutation(count) % len(self.samples)])


def rise_weights(x: Array, width: float) -> Array:
    """The weights that give how far a fitted line rises over bins of this width at `x`."""
    offset = x - x.mean()
    return np.asarray(offset * (np.ptp(x) + width) / max(offset @ offset, 1e-300))
