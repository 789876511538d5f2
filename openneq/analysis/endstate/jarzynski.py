"""Jarzynski's exponential average, and when it can be believed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import lambertw

from openneq.analysis.core.results import Estimate
from openneq.analysis.core.uncertainty import bessel, student
from openneq.analysis.core.verdicts import finding, finding_if, grade, make_estimate, tenths
from openneq.analysis.core.works import WorkLike, Works, as_works
from openneq.data.ensemble import Array
from openneq.findings import DOUBTFUL, Finding


def jarzynski(w: WorkLike) -> Estimate:
    """Estimate ΔF from the work of one direction by Jarzynski's equality.

    With all energies in kT, and the mean taken over pulls that start from equilibrium,

        ΔF = −ln mean(exp(−W))

    Rare pulls of low work decide this average. A sample that lacks them gives too high a ΔF,
    so the interval reaches further below the estimate than above it.

    Parameters
    ----------
    w : array_like or PathEnsemble
        The total work done on the system in each pull. An array is in kT, and an ensemble knows
        its unit and temperature.

    Returns
    -------
    Estimate
        The free energy of the end state minus that of the start, with its error, interval and
        verdict. It is in kT for arrays, and in kJ/mol for ensembles with a temperature.

    Notes
    -----
    The verdict is poor if the work is too broad for the number of pulls (Wu and Kofke's Π, the
    result's `kofke_pi`, is below 0.5), if fewer than five pulls carry the average, or if the
    estimate is still falling as pulls are added.

    References
    ----------
    C. Jarzynski, "Nonequilibrium equality for free energy differences", Phys. Rev. Lett. 78,
    2690 (1997), doi:10.1103/PhysRevLett.78.2690.

    J. Gore, F. Ritort and C. Bustamante, "Bias and error in estimates of equilibrium
    free-energy differences from nonequilibrium measurements", Proc. Natl. Acad. Sci. USA 100,
    12564 (2003), doi:10.1073/pnas.1635159100.

    D. Wu and D. A. Kofke, "Phase-space overlap measures. I. Fail-safe bias detection in free
    energies calculated by molecular simulation", J. Chem. Phys. 123, 054103 (2005),
    doi:10.1063/1.1992483.

    Examples
    --------
    Gaussian work with a variance of 1 kT² dissipates 0.5 kT. The exact ΔF is 5 kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> rng = np.random.default_rng(0)
    >>> estimate = analysis.jarzynski(rng.normal(5 + 0.5, 1, 500))
    >>> round(estimate.value, 2), round(estimate.error, 2), estimate.verdict
    (4.9, 0.09, 'reliable')
    """
    return jarzynski_of(as_works(w))


def jarzynski_of(works: Works) -> Estimate:
    value, shares = exponential_average(works.values)
    error = works.error_of_shares(shares)
    tail = Tail(dissipated(works.mean, works.variance, value), works.independent)
    findings = works.findings()
    if len(works) > 1:
        findings += _tail_findings(works, tail, shares) + _drift(works, value, error)
    margins = tail.margins(error)
    found = make_estimate("jarzynski", value, error, margins, findings, works.temperature)
    return replace(found, kofke_pi=float(kofke(*tail)))


def exponential_average(work: Array) -> tuple[Any, Array]:
    """−ln mean(exp(−W)) over the first axis, and each trajectory's share of that mean."""
    lowest = work.min(axis=0)
    shares = np.exp(lowest - work)
    total = shares.sum(axis=0)
    return lowest - np.log(total / len(work)), shares / total


def dissipated(mean: Any, variance: Any, free_energy: Any) -> Any:
    """W_dis. Mean − ΔF is too low exactly when the tail is missing, so σ²/2 is its floor."""
    return np.maximum(mean - free_energy, variance / 2)


def kofke(dissipation: Any, count: float) -> Any:
    """Kofke's Π: how far, in widths, the sample reaches past the work that matters."""
    reach = np.sqrt(lambertw(max(count - 1, 0) ** 2 / (2 * np.pi)).real)
    return reach - np.sqrt(2 * dissipation)


class Tail(NamedTuple):
    """The rare low works that decide an exponential average, as Gaussian work would have them."""

    dissipation: Any
    pulls: float  # how many are independent

    @property
    def grade(self) -> Any:
        return grade(kofke(*self), 0.5, 0.0)

    def variance(self, sampled: Any) -> Any:
        """Of ΔF: that which was `sampled`, or that with the tail, which levels off where vast."""
        bulk = np.log1p(-1 / max(self.pulls, 1 + 1e-9))
        whole = np.logaddexp(2 * self.dissipation - np.log(self.pulls), bulk)
        # Without dissipation, the two terms cancel only to rounding.
        return np.maximum(sampled, np.where(self.dissipation == 0, 0, whole))

    def margins(self, error: Any) -> tuple[Any, Any]:
        """How far the interval reaches below and above the estimate.

        A sample that lacks its share of low works gives a high estimate and a small error at once.
        The lower margin therefore rests on the width of the work, and includes the bias.
        """
        variance, factor = self.variance(error**2), student(self.pulls) * bessel(self.pulls)
        return factor * np.sqrt(variance) + variance / 2, factor * error


def share_grade(effective: Any) -> Any:
    """The grade of an average that is carried by this effective number of trajectories."""
    return grade(effective, 5, 2.5)


def onward(grades: Any, dissipation: Array) -> Any:
    """The grades of a one-way profile, whose frames cannot recover from a failure before them.

    A failure that follows a surge of dissipation is dated back to the foot of the surge: the
    pulls jump over a barrier only after equilibrium has already moved to the other side.
    """
    grades = np.maximum.accumulate(grades)
    end = int((grades > 0).argmax())
    if end:
        sag = np.linspace(0, dissipation[end], end + 1) - dissipation[: end + 1]
        if sag.max() > 0.3 * dissipation[end]:
            grades[sag.argmax() : end] = DOUBTFUL
    return grades


def _tail_findings(works: Works, tail: Tail, shares: Array) -> list[Finding]:
    broad = (
        f"The work is too broad ({np.sqrt(works.variance):.3g} kT) for {len(works)} "
        f"{works.direction}trajectories to sample the rare low values that decide ΔF (Kofke's Π is "
        f"{kofke(*tail):.2f} and should pass 0.5). Pull more slowly, or in both directions."
    )
    carriers = 1 / (shares @ shares) / works.inefficiency
    few = f"In effect only {tenths(carriers)} of the {len(works)} trajectories carry the average."
    found = finding(tail.grade, "broad-work", broad)
    return found + finding(share_grade(carriers), "few-carriers", few)


def _drift(works: Works, value: float, error: float) -> list[Finding]:
    """Whether the estimate was still falling over the last three quarters of the sample."""
    size = len(works) // 4
    if size < 2:
        return []
    shuffled = np.random.default_rng(0).permutation(np.sort(works.values))
    fall = exponential_average(shuffled[: 4 * size].reshape(size, 4))[0].mean() - value
    return finding_if(
        fall > max(error, 0.5),
        DOUBTFUL,
        "unconverged",
        f"The estimate is still drifting: it falls by {fall:.2g} kT from {size} trajectories "
        f"to {len(works)}.",
    )
