"""A host that turns away from an axis that is fixed in the laboratory."""

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import warn
from openneq.protocols.cvs import Projection
from openneq.protocols.protocol import Protocol
from openneq.protocols.restraints import Sideways

REMEDY = 'Give the axis as two groups of the host, or hold that with a "positions" restraint.'
_TURNED = 30  # degrees
_RIGID = 0.4  # of its radius, by which a host may change its shape; a bilayer does so by more
_MOST_COPIES, _MOST_ATOMS = 8, 2000


def fixed_axes(protocol: Protocol) -> list[Projection]:
    """Those that go through a reference group with enough atoms to have an orientation."""
    lines = [*protocol.cvs, *(r._line for r in protocol.restraints if isinstance(r, Sideways))]
    projections = [line for line in lines if isinstance(line, Projection)]
    return [line for line in projections if len(line.groups) == 2 and len(line.groups[1]) > 2]


class TurnWatch:
    """Warns once, if the host in any copy has turned from where it was at the start."""

    def __init__(self, protocol: Protocol, start: Array) -> None:
        self._lines, self._start = fixed_axes(protocol), start

    def look(self, copies: Array) -> None:
        for line in self._lines:
            atoms = list(line.groups[1][:: len(line.groups[1]) // _MOST_ATOMS + 1])
            before = self._start[atoms]
            if any(
                _turn(before, now[atoms], line._axis) > _TURNED for now in copies[-_MOST_COPIES:]
            ):
                self._lines = []
                warn(
                    f"The reference group has turned by more than {_TURNED}° from the axis, which "
                    "is fixed in the laboratory, so the pull no longer takes the same way out. "
                    + REMEDY
                )
                return


def _turn(before: Array, after: Array, axis: Array) -> float:
    """In degrees, how far the best superposition moves the axis."""
    from scipy.spatial.transform import Rotation

    a, b = before - before.mean(axis=0), after - after.mean(axis=0)
    if not np.isfinite(b).all() or np.linalg.matrix_rank(a, tol=1e-3) < 2:
        return 0.0
    rotation, misfit = Rotation.align_vectors(b, a)[:2]
    if misfit > _RIGID * np.linalg.norm(a):
        return 0.0
    return float(np.degrees(np.arccos(np.clip(rotation.apply(axis) @ axis, -1, 1))))
