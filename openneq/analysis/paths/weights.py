"""The weights that the three path estimators give to paths and their twins.

Paths are numbered with the recorded ones first and the twins after them.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from openneq.analysis.core.verdicts import finding, finding_if, grade, tenths
from openneq.analysis.core.works import Works
from openneq.analysis.endstate.bar import ENOUGH_OVERLAP, SOME_OVERLAP, Bennett
from openneq.analysis.endstate.bennett_equation import LARGEST_EXPONENT, fermi
from openneq.analysis.endstate.gaussian import gaussian_margins
from openneq.analysis.endstate.jarzynski import jarzynski_of
from openneq.data.ensemble import Array
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding

_STEEPEST = 101
_NO_MIRROR = "A mirror protocol is valid only if the system is symmetric about the plane."
_NO_EQUILIBRIUM = "Did the pulls start from equilibrium, at this temperature?"


class Weights(ABC):
    name: str
    log: Array  # of each path's weight; the weights sum to 1
    samples: tuple[Works, ...]  # behind the paths: one, or one for each direction

    @abstractmethod
    def influence(self, terms: Array) -> list[Array]:
        """What each trajectory of each sample adds to the error of an average.

        `terms` is weight·(value − average), shaped (path, average).
        """

    def error(self, terms: Array) -> Array:
        """The standard error of weighted averages, by the delta method."""
        pairs = zip(self.samples, self.influence(terms), strict=True)
        return np.sqrt(sum(w.error(np.einsum("nt,nt->t", u, u)) ** 2 for w, u in pairs))

    @abstractmethod
    def resampled(self, counts: list[Array]) -> Array:
        """The factor on each path's weight in each bootstrap sample, shaped (resample, path)."""

    def faults(self) -> list[Finding]:
        """What spoils every average."""
        return [found for works in self.samples for found in works.findings()]

    def overlap_findings(self) -> list[Finding]:
        """What keeps the twins from helping."""
        return []

    @property
    def inefficiency(self) -> float:
        return max(works.inefficiency for works in self.samples)

    @property
    def bootstrap_factor(self) -> float:
        """On a bootstrap variance. It is infinite for one trajectory, whose resamples all agree."""
        if min(map(len, self.samples)) == 1:
            return np.inf
        return max(works.inefficiency * len(works) / (len(works) - 1) for works in self.samples)

    @property
    def independent(self) -> float:
        return sum(works.independent for works in self.samples)


class Unidirectional(Weights):
    """1/N."""

    name = "unidirectional"

    def __init__(self, works: Works) -> None:
        self.samples = (works,)
        self.log = np.full(len(works), -np.log(len(works)))

    def influence(self, terms: Array) -> list[Array]:
        return [terms]

    def resampled(self, counts: list[Array]) -> Array:
        return counts[0]


class Bidirectional(Weights):
    """Minh and Adib's 1/(N_f + N_r·exp(−(W − ΔF))), with ΔF from BAR."""

    name = "bidirectional"

    def __init__(self, forward: Works, reverse: Works) -> None:
        self.samples = (forward, reverse)
        self.bennett = Bennett(forward, reverse)
        self._total = np.r_[forward.values, -reverse.values]
        self.log = self._log(self.bennett.value)

    def _log(self, delta_f: float) -> Array:
        forward, reverse = map(len, self.samples)
        return -np.logaddexp(np.log(forward), np.log(reverse) + delta_f - self._total)

    def influence(self, terms: Array) -> list[Array]:
        # Each trajectory also moves ΔF, and through it every weight (Minh and Chodera).
        count, weight = len(self.samples[0]), np.exp(self.log)
        reverse_share = fermi(self._total - self.bennett.value + self.bennett.offset)
        response = reverse_share @ terms / np.maximum(weight @ reverse_share, 1e-12)
        both = terms - np.outer(weight, response)
        return [part - part.mean(axis=0) for part in (both[:count], both[count:])]

    def resampled(self, counts: list[Array]) -> Array:
        factors = np.hstack(counts)
        for row, delta_f in zip(factors, self.bennett.resampled(*counts), strict=True):
            row *= np.exp(np.minimum(self._log(delta_f) - self.log, LARGEST_EXPONENT / 4))
        return factors

    def faults(self) -> list[Finding]:
        return super().faults() + self.bennett.inconsistencies()

    def overlap_findings(self) -> list[Finding]:
        return self.bennett.overlap_findings()


class Symmetric(Weights):
    """Nguyen and others' 1 for a path and exp(−W) for its twin, over Σ(1 + exp(−W))."""

    name = "symmetric"

    def __init__(self, works: Works, mirrored: bool) -> None:
        self.samples = (works,)
        self._works, self._mirrored = works, mirrored
        self._cause = _NO_MIRROR if mirrored else _NO_EQUILIBRIUM
        log = np.r_[np.zeros(len(works)), -works.values]
        self.log = log - logsumexp(log)

    def influence(self, terms: Array) -> list[Array]:
        of_pulls, of_twins = np.split(terms, 2)
        return [of_pulls + of_twins]

    def resampled(self, counts: list[Array]) -> Array:
        factors = np.tile(counts[0], 2)
        return factors / np.maximum(factors @ np.exp(self.log), 1e-100)[:, None]

    def faults(self) -> list[Finding]:
        """The work must obey P(W)/P(−W) = exp(W), and so give ΔF = 0 between the ends."""
        return super().faults() + (self._unequal_ends() or self._crooks)

    def _unequal_ends(self) -> list[Finding]:
        works = self._works
        closure = jarzynski_of(works).to("kT")
        low, high = (closure.value + 2 * (end - closure.value) for end in closure.interval)
        # A missing tail only raises the estimate, so a negative one needs no converged average.
        if high < -0.05 or (closure.verdict == "reliable" and low > 0.05):
            reason = (
                "The two ends should have the same free energy, but differ by "
                f"{closure.value:.3g} kT. {self._cause}"
            )
            return [Finding(UNRELIABLE, "unequal-ends", reason)]
        if not (self._mirrored and closure.value > 2 * closure.error):
            return []
        # Too few low works to be sure, but the bulk of the work says the same as its tail.
        bulk = works.mean - works.variance / 2 - 1.5 * gaussian_margins(works.variance, works)[0]
        reason = f"The two ends seem to differ by {closure.value:.2g} kT. {self._cause}"
        is_suspect = bulk > 0.05 and not self.overlap_findings()
        return finding_if(is_suspect, DOUBTFUL, "unequal-ends", reason)

    @cached_property
    def _crooks(self) -> list[Finding]:
        """Whether the likeliest slope of ln[P(W)/P(−W)] differs from 1."""
        from scipy.optimize import minimize_scalar

        def cost(slope: float) -> float:
            return float(np.logaddexp(0, -slope * self._works.values).sum())

        best = minimize_scalar(cost, bounds=(-_STEEPEST, _STEEPEST), method="bounded")
        slope = best.x
        significance = np.sqrt(2 * max(cost(1) - best.fun, 0) / self.inefficiency)  # in σ
        # A mirror's symmetry is an assumption about the system, so less evidence counts.
        needed = 2.6 if self._mirrored else 3.3
        size = f"about {slope:.2g}" if slope < _STEEPEST - 1 else f"over {_STEEPEST - 1}"
        return finding_if(
            significance > needed and abs(slope - 1) > 0.05,
            UNRELIABLE if significance > 4 and abs(slope - 1) > 0.2 else DOUBTFUL,
            "crooks-slope",
            f"The work breaks the Crooks relation of a symmetric protocol (a slope of {size} "
            f"where 1 is due). {self._cause}",
        )

    def overlap_findings(self) -> list[Finding]:
        f = fermi(self._works.values)
        overlap = 2 * float(f @ (1 - f)) / self.inefficiency
        return finding(
            grade(overlap, 2 * ENOUGH_OVERLAP, SOME_OVERLAP),
            "poor-overlap",
            f"The pulls and their time reversals overlap too little: about {tenths(overlap)} have "
            f"a total work near zero, and {2 * ENOUGH_OVERLAP:g} are needed. Pull more slowly.",
        )
