"""The same pulls on other frames: a stretch of them, or frames that lie between theirs."""

from dataclasses import replace
from typing import Any

import numpy as np

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import between_frames


def cut(ensemble: PathEnsemble, first: int, last: int) -> PathEnsemble:
    """The pull between two frames, with its work counted from the first."""
    frames = slice(first, last + 1)
    work = ensemble.work[:, frames]
    return _with_frames(
        ensemble,
        work - work[:, :1] if work[:, 0].any() else work,
        along=lambda values: values[frames],
        recorded=lambda values: values[:, frames],
    )


def _with_frames(ensemble: PathEnsemble, work: Array, along: Any, recorded: Any) -> PathEnsemble:
    protocol = {name: getattr(ensemble, name) for name in ("center", "time", "spring_constant")}
    changed = {name: along(values) for name, values in protocol.items() if np.ndim(values)}
    if "spring_constant" in changed and not changed["spring_constant"].any():
        changed["spring_constant"] = None
    return replace(
        ensemble,
        work=work,
        cv=None if ensemble.cv is None else recorded(ensemble.cv),
        observables={name: recorded(values) for name, values in ensemble.observables.items()},
        kind="pull",
        segments=None,
        symmetry="none",
        mirror=None,
        **changed,
    )


def interpolated(ensemble: PathEnsemble, frames: Array) -> PathEnsemble:
    """Work and protocol at fractional frames. Averaging a CV would narrow its distribution."""
    work = np.ascontiguousarray(between_frames(ensemble.work.T, frames).T)
    nearest = frames.round().astype(int)
    return _with_frames(
        ensemble,
        work,
        along=lambda values: between_frames(values, frames),
        recorded=lambda values: values[:, nearest],
    )
