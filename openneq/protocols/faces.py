"""A projection jumps when its group drifts sideways through a slanted face of the box.

OpenMM takes the nearest image within a brick, whose sides are the diagonal of the box vectors.
Leaving the brick along x, y or z shifts the group by the first, second or third box vector.
"""

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.findings import refuse
from openneq.protocols.cvs.projection import Projection
from openneq.protocols.forces import under_outer_forces
from openneq.protocols.periodic import molecules
from openneq.protocols.restraints.axial import Sideways
from openneq.protocols.terms import Terms

REMEDY = 'Keep it near the axis with a "sideways" restraint, or pull along z or a distance.'
_KT = 2.5  # kJ/mol; the check needs only a rough width of the restraint


def slanted_faces(line: Projection, box: Array) -> list[int]:
    """The directions in which drifting out of the brick changes the projection."""
    if line._follows:  # it may come to point any way
        return [0, 1, 2]
    across = abs(line._axis) < 1 - 1e-9
    return np.flatnonzero(across & (abs(box @ line._axis) > 1e-6)).tolist()


def check_faces(protocol: Terms, system: openmm.System, box: Array) -> None:
    """Refuses a pulled projection whose group is free to reach such a face."""
    for line, centers in zip(protocol.cvs, protocol.schedule.centers.T, strict=True):
        if not isinstance(line, Projection):
            continue
        faces, cylinder = slanted_faces(line, box), _cylinder(protocol, line)
        if not faces:
            continue
        if cylinder is not None:
            _check_cylinder(line, cylinder, abs(centers).max(), np.diag(box)[faces] / 2, faces)
        elif not _is_tied(protocol, system, line):
            refuse(
                "box-face",
                "In this periodic box, the projection jumps when the pulled group drifts sideways "
                f"into another image, and nothing prevents that. {REMEDY}",
            )


def unconfined(protocol: Terms) -> list[Projection]:
    """The pulled projections from a reference group that no cylinder keeps from the faces."""
    lines = [cv for cv in protocol.cvs if isinstance(cv, Projection) and len(cv.groups) > 1]
    return [line for line in lines if _cylinder(protocol, line) is None]


def _cylinder(protocol: Terms, line: Projection) -> Sideways | None:
    ends = [set(group) for group in line.groups[:2]]
    cylinders = [each for each in protocol.restraints if isinstance(each, Sideways)]
    return next((each for each in cylinders if set(each.groups[0]) in ends), None)


def _check_cylinder(
    line: Projection, cylinder: Sideways, farthest: float, halves: Array, faces: list[int]
) -> None:
    radius = cylinder.radius + 2 * np.sqrt(_KT / cylinder.spring_constant)
    along = abs(line._axis[faces])
    if line._follows:
        reach = np.hypot(farthest, radius)
    else:
        pulled = 0 if line._in_laboratory() else farthest  # there, the brick moves with the trap
        reach = along * pulled + radius * np.sqrt(1 - along**2)
    if (reach > halves).any():
        refuse(
            "box-face",
            f"The sideways restraint lets the pulled group go about {radius:.2g} nm from the axis, "
            "where it can pass into another periodic image and the projection jumps. Use a "
            "narrower restraint, a shorter pull or a larger box.",
        )


def _is_tied(protocol: Terms, system: openmm.System, line: Projection) -> bool:
    """Whether bonds, a restraint, another trap or an outer field may keep the group in."""
    labels = molecules(system)
    own = set(labels[list(line.groups[0])])
    ties = [*line.groups[1:], tuple(under_outer_forces(system))]
    ties += [group for each in protocol.restraints for group in each.groups]
    ties += [group for cv in protocol.cvs if cv is not line for group in cv.groups]
    return any(own & set(labels[list(group)]) for group in ties)
