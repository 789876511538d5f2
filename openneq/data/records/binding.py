"""What a run with a [binding] table records beside its pulls. Energies are in kJ/mol."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from openneq.data.records.text import ADDED_LATER, as_text
from openneq.findings import REMARK, UNRELIABLE, Finding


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

    def __post_init__(self) -> None:
        if not all(REMARK <= grade <= UNRELIABLE for grade, _, _ in self.doubts):
            raise ValueError("a finding has no such grade")


@dataclass(frozen=True)
class BindingRecord:
    """Of pooled runs, `costs` has what each run found, so that a name may stand several times."""

    wall: Wall | None  # None where the CV is a distance, and not a projection
    bound: tuple[float, ...]  # the outer end of the bound state, or both, if the user chose them
    poses: int
    restraints: tuple[str, ...]  # in words
    has_fixed_atoms: bool
    costs: tuple[Cost, ...] = ()
    simulated_time: float = 0.0  # ps, for the costs
    unfinished: str = field(default="", metadata=ADDED_LATER)  # why costs lack, and what to do

    def __post_init__(self) -> None:
        if not 1 <= self.poses < 2**63 or len(self.bound) > 2:
            raise ValueError("there is no such bound state")
        wall = self.wall
        if wall and not (wall.spring_constant > 0 and wall.radius >= 0 and wall.slope >= 0):
            raise ValueError("there is no such wall")

    @property
    def is_distance(self) -> bool:
        return self.wall is None

    def settings(self) -> dict[str, object]:
        """What runs must share to give one ΔG°, under the words for it in a message."""
        return {
            "values of binding.poses": self.poses,
            "values of binding.bound": sorted(round(end, 9) for end in self.bound),
            "cylinders or funnels": self.wall and [round(value, 6) for value in self.wall],
            "fixed atoms": self.has_fixed_atoms,
            "restraints to release": list(dict.fromkeys(cost.name for cost in self.costs)),
        }

    @classmethod
    def pooled(cls, records: Sequence[BindingRecord]) -> BindingRecord:
        """Of runs with equal `settings`. Copies of a run have equal costs, which count once."""
        records = sorted(records, key=as_text)
        costs = {as_text(cost): cost for record in records for cost in record.costs}
        times = {repr(record.costs): record.simulated_time for record in records}
        return replace(
            records[0],
            costs=tuple(costs.values()),
            simulated_time=sum(times.values()),
            unfinished=max(record.unfinished for record in records),
        )
