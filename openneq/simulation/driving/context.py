"""One copy of a system in one context, as a pull sees it."""

import numpy as np
import openmm
from openmm import unit

from openneq.data.ensemble import Array
from openneq.data.periods import nearest_image
from openneq.protocols import Protocol
from openneq.protocols.barostat import has_barostat
from openneq.protocols.evaluation import CVEvaluator
from openneq.protocols.surroundings import check_box
from openneq.protocols.trap import Trap


class TrappedContext:
    def __init__(self, context: openmm.Context, protocol: Protocol) -> None:
        self.context, self.protocol = context, protocol
        self.trap = Trap(context, protocol.cvs)
        self.set_trap, self.measure = self.trap.set, self.trap.measure
        self._evaluator = CVEvaluator.of_records(context.getSystem(), protocol)
        self._box_changes = has_barostat(context.getSystem())

    def stretch(self, centers: Array) -> Array:
        """Each CV less its centre, the short way round."""
        offsets = zip(self.measure()[0] - centers, self.protocol.cvs, strict=True)
        return np.array([nearest_image(offset, cv.period) for offset, cv in offsets])

    def observe(self) -> Array:
        if self._box_changes:
            check_box(self.protocol, box_of(self.context.getState()))
        if self._evaluator is None:
            return np.empty((1, 0))
        state = self.context.getState(getPositions=True)
        return self._evaluator.read(positions_of(state), box_of(state))[None]


def positions_of(state: openmm.State) -> Array:
    return np.asarray(state.getPositions(asNumpy=True).value_in_unit(unit.nanometer))


def box_of(state: openmm.State) -> Array:
    return np.asarray(state.getPeriodicBoxVectors(asNumpy=True).value_in_unit(unit.nanometer))


def is_blow_up(error: BaseException | None) -> bool:
    return isinstance(error, openmm.OpenMMException) and "nan" in str(error).lower().split(".")[0]
