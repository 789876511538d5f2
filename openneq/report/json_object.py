"""A summary as one strict JSON object."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from openneq._version import __version__
from openneq.analysis import Binding, Profile, Routes, Summary
from openneq.data.ensemble import PathEnsemble
from openneq.report import auto_run, rupture, transport
from openneq.report.fields import curve_fields, estimate_fields, surface_fields
from openneq.report.short_paths import for_sharing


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
        Strict JSON, in which a number that the data cannot give is `null`. Lengths are in nm. It
        holds no absolute path.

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
    summary, curves = for_sharing(summary, curves)
    sides = {"forward": summary.forward if summary.estimates else None, "reverse": summary.reverse}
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
        "profile": summary.profile and curve_fields(summary.profile),
        "pmf": summary.pmf and curve_fields(summary.pmf),
        "pmf_error": summary.pmf_error,
        "binding": summary.binding and _binding(summary.binding),
        "surface": summary.surface and surface_fields(summary.surface),
        "rupture": summary.rupture and rupture.fields(summary.rupture),
        "forces": [rupture.force_fields(each) for each in summary.forces],
        **transport.fields(summary.transport),
        "routes": {name: _routes(found) for name, found in summary.routes.items()},
        **{name: curve_fields(curve) for name, curve in curves.items()},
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


def _routes(found: Routes) -> dict[str, Any]:
    listed = [
        {"pulls": each.pulls, "description": each.description}
        | estimate_fields(each.mean_work, "mean_work")
        for each in found.routes
    ]
    return {"routes": listed, "odd": [{"pull": n, "reason": why} for n, why in found.odd.items()]}


def _binding(found: Binding) -> dict[str, Any]:
    names = ("kd", "kd_interval", "site", "bound", "plateau", "restraints", "simulated_time")
    terms = {name: estimate_fields(term, "value") for name, term in found.terms.items()}
    fields = {name: getattr(found, name) for name in names}
    return estimate_fields(found.delta_g, "delta_g") | fields | {"terms": terms}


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
