"""The kind that moves the trap through given centres at given times."""

from typing import Annotated, Literal

from pydantic import Field

from openneq.protocols import Schedule
from openneq.study.fields import Quantities
from openneq.study.kinds.base import Keys, TrapTable
from openneq.study.quantities import center, each_like, like


class PiecewiseTable(TrapTable):
    kind: Literal["piecewise"]
    times: Quantities
    centers: Annotated[list[Quantities], Field(min_length=1)]
    spring_scale: list[float] | None = None
    smooth: bool = False
    reverse: bool = False

    @property
    def ends(self) -> tuple[list[str], list[str]]:
        return self.centers[0], self.centers[-1]

    def schedule(self, units: list[str]) -> Schedule:
        knots = [center(each, units, "centers") for each in self.centers]
        return Schedule.piecewise(
            self.times, knots, spring_scale=self.spring_scale, smooth=self.smooth
        )

    @classmethod
    def schedule_keys(cls, schedule: Schedule, old: TrapTable) -> Keys:
        assert isinstance(old, PiecewiseTable)  # a plan adds no knots to a straight pull
        # The schedule may be only the first half of the old one.
        times = zip(old.times, schedule.times, strict=False)
        knots = zip(old.centers, schedule.centers, strict=False)
        keys: Keys = {
            "kind": "piecewise",
            "times": [like(written, time, "ps") for written, time in times],
            "centers": [each_like(written, knot, schedule.units) for written, knot in knots],
        }
        if old.spring_scale is not None:
            keys["spring_scale"] = schedule.spring_scale.tolist()
        if "smooth" in old.written:
            keys["smooth"] = schedule.smooth
        return keys

    def travel_keys(self, schedule: Schedule, moving: float) -> Keys:
        return {"duration": like(self.times[-1], moving, "ps")}
