"""A summary as one strict JSON object."""

import json
import math
from typing import Any

import numpy as np

from openneq._version import __version__
from openneq.analysis import Profile, Summary
from openneq.report.sections import SECTIONS, sections_of, with_curves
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
    summary = for_sharing(with_curves(summary, curves))
    content: dict[str, Any] = {
        "openneq": __version__,
        "inputs": summary.inputs,
        "energy_unit": summary.unit,
        "temperature": summary.temperature,
    }
    for section in sections_of(summary):
        content |= section.fields()
    absent = {key: None for kind in SECTIONS for key in kind.keys if key not in content}
    return strict_json(content | absent | {"notes": summary.notes})


def strict_json(content: dict[str, Any]) -> str:
    return json.dumps(_plain(content), allow_nan=False)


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
