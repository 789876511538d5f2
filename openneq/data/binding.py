"""What a run with a [binding] table records beside its pulls. Energies are in kJ/mol."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass
from typing import NamedTuple

from openneq.findings import Finding


class Wall(NamedTuple):
    """Of the cylinder or funnel that holds the ligand near the axis."""

    spring_constant: float
    radius: float
    slope: float  # by which the radius grows before `length`
    length: float


@dataclass(frozen=True)
class Cost:
    """What switching some restraints adds to ΔG°. It is NaN until that has been computed."""

    name: str
    value: float = math.nan
    error: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    doubts: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class BindingRecord:
    wall: Wall | None  # None where the CV is a distance, and not a projection
    bound: tuple[float, ...]  # the outer end of the bound state, or both, if the user chose them
    poses: int
    restraints: tuple[str, ...]  # in words
    has_fixed_atoms: bool
    costs: tuple[Cost, ...] = ()
    simulated_time: float = 0.0  # ps, for the costs

    @property
    def is_distance(self) -> bool:
        return self.wall is None

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_text(cls, text: str) -> BindingRecord | None:
        """None if it is damaged. Of pooled runs, the first one's."""
        try:
            given = json.loads(text.partition("\n")[0])
            return cls(
                given["wall"] and Wall(*map(float, given["wall"])),
                tuple(map(float, given["bound"]))[:2],
                max(int(given["poses"]), 1),
                tuple(map(str, given["restraints"])),
                bool(given["has_fixed_atoms"]),
                tuple(map(_cost, given["costs"])),
                float(given["simulated_time"]),
            )
        except (LookupError, TypeError, ValueError, OverflowError, RecursionError):
            return None


def _cost(given: dict) -> Cost:
    low, high = map(float, given["interval"])
    doubts = tuple(
        Finding(range(3)[grade], str(code), str(why)) for grade, code, why in given["doubts"]
    )
    return Cost(
        str(given["name"]), float(given["value"]), float(given["error"]), (low, high), doubts
    )
