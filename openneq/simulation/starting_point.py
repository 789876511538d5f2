"""The coordinates that the user gave: checked, made whole, and compared with the first trap."""

import logging
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
import openmm
from openmm import unit

from openneq.cvs import Projection
from openneq.data.ensemble import Array
from openneq.data.periods import nearest_image
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, REMARK, add_finding, refuse, warn_harmless
from openneq.protocols import Protocol
from openneq.protocols.evaluation import CVEvaluator
from openneq.protocols.periodic import check_unbroken, default_box, made_whole, molecules
from openneq.protocols.protocol import first_trap
from openneq.protocols.surroundings import centered_groups, check_atoms, check_box
from openneq.protocols.values import in_nanometers
from openneq.simulation.job import Job, Start
from openneq.typing import PositionsLike, SamplerState

log = logging.getLogger("openneq")

StartLike: TypeAlias = PositionsLike | openmm.State | SamplerState


def make_start(system: openmm.System, given: StartLike, protocol: Protocol) -> Start:
    box = getattr(given, "box_vectors", None)  # openmmtools' SamplerState
    if isinstance(given, openmm.State):
        box = given.getPeriodicBoxVectors(asNumpy=True)
        given = given.getPositions(asNumpy=True)
    positions = in_nanometers(getattr(given, "positions", given), "The positions")
    box = default_box(system) if box is None else in_nanometers(box, "The box vectors")
    if len(positions) != system.getNumParticles():
        raise InputError(
            f"The coordinates have {len(positions)} atoms, "
            f"but the system has {system.getNumParticles()}."
        )
    check_atoms(protocol, system)
    if system.usesPeriodicBoundaryConditions():
        _check_cell(system, box)
        check_box(protocol, box)
        check_unbroken(system, positions, box)
        positions = made_whole(positions, box, molecules(system), centered_groups(protocol))
    center = first_trap(protocol)[0]
    cv = CVEvaluator(system, protocol.cvs, near=center).read(positions, box)
    for i, each in enumerate(protocol.cvs):
        cv[i] = nearest_image(cv[i], each.period, to=center[i])
    return Start(positions, box, cv)


def make_starts(system: openmm.System, given: Any, protocol: Protocol) -> tuple[Start, ...]:
    """From structures, or from the frames of MDTraj's trajectory."""
    if protocol.schedule.exchange:
        raise InputError("Windows that exchange start from pulls of their own. Leave out starts.")
    if hasattr(given, "xyz"):
        boxes = [None] * len(given) if given.unitcell_vectors is None else given.unitcell_vectors
        pairs = zip(given.xyz, boxes, strict=True)
        given = [SimpleNamespace(positions=xyz, box_vectors=box) for xyz, box in pairs]
    structures = list(given) if isinstance(given, Iterable) else []
    if isinstance(given, str) or not structures:
        raise InputError("starts must be a list of one structure or more.")
    found = []
    for number, each in enumerate(structures, 1):
        try:
            found.append(make_start(system, each, protocol))
        except InputError as error:
            raise InputError(f"Starting structure {number}: {error}") from None
    return tuple(found)


def review_starts(job: Job) -> None:
    """Says how each direction's coordinates come to its first trap."""
    if job.own_starts and job.minimize and not job.equilibration + job.spacing:
        reason = "Minimised structures are not in equilibrium. Equilibrate, or do not minimise."
        refuse("unequilibrated-starts", reason)
    for direction, start in job.starts.items():
        if not job.has_own_starts(direction):
            announce_lead(job, start, job.timelines[direction].nominal[0])
            continue
        values, unit = [own.cv[0] for own in job.own_starts], job.protocol.coordinates[0].unit
        span = f"{min(values):.4g} to {max(values):.4g} {unit}".strip()
        log.info(
            f"The pulls begin from {len(values)} structure(s), with the CV from {span}. Each is "
            "brought to the trap and equilibrated there."
        )


def announce_lead(job: Job, start: Start, trap: Array) -> None:
    """Leading the CVs to the first trap may be a pull in itself."""
    if not job.is_far(start, trap):
        return
    protocol, (centers, springs) = job.protocol, trap
    here, there = (_in_words(values, protocol) for values in (start.cv, centers))
    lead = f"The coordinates have the CV at {here}, so they are first led to {there}."
    per_width = np.sqrt(springs / job.kt)
    way, span = abs(centers - start.cv), np.ptp(protocol.schedule.centers, axis=0)
    clear_of_zero = np.minimum(abs(start.cv), abs(centers)) * per_width > 5
    # The sign of a projection from a reference group tells on which side of it the other lies.
    has_sides = np.array([isinstance(cv, Projection) and len(cv.groups) > 1 for cv in protocol.cvs])
    # A pull through a channel or a bilayer passes that point anyway.
    has_sides &= protocol.schedule.centers.min(axis=0) * protocol.schedule.centers.max(axis=0) > 0
    if (has_sides & clear_of_zero & (start.cv * centers < 0)).any():
        add_finding(
            DOUBTFUL,
            "dragged-past",
            f"{lead} That changes the projection's sign, so the groups are dragged past each "
            "other. Swap the groups, turn the axis round, or give coordinates from that side.",
        )
    elif ((way > span) & (way * per_width > 10)).any():
        far = (
            f"{lead} That is further than the pull itself goes, so the result leaves out the state "
            "of the coordinates. If it should hold that, check the groups and the start."
        )
        warn_harmless(far)
        add_finding(REMARK, "far-start", far)
    else:
        log.info(lead)


def _in_words(values: Array, protocol: Protocol) -> str:
    pairs = zip(values, protocol.coordinates, strict=True)
    return ", ".join(f"{value:.4g} {each.unit}".strip() for value, each in pairs)


def _check_cell(system: openmm.System, box: Array) -> None:
    """What OpenMM would refuse only in a worker, once the output folder is taken."""
    try:
        openmm.System().setDefaultPeriodicBoxVectors(*box)
    except openmm.OpenMMException as error:
        raise InputError(f"OpenMM cannot use this periodic box: {error}") from None
    half = np.diag(box).min() / 2
    for force in system.getForces():
        if hasattr(force, "getCutoffDistance") and force.usesPeriodicBoundaryConditions():
            cutoff = force.getCutoffDistance().value_in_unit(unit.nanometer)
            if cutoff > half:
                raise InputError(
                    f"The cutoff of {cutoff:g} nm is more than half the periodic box "
                    f"({half:.4g} nm). Use a shorter cutoff or a larger box."
                )
