"""The standard binding free energy, from a PMF and the cost of the restraints."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from openneq.analysis.core.results import Estimate, Printed, Profile, kt_in
from openneq.analysis.core.verdicts import make_estimate
from openneq.analysis.derived.bound_state import BoundState
from openneq.analysis.derived.restraint_costs import restraint_terms
from openneq.analysis.histograms.bin_count import default_counts, filled_pmf
from openneq.data.records.binding import BindingRecord
from openneq.data.records.header import Records
from openneq.data.records.pooling import merged
from openneq.data.windows import PullsOrWindows
from openneq.findings import RELIABLE, Finding

_LOG_VOLUME = np.log(1.66053907)  # of V°, the nm³ for each molecule at 1 mol/L
INTEGRAL = "PMF over the bound state"


@dataclass(frozen=True, eq=False, repr=False)
class Binding(Printed):
    """The standard binding free energy, as the `binding` of a `Summary`.

    A summary has one if its pulls come from a study with a `[binding]` table.

    Attributes
    ----------
    delta_g : Estimate
        ΔG° at 1 mol/L, which is negative where the ligand binds. It is NaN, as `kd` is, while the
        run has not finished one of the terms.
    terms : mapping of str to Estimate
        What adds up to it, by name.
    site : float
        Where the PMF is lowest, in nm.
    bound, plateau : tuple of float
        The ranges of the CV that count as bound and as free, in nm.
    restraints : tuple of str
        Those under which the ligand was pulled, in words.
    simulated_time : float
        That was spent on the cost of the restraints, in ps.

    Examples
    --------
    >>> from openneq import PathEnsemble, analysis
    >>> analysis.summarize(PathEnsemble([4.0, 4.4], temperature=300)).binding is None
    True
    """

    delta_g: Estimate
    terms: Mapping[str, Estimate]
    site: float
    bound: tuple[float, float]
    plateau: tuple[float, float]
    restraints: tuple[str, ...]
    simulated_time: float

    def __repr__(self) -> str:
        return repr(self.delta_g)

    @property
    def kd(self) -> float:
        """The dissociation constant, in mol/L."""
        return self._constant(self.delta_g.value)

    @property
    def kd_interval(self) -> tuple[float, float]:
        """Its 95 % interval, in mol/L."""
        low, high = map(self._constant, self.delta_g.interval)
        return low, high

    def to(self, unit: str) -> Binding:
        """The same in another energy unit.

        Parameters
        ----------
        unit : {"kJ/mol", "kcal/mol", "kT"}
            That of `delta_g` and of the `terms`.

        Returns
        -------
        Binding

        Examples
        --------
        >>> from openneq import analysis
        >>> nothing = analysis.jarzynski([0.0, 0.0])
        >>> analysis.Binding(nothing, {}, 0.5, (0, 1), (2, 3), (), 0).to("kT").kd
        1.0
        """
        terms = {name: term.to(unit) for name, term in self.terms.items()}
        return replace(self, delta_g=self.delta_g.to(unit), terms=terms)

    def _constant(self, energy: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(energy / kt_in(self.delta_g.unit, self.delta_g.temperature)))


def binding_of(pmf_on: Callable[[int], Profile], sides: Sequence[PullsOrWindows]) -> Binding | None:
    """ΔG° if the runs had a [binding] table, or an `InputError` that says why there is none.

    It takes a PMF of its own, on so many bins over all the samples, whatever range the user asked
    to see. `sides` are the forward and the reverse pulls, or one ensemble.
    """
    record = Records(merged([side.metadata for side in sides])).binding
    if record is None:
        return None
    return standard_binding(filled_pmf(pmf_on, default_counts(sides[0])), sides[0], record)


def standard_binding(pmf: Profile, pulls: PullsOrWindows, record: BindingRecord) -> Binding:
    """ΔG° = −kT ln[S·∫exp(−Φ/kT)dz / V°], and what it costs to switch the restraints."""
    ends, kelvin = np.array([pulls.center.min(), pulls.center.max()]), pulls.temperature
    state = BoundState(pmf, record, ends, pulls.kt)
    log_area = state.log_area[state.plateau].mean()

    def exact(value: float) -> Estimate:
        return make_estimate("exact", value, 0.0, 0.0, [], kelvin)

    terms = {
        INTEGRAL: _integral(state, pmf, kelvin),
        "area open to the free ligand": exact(2 / 3 * _LOG_VOLUME - log_area),
        **restraint_terms(record, kelvin),
    }
    if record.poses > 1:
        terms[f"{record.poses} equivalent poses"] = exact(-np.log(record.poses))
    parts = [term.to("kT") for term in terms.values()]
    values = [part.value for part in parts]
    spreads = [(part.error, *np.subtract(part.interval, part.value)) for part in parts]
    in_quadrature = np.linalg.norm(spreads, axis=0)
    error, below, above = np.nan_to_num(in_quadrature, nan=np.inf, posinf=np.inf)
    found = [each for part in parts for each in part.findings]
    found += state.findings(_LOG_VOLUME - np.nansum(values))
    if record.has_fixed_atoms:
        reason = "The host has fixed atoms, so ΔG° is that of a rigid host."
        found.append(Finding(RELIABLE, "rigid-host", reason))
    delta_g = make_estimate("binding", sum(values), error, (below, above), found, kelvin)
    places = state.site, state.span(state.inside), state.span(state.plateau)
    return Binding(delta_g, terms, *places, record.restraints, record.simulated_time)


def _integral(state: BoundState, pmf: Profile, kelvin: float | None) -> Estimate:
    energy = state.energy.carried_by(np.where(state.inside, -state.pmf, -np.inf))
    term = energy.map(lambda curve: _LOG_VOLUME / 3 - state.log_length(curve, state.inside))
    error, margin = np.nan_to_num([term.error, term.margin], nan=np.inf)
    return make_estimate(pmf.estimator, term.value, error, margin, pmf.findings, kelvin)
