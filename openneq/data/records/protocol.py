"""The protocol that a run records. Runs with different protocols do not pool."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from openneq.data.records.text import from_text

CONSTANT_FORCE = "constant-force"
_SAME_BACKWARDS = ("distance", "angle", "dihedral")


class Clamp(NamedTuple):
    force: float  # on the CV and with its sign, in kJ/mol/nm
    end: float  # the value of the CV at which the bond counts as broken


@dataclass(frozen=True, eq=False)
class TermRecord:
    """A CV or a restraint. The settings that are not named here become attributes too."""

    __pydantic_config__ = {"extra": "allow"}  # noqa: RUF012

    kind: str
    groups: tuple[tuple[int, ...], ...] = ()
    atoms: tuple[int, ...] | None = None
    period: float | None = None
    force: float | str | None = None  # a constant force, or the fingerprint of a custom one
    end: float | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TermRecord) and vars(self) == vars(other)

    def definition(self) -> str:
        """Text that is the same for two terms if their energy is."""
        groups = [sorted(group) for group in self.groups]
        if self.kind in _SAME_BACKWARDS:
            groups = min(groups, groups[::-1])
        return json.dumps(vars(self) | {"groups": groups}, sort_keys=True)


@dataclass(frozen=True)
class ProtocolRecord:
    """What `Protocol._description` gives. Equal texts share one record, so never change it."""

    cv: tuple[TermRecord, ...] = ()
    schedule: dict[str, Any] | None = None
    spring_constant: Any = None
    restraints: tuple[TermRecord, ...] = ()
    record: dict[str, TermRecord] = field(default_factory=dict)

    @property
    def clamp(self) -> Clamp | None:
        """The constant force, if the protocol had one."""
        match [term for term in self.restraints if term.kind == CONSTANT_FORCE]:
            case [TermRecord(force=float(force), end=float(end))]:
                return Clamp(force, end)
        return None

    def reversed_schedule(self) -> dict[str, Any] | None:
        """The schedule of the other direction, or None if this one is not known in full."""
        schedule = self.schedule or {}
        try:
            times = np.array(schedule["times"], dtype=float)
            return schedule | {
                "times": np.round(times[-1] - times[::-1], 9).tolist(),
                "centers": schedule["centers"][::-1],
                "spring_scale": schedule["spring_scale"][::-1],
            }
        except (LookupError, TypeError, ValueError, OverflowError):
            return None


@lru_cache(maxsize=8)  # every estimator asks, and the text may list 50,000 atoms
def protocol_from_text(text: str) -> ProtocolRecord | None:
    return from_text(ProtocolRecord, text, complete=False)
