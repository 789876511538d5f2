"""What a protocol asks of the system around it: its atoms, its periodic box, a fixed frame."""

import openmm

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import refuse, warn_corrected
from openneq.protocols.barostat import has_barostat
from openneq.protocols.cvs.base import CV
from openneq.protocols.faces import check_faces
from openneq.protocols.groups import Group, check_inside, fixed_atoms
from openneq.protocols.restraints.axial import Sideways
from openneq.protocols.restraints.base import Fixed, Restraint
from openneq.protocols.restraints.on_cvs import ConstantForce
from openneq.protocols.terms import Terms


def check_atoms(protocol: Terms, system: openmm.System) -> None:
    held = [group for each in protocol.restraints for group in each.groups]
    check_inside(system, _groups_of_cvs(protocol) + held)


def centered_groups(protocol: Terms) -> list[Group]:
    """The groups that are wrong unless their molecules lie in one periodic image."""
    held = [g for each in protocol.restraints for g in each._centered_groups()]
    return [group for group in _groups_of_cvs(protocol) + held if len(group) > 1]


def is_clamped(protocol: Terms) -> bool:
    return any(isinstance(each, ConstantForce) for each in protocol.restraints)


def check_box(protocol: Terms, box: Array) -> None:
    ends = list(zip(protocol.cvs, abs(protocol.schedule.centers).max(axis=0), strict=True))
    ends += [(r.cv, abs(r._end)) for r in protocol.restraints if isinstance(r, ConstantForce)]
    for cv, farthest in ends:
        reach = cv._reach(box)
        if farthest >= reach:
            raise InputError(
                f"The {cv.name} is pulled to {farthest:.4g} nm, but at {reach:.4g} nm it "
                "reaches half the periodic box and folds back. "
                + cv._room_for(float(farthest), box)
            )


def check_wrapping(protocol: Terms, platform: str, system: openmm.System, box: Array) -> None:
    """For a platform that moves molecules into the periodic cell as they leave it."""
    for each in protocol.restraints:
        if isinstance(each, Sideways) and not each._line._survives_wrapping(system, box):
            raise InputError(
                f"{platform} wraps molecules into the periodic box, and in this box that "
                "moves a group off the axis of a Sideways restraint. Give the restraint a "
                "reference group, turn the system so that the axis lies along a side of a "
                "rectangular box, or run on the CPU platform."
            )


def held_atoms(protocol: Terms, system: openmm.System) -> set[int]:
    """Those that are fixed, or under a position restraint."""
    holding = (each.groups[0] for each in protocol.restraints if each._holds_atoms)
    return fixed_atoms(system).union(*holding)


def measures_in_laboratory(protocol: Terms) -> bool:
    """Whether a pulled or restrained CV, or an axis, lies in the laboratory frame."""
    on_cvs = [each for each in protocol.restraints if not each._holds_atoms]
    parts: list[CV | Restraint] = [*protocol.cvs, *on_cvs]
    return any(part._in_laboratory() for part in parts)


def in_laboratory(protocol: Terms, system: openmm.System) -> bool:
    """Whether the trap, a restraint or a fixed atom ties the system to the laboratory frame."""
    parts: list[CV | Restraint] = [*protocol.cvs, *protocol.restraints]
    return any(part._in_laboratory() for part in parts) or bool(fixed_atoms(system))


def check_frame(protocol: Terms, system: openmm.System, box: Array) -> None:
    """Refuses a box in which the CV would not mean what it says."""
    if not system.usesPeriodicBoundaryConditions():
        return
    check_box(protocol, box)
    check_faces(protocol, system, box)
    # A position restraint takes part in the barostat's test, so it keeps its atoms in place.
    is_fixed = fixed_atoms(system) or any(isinstance(r, Fixed) for r in protocol.restraints)
    if has_barostat(system) and (is_fixed or measures_in_laboratory(protocol)):
        refuse(
            "barostat-in-laboratory",
            "A barostat moves every molecule, also a fixed one, but not a trap or an axis in the "
            "laboratory frame. Run at constant volume. Or give each projection and sideways "
            'restraint a reference group, and hold atoms with a "positions" restraint.',
        )


def anchor_in_laboratory(system: openmm.System) -> None:
    for index in reversed(range(system.getNumForces())):
        if isinstance(system.getForce(index), openmm.CMMotionRemover):
            system.removeForce(index)
            warn_corrected(
                "Removed the CMMotionRemover, which would fight fixed atoms or a force from the "
                "laboratory frame."
            )


def _groups_of_cvs(protocol: Terms) -> list[Group]:
    cvs = *protocol.cvs, *protocol.record.values()
    return [group for cv in cvs for group in cv._centered_groups()]
