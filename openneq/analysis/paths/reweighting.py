"""What the weights make of each frame: ΔF_t, its error, and how far it can be trusted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from openneq.analysis.core.results import Estimate, Finding, Profile
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import (
    RELIABLE,
    frame_axis,
    make_estimate,
    make_profile,
    trust_ends,
    worst,
)
from openneq.analysis.endstate.jarzynski import (
    dissipated,
    exponential_average,
    kofke,
    one_way_margins,
    onward,
    share_grade,
    tail_grade,
    tail_variance,
)
from openneq.analysis.paths.weights import Weights
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import frame_chunks
from openneq.errors import InputError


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

    def recorded(self, name: str, frames: Any) -> Array:
        """A recorded value of every path."""
        values = self.ensemble.observables[name][:, frames]
        if self.twinned is None:
            return values
        self.check_recorded(name)
        return np.concatenate([values, self.twinned.observables[name][:, ::-1][:, frames]])

    def values(self, variable: int | str, frames: Any) -> Array:
        """Of a recorded CV by its name, or of a pulled one by its column."""
        if isinstance(variable, str):
            return self.recorded(variable, frames)
        return np.atleast_3d(self.cv(frames))[..., variable]

    @property
    def uses_mirror(self) -> bool:
        return self.mirror is not None or self.reflected

    def check_recorded(self, name: str) -> None:
        """How a recorded value changes in a mirror is not known."""
        if self.twinned is not None and (self.uses_mirror or name not in self.twinned.observables):
            which = "mirrored" if self.uses_mirror else "reverse"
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
        if self.twinned is self.ensemble and not self.work([0]).any():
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

    def margins(self, scan: Scan) -> tuple[Array, Array]:
        count = self.weights.samples[0].independent
        one_way = one_way_margins(scan.error, scan.dissipation, count)
        if self.twinned is None or self.weights.overlap_findings():
            return self._mirrored(one_way[0]), self._mirrored(one_way[1])
        margin = student(scan.effective) * scan.error * (1 + scan.error / 2)
        return margin, margin

    def tail_variance(self, scan: Scan) -> Array:
        """The variance of ΔF_t, allowing for the low works that one direction may have missed."""
        if self.twinned is not None:
            return scan.error**2
        return np.maximum(scan.error**2, tail_variance(scan.dissipation, self.weights.independent))

    @cached_property
    def grades(self) -> Any:
        """How well each frame is sampled."""
        scan, weights = self.scan, self.weights
        if self.known is not None:
            return np.full(len(scan.value), self.known)
        tail = tail_grade(scan.dissipation, weights.samples[0].independent)
        one_way = onward(np.maximum(tail, share_grade(scan.effective)), scan.dissipation)
        if self.twinned is None:
            return one_way
        two_way = np.maximum(worst(weights.overlap_findings()), share_grade(scan.effective))
        alone = np.maximum.accumulate(scan.twins) < 0.5
        grades = np.where(alone, np.minimum(one_way, two_way), two_way)
        return self._mirrored(grades)

    def _mirrored(self, values: Any) -> Any:
        """A symmetric estimate is one number at t and at T − t, known as well as at the better."""
        return np.minimum(values, values[::-1]) if self.twinned is self.ensemble else values

    def findings(self, grades: Any) -> list[Finding]:
        why = "too few trajectories have the low work that decides the average"
        faults = self.weights.faults()
        found = trust_ends(grades, frame_axis(self.ensemble), why, faults)
        overlap = self.weights.overlap_findings() if found else []
        return faults + overlap + found

    @cached_property
    def trusted(self) -> Any:
        faults = self.weights.faults() if self.known is None else []
        return np.maximum(self.grades, worst(faults)) == RELIABLE

    def profile(
        self, value: Array, error: Array, margins: Any, name: str, unit: str | None = None
    ) -> Profile:
        return make_profile(
            self.weights.name,
            frame_axis(self.ensemble),
            value,
            error,
            margins,
            self.trusted,
            self.findings(self.grades),
            self.ensemble.temperature,
            name,
            unit,
        )

    def estimate(self, frame: int) -> Estimate:
        """ΔF at one frame."""
        scan, grades = self.scan, np.minimum(self.grades[: frame + 1], self.grades[frame])
        found = make_estimate(
            self.weights.name,
            scan.value[frame],
            scan.error[frame],
            tuple(margin[frame] for margin in self.margins(scan)),
            self.findings(grades),
            self.ensemble.temperature,
        )
        if self.twinned is not None:
            return found
        reach = kofke(scan.dissipation[frame], self.weights.independent)
        return replace(found, kofke_pi=float(reach))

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
