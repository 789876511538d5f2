"""From what the user hands to the runner to a `Job`, with every check that needs no dynamics."""

import copy
import json
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from openneq.errors import InputError
from openneq.findings import (
    DOUBTFUL,
    REMARK,
    Finding,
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
from openneq.protocols.groups import Group, as_group, check_inside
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
from openneq.simulation.options import RunOptions
from openneq.simulation.own_starts import check_places, needs_own_anchors
from openneq.simulation.parameters import Parameters, adopt_parameters
from openneq.simulation.starting_point import StartLike, make_start, make_starts, review_starts
from openneq.simulation.store.manifest import is_taken, predates
from openneq.typing import GroupLike, QuantityLike, ThermodynamicState
from openneq.units import BOLTZMANN, to_kelvin

_LIFETIME_FRAMES = 1000
_EXCHANGE_STRIDES = 10, 50  # steps
_UNCORRECTED = {  # for a run that was begun without the correction
    "molecules": Finding(
        DOUBTFUL,
        "rigid-groups",
        "This run was begun by an openneq under which the barostat moved all the molecules of the "
        "pulled groups as one, so its earlier pulls may have the wrong volume. Use a new folder.",
    ),
    "anchors": Finding(
        DOUBTFUL,
        "dragged-starts",
        "This run was begun by an openneq under which position restraints drag each starting "
        "structure to the place of the coordinates. Use a new folder.",
    ),
}


def make_job(
    model: openmm.System | ThermodynamicState,
    positions: StartLike,
    protocol: Protocol,
    options: RunOptions,
    directions: Sequence[Direction],
    output: Path,
) -> Job:
    """With the findings that have been seen so far in the run."""
    with collecting_for_run(is_taken(output)) as found:
        undoes_steps = protocol.schedule.kind == "multistep" and len(directions) == 2
        pulls_back = "reverse" in directions and not undoes_steps
        if options.reverse_positions is not None and not (pulls_back or protocol.schedule.exchange):
            unused = "No pull of this run starts from the reverse coordinates. Leave them out."
            refuse("unused-option", unused, REMARK)
        system, kelvin = _own_copy(model, options.temperature)
        starts: dict[Direction, Start] = {"forward": make_start(system, positions, protocol)}
        if options.reverse_positions is not None:
            starts["reverse"] = make_start(system, options.reverse_positions, protocol.reversed())
        system.setDefaultPeriodicBoxVectors(*starts["forward"].box)
        own_starts = () if options.starts is None else make_starts(system, options.starts, protocol)
        parameters = adopt_parameters(system, protocol, positions, options.reverse_positions)
        parts = fingerprints.of_parts(system)
        check_places(system, protocol, starts, own_starts)
        is_displaced = needs_own_anchors(system, protocol, own_starts, BOLTZMANN * kelvin)
        protocol.add_to(system, fused=can_fuse(protocol.cvs))
        corrections = _corrections(protocol, system, is_displaced, output)
        job = _job(system, starts, protocol, options, kelvin, corrections)
        job = replace(job, own_starts=own_starts, reverse_steps=undoes_steps)
        review_starts(job)
    return replace(job, study=_study(job, parts, parameters, corrections), findings=tuple(found))


def _job(
    system: openmm.System,
    starts: dict[Direction, Start],
    protocol: Protocol,
    options: RunOptions,
    temperature: float,
    corrections: list[str],
) -> Job:
    """Of a system that has the trap."""
    fingerprint = fingerprints.of_steered(system, {})
    drop_idle_terms(system)
    CVEvaluator.of_records(system, protocol)  # so that a bad one is refused now
    timestep, friction = options.timestep_in_ps, options.friction_per_ps
    stepping = Stepping.built_in(options.integrator, timestep, temperature, friction)
    stride, frames = _division(system, starts["forward"], protocol, stepping, options)
    by_time = "frames" not in corrections
    timeline = plan_timeline(protocol, system, stepping, stride, frames, by_time)
    return Job(
        system_xml=zlib.compress(openmm.XmlSerializer.serialize(system).encode(), 1),
        protocol=protocol,
        starts=starts,
        integrator=options.integrator,
        temperature=_tidy(temperature),
        timestep=_tidy(timestep),
        friction=_tidy(friction),
        equilibration=options.steps_of("equilibration"),
        spacing=options.steps_of("spacing"),
        minimize=bool(options.minimize),
        stride=timeline.stride,
        frames=frames,
        frames_by_time=by_time,
        saved_frames=_saved_frames(int(options.saved_frames), len(timeline.frames)),
        saved_atoms=_saved_atoms(options.saved_atoms, system),
        own_anchors="anchors" in corrections,
        fingerprint=fingerprint,
    )


def _division(
    system: openmm.System, start: Start, protocol: Protocol, stepping: Stepping, options: RunOptions
) -> tuple[int | None, int | None]:
    """The stride and the number of frames, or None for the timeline to choose."""
    stride, frames = division(protocol, stepping.timestep, options.stride, options.frames)
    check_stiffness(system, protocol, start.positions, start.box, stepping)
    if protocol.schedule.exchange:
        if frames is not None:
            reason = "Windows that exchange store a sample at every stride. Leave out frames."
            refuse("unused-option", reason, REMARK)
        return stride or _exchange_stride(system, protocol, start, stepping), None
    if frames is None and is_clamped(protocol):
        frames = min(_LIFETIME_FRAMES, protocol.steps(stepping.timestep) + 1)
    return stride, frames


def _study(
    job: Job, parts: dict[str, str], parameters: Parameters, corrections: list[str]
) -> dict[str, Any]:
    """Folders store this, and seeds derive from it, so its keys and their order must stay."""

    def part(*names: str) -> dict[str, Any]:
        return {name: getattr(job, name) for name in names}

    def fingerprint(start: Start) -> str:
        return digest(np.vstack([start.positions, start.box]))

    study = {
        "system": parts,
        "coordinates": {direction: fingerprint(start) for direction, start in job.starts.items()},
        "protocol": json.loads(describe(job.protocol)),
        "dynamics": part("integrator", "temperature", "timestep", "friction"),
        "sampling": part("equilibration", "spacing", "minimize", "stride", "frames"),
        "output": {
            "saved_frames": len(job.saved_frames),
            "saved_atoms": job.saved_atoms and digest(str(job.saved_atoms)),
        },
    }
    # These are left out where empty, so that older folders hold the same study.
    extras = {
        "parameters": parameters,
        "corrections": corrections,
        "starts": job.own_starts and digest("".join(map(fingerprint, job.own_starts))),
    }
    return study | {name: extra for name, extra in extras.items() if extra}


def revised(job: Job, protocol: Protocol, **sampling: Any) -> Job:
    """The same system under another schedule or spring, and with other fields of `Job`."""
    if job.system.usesPeriodicBoundaryConditions():
        for start in job.starts.values():
            check_box(protocol, start.box)
    stride = _exchange_stride(job.system, protocol, job.starts["forward"], job.stepping)
    if not protocol.schedule.exchange:
        timeline = plan_timeline(protocol, job.system, job.stepping, None, None, True)
        # Without inertia, jumps add a few per cent to the dissipation until the CV relaxes between.
        unrelaxed = min(stride // 2, timeline.length // len(timeline.frames))
        stride = max(timeline.stride, 0 if job.stepping.inertial else unrelaxed)
    changes = {"stride": stride, "frames": None, "saved_frames": (), **sampling}
    noted = {key: changes.get(key, old) for key, old in job.study["sampling"].items()}
    study = job.study | {"protocol": json.loads(describe(protocol)), "sampling": noted}
    return replace(job, study=study, protocol=protocol, frames_by_time=True, **changes)


def _exchange_stride(
    system: openmm.System, protocol: Protocol, start: Start, stepping: Stepping
) -> int:
    """After a quarter of its period the CV has left its last value behind, and can swap anew."""
    rate = trap_rates(system, protocol, start.positions, start.box, stepping).max()
    steps = np.pi / 2 / max(rate * stepping.timestep, 1e-9)
    return int(np.clip(5 * round(steps / 5), *_EXCHANGE_STRIDES))


def _corrections(
    protocol: Protocol, system: openmm.System, is_displaced: bool, output: Path
) -> list[str]:
    """Those that change this study's pulls, less any that its folder was begun without."""
    applies = {
        "frames": is_uneven(protocol.schedule),
        "molecules": has_barostat(system) and spans_many_molecules(system),
        "anchors": is_displaced,
    }
    for name, finding in _UNCORRECTED.items():
        if applies[name] and predates(output, name):
            add_finding(*finding)
    return [name for name in applies if applies[name] and not predates(output, name)]


def _saved_frames(count: int, frames: int) -> tuple[int, ...]:
    if count > frames:
        warn_harmless(
            f"saved_frames = {count} cannot be met: coordinates are saved at frames, and each "
            f"pull has {frames}."
        )
    chosen = np.linspace(frames - 1, 0, min(count, frames)).round().astype(int)[::-1]
    return tuple(chosen.tolist())


def _saved_atoms(given: GroupLike | None, system: openmm.System) -> Group | None:
    if given is None:
        return None
    atoms = tuple(sorted(as_group(given, "saved_atoms")))
    check_inside(system, [atoms])
    return atoms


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
