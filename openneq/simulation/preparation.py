"""From what the user hands to the runner to a `Job`, with every check that needs no dynamics."""

import copy
import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import openmm

from openneq.errors import InputError
from openneq.findings import (
    DOUBTFUL,
    REMARK,
    add_finding,
    collecting_for_run,
    refuse,
    warn_harmless,
)
from openneq.protocols import Protocol, fingerprints
from openneq.protocols.barostat import has_barostat, spans_many_molecules
from openneq.protocols.description import describe
from openneq.protocols.evaluation import CVEvaluator
from openneq.protocols.frames import is_uneven
from openneq.protocols.groups import as_group, check_inside
from openneq.protocols.surroundings import check_box, is_clamped
from openneq.protocols.trap import can_fuse, find_trap
from openneq.protocols.values import digest, expect, positive
from openneq.simulation.driving.integrators import (
    Stepping,
    bath_temperatures,
    check_drude,
    one_temperature,
)
from openneq.simulation.driving.recording import division, plan_timeline
from openneq.simulation.driving.stiffness import check_stiffness, trap_rates
from openneq.simulation.engine.fixed_terms import drop_idle_terms
from openneq.simulation.job import Direction, Job, Start
from openneq.simulation.options import HardwareRequest, RunOptions
from openneq.simulation.own_starts import check_not_dragged, check_same_frame, needs_own_anchors
from openneq.simulation.parameters import adopt_parameters
from openneq.simulation.starting_point import (
    StartLike,
    announce_lead,
    announce_starts,
    make_start,
    make_starts,
)
from openneq.simulation.store.manifest import is_taken, predates
from openneq.typing import QuantityLike, ThermodynamicState
from openneq.units import BOLTZMANN, to_kelvin

_LIFETIME_FRAMES = 1000
_EXCHANGE_STRIDES = 10, 50  # steps
_UNCORRECTED = {
    "molecules": (
        "rigid-groups",
        "the barostat moved all the molecules of the pulled groups as one, so its earlier pulls "
        "may have the wrong volume",
    ),
    "anchors": (
        "dragged-starts",
        "position restraints drag each starting structure to the place of the coordinates",
    ),
}

_Record = TypeVar("_Record", bound=HardwareRequest)
Settings = RunOptions


def make_job(
    model: openmm.System | ThermodynamicState,
    positions: dict[Direction, StartLike],
    protocol: Protocol,
    options: RunOptions,
    reverse_steps: bool,
    output: Path,
    structures: Iterable[StartLike] | None = None,
) -> Job:
    """With the findings that have been seen so far in the run."""
    with collecting_for_run(is_taken(output)) as found:
        job = _job(model, positions, protocol, options, reverse_steps, output, structures)
        for direction, start in job.starts.items():
            if job.has_own_starts(direction):
                announce_starts(job)
            else:
                announce_lead(job, start, job.timelines[direction].nominal[0])
    return replace(job, findings=tuple(found))


def _job(
    model: openmm.System | ThermodynamicState,
    positions: dict[Direction, StartLike],
    protocol: Protocol,
    options: RunOptions,
    reverse_steps: bool,
    output: Path,
    structures: Iterable[StartLike] | None,
) -> Job:
    system, kelvin = _own_copy(model, options.temperature)
    timestep = options.timestep_in_ps
    starts = {
        direction: make_start(
            system, given, protocol.reversed() if direction == "reverse" else protocol
        )
        for direction, given in positions.items()
    }
    system.setDefaultPeriodicBoxVectors(*starts["forward"].box)
    own_starts = () if structures is None else make_starts(system, structures, protocol)
    parameters = adopt_parameters(system, protocol, positions["forward"], positions.get("reverse"))
    parts = fingerprints.of_parts(system)
    _check_places(system, protocol, starts, own_starts)
    is_displaced = needs_own_anchors(system, protocol, own_starts, BOLTZMANN * kelvin)
    protocol.add_to(system, fused=can_fuse(protocol.cvs))
    fingerprint = fingerprints.of_steered(system, {})
    drop_idle_terms(system)
    CVEvaluator.of_records(system, protocol)  # so that a bad one is refused now

    stride, frames = division(protocol, timestep, options.stride, options.frames)
    friction = options.friction_per_ps
    stepping = Stepping.built_in(options.integrator, timestep, kelvin, friction)
    place = starts["forward"].positions, starts["forward"].box
    check_stiffness(system, protocol, *place, stepping)
    if protocol.schedule.exchange:
        if frames is not None:
            reason = "Windows that exchange store a sample at every stride. Leave out frames."
            refuse("unused-option", reason, REMARK)
        rates = trap_rates(system, protocol, *place, stepping)
        stride, frames = stride or _exchange_stride(rates.max(), stepping), None
    elif frames is None and is_clamped(protocol):
        frames = min(_LIFETIME_FRAMES, protocol.steps(timestep) + 1)
    corrections = _corrections(protocol, system, is_displaced, output)
    by_time = "frames" not in corrections
    timeline = plan_timeline(protocol, system, stepping, stride, frames, by_time)
    saved_frames, saved_atoms = _saved(options, system, len(timeline.frames))

    dynamics: dict[str, Any] = {
        "integrator": options.integrator,
        "temperature": _tidy(kelvin),
        "timestep": _tidy(timestep),
        "friction": _tidy(friction),
    }
    sampling: dict[str, Any] = {
        "equilibration": options.steps_of("equilibration"),
        "spacing": options.steps_of("spacing"),
        "minimize": bool(options.minimize),
        "stride": timeline.stride,
        "frames": frames,
    }
    study = {
        "system": parts,
        "coordinates": {
            name: digest(np.vstack([s.positions, s.box])) for name, s in starts.items()
        },
        "protocol": json.loads(describe(protocol)),
        "dynamics": dynamics,
        "sampling": sampling,
        "output": {
            "saved_frames": len(saved_frames),
            "saved_atoms": saved_atoms and digest(str(saved_atoms)),
        },
    }
    # These are left out where empty, so that older folders hold the same study.
    extras: dict[str, object] = {"parameters": parameters, "corrections": corrections}
    if own_starts:
        extras["starts"] = digest(
            "".join(digest(np.vstack([s.positions, s.box])) for s in own_starts)
        )
        if options.minimize and not sampling["equilibration"] + sampling["spacing"]:
            reason = "Minimised structures are not in equilibrium. Equilibrate, or do not minimise."
            refuse("unequilibrated-starts", reason)
    study |= {name: extra for name, extra in extras.items() if extra}
    return Job(
        study=study,
        system_xml=zlib.compress(openmm.XmlSerializer.serialize(system).encode(), 1),
        protocol=protocol,
        starts=starts,
        reverse_steps=reverse_steps,
        frames_by_time=by_time,
        saved_frames=saved_frames,
        saved_atoms=saved_atoms,
        own_starts=own_starts,
        own_anchors="anchors" in corrections,
        fingerprint=fingerprint,
        **dynamics,
        **sampling,
    )


def revised(job: Job, protocol: Protocol, **sampling: Any) -> Job:
    """The same system under another schedule or spring, and with other fields of `Job`."""
    for start in job.starts.values() if job.system.usesPeriodicBoundaryConditions() else ():
        check_box(protocol, start.box)
    start = job.starts["forward"]
    rates = trap_rates(job.system, protocol, start.positions, start.box, job.stepping)
    stride = _exchange_stride(rates.max(), job.stepping)
    if not protocol.schedule.exchange:
        timeline = plan_timeline(protocol, job.system, job.stepping, None, None, True)
        # Without inertia, jumps add a few per cent to the dissipation until the CV relaxes between.
        unrelaxed = min(stride // 2, timeline.length // len(timeline.frames))
        stride = max(timeline.stride, 0 if job.stepping.inertial else unrelaxed)
    changes = {"stride": stride, "frames": None, "saved_frames": (), **sampling}
    noted = {key: changes.get(key, old) for key, old in job.study["sampling"].items()}
    study = job.study | {"protocol": json.loads(describe(protocol)), "sampling": noted}
    return replace(job, study=study, protocol=protocol, frames_by_time=True, **changes)


def _exchange_stride(rate: float, stepping: Stepping) -> int:
    """After a quarter of its period the CV has left its last value behind, and can swap anew."""
    steps = np.pi / 2 / max(rate * stepping.timestep, 1e-9)
    return int(np.clip(5 * round(steps / 5), *_EXCHANGE_STRIDES))


def _check_places(
    system: openmm.System,
    protocol: Protocol,
    starts: Mapping[Direction, Start],
    own_starts: Sequence[Start],
) -> None:
    first = starts["forward"]
    if not own_starts:
        check_not_dragged(system, protocol, first, "the coordinates")
    if "reverse" in starts:
        check_not_dragged(system, protocol, starts["reverse"], "the reverse coordinates")
        check_same_frame(system, protocol, first, starts["reverse"], "the reverse coordinates")
    for number, start in enumerate(own_starts, 1):
        check_same_frame(system, protocol, first, start, f"starting structure {number}")


def _corrections(
    protocol: Protocol, system: openmm.System, is_displaced: bool, output: Path
) -> list[str]:
    """Those that change this study's pulls, less any that its folder was begun without."""
    applies = {
        "frames": is_uneven(protocol.schedule),
        "molecules": has_barostat(system) and spans_many_molecules(system),
        "anchors": is_displaced,
    }
    for name, (code, fault) in _UNCORRECTED.items():
        if applies[name] and predates(output, name):
            reason = f"This run was begun by an openneq under which {fault}. Use a new folder."
            add_finding(DOUBTFUL, code, reason)
    return [name for name in applies if applies[name] and not predates(output, name)]


def _saved(
    options: RunOptions, system: openmm.System, frames: int
) -> tuple[tuple[int, ...], tuple[int, ...] | None]:
    """The frames and the atoms whose coordinates are saved."""
    count = int(options.saved_frames)
    if count > frames:
        warn_harmless(
            f"saved_frames = {count} cannot be met: coordinates are saved at frames, and each "
            f"pull has {frames}."
        )
    chosen = np.linspace(frames - 1, 0, min(count, frames)).round().astype(int)[::-1]
    atoms = None
    if options.saved_atoms is not None:
        atoms = tuple(sorted(as_group(options.saved_atoms, "saved_atoms")))
        check_inside(system, [atoms])
    return tuple(chosen.tolist()), atoms


def _own_copy(system: Any, temperature: QuantityLike | None) -> tuple[openmm.System, float]:
    """A system that is ours to change, and its temperature."""
    known = {}
    if temperature is not None:
        known["temperature"] = to_kelvin(temperature, "temperature")
    if hasattr(system, "get_system"):  # openmmtools' ThermodynamicState
        known["the ThermodynamicState"] = positive(system.temperature, "K", "temperature")
        system = system.get_system(remove_thermostat=True)
    expect(openmm.System, "a System or a ThermodynamicState", system)
    if not known:
        raise InputError('Give the temperature, as in temperature="300 K".')
    if find_trap(system) is not None:
        raise InputError(
            "The runner adds the trap itself. Pass the system without protocol.add_to."
        )
    check_drude(system, openmm.LangevinMiddleIntegrator)
    return copy.deepcopy(system), one_temperature(known | bath_temperatures(system, {}))


def _tidy(value: float) -> float:
    """So that one value typed in two units is one value."""
    return float(f"{value:.12g}")


def from_keywords(kind: type[_Record], given: Mapping[str, Any]) -> _Record:
    """Made of its own share of a run's keywords."""
    return kind(**{each.name: given[each.name] for each in fields(kind) if each.name in given})
