"""The bookkeeping of a pull: moving the trap from stop to stop and adding up the work."""

import typing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq.data.ensemble import Array
from openneq.protocols import Protocol
from openneq.protocols.timeline import Timeline
from openneq.simulation.driving.kicks import Kick

# A trap that holds this much energy (kJ/mol) belongs to a simulation that has blown up.
_BLOWN_UP = 1e10
_MOST_READINGS = 64


class TrappedSystem(typing.Protocol):
    """Copies of a system under one trap."""

    def set_trap(self, trap: Array) -> None: ...

    def measure(self) -> ArrayLike:
        """The pulled CVs, shaped (copy, CV). NaN for a copy that has blown up."""

    def observe(self) -> Array:
        """Whatever else a frame holds, shaped (copy, observable)."""


@dataclass
class Tally:
    """How far a pull has come, and what it has recorded."""

    work: Array  # (copy,)
    rows: Array  # (frame, copy, column); the columns are work, CVs, observables
    held: Array  # the trap that the dynamics feel
    stop: int = 0  # the next one
    frame: int = 0  # the next one
    due: int = 0  # the step at which the trap next needs attention

    @classmethod
    def blank(cls, timeline: Timeline, protocol: Protocol, copies: int = 1) -> "Tally":
        columns = 1 + len(protocol.cvs) + len(protocol.record)
        rows = np.full((len(timeline.frames), copies, columns), np.nan)
        return cls(np.zeros(copies), rows, timeline.nominal[0])


class Pull:
    """Call `attend` whenever the dynamics reach step `tally.due`, until `finished`.

    The kick at a stop spans the half steps before and after the jump. Where one step holds all of
    that kick, it feels the mean of the old trap and the new.

    The dynamics empty the processor's caches, after which even a trivial NumPy call costs a good
    part of a small system's step. So a stop only notes the CVs, and the work is added up in bulk.
    """

    def __init__(self, timeline: Timeline, protocol: Protocol, kick: Kick, tally: Tally) -> None:
        self.timeline, self.tally, self._kick = timeline, tally, kick
        self._periods = [(i, cv.period) for i, cv in enumerate(protocol.cvs) if cv.period]
        steps = timeline.steps  # a memoryview gives plain ints, which are quicker
        self._steps: Any = steps.data if isinstance(steps, np.ndarray) else steps
        self._frames = timeline.frames.data
        self._readings: list[ArrayLike] = []  # of the latest stops, whose work is still to add

    @property
    def finished(self) -> bool:
        return self.tally.stop == len(self._steps)

    @property
    def at_stop(self) -> bool:
        """Whether the next call is for a stop, and not just to complete a leapfrog's jump."""
        return self.tally.due == self._steps[self.tally.stop]

    @property
    def trap(self) -> Array:
        """The trap of the present dwell."""
        return self.timeline.dwell[self.tally.stop]

    def attend(self, trapped: TrappedSystem) -> None:
        tally, steps, now = self.tally, self._steps, self.tally.due
        arrived = now == steps[tally.stop]
        if arrived:
            cv = trapped.measure()
            while tally.stop < len(steps) and steps[tally.stop] == now:  # a jump has two stops
                self._readings.append(cv)
                tally.stop += 1
                if tally.stop > self._frames[tally.frame]:
                    self._record(trapped)
            if len(self._readings) >= _MOST_READINGS:
                self.add_up()
        if tally.stop == len(steps):
            tally.held = self.trap
        elif arrived and self._kick == "start":
            tally.held, tally.due = self.timeline.midway[tally.stop - 1], now + 1
        elif self._kick == "end":
            self._approach(now)
        else:
            tally.held, tally.due = self.trap, int(steps[tally.stop])
        trapped.set_trap(tally.held)

    def _approach(self, now: int) -> None:
        """The next stop's kick falls in the step before it."""
        tally, steps, last = self.tally, self._steps, self.tally.stop
        if now + 1 < steps[last]:
            tally.held, tally.due = self.trap, int(steps[last]) - 1
            return
        while last + 1 < len(steps) and steps[last + 1] == steps[last]:  # a jump has two stops
            last += 1
        tally.held, tally.due = self.timeline.midway[last], now + 1

    def add_up(self) -> None:
        """Bring the tally's work up to date, as it must be before the tally is saved."""
        count = len(self._readings)
        if count:
            cvs, stop = np.array(self._readings), self.tally.stop
            traps = self.timeline.dwell[stop - count : stop + 1]
            with np.errstate(over="ignore", invalid="ignore"):  # a blow-up is dealt with as NaN
                jumps = self._energy(cvs, traps[1:]) - self._energy(cvs, traps[:-1])
                self.tally.work += jumps.sum(axis=0)
            self._readings.clear()

    def _record(self, trapped: TrappedSystem) -> None:
        """The work of a frame is that of bringing the trap to the frame's nominal centre."""
        tally, timeline, cv = self.tally, self.timeline, np.array(self._readings[-1])
        self.add_up()
        traps = np.array([timeline.nominal[tally.stop - 1], self.trap])
        with np.errstate(over="ignore", invalid="ignore"):
            nominal, held = self._energy(cv, traps)
            tally.work[~(held < _BLOWN_UP)] = np.nan
            work = tally.work + (nominal - held)
            nearest = traps[0, 0] + self._offset(cv, traps)[0] if self._periods else cv
        tally.rows[tally.frame] = np.column_stack([work, nearest, trapped.observe()])
        tally.frame += 1

    def _energy(self, cvs: Array, traps: Array) -> Array:
        """Shaped (trap, copy)."""
        return 0.5 * np.einsum("tcv,tv->tc", self._offset(cvs, traps) ** 2, traps[:, 1])

    def _offset(self, cvs: Array, traps: Array) -> Array:
        offset = cvs - traps[:, :1]
        for i, period in self._periods:
            offset[..., i] -= period * np.floor(offset[..., i] / period + 0.5)
        return offset
