"""Multistep trajectory combination: ΔF as a sum over steps that each start in equilibrium."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from openneq.analysis.checks.holds import hold_findings
from openneq.analysis.core.results import Estimate
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import finding, finding_if, grade, make_estimate, worst
from openneq.analysis.core.works import (
    Seed,
    WorkLike,
    as_array,
    as_works,
    generator,
    pair_premises,
    step_works,
)
from openneq.analysis.endstate.bar import Bennett
from openneq.analysis.endstate.gaussian import gaussian_crossing
from openneq.analysis.endstate.jarzynski import (
    Tail,
    dissipated,
    exponential_average,
    kofke,
    share_grade,
)
from openneq.data.ensemble import Array, PathEnsemble
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, RELIABLE, Finding

_MOST_DRAWS = 100_000_000


def multistep(w_forward: WorkLike, w_reverse: WorkLike | None = None) -> Estimate:
    """Estimate ΔF as a sum over steps that each start from equilibrium.

    This is multistep trajectory combination. With all energies in kT and W_s the work of step s,

        ΔF = Σ_s −ln mean(exp(−W_s))

    which equals Jarzynski's average over every way to recombine the trajectories' steps. With
    reverse steps, each term is that step's `bar` estimate.

    Parameters
    ----------
    w_forward : array_like or PathEnsemble
        The trajectories of a multistep protocol, or the work done on the system in each step,
        in kT and shaped (trajectory, step).
    w_reverse : array_like or PathEnsemble, optional
        The same for the reverse steps, with the sign of the work unchanged. In an array, column
        s undoes column s of `w_forward`.

    Returns
    -------
    Estimate
        The free energy of the end state minus that of the start, with its error, interval and
        verdict. It is in kT for arrays, and in kJ/mol for ensembles with a temperature.

    Notes
    -----
    The verdict is poor if any step's work is too broad or its two directions overlap too
    little, or if the holds between the steps were too short to reach equilibrium.

    References
    ----------
    I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012), doi:10.1021/jp300527q.

    Examples
    --------
    Each of ten steps raises the free energy by 0.5 kT and dissipates 0.5 kT. The exact ΔF is 5 kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> rng = np.random.default_rng(0)
    >>> estimate = analysis.multistep(rng.normal(0.5 + 0.5, 1, (500, 10)))
    >>> round(estimate.value, 2), round(estimate.error, 2), estimate.verdict
    (5.06, 0.18, 'reliable')
    """
    if w_reverse is None:
        return sum_of_averages(Steps(w_forward)).estimate
    return sum_of_bars(*step_pair(w_forward, w_reverse)).estimate


def multistep_crossing(w_forward: WorkLike, w_reverse: WorkLike) -> Estimate:
    """Estimate ΔF from where the recombined forward and reverse work distributions cross.

    The totals that `recombine` draws have the mean Σ_s μ_s and the variance Σ_s σ_s², summed
    over the steps. ΔF is where Gaussians with those moments cross, as in `crossing`. Nothing is
    drawn at random, and the error is that of the original trajectories.

    Parameters
    ----------
    w_forward : array_like or PathEnsemble
        The trajectories of a multistep protocol, or the work done on the system in each step,
        in kT and shaped (trajectory, step).
    w_reverse : array_like or PathEnsemble
        The same for the reverse steps, with the sign of the work unchanged. In an array, column
        s undoes column s of `w_forward`.

    Returns
    -------
    Estimate
        The free energy of the end state minus that of the start, with its error, interval and
        verdict. It is in kT for arrays, and in kJ/mol for ensembles with a temperature.

    Notes
    -----
    The verdict is poor if that of `multistep` is, or if the two differ by more than one
    standard error, which suggests that the totals are not Gaussian.

    References
    ----------
    I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012), doi:10.1021/jp300527q.

    Examples
    --------
    Each of ten steps raises the free energy by 0.5 kT and dissipates 0.5 kT. The exact ΔF is 5 kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> rng = np.random.default_rng(0)
    >>> forward, reverse = rng.normal(0.5 + 0.5, 1, (500, 10)), rng.normal(-0.5 + 0.5, 1, (500, 10))
    >>> estimate = analysis.multistep_crossing(forward, reverse)
    >>> round(estimate.value, 2), round(estimate.error, 2)
    (4.9, 0.1)
    """
    forward, reverse = step_pair(w_forward, w_reverse)
    value, variances = gaussian_crossing(forward.values, reverse.values)
    total = sum_of_bars(forward, reverse)
    error = np.hypot(forward.totals.error(variances[0]), reverse.totals.error(variances[1]))
    error, free = error * total.widening, total.estimate.to("kT")
    gap = abs(value - free.value)
    reason = f"The crossing lies {gap:.2g} kT from the sum of BARs: the totals are not Gaussian."
    findings = [*free.findings, *finding_if(gap > error, DOUBTFUL, "estimators-disagree", reason)]
    margin = student(min(forward.totals.independent, reverse.totals.independent)) * error
    return make_estimate("multistep-crossing", value, error, margin, findings, free.temperature)


def recombine(work: WorkLike, draws: int = 100_000, *, rng: Seed = 0) -> Array:
    """Draw total works by taking each step from a randomly chosen trajectory.

    N trajectories of M steps can be recombined in Nᴹ ways, so the draws show the distribution
    of the total work far into its tails. They hold no more information than the N originals:
    use them for plots, and `multistep` for ΔF and its error.

    Parameters
    ----------
    work : array_like or PathEnsemble
        The trajectories of a multistep protocol, or the work done on the system in each step,
        in kT and shaped (trajectory, step).
    draws : int, default 100_000
        How many totals to draw, up to 10⁸.
    rng : int or numpy.random.Generator, default 0
        The seed of the draws.

    Returns
    -------
    ndarray
        The total works in kT, shaped (draws,).

    References
    ----------
    I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012), doi:10.1021/jp300527q.

    Examples
    --------
    Two trajectories of two steps give four totals.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> np.unique(analysis.recombine([[1, 10], [2, 20]]))
    array([11., 12., 21., 22.])
    """
    if not isinstance(draws, int | np.integer) or not 1 <= draws <= _MOST_DRAWS:
        raise InputError(f"draws must be a whole number from 1 to {_MOST_DRAWS}, not {draws!r}.")
    draw, totals = generator(rng), np.zeros(draws)
    for step in Steps(work).values.T:
        totals += draw.choice(np.sort(step), draws)
    return totals


class Steps:
    """One direction's works in kT, shaped (trajectory, step), in the forward order of steps."""

    starts: Array | None = None  # the CV at which each step starts

    def __init__(
        self, work: WorkLike, direction: str = "", premises: Sequence[Finding] | None = None
    ) -> None:
        ensemble, backwards, order = None, direction == "reverse ", slice(None)
        if isinstance(work, PathEnsemble):
            ensemble, as_run = work, step_works(work)
            self.totals = as_works(work, direction, premises)
            self.totals = self.totals.with_faults(_work_between(work, as_run, direction))
            order = slice(None, None, -1 if backwards else 1)
            if work.cv is not None:
                self.starts = np.atleast_3d(work.cv)[:, work.segments[order, 0], 0]
        else:
            as_run = as_array(work, direction, 2)
            self.totals = as_works(as_run.sum(axis=1), direction)
        self.values = as_run[:, order]
        self.short_holds = hold_findings(as_run, ensemble, self.totals.inefficiency, backwards)
        self.each = [replace(self.totals, values=step) for step in self.values.T.copy()]

    def findings(self) -> list[Finding]:
        """Of the sample, and of the holds."""
        return self.totals.findings() + self.short_holds


def _work_between(pulls: PathEnsemble, steps: Array, direction: str) -> list[Finding]:
    """The trap should rest between the steps. If it does work there, their sum lacks that."""
    between = (pulls.total_work - pulls.work[:, 0]) / pulls.kt - steps.sum(axis=1)
    size = float(np.sqrt(np.mean(between**2)))
    if size <= 0.01:
        return []
    reason = (
        f"About {size:.2g} kT of work was done between the {direction}steps, and their sum leaves "
        "that out. Let the steps cover every move of the trap."
    )
    return [Finding(int(grade(-size, -0.1, -1)), "work-between-steps", reason)]


def _shared_variances(forward: Steps, reverse: Steps, bars: list[Bennett]) -> Array:
    """What each step adds to the variance by starting where the reverse of the last one starts.

    Rows are matched by their CV. Without a match they are paired by number, and their covariance
    counts only if it is significant.
    """
    count, none = len(forward.values), np.zeros(len(bars))
    by_number = np.arange(count if count == len(reverse.values) else 0)
    rows: Any = by_number, by_number
    matched = False
    if len(bars) > 1 and forward.starts is not None and reverse.starts is not None:
        common = np.intersect1d(forward.starts[:, 1], reverse.starts[:, 0], return_indices=True)[1:]
        matched = len(common[0]) > min(count, len(reverse.values)) / 2
        rows = common if matched else rows
    if len(bars) < 2 or len(rows[0]) < 4:
        return none
    ahead, back = (np.transpose([bar.sides[n].shares for bar in bars])[rows[n]] for n in (0, 1))
    products = -(ahead - ahead.mean(axis=0))[:, 1:] * (back - back.mean(axis=0))[:, :-1]
    total = products.sum()
    if total <= (0 if matched else 3 * np.linalg.norm(products)):
        return none
    each = np.maximum(products.sum(axis=0), 0)
    return np.r_[0, 2 * each * total / each.sum() * bars[0].inefficiency]


def step_pair(w_forward: WorkLike, w_reverse: WorkLike) -> tuple[Steps, Steps]:
    forward, reverse = Steps(w_forward, "forward ", ()), Steps(w_reverse, "reverse ", ())
    if len(forward.each) != len(reverse.each):
        raise InputError(
            f"The forward work has {len(forward.each)} steps and the reverse {len(reverse.each)}."
        )
    forward.totals = forward.totals.with_faults(pair_premises(w_forward, w_reverse))
    return forward, reverse


class StepSum(NamedTuple):
    """ΔF of all the steps, with what a curve along them needs to know of each."""

    estimate: Estimate
    faults: list[Finding]  # which spoil every step
    grades: Any  # of each step by itself
    shared: Array  # what each step adds to the variance beyond its own
    widening: float = 1.0  # the factor that this puts on the error


def sum_of_averages(steps: Steps) -> StepSum:
    work, totals, count = steps.values, steps.totals, steps.totals.independent
    values, shares = exponential_average(work)
    variances = totals.error_of_shares(shares) ** 2
    dissipation = dissipated(work.mean(axis=0), work.var(axis=0), values)
    # The worst of many steps looks worse than it is, by chance alone.
    luck = np.exp(2 * np.sqrt(np.log(work.shape[1]) / count))
    likely = np.maximum(dissipation / luck, np.minimum(dissipation, dissipation.mean()))
    effective = luck**2 / (shares**2).sum(axis=0) / totals.inefficiency
    grades, widths = np.maximum(Tail(likely, count).grade, share_grade(effective)), work.std(axis=0)
    findings = steps.findings() + finding(
        grades.max() if len(totals) > 1 else RELIABLE,
        "broad-work",
        f"The work of {np.count_nonzero(grades)} of the {len(grades)} steps is too broad for "
        f"{len(totals)} trajectories to sample its rare low values, most of all in step "
        f"{widths.argmax() + 1} ({widths.max():.3g} kT). Split such steps, or run them both ways.",
    )
    # The biases of the steps add up, while their errors add only in quadrature.
    error, wide = np.sqrt(variances.sum()), Tail(dissipation, count).variance(variances).sum()
    margins = student(count) * np.sqrt(wide) + wide / 2, student(count) * error
    name = "multistep-jarzynski"
    found = make_estimate(name, values.sum(), error, margins, findings, totals.temperature)
    found = replace(found, kofke_pi=float(kofke(likely, count).min()))
    return StepSum(found, steps.findings(), grades, np.zeros(len(grades)))


def sum_of_bars(forward: Steps, reverse: Steps) -> StepSum:
    pairs = zip(forward.each, reverse.each, strict=True)
    bars = [Bennett(*pair, one_of_many=len(forward.each) > 1) for pair in pairs]
    faults, own = forward.findings() + reverse.findings(), [bar.pair_findings() for bar in bars]
    grades = [worst(findings) for findings in own]
    step = max(range(len(bars)), key=lambda s: (grades[s], -bars[s].overlap))
    findings = faults + [f._replace(reason=f"Step {step + 1}: {f.reason}") for f in own[step]]
    shared = _shared_variances(forward, reverse, bars)
    widening = float(np.sqrt(1 + shared.sum() / max(sum(bar.error**2 for bar in bars), 1e-300)))
    value, kelvin = sum(bar.value for bar in bars), forward.totals.temperature
    error = np.linalg.norm([bar.error for bar in bars]) * widening
    margin = np.linalg.norm([bar.margin for bar in bars]) * widening
    found = make_estimate("multistep-bar", value, error, margin, findings, kelvin)
    return StepSum(found, faults, grades, shared, widening)
