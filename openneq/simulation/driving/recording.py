"""From a protocol and an integrator to a timeline, and to the file that will hold the pulls."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import openmm

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import WindowSamples
from openneq.errors import InputError
from openneq.findings import warn_harmless
from openneq.io.native.writer import Trajectories
from openneq.protocols import Protocol
from openneq.protocols.description import describe
from openneq.protocols.schedule import windows_of
from openneq.protocols.timeline import Timeline, build, default_stride
from openneq.protocols.trap import inverse_masses_of
from openneq.protocols.values import whole_number
from openneq.simulation.driving.integrators import Stepping
from openneq.units import BOLTZMANN

log = logging.getLogger("openneq")

EVERY_STEP = "every-step"


def check_division(stride: int | None, frames: int | str | None) -> None:
    if stride is not None:
        whole_number(stride, "stride")
    if not isinstance(frames, str | None):
        whole_number(frames, "frames", least=2)
    elif frames not in (None, EVERY_STEP):
        raise InputError(f'frames must be a whole number or "{EVERY_STEP}", not {frames!r}.')
    elif frames and stride not in (None, 1):
        raise InputError(f'frames="{EVERY_STEP}" moves the trap at every step. Leave out stride.')


def division(
    protocol: Protocol, timestep: float, stride: int | None, frames: int | str | None
) -> tuple[int | None, int | None]:
    """The stride and the number of frames that the user asked for."""
    if frames == EVERY_STEP:
        return 1, protocol.steps(timestep) + 1
    return stride and int(stride), None if frames is None else int(frames)


def plan_timeline(
    protocol: Protocol,
    system: openmm.System,
    stepping: Stepping,
    stride: int | None,
    frames: int | None,
    by_time: bool = False,
) -> Timeline:
    schedule, springs = protocol.schedule, np.array(protocol.spring_constants)
    dt, kt = stepping.timestep, BOLTZMANN * stepping.temperature
    inverse_masses = inverse_masses_of(protocol.cvs, system) if stepping.inertial else None
    stride = stride or default_stride(schedule, springs, dt, kt, inverse_masses, by_time)
    timeline = build(schedule, springs, dt, kt, stride, frames, by_time)
    if frames is not None and (stride, frames) != (1, timeline.length + 1):
        _compare_frames(frames, timeline)
    if inverse_masses is not None:
        frequency = np.sqrt(np.max(timeline.nominal[timeline.frames][:, 1] * inverse_masses))
        if frequency * dt > 1:  # at 2 the oscillator alone is unstable
            warn_harmless(
                f"The spring is too stiff for a time step of {1000 * dt:g} fs: the trap's period "
                f"is {2000 * np.pi / frequency:.3g} fs, and pulls may blow up. Soften the spring, "
                f"or use a step under {1000 / frequency:.2g} fs."
            )
    return timeline


def _compare_frames(asked: int, timeline: Timeline) -> None:
    """Say where the number is further off than rounding explains."""
    stored = len(timeline.frames)
    unmet = f"frames = {asked} cannot be met, and each pull stores {stored}"
    if stored + 1 < 0.9 * asked:
        remedy = f" A stride under {timeline.stride} may give more." if timeline.stride > 1 else ""
        warn_harmless(
            f"{unmet}: there is at most one frame to a step, and to a move of the trap.{remedy}"
        )
    elif stored - 2 > 1.5 * asked:
        log.info(f"{unmet}: every stretch of the schedule needs its own.")


def layout(
    protocol: Protocol, timeline: Timeline, stepping: Stepping, more: Mapping[str, object]
) -> PathEnsemble:
    """An ensemble of no trajectories that says all there is to say about the pulls."""
    traps = timeline.nominal[timeline.frames]
    nothing = np.empty((0, len(traps)))
    return PathEnsemble(
        work=nothing,
        center=traps[:, 0],
        cv=np.empty((0, *traps[:, 0].shape)),
        spring_constant=traps[:, 1],
        temperature=stepping.temperature,
        time=timeline.steps[timeline.frames] * timeline.timestep,
        kind=protocol.schedule.kind,
        symmetry=protocol.schedule.symmetry,
        segments=timeline.segments,
        **_description(protocol, stepping, timeline.stride, more, nothing),
    )


def window_layout(
    protocol: Protocol, stride: int, stepping: Stepping, ids: list[str], more: Mapping[str, object]
) -> WindowSamples:
    """For windows that exchange: their traps and their replicas, with no samples."""
    centers = windows_of(protocol.schedule).centers
    nothing = np.empty(0)
    return WindowSamples(
        cv=np.empty((0, centers.shape[1])),
        window=nothing,
        center=centers,
        spring_constant=np.broadcast_to(protocol.spring_constants, centers.shape),
        temperature=stepping.temperature,
        time=nothing,
        ids=ids,
        **_description(protocol, stepping, stride, more, nothing),
    )


def _description(
    protocol: Protocol, stepping: Stepping, stride: int, more: Mapping[str, object], blank: Array
) -> dict[str, Any]:
    metadata = {
        "protocol": describe(protocol),
        "integrator": stepping.name,
        "timestep": f"{stepping.timestep:g} ps",
        "stride": stride,
        "openmm_version": openmm.__version__,
        "numpy_version": np.__version__,
    }
    return {
        "coordinates": protocol.coordinates,
        "observables": dict.fromkeys(protocol.record, blank),
        "observable_units": {name: cv.unit or "" for name, cv in protocol.record.items()},
        "metadata": {key: str(value) for key, value in {**more, **metadata}.items()},
    }


def records(protocol: Protocol, rows: Array, **identity: Any) -> Trajectories:
    """A tally's rows, ready for the file. A NaN in any column fails the trajectory."""
    work, *columns = rows.T.copy()
    work[~np.isfinite(rows).all(axis=2).T] = np.nan
    pulled = len(protocol.cvs)
    return Trajectories(work, columns[:pulled], columns[pulled:], **identity)
