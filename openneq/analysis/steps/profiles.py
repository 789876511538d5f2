"""The profile and the PMF of a multistep protocol, from the weighted paths of its steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.core.pairing import align
from openneq.analysis.core.results import Estimate, Finding, Profile
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import RELIABLE, frame_axis, make_profile, trust_ends, worst
from openneq.analysis.core.works import Seed
from openneq.analysis.paths import pmf
from openneq.analysis.paths.averages import (
    Functional,
    around_circle,
    as_functional,
    equilibrium_means,
)
from openneq.analysis.paths.reweighting import Reweighting
from openneq.analysis.paths.weights import Bidirectional, Unidirectional
from openneq.analysis.steps.totals import (
    Steps,
    multistep,
    one_way_steps,
    shared_variances,
    step_bars,
    step_pair,
)
from openneq.data.cutting import cut
from openneq.data.ensemble import Array, PathEnsemble
from openneq.errors import InputError


def stepwise(forward: PathEnsemble, reverse: PathEnsemble | None = None) -> StepwisePaths:
    """Weight the paths of a multistep protocol anew in each step, for a profile, a PMF or a mean.

    Each step starts from equilibrium, so it is treated as a pull of its own, by `unidirectional`
    or, with reverse steps, by `bidirectional`. At a frame t in step s,

        ΔF(t) = ΔF of all earlier steps + ΔF from the start of step s to t

    Parameters
    ----------
    forward : PathEnsemble
        The trajectories of a multistep protocol.
    reverse : PathEnsemble, optional
        The same steps undone, last step first, with the same number of frames in each.

    Returns
    -------
    StepwisePaths
        Call its `free_energy`, `pmf` or `equilibrium_average` method.

    Notes
    -----
    The curves are not trusted from the first poorly sampled step on, and nowhere if the holds
    between the steps were too short to reach equilibrium.

    References
    ----------
    I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012), doi:10.1021/jp300527q.

    Examples
    --------
    Each of two steps raises the free energy by exactly 1 kT, with a hold between them.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)
    >>> first, second = rng.normal(1 + 0.125, 0.5, (2, 500))
    >>> work = np.column_stack([0 * first, first, first, first + second])
    >>> pulls = PathEnsemble(work, kind="multistep", segments=[[0, 1], [2, 3]])
    >>> analysis.stepwise(pulls).free_energy().value.round(2)
    array([0.  , 0.98, 0.98, 1.96])
    """
    if not isinstance(forward, PathEnsemble) or not isinstance(reverse, PathEnsemble | None):
        raise InputError("stepwise needs multistep ensembles. For arrays, use multistep.")
    ahead = [] if forward.segments is None else [cut(forward, *ends) for ends in forward.segments]
    if reverse is None:
        steps = Steps(forward)
        legs = [Reweighting(e, Unidirectional(w)) for e, w in zip(ahead, steps.each, strict=True)]
        grades, faults = list(one_way_steps(steps)[3]), steps.findings()
        shared = np.zeros(len(legs))
    else:
        steps, undone = step_pair(forward, reverse)
        legs, bars, faults = [], step_bars(steps, undone), steps.findings() + undone.findings()
        for step, ends in enumerate(reverse.segments[::-1]):
            there, back = ahead[step], cut(reverse, *ends)
            if there.work.shape[1] != back.work.shape[1]:
                raise InputError(f"The two directions store different frames in step {step + 1}.")
            there, back = align(there, back)
            weights = Bidirectional(steps.each[step], undone.each[step])
            legs.append(Reweighting(there, weights, back))
        grades = [worst(bar.inconsistencies() + bar.overlap_findings()) for bar in bars]
        shared = shared_variances(steps, undone, bars)
    # A step is judged as a whole and among its fellows, not frame by frame.
    legs = [
        replace(leg, known=int(g))
        for leg, g in zip(legs, np.maximum.accumulate(grades), strict=True)
    ]
    return StepwisePaths(forward, legs, multistep(forward, reverse), faults, shared, grades)


@dataclass(frozen=True, eq=False, repr=False)
class StepwisePaths:
    """The paths of a multistep protocol, weighted anew in each step.

    Call `stepwise` to make one; its documentation has an example.

    Attributes
    ----------
    ensemble : PathEnsemble
        The forward trajectories.
    """

    ensemble: PathEnsemble
    _legs: list[Reweighting]
    _total: Estimate
    _faults: list[Finding]
    _shared: Array  # what each step adds to the variance beyond its own
    _step_grades: list[int]  # of each step by itself

    def __repr__(self) -> str:
        return f"<StepwisePaths: {len(self._legs)} steps of {len(self.ensemble)} trajectories>"

    def free_energy(self) -> Profile:
        """Return the free energy of the system with its trap, at every frame.

        Within a step it follows `WeightedPaths.free_energy`, and between steps it is constant.
        The last value is that of `multistep`.

        Returns
        -------
        Profile
            The free energy relative to the first frame, in kJ/mol, or in kT for an ensemble
            without a temperature. Its `x` is the trap centre, or the time or frame where no
            single centre moves.

        Examples
        --------
        Each of two steps raises the free energy by exactly 1 kT, with a hold between them.

        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> rng = np.random.default_rng(0)
        >>> first, second = rng.normal(1 + 0.125, 0.5, (2, 500))
        >>> work = np.column_stack([0 * first, first, first, first + second])
        >>> pulls = PathEnsemble(work, kind="multistep", segments=[[0, 1], [2, 3]])
        >>> profile = analysis.stepwise(pulls).free_energy()
        >>> profile.value.round(2), profile.error.round(2)
        (array([0.  , 0.98, 0.98, 1.96]), array([0.  , 0.03, 0.03, 0.03]))
        """
        value, variance, wide, bias = np.zeros((4, self.ensemble.work.shape[1]))
        factor = student(self._legs[0].weights.independent)
        steps = zip(self._legs, self.ensemble.segments, self._shared, strict=True)
        for leg, (first, last), shared in steps:
            scan = leg.scan
            if shared:  # a covariance grows in proportion to this step's own error
                share = np.minimum(scan.error / max(scan.error[-1], 1e-300), 1)
                scan = replace(scan, error=np.sqrt(scan.error**2 + shared * share))
            spread = leg.tail_variance(scan)
            own_bias = spread / 2 if leg.twinned is None else np.zeros_like(spread)
            parts = scan.value, scan.error**2, spread, own_bias
            for total, part in zip((value, variance, wide, bias), parts, strict=True):
                total[first : last + 1] += part
                total[last + 1 :] += part[-1]
        error = np.sqrt(variance)
        return make_profile(
            self._total.estimator,
            frame_axis(self.ensemble),
            value,
            error,
            (factor * np.sqrt(wide) + bias, factor * error),
            np.maximum(self._grades, worst(self._faults)) == RELIABLE,
            self._findings,
            self.ensemble.temperature,
        )

    def pmf(
        self,
        bins: int | ArrayLike = 50,
        *,
        coordinate: int | str = 0,
        remove_radial: bool = False,
        method: str | None = None,
        rng: Seed = 0,
    ) -> Profile:
        """Return the potential of mean force (PMF) along the CV, with the trap removed.

        The frames of all steps are combined by the formula of `WeightedPaths.pmf`.

        Parameters
        ----------
        bins : int or array_like, default 50
            The number of bins over the sampled range, or their edges. Edges are an OpenMM
            quantity, or plain numbers in the CV's unit, nm or rad.
        coordinate : int or str, default 0
            The name of a recorded CV, or of a pulled one its name or its number, counted from 0.
            Two pulled CVs of one name are told apart as in "projection 1" and "projection 2".
        remove_radial : bool, default False
            Whether to take out the term −2 kT ln r that the PMF of a distance holds.
        method : {"hummer-szabo", "stiff-spring", "wham"}, optional
            The default is Hummer–Szabo, or the stiff-spring approximation if the frames lie too
            far apart for it. "wham" assumes equilibrium at every frame, so it is at best doubtful.
        rng : int or numpy.random.Generator, default 0
            The seed of the bootstrap over whole pulls that gives the errors.

        Returns
        -------
        Profile
            The PMF at the bin centres, in kJ/mol, or in kT for an ensemble without a temperature.
            It is 0 at its lowest trusted bin, and NaN in a bin without samples. Its `replicas`
            are the bootstrap samples, shaped (sample, bin).

        References
        ----------
        G. Hummer and A. Szabo, "Free energy reconstruction from nonequilibrium single-molecule
        pulling experiments", Proc. Natl. Acad. Sci. USA 98, 3658 (2001),
        doi:10.1073/pnas.071034098.

        Examples
        --------
        A trap with k = 50 jumps in ten steps up the slope U = 2z, so the PMF rises by exactly
        0.5 kT from each bin to the next. Each step has a frame before and after its jump.

        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> rng = np.random.default_rng(0)
        >>> knots = np.linspace(0, 1, 11)
        >>> center = knots.repeat(2)[1:-1]
        >>> cv = rng.normal(knots[:-1] - 2 / 50, 50**-0.5, (500, 10)).repeat(2, axis=1)
        >>> work = (50 * np.diff(center, prepend=0) * (center - 0.05 - cv)).cumsum(axis=1)
        >>> steps = np.arange(20).reshape(10, 2)
        >>> pulls = PathEnsemble(work, center, cv, 50, kind="multistep", segments=steps)
        >>> analysis.stepwise(pulls).pmf([0, 0.25, 0.5, 0.75]).value.round(1)
        array([0. , 0.4, 1. ])
        """
        found = pmf.of_pulls(
            self._legs, bins, coordinate, remove_radial, method, rng, self._findings
        )
        return replace(found, trusted=found.trusted & (worst(self._faults) == RELIABLE))

    def surface(
        self, first: int | str, second: int | str, bins: int | ArrayLike = 25, *, rng: Seed = 0
    ) -> Surface:
        """Return the PMF over two CVs, each of which was pulled or recorded.

        Parameters
        ----------
        first, second : int or str
            The name of a recorded or a pulled CV, or the number of a pulled one, counted from 0.
        bins : int or array_like, default 25
            The number of bins along each CV, or a pair with a number or the edges for each.
        rng : int or numpy.random.Generator, default 0
            The seed of the bootstrap over whole pulls that gives the errors.

        Returns
        -------
        Surface
            In kJ/mol, or in kT for data without a temperature. It is NaN where no sample lies.

        Examples
        --------
        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> cv, y = np.random.default_rng(0).normal(0, 0.1, (2, 200, 4))
        >>> center, steps = np.array([0, 0.1, 0.1, 0.2]), [[0, 1], [2, 3]]
        >>> more = {"kind": "multistep", "segments": steps, "observables": {"y": y}}
        >>> pulls = PathEnsemble(0 * cv, center, center + cv, 100, **more)
        >>> analysis.stepwise(pulls).surface(0, "y", (8, 5)).value.shape
        (8, 5)
        """
        found = pmf.over_any_cvs(self._legs, [first, second], bins, False, rng, self._findings)
        assert isinstance(found, Surface)
        return replace(found, trusted=found.trusted & (worst(self._faults) == RELIABLE))

    def equilibrium_average(self, observable: str | Functional = "cv") -> Profile:
        """Return the mean that an observable would have at equilibrium in each frame's trap.

        Within a step it follows `WeightedPaths.equilibrium_average`, with the work counted from
        the end of the hold before. The frames of a hold have the mean at that end.

        Parameters
        ----------
        observable : str or callable, default "cv"
            "cv", the name of a recorded observable, or a function that takes a `PathEnsemble`
            and returns an array shaped (trajectory, frame). It is called for each step alone.

        Returns
        -------
        Profile
            The mean against the trap centre, in the observable's unit. A step that is poorly
            sampled is not trusted, and does no harm to the others.

        Examples
        --------
        A trap with k = 50 jumps in ten steps up the slope U = 2z, where a particle sits on
        average 0.04 behind it.

        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> rng = np.random.default_rng(0)
        >>> knots = np.linspace(0, 1, 11)
        >>> center = knots.repeat(2)[1:-1]
        >>> cv = rng.normal(knots[:-1] - 2 / 50, 50**-0.5, (500, 10)).repeat(2, axis=1)
        >>> work = (50 * np.diff(center, prepend=0) * (center - 0.05 - cv)).cumsum(axis=1)
        >>> steps = np.arange(20).reshape(10, 2)
        >>> pulls = PathEnsemble(work, center, cv, 50, kind="multistep", segments=steps)
        >>> mean = analysis.stepwise(pulls).equilibrium_average("cv")
        >>> round(float(np.mean(mean.value - mean.x)), 2)
        -0.04
        """
        functional, meaning = as_functional(observable, self.ensemble, self._legs[0])
        numbers = np.empty((3, self.ensemble.work.shape[1]))
        grades, hold = np.zeros(numbers.shape[1], dtype=int), 0
        steps = zip(self._legs, self.ensemble.segments, self._step_grades, strict=True)
        for leg, (first, last), grade in steps:
            own = equilibrium_means(leg, functional, meaning.period)
            numbers[:, hold:first] = own[:, :1]
            numbers[:, first : last + 1] = own
            numbers[:, last + 1 :] = own[:, -1:]
            grades[first + 1 :] = grade
            grades[hold : first + 1] = RELIABLE
            hold = last + 1
        mean, error, margin = numbers
        axis = frame_axis(self.ensemble)
        found = make_profile(
            self._total.estimator,
            axis,
            mean,
            error,
            margin,
            np.maximum(grades, worst(self._faults)) == RELIABLE,
            self._faults + trust_ends(grades, axis, "a step is poorly sampled", self._faults),
            self.ensemble.temperature,
            meaning.name,
            meaning.unit,
        )
        return around_circle(found, meaning.period)

    @cached_property
    def _grades(self) -> np.ndarray:
        grades = np.zeros(self.ensemble.work.shape[1], dtype=int)
        for leg, (first, _) in zip(self._legs, self.ensemble.segments, strict=True):
            grades[first + 1 :] = leg.grades[-1]
        return grades

    @cached_property
    def _findings(self) -> list[Finding]:
        reach = trust_ends(
            self._grades, frame_axis(self.ensemble), "a step is poorly sampled", self._faults
        )
        return list(self._total.findings) + reach
