"""What a run that steered itself chose, as the keys of a study that is set by hand."""

from typing import Any

import numpy as np

from openneq.data.windows import PullsOrWindows, WindowSamples, timing
from openneq.protocols.values import spring_unit


def plain_keys(result: PullsOrWindows) -> tuple[dict[str, Any], dict[str, Any]]:
    """The [protocol] table that gives pulls or windows like these, and keys for [sampling]."""
    unit = result.coordinates[0].unit
    centers = result.center
    start, *between, end = (f"{x:.10g} {unit}".strip() for x in centers)
    spring = f"{np.max(result.spring_constant):.10g} {spring_unit(unit)}"
    protocol: dict[str, Any] = {"start": start, "end": end, "spring_constant": spring}
    if not isinstance(result, WindowSamples):
        protocol = {"kind": "bidirectional", **protocol, "duration": _time(np.ptp(result.time))}
        protocol["frames"] = len(centers) - 1
    else:
        interval, duration, equilibration = timing(result)
        protocol = {"kind": "umbrella", "exchange": True, **protocol}
        protocol["duration"] = _time(duration)
        protocol |= {"hold": _time(max(equilibration, interval)), "windows": between}
    return protocol, {"trajectories": len(result), "spacing": _time(result.provenance.spacing or 0)}


def _time(picoseconds: float) -> str:
    return f"{picoseconds:.10g} ps"
