"""What the restraints add to ΔG°, from the switches of one run or of several."""

import numpy as np
from scipy.special import chdtrc

from openneq.analysis.core.results import Estimate
from openneq.analysis.core.verdicts import make_estimate
from openneq.data.records.binding import BindingRecord, Cost
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding
from openneq.units import BOLTZMANN

_CHANCE = 0.002  # a ΔG° has up to five costs, so 1 % of sound pools are doubted
_LEAST_ERROR, _MOST_ERROR = 1e-9, 1e9  # kJ/mol; they keep every weight finite and positive


def restraint_terms(record: BindingRecord, temperature: float | None) -> dict[str, Estimate]:
    """One term for each name, from all the runs that have finished that switch."""
    advice = record.unfinished or "Run the study again, or raise its budget."
    terms = {}
    for name in dict.fromkeys(cost.name for cost in record.costs):
        finished = [cost for cost in record.costs if cost.name == name and np.isfinite(cost.value)]
        if finished:
            terms[name] = _weighted_mean(name, finished, temperature)
        else:
            reason = f"ΔG° still lacks the {name}. {advice}"
            missing = [Finding(UNRELIABLE, "restraint-cost-missing", reason)]
            terms[name] = make_estimate("bar", np.nan, np.nan, np.nan, missing, temperature)
    return terms


def _weighted_mean(name: str, costs: list[Cost], temperature: float | None) -> Estimate:
    """Independent estimates weigh as their inverse variances, and keep all their findings."""
    values, errors, lows, highs = np.array([(c.value, c.error, *c.interval) for c in costs]).T
    precisions = np.nan_to_num(errors, nan=np.inf).clip(_LEAST_ERROR, _MOST_ERROR) ** -2.0
    weights = precisions / precisions.sum()
    mean = weights @ values
    spreads = np.array([errors, values - lows, highs - values])
    if np.isfinite(spreads).all(axis=0).any():  # a run without an error bar has no weight
        spreads = np.nan_to_num(spreads, nan=0, posinf=0, neginf=0)
    spread = np.linalg.norm(weights * spreads, axis=1)
    doubts = [found for cost in costs for found in cost.doubts]

    chi_square, freedom = precisions @ (values - mean) ** 2, len(costs) - 1
    if freedom and chdtrc(freedom, chi_square) < _CHANCE:
        spread *= np.sqrt(chi_square / freedom)  # Birge's ratio
        reason = (
            f"The runs give from {values.min():.3g} to {values.max():.3g} kJ/mol, which their "
            "errors do not explain. The error has been widened to their scatter."
        )
        doubts.append(Finding(DOUBTFUL, "costs-disagree", reason))
    findings = [Finding(grade, code, f"For the {name}: {why}") for grade, code, why in doubts]
    kt = 1.0 if temperature is None else BOLTZMANN * temperature
    error, below, above = spread / kt
    return make_estimate("bar", mean / kt, error, (below, above), findings, temperature)
