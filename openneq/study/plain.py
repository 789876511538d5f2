"""What a run that steered itself chose, as the keys of a study that is set by hand."""

from typing import Any

import numpy as np

from openneq.data.ensemble import PathEnsemble
from openneq.protocols.values import spring_unit


def plain_keys(result: PathEnsemble) -> tuple[dict[str, Any], dict[str, Any]]:
    """The [protocol] table that gives pulls or windows like these, and keys for [sampling]."""
    unit = result.coordinates[0].unit
    centers = result.center if result.segments is None else result.center[result.segments[:, 0]]
    start, *between, end = (f"{x:.10g} {unit}".strip() for x in centers)
    spring = f"{result.spring_constant:.10g} {spring_unit(unit)}"
    protocol: dict[str, Any] = {"start": start, "end": end, "spring_constant": spring}
    if result.segments is None:
        protocol = {"kind": "bidirectional", **protocol, "duration": _time(np.ptp(result.time))}
        protocol["frames"] = len(centers) - 1
    else:
        (first, last), interval = result.segments[0], np.ptp(result.time[:2])
        protocol = {"kind": "umbrella", "exchange": True, **protocol}
        protocol["duration"] = _time(interval * (last + 1 - first))
        protocol |= {"hold": _time(interval * max(first, 1)), "windows": between}
    return protocol, {"trajectories": len(result), "spacing": _time(result.provenance.spacing or 0)}


def _time(picoseconds: float) -> str:
    return f"{picoseconds:.10g} ps"
