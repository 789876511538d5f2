"""Bennett's acceptance ratio, and the tests that two directions allow."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from openneq.analysis.core.results import Estimate
from openneq.analysis.core.uncertainty import bessel, student
from openneq.analysis.core.verdicts import finding, finding_if, grade, make_estimate, tenths
from openneq.analysis.core.works import WorkLike, Works, as_pair
from openneq.analysis.endstate.bennett_equation import balance, scaled_fermi
from openneq.data.ensemble import Array
from openneq.errors import option
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding

_SIGNIFICANT = 3.3  # standard errors: one false alarm in a thousand
_SUSPICIOUS = 1.5
ENOUGH_OVERLAP, SOME_OVERLAP = 3.0, 1.0


def bar(w_forward: WorkLike, w_reverse: WorkLike) -> Estimate:
    """Estimate ΔF from forward and reverse work by Bennett's acceptance ratio (BAR).

    With all energies in kT, ΔF is the root of

        Σ f(W_F − ΔF + M) = Σ f(W_R + ΔF − M)

    The sums run over the n_F forward and the n_R reverse pulls, f(x) = 1/(1 + eˣ) and
    M = ln(n_F/n_R). Nothing is assumed about the distribution of the work, but each pull
    must start from equilibrium.

    Parameters
    ----------
    w_forward : array_like or PathEnsemble
        The total work done on the system in each pull from state A to state B. An array is
        in kT, so divide work in kJ/mol by RT (2.494 kJ/mol at 300 K). An ensemble, as
        `openneq.load` returns, knows its unit and temperature.
    w_reverse : array_like or PathEnsemble
        The total work done on the system in each pull from B to A, in the same form. Do not
        change its sign: very slow pulls give W_F = ΔF and W_R = −ΔF. The two directions may
        have different numbers of pulls.

    Returns
    -------
    Estimate
        ΔF = F(B) − F(A) as `value`, with Bennett's standard `error`, a 95 % `interval`, a
        `verdict` and its `reasons`. It is in kT for arrays and in kJ/mol for ensembles with a
        temperature, which `to("kcal/mol")` converts.

    Raises
    ------
    InputError
        If a work is not finite, or two ensembles are not one protocol run both ways.

    Notes
    -----
    The verdict is poor if fewer than three pulls lie where W_F and −W_R overlap, or if the two
    directions break the second law or the Crooks relation, as work with the wrong sign or unit
    does. Keep the pulls in the order in which they were run, so that the error can allow for
    correlation between successive ones.

    References
    ----------
    C. H. Bennett, "Efficient estimation of free energy differences from Monte Carlo data", J.
    Comput. Phys. 22, 245 (1976), doi:10.1016/0021-9991(76)90078-4.

    M. R. Shirts, E. Bair, G. Hooker and V. S. Pande, "Equilibrium free energies from
    nonequilibrium measurements using maximum-likelihood methods", Phys. Rev. Lett. 91, 140601
    (2003), doi:10.1103/PhysRevLett.91.140601.

    Examples
    --------
    Gaussian work with a variance of 4 kT² dissipates 2 kT each way. The exact ΔF is 5 kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> rng = np.random.default_rng(0)
    >>> estimate = analysis.bar(rng.normal(5 + 2, 2, 500), rng.normal(-5 + 2, 2, 500))
    >>> round(estimate.value, 2), round(estimate.error, 2), estimate.unit, estimate.verdict
    (5.01, 0.07, 'kT', 'reliable')
    """
    return Bennett(*as_pair(w_forward, w_reverse)).estimate()


class _Side:
    """One direction's terms f(x + offset) of Bennett's equation, with x = W − ΔF."""

    def __init__(self, x: Array, offset: float) -> None:
        terms, shift = scaled_fermi(x + offset)
        f = terms * np.exp(-shift)
        spread = f - f * f
        self.total, self.information = float(f.sum()), float(spread.sum())  # Σf and Σ f(1 − f)
        spread *= x
        self.moments = f @ x, spread.sum(), spread @ x  # Σ f·x, Σ f(1 − f)·x and Σ f(1 − f)·x²
        self.shares = np.divide(terms, terms.sum(), out=terms)  # f / Σf


class Bennett:
    """BAR on a pair of samples. As `one_of_many` steps of a chain, it may look odd by chance."""

    def __init__(self, forward: Works, reverse: Works, *, one_of_many: bool = False) -> None:
        self.forward, self.reverse = self._both = forward, reverse
        self._one_of_many = one_of_many
        self.inefficiency = max(forward.inefficiency, reverse.inefficiency)
        self.offset = float(np.log(len(forward) / len(reverse)))  # M
        self.value = float(balance(forward.values + self.offset, reverse.values - self.offset))
        ahead = _Side(forward.values - self.value, self.offset)
        back = _Side(reverse.values + self.value, -self.offset)
        self.sides = ahead, back
        errors = forward.error_of_shares(ahead.shares), reverse.error_of_shares(back.shares)
        self.error = float(np.hypot(*errors))  # Bennett's
        self.information = ahead.information + back.information  # the slope of his equation
        # About how many independent trajectories could belong to either direction.
        self.overlap = self.information / self.inefficiency

    def resampled(self, forward_counts: Array, reverse_counts: Array) -> Array:
        """ΔF for each bootstrap sample."""
        a, b = self.forward.values + self.offset, self.reverse.values - self.offset
        pairs = zip(forward_counts, reverse_counts, strict=True)
        return np.array([balance(a, b, u, v, self.value) for u, v in pairs])

    @cached_property
    def margin(self) -> float:
        """Half the interval.

        Bennett's error levels off at √2 as the overlap vanishes. The error from the Fisher
        information does not, and takes over until the second law is the tighter bound.
        """
        counts = self.forward.independent, self.reverse.independent
        fisher = 1 / max(self.overlap, 1e-100) - sum(self.inefficiency / len(w) for w in self._both)
        bound = max(self.forward.mean - self.value, self.value + self.reverse.mean)
        factor = student(2 * min(counts) - 1) * bessel(min(counts))
        return float(max(factor * self.error, min(factor * np.sqrt(max(fisher, 0)), bound + 2)))

    def estimate(self) -> Estimate:
        findings = self.forward.findings() + self.reverse.findings() + self.pair_findings()
        temperature = self.forward.temperature
        return make_estimate("bar", self.value, self.error, self.margin, findings, temperature)

    def pair_findings(self) -> list[Finding]:
        return self.inconsistencies() + self.overlap_findings()

    def overlap_findings(self) -> list[Finding]:
        return finding(
            grade(self.overlap, ENOUGH_OVERLAP, SOME_OVERLAP),
            "poor-overlap",
            f"Forward and reverse work overlap too little: about {tenths(self.overlap)} "
            f"trajectories lie where both directions meet, and {ENOUGH_OVERLAP:g} are needed. "
            f"Pull more slowly or run more trajectories.",
        )

    def inconsistencies(self) -> list[Finding]:
        """Signs that the two samples are not one protocol run both ways from equilibrium."""
        if min(map(len, self._both)) < 2:
            return []
        second_law = self._second_law()
        found = second_law or self._crooks()
        # Two-peaked work can mimic the other sign, so that needs some support from the slope.
        odd_slope = self._crooks_slope[1] > _SUSPICIOUS and not self._one_of_many
        suspect = found or odd_slope or self.overlap < ENOUGH_OVERLAP
        if second_law or (suspect and self._other_sign_fits()):
            reason = (
                "The two directions contradict each other. The likely cause is the sign of the "
                "reverse work, which must be the work done on the system in the reverse pull. "
                f"Files that hold the other sign are read with {option('negate_reverse', True)}."
            )
            found.append(Finding(UNRELIABLE, "reverse-sign", reason))
        return found

    def _hysteresis(self) -> tuple[float, float]:
        """The mean work of going there and back, and its error."""
        variance = sum(w.variance / max(w.independent - 1, 1) for w in self._both)
        return self.forward.mean + self.reverse.mean, float(np.sqrt(variance))

    def _second_law(self) -> list[Finding]:
        cycle, error = self._hysteresis()
        few = 1 + 4 / min(map(len, self._both))  # a small sample's error is itself uncertain
        return finding_if(
            cycle < -_SIGNIFICANT * few * error - 1e-9 * (1 + abs(self.value)),
            UNRELIABLE,
            "second-law",
            f"The data break the second law: going there and back yields {-cycle:.3g} kT of work.",
        )

    @cached_property
    def _crooks_slope(self) -> tuple[float, float]:
        """Of ln[P_F(W)/P_R(−W)], and by how many σ it differs from 1 in a score test."""
        information = self.information
        if information < 1e-3:
            return 1.0, 0.0
        (score_f, first_f, second_f), (score_r, first_r, second_r) = (s.moments for s in self.sides)
        variance = second_f + second_r - (first_f - first_r) ** 2 / information
        if variance < 1e-12 * information:
            return 1.0, 0.0
        deviation = (score_f + score_r) / variance
        return 1 + deviation, abs(deviation) * np.sqrt(variance / self.inefficiency)

    def _crooks(self) -> list[Finding]:
        slope, significance = self._crooks_slope
        if significance < _SIGNIFICANT or abs(slope - 1) < 0.05:  # a time step can do that much
            return []
        return finding(
            UNRELIABLE if significance > 4.5 and abs(slope - 1) > 0.2 else DOUBTFUL,
            "crooks-slope",
            f"Forward and reverse work break the Crooks relation (a slope of about {slope:.2g} "
            f"where 1 is due). Check the temperature, the energy unit, and that both directions "
            f"started from equilibrium.",
        )

    def _other_sign_fits(self) -> bool:
        """For Gaussian and Gamma work the mean of a cycle is σ_F·σ_R. Is it so with −W_R?"""
        expected = np.sqrt(self.forward.variance * self.reverse.variance)
        cycle, error = self._hysteresis()
        error = np.hypot(error, expected * np.sqrt(sum(0.5 / w.independent for w in self._both)))
        flipped = self.forward.mean - self.reverse.mean
        misfit, other = abs(cycle - expected), abs(flipped - expected)
        return bool(misfit > _SIGNIFICANT * error and other < misfit / 3)
