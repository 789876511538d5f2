"""A summary as one strict JSON object."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from openneq._version import __version__
from openneq.analysis import Binding, Estimate, Finding, Profile, Summary
from openneq.data.ensemble import PathEnsemble
from openneq.report import auto_run


def to_json(summary: Summary, **curves: Profile) -> str:
    """Give a summary as the JSON object that `openneq analyze --json` prints.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are given in its unit.
    **curves : Profile
        Further curves, such as `friction=curve`. Each goes under its keyword.

    Returns
    -------
    str
        Strict JSON, in which a number that the data cannot give is `null`. Lengths are in nm.

    Examples
    --------
    >>> import json
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300))
    >>> result = json.loads(report.to_json(summary))
    >>> round(result["delta_f"], 1), result["energy_unit"], result["verdict"]
    (9.4, 'kJ/mol', 'reliable')
    """
    sides = {"forward": summary.forward, "reverse": summary.reverse}
    content = {
        "openneq": __version__,
        "inputs": summary.inputs,
        "energy_unit": summary.unit,
        "temperature": summary.temperature,
        "estimator": summary.estimator,
        **estimate_fields(summary.estimate),
        **auto_run.fields(summary),
        "recommended": summary.recommended,
        "why": summary.why,
        "work": {name: work_statistics(side, summary.kt) for name, side in sides.items()},
        "estimates": {name: estimate_fields(one) for name, one in summary.estimates.items()},
        "closure": summary.closure and estimate_fields(summary.closure),
        "step_variances": summary.step_variances,
        "profile": summary.profile and _curve(summary.profile),
        "pmf": summary.pmf and _curve(summary.pmf),
        "pmf_error": summary.pmf_error,
        "binding": summary.binding and _binding(summary.binding),
        **{name: _curve(curve) for name, curve in curves.items()},
        "notes": summary.notes,
    }
    return strict_json(content)


def strict_json(content: dict[str, Any]) -> str:
    return json.dumps(_plain(content), allow_nan=False)


def work_statistics(ensemble: PathEnsemble | None, kt: float) -> dict[str, Any] | None:
    """Of the total work, in the unit in which kT is `kt`."""
    if ensemble is None:
        return None
    work = ensemble.total_work * (kt / ensemble.kt)
    spread = work.std(ddof=1) if len(work) > 1 else math.nan
    lost = {"failed": ensemble.failed, "left_out": ensemble.left_out}
    return {"n": len(work), "mean": work.mean(), "std": spread, **lost}


def estimate_fields(estimate: Estimate, key: str = "delta_f") -> dict[str, Any]:
    names = ("error", "interval", "verdict", "reasons")
    fields = {name: getattr(estimate, name) for name in names}
    return {key: estimate.value, **fields, "findings": finding_fields(estimate.findings)}


def finding_fields(findings: Iterable[Finding]) -> list[dict[str, str]]:
    return [{"code": f.code, "verdict": f.verdict, "reason": f.reason} for f in findings]


def _binding(found: Binding) -> dict[str, Any]:
    names = ("kd", "kd_interval", "site", "bound", "plateau", "restraints", "simulated_time")
    terms = {name: estimate_fields(term, "value") for name, term in found.terms.items()}
    fields = {name: getattr(found, name) for name in names}
    return estimate_fields(found.delta_g, "delta_g") | fields | {"terms": terms}


def _curve(curve: Profile) -> dict[str, Any]:
    words = ("name", "estimator", "unit", "x_name", "x_unit", "verdict", "reasons")
    numbers = ("trusted_range", "x", "value", "error", "interval", "trusted")
    fields = {name: getattr(curve, name) for name in words + numbers}
    return fields | {"findings": finding_fields(curve.findings)}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return np.ma.masked_invalid(value).tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
