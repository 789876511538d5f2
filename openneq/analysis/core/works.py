"""The total works of one direction, in kT, and what is known about how they were sampled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.checks.holds import hold_findings
from openneq.analysis.checks.independence import independence
from openneq.analysis.checks.premises import check_premises
from openneq.analysis.core.pairing import check_pair
from openneq.analysis.core.verdicts import finding, grade
from openneq.data.arrays import as_floats
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import refuse_windows
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding

WorkLike = ArrayLike | PathEnsemble
Seed = int | np.random.Generator
_LARGEST = 1e30  # kT; higher powers of the work must not overflow


@dataclass(frozen=True, eq=False)
class Works:
    values: Array
    inefficiency: float = 1.0
    temperature: float | None = None
    direction: str = ""  # "forward ", "reverse ", or empty where there is only one
    faults: tuple[Finding, ...] = ()  # known from more than the totals

    def __len__(self) -> int:
        return len(self.values)

    @property
    def independent(self) -> float:
        return len(self) / self.inefficiency

    @cached_property
    def mean(self) -> float:
        return float(self.values.mean())

    @cached_property
    def variance(self) -> float:
        """With divisor N."""
        deviation = self.values - self.mean
        return float(deviation @ deviation) / len(self)

    def error(self, variance: Any) -> Any:
        """The standard error for a variance that assumed independent trajectories."""
        error = np.sqrt(np.maximum(variance, 0) * self.inefficiency)
        return error if len(self) > 1 else error + np.inf

    def error_of_shares(self, shares: Array) -> Any:
        """Of the logarithm of a sum, from each trajectory's share of it along the first axis."""
        deviation = shares - 1 / len(self)
        return self.error(np.vecdot(deviation.T, deviation.T))

    def findings(self) -> list[Finding]:
        """What is wrong with the sample, whichever estimator is used."""
        count, pulls = len(self), f"{self.direction}trajectories"
        if count == 1:
            reason = f"A single {self.direction}trajectory gives no error bar."
            found = [Finding(UNRELIABLE, "few-samples", reason)]
        else:
            few = f"Only {self.independent:.0f} independent {pulls} are too few for an error bar."
            found = finding(grade(self.independent, 10, 4), "few-samples", few)
        if count > 1 and self.values.min() == self.values.max() != 0:
            reason = f"All {pulls} have the same work. Are they copies?"
            found.append(Finding(DOUBTFUL, "identical-work", reason))
        return [*found, *self.faults]

    def with_faults(self, faults: Sequence[Finding]) -> Works:
        return replace(self, faults=(*self.faults, *faults))

    def resample(self, rng: np.random.Generator, resamples: int) -> Array:
        """How often each trajectory is drawn in each bootstrap sample, whatever their order."""
        count = len(self)
        order = np.argsort(self.values, kind="stable")
        counts = np.empty((resamples, count))
        for resample in counts:
            resample[order] = np.bincount(rng.integers(count, size=count), minlength=count)
        return counts


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"The seed must be a whole number of 0 or more, not {rng!r}.") from None


def resample_count(trajectories: int) -> int:
    """200 bootstrap samples, and down to 50 for samples so large that memory counts."""
    return int(np.clip(10_000_000 // trajectories, 50, 200))


def as_works(
    work: WorkLike, direction: str = "", premises: Sequence[Finding] | None = None
) -> Works:
    """An ensemble's total works, or an array of them in kT. Every estimator starts here.

    `premises` are the findings of `check_premises`, for a caller that checks a pair as one.
    """
    refuse_windows(work)
    if not isinstance(work, PathEnsemble):
        values = as_array(work, direction, 1)
        factor, faults = independence(values, None, direction)
        return Works(values, factor, None, direction, tuple(faults))
    if not len(work):
        failed = f": all {work.failed} blew up" if work.failed else ""
        raise InputError(f"There is no finished {direction}trajectory to analyse{failed}.")
    values = as_array(work.total_work / work.kt, direction, 1)
    factor, faults = independence(values, work, direction)
    faults += check_premises(work) if premises is None else premises
    return Works(values, factor, work.temperature, direction, tuple(faults))


def as_pair(forward: WorkLike, reverse: WorkLike) -> tuple[Works, Works]:
    """Both directions, checked to be each other's reverse. A broken premise spoils both."""
    there, back = as_works(forward, "forward ", ()), as_works(reverse, "reverse ", ())
    faults = pair_premises(forward, reverse)
    if isinstance(forward, PathEnsemble) and forward.kind == "multistep":
        # Reverse steps may have no holds.
        faults += hold_findings(step_works(forward), forward, there.inefficiency)
    return there.with_faults(faults), back.with_faults(faults)


def pair_premises(forward: WorkLike, reverse: WorkLike) -> list[Finding]:
    """The broken premises of both directions. Any that are not each other's reverse are refused."""
    pulls = [side for side in (forward, reverse) if isinstance(side, PathEnsemble)]
    if len(pulls) == 2:
        check_pair(*pulls)
    elif pulls and pulls[0].temperature is not None:
        raise InputError(
            "One direction is an ensemble in kJ/mol and the other an array, which is taken to be "
            "in kT. Give two ensembles or two arrays."
        )
    return check_premises(*pulls) if pulls else []


def step_works(ensemble: PathEnsemble) -> Array:
    """Return the work done in each step of a multistep protocol.

    The work of a step is W at its last frame minus W at its first.

    Parameters
    ----------
    ensemble : PathEnsemble
        The trajectories of a multistep protocol.

    Returns
    -------
    ndarray
        The work in kT, shaped (trajectory, step). The steps are in the order in which they were
        run, so reverse the columns of a reverse ensemble before passing them to `multistep`.

    Examples
    --------
    One trajectory of two steps, with a hold between its second and third frames:

    >>> from openneq import PathEnsemble, analysis
    >>> pulls = PathEnsemble([[0, 1, 1, 4]], kind="multistep", segments=[[0, 1], [2, 3]])
    >>> analysis.step_works(pulls)
    array([[1., 3.]])
    """
    if not isinstance(ensemble, PathEnsemble) or ensemble.kind != "multistep":
        raise InputError("Only a multistep ensemble has steps.")
    first, last = ensemble.segments.T
    return np.asarray(ensemble.work[:, last] - ensemble.work[:, first]) / ensemble.kt


def as_array(work: Any, direction: str, dimensions: int) -> Array:
    refuse_windows(work)
    name = f"{direction}work"
    if hasattr(work, "value_in_unit") or hasattr(work, "magnitude"):
        raise InputError(f"The {name} must be plain numbers in kT, or a PathEnsemble.")
    values = as_floats(work, f"The {name}")
    if values.ndim != dimensions or not values.size:
        shape = "one total for each trajectory" if dimensions == 1 else "shaped (trajectory, step)"
        raise InputError(f"The {name} must be {shape}, but its shape is {values.shape}.")
    if not -_LARGEST < values.min() <= values.max() < _LARGEST:
        place = tuple(np.argwhere(~(np.abs(values) < _LARGEST))[0])
        raise InputError(
            f"The {name} of trajectory {place[0]} is {values[place]:g}: NaN, infinite or absurd."
        )
    return values
