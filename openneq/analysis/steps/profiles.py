"""The profile and the PMF of a multistep protocol, from the weighted paths of its steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from openneq.analysis.core.pairing import align
from openneq.analysis.core.results import Profile
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import GradedFrames
from openneq.analysis.paths import averages
from openneq.analysis.paths.averages import Functional
from openneq.analysis.paths.pmf import PathsWithPmf
from openneq.analysis.paths.reweighting import Reweighting
from openneq.analysis.paths.weights import Bidirectional, Unidirectional
from openneq.analysis.steps.totals import Steps, StepSum, step_pair, sum_of_averages, sum_of_bars
from openneq.data.cutting import cut
from openneq.data.ensemble import PathEnsemble
from openneq.errors import InputError
from openneq.findings import RELIABLE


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
        total = sum_of_averages(steps)
    else:
        steps, undone = step_pair(forward, reverse)
        legs, total = [], sum_of_bars(steps, undone)
        for step, ends in enumerate(reverse.segments[::-1]):
            there, back = ahead[step], cut(reverse, *ends)
            if there.work.shape[1] != back.work.shape[1]:
                raise InputError(f"The two directions store different frames in step {step + 1}.")
            there, back = align(there, back)
            weights = Bidirectional(steps.each[step], undone.each[step])
            legs.append(Reweighting(there, weights, back))
    # A step is judged as a whole and among its fellows, not frame by frame.
    so_far = np.maximum.accumulate(total.grades)
    legs = [replace(leg, known=int(grade)) for leg, grade in zip(legs, so_far, strict=True)]
    return StepwisePaths(forward, legs, total)


@dataclass(frozen=True, eq=False, repr=False)
class StepwisePaths(PathsWithPmf):
    """The paths of a multistep protocol, weighted anew in each step.

    Call `stepwise` to make one. Its PMF combines the frames of all steps, by the same formula as
    that of an ordinary pull.

    Attributes
    ----------
    ensemble : PathEnsemble
        The forward trajectories.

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
    >>> from dataclasses import replace
    >>> pulls = replace(pulls, observables={"y": rng.normal(0, 0.1, cv.shape)})
    >>> analysis.stepwise(pulls).surface(0, "y", (8, 5)).value.shape
    (8, 5)
    """

    ensemble: PathEnsemble
    _legs: list[Reweighting]
    _total: StepSum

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
        steps = zip(self._legs, self.ensemble.segments, self._total.shared, strict=True)
        for leg, (first, last), shared in steps:
            error = leg.scan.error
            if shared:  # a covariance grows in proportion to this step's own error
                error = np.sqrt(error**2 + shared * np.minimum(error / max(error[-1], 1e-300), 1))
            spread, own_bias = error**2, np.zeros_like(error)
            if leg.twinned is None:  # one direction may have missed the low works
                spread = leg.tail.variance(spread)
                own_bias = spread / 2
            parts = leg.scan.value, error**2, spread, own_bias
            for total, part in zip((value, variance, wide, bias), parts, strict=True):
                total[first : last + 1] += part
                total[last + 1 :] += part[-1]
        error = np.sqrt(variance)
        margins = factor * np.sqrt(wide) + bias, factor * error
        return self._graded.profile(self._total.estimate.estimator, value, error, margins)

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
        functional, meaning = averages.as_functional(observable, self.ensemble, self._legs[0])
        numbers = np.empty((3, self.ensemble.work.shape[1]))
        grades, hold = np.zeros(numbers.shape[1], dtype=int), 0
        steps = zip(self._legs, self.ensemble.segments, self._total.grades, strict=True)
        for leg, (first, last), grade in steps:
            own = averages.equilibrium_means(leg, functional, meaning.period)
            numbers[:, hold:first] = own[:, :1]
            numbers[:, first : last + 1] = own
            numbers[:, last + 1 :] = own[:, -1:]
            grades[first + 1 :] = grade
            grades[hold : first + 1] = RELIABLE
            hold = last + 1
        graded = replace(self._graded, grades=grades, causes=())
        return averages.profile_of_means(self._total.estimate.estimator, numbers, meaning, graded)

    @property
    def _graded(self) -> GradedFrames:
        grades, total = np.zeros(self.ensemble.work.shape[1], dtype=int), self._total
        for leg, (first, _) in zip(self._legs, self.ensemble.segments, strict=True):
            grades[first + 1 :] = leg.known
        why = "a step is poorly sampled"
        return GradedFrames(self.ensemble, grades, why, total.faults, total.estimate.findings)
