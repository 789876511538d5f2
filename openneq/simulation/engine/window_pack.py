"""A pack in which each copy has its own trap centre."""

import copy
from typing import Any

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.protocols.trap import add_shifts, find_trap
from openneq.simulation.engine.engine import PackedEngine


class WindowPack(PackedEngine):
    """Load it with a trap whose centres are 0, and then give the copies theirs."""

    _centers: Array
    _force: Any
    _bonds: list[tuple[list[int], list[float]]]

    def set_centers(self, centers: Array) -> None:
        """Shaped (copy, CV)."""
        changed = np.flatnonzero((centers != self._centers).any(axis=1)).tolist()
        self._centers, values = centers, centers.tolist()
        for bond in changed:
            groups, offsets = self._bonds[bond]
            self._force.setBondParameters(bond, groups, values[bond] + offsets)
        if changed and not self._lost:
            self._force.updateParametersInContext(self._context)

    def _single(self) -> openmm.System:
        system, cvs = copy.deepcopy(self.job.system), len(self.job.protocol.cvs)
        add_shifts(find_trap(system), cvs)
        self._centers = np.zeros((self.copies, cvs))
        return system

    def _create_context(self) -> None:
        """The pack may have been arranged anew, which changes the parameters after the centres."""
        super()._create_context()
        self._force = find_trap(self._system)
        rows = map(self._force.getBondParameters, range(self.copies))
        self._bonds = [(groups, list(own[self._centers.shape[1] :])) for groups, own in rows]
