"""What the weights make of each frame: ΔF_t, its error, and how far it can be trusted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from openneq.analysis.core.results import Estimate, Mask
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import GradedFrames, make_estimate, worst
from openneq.analysis.endstate.jarzynski import (
    Tail,
    dissipated,
    exponential_average,
    kofke,
    onward,
    share_grade,
)
from openneq.analysis.paths.weights import Weights
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import frame_chunks
from openneq.errors import InputError
from openneq.findings import RELIABLE


@dataclass(frozen=True)
class Scan:
    """What one pass over the frames finds, in kT."""

    value: Array
    error: Array
    effective: Array  # how many independent paths carry each frame
    dissipation: Array  # of the recorded paths alone
    twins: Array  # the share of each frame that twins carry


@dataclass(frozen=True, eq=False, repr=False)
class Reweighting:
    """Recorded paths, then twins, and a weight for each."""

    ensemble: PathEnsemble
    weights: Weights
    twinned: PathEnsemble | None = None  # the trajectories whose twins are used
    mirror: float | None = None
    known: int | None = None  # the grade, for a step of a chain that was judged as a whole
    reflected: bool = False  # whether `twinned` is itself a mirror image of recorded pulls

    def work(self, frames: Any) -> Array:
        """W(t) of every path in kT. A twin's is W(T − t) − W(T)."""
        work = self.ensemble.work[:, frames]
        if self.twinned is not None:
            backwards = self.twinned.work[:, ::-1]
            work = np.vstack([work, backwards[:, frames] - backwards[:, :1]])
        return work / self.ensemble.kt

    def cv(self, frames: Any) -> Array:
        """z(t) of every path. A twin's is z(T − t), reflected if there is a mirror."""
        if self.twinned is None:
            return self.ensemble.cv[:, frames]
        twins = self._reflect(self.twinned.cv[:, ::-1][:, frames])
        return np.concatenate([self.ensemble.cv[:, frames], twins])

    def values(self, variable: int | str, frames: Any) -> Array:
        """Of a recorded CV by its name, or of a pulled one by its column, for every path."""
        if not isinstance(variable, str):
            return np.atleast_3d(self.cv(frames))[..., variable]
        values = self.ensemble.observables[variable][:, frames]
        if self.twinned is None:
            return values
        self.check_recorded(variable)
        return np.concatenate([values, self.twinned.observables[variable][:, ::-1][:, frames]])

    def check_recorded(self, name: str) -> None:
        """How a recorded value changes in a mirror is not known."""
        uses_mirror = self.mirror is not None or self.reflected
        if self.twinned is not None and (uses_mirror or name not in self.twinned.observables):
            which = "mirrored" if uses_mirror else "reverse"
            raise InputError(
                f"{name!r} is not known for the {which} pulls. Choose the unidirectional estimator."
            )

    def _reflect(self, cv: Array) -> Array:
        return cv if self.mirror is None else 2 * self.mirror - cv

    def shares(self, frames: Any) -> tuple[Array, Array]:
        """ΔF_t, and each path's share of the equilibrium state at t."""
        value, shares = exponential_average(self.work(frames) - self.weights.log[:, None])
        return value - np.log(len(shares)), shares

    @cached_property
    def scan(self) -> Scan:
        weights, count = self.weights, len(self.ensemble)
        base = np.exp(weights.log)[:, None]
        scan = Scan(*np.empty((5, self.ensemble.work.shape[1])))
        for frames in frame_chunks(len(scan.value), len(base)):
            value, shares = self.shares(frames)
            scan.value[frames] = value
            scan.error[frames] = weights.error(base - shares)
            scan.effective[frames] = 1 / np.einsum("nt,nt->t", shares, shares)
            scan.twins[frames] = shares[count:].sum(axis=0)
            work = self.ensemble.work[:, frames] / self.ensemble.kt
            scan.dissipation[frames] = dissipated(work.mean(axis=0), work.var(axis=0), value)
        scan.effective[:] /= weights.inefficiency
        if not self.work([0]).any():
            # By definition, not merely to rounding, which a square root would enlarge.
            scan.value[0] = scan.error[0] = scan.dissipation[0] = 0.0
            if self.twinned is self.ensemble:
                scan.value[-1] = scan.error[-1] = 0.0  # a path and its twin cancel
        return scan

    def response(self) -> Array:
        """By how much ΔF_t follows an error in the last ΔF: their covariance over its variance."""
        weights, variances = self.weights, self.scan.error**2
        response = np.linspace(0, 1, len(variances))
        if not 0 < variances[-1] < np.inf:
            return response
        last = self.shares([-1])[1]
        for frames in frame_chunks(len(response), len(weights.log)):
            of_rest = weights.error(self.shares(frames)[1] - last) ** 2
            response[frames] = (variances[frames] + variances[-1] - of_rest) / (2 * variances[-1])
        response[[0, -1]] = 0, 1  # and not merely to rounding
        return response.clip(0, 1)

    @property
    def tail(self) -> Tail:
        """Of the recorded paths at each frame."""
        return Tail(self.scan.dissipation, self.weights.samples[0].independent)

    def margins(self) -> tuple[Array, Array]:
        """How far the interval of each ΔF_t reaches below and above it."""
        scan = self.scan
        if self.twinned is None or self.weights.overlap_findings():
            below, above = self.tail.margins(scan.error)
            return self._mirrored(below), self._mirrored(above)
        margin = student(scan.effective) * scan.error * (1 + scan.error / 2)
        return margin, margin

    @cached_property
    def graded(self) -> GradedFrames:
        """How well each frame is sampled."""
        scan, overlap = self.scan, self.weights.overlap_findings()
        grades = onward(np.maximum(self.tail.grade, share_grade(scan.effective)), scan.dissipation)
        if self.twinned is not None:
            two_way = np.maximum(worst(overlap), share_grade(scan.effective))
            alone = np.maximum.accumulate(scan.twins) < 0.5
            grades = self._mirrored(np.where(alone, np.minimum(grades, two_way), two_way))
        why = "too few trajectories have the low work that decides the average"
        return GradedFrames(self.ensemble, grades, why, self.weights.faults(), overlap)

    @cached_property
    def trusted(self) -> Mask:
        if self.known is None:
            return self.graded.trusted
        return np.full(self.ensemble.work.shape[1], self.known == RELIABLE)

    def _mirrored(self, values: Any) -> Any:
        """A symmetric estimate is one number at t and at T − t, known as well as at the better."""
        return np.minimum(values, values[::-1]) if self.twinned is self.ensemble else values

    def estimate(self, frame: int) -> Estimate:
        """ΔF at one frame."""
        scan, grades, kelvin = self.scan, self.graded.grades, self.ensemble.temperature
        value, error, (below, above) = scan.value[frame], scan.error[frame], self.margins()
        on_the_way = replace(self.graded, grades=np.minimum(grades[: frame + 1], grades[frame]))
        margins = below[frame], above[frame]
        found = make_estimate(self.weights.name, value, error, margins, on_the_way.findings, kelvin)
        if self.twinned is not None:
            return found
        return replace(found, kofke_pi=float(kofke(*self.tail)[frame]))

    def twins(self) -> PathEnsemble:
        """As an ensemble that follows the forward protocol."""
        source: Any = self.twinned
        return replace(
            self.ensemble,
            work=source.work[:, ::-1] - source.work[:, -1:],
            cv=None if self.ensemble.cv is None else self._reflect(source.cv[:, ::-1]),
            observables={name: values[:, ::-1] for name, values in source.observables.items()},
            labels=source.labels,
            ids=(),
        )
