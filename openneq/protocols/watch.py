"""What only the coordinates of a run show: a host that turns, or a group at a face of the box."""

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.findings import DOUBTFUL, add_finding
from openneq.protocols import faces
from openneq.protocols.cvs.projection import Projection
from openneq.protocols.groups import Group
from openneq.protocols.periodic import molecules, to_nearest_images
from openneq.protocols.protocol import Protocol
from openneq.protocols.restraints.axial import Sideways

REMEDY = 'Give the axis as two groups of the host, or hold that with a "positions" restraint.'
_TURNED = 30  # degrees
_RIGID = 0.4  # of its radius, by which a host may change its shape; a bilayer does so by more
_NEAR_FACE = 0.96  # of half the box
_MOST_COPIES, _MOST_ATOMS = 8, 2000


def fixed_axes(protocol: Protocol, system: openmm.System) -> list[tuple[Array, Group]]:
    """Each that goes through a host, with enough of that host's atoms to have an orientation."""
    lines = [*protocol.cvs, *(r._line for r in protocol.restraints if isinstance(r, Sideways))]
    projections = [line for line in lines if isinstance(line, Projection)]
    hosts = [(line._axis, _host(line, system)) for line in projections if len(line.groups) == 2]
    return [(axis, atoms) for axis, atoms in hosts if len(atoms) > 2]


def _host(line: Projection, system: openmm.System) -> Group:
    """The reference group. If that is only an atom or two, the rest of its molecule is meant."""
    group, reference = line.groups
    if len(reference) > 2:
        return reference
    labels = molecules(system)
    hosts = set(labels[list(reference)]) - set(labels[list(group)])
    return tuple(np.flatnonzero(np.isin(labels, list(hosts))).tolist())


class Watch:
    """Adds a finding if any copy shows one of these. `start` has the host as the axis means it."""

    def __init__(self, protocol: Protocol, system: openmm.System, start: Array) -> None:
        self._axes, self._start = fixed_axes(protocol, system), start
        self._free = faces.unconfined(protocol) if system.usesPeriodicBoundaryConditions() else []

    def look(self, copies: Array, box: Array) -> None:
        for positions in copies[-_MOST_COPIES:]:
            if any(self._turn(*line, positions) > _TURNED for line in self._axes):
                add_finding(
                    DOUBTFUL,
                    "host-turned",
                    f"The host has turned by more than {_TURNED}° from the axis, which "
                    "is fixed in the laboratory, so the pull no longer takes the same way out. "
                    + REMEDY,
                )
            if any(_is_at_a_face(line, positions, box) for line in self._free):
                add_finding(
                    DOUBTFUL,
                    "box-face",
                    "The pulled group has come to a face of the periodic box, beyond which the "
                    f"projection jumps. {faces.REMEDY}",
                )

    def _turn(self, axis: Array, host: Group, positions: Array) -> float:
        """In degrees, how far the best superposition moves the axis."""
        from scipy.spatial.transform import Rotation

        atoms = list(host[:: len(host) // _MOST_ATOMS + 1])
        a, b = (each[atoms] - each[atoms].mean(axis=0) for each in (self._start, positions))
        if not np.isfinite(b).all() or np.linalg.matrix_rank(a, tol=1e-3) < 2:
            return 0.0
        rotation, misfit = Rotation.align_vectors(b, a)[:2]
        if misfit > _RIGID * np.linalg.norm(a):
            return 0.0
        cosine = rotation.apply(axis) @ axis
        return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def _is_at_a_face(line: Projection, positions: Array, box: Array) -> bool:
    group, reference = (positions[list(atoms)].mean(axis=0) for atoms in line.groups[:2])
    offset, slanted = to_nearest_images(group - reference, box), faces.slanted_faces(line, box)
    return bool((abs(offset[slanted]) > _NEAR_FACE * np.diag(box)[slanted] / 2).any())
