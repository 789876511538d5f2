"""The kinds that pull along a straight line, in a given time or at a given speed."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from openneq.errors import InputError
from openneq.protocols import Schedule
from openneq.protocols.values import positive
from openneq.simulation.options import MAX_TRAJECTORIES
from openneq.study.fields import Count, Quantities, Quantity
from openneq.study.kinds.base import Keys, RangeTable, TrapTable
from openneq.study.quantities import as_text, center, count_or_centers, like
from openneq.units import to_float

_ONE_CONTINUOUS_PULL = "a list of speeds goes only with continuous pulls of one CV"


class StraightTable(RangeTable):
    SERIES_KEY: ClassVar = "speed"

    duration: Quantity | None = None
    speed: Quantities | None = None

    @model_validator(mode="after")
    def _is_timed(self) -> Self:
        if (self.duration is None) == (self.speed is None):
            raise ValueError("give either duration or speed")
        return self

    @property
    def series(self) -> list[dict[str, str]]:
        return [{"speed": speed} for speed in self.speed or ()]

    def check_study(self, cvs: int, has_binding: bool) -> None:
        if len(self.series) > 1 and has_binding:
            raise ValueError("[binding] needs one speed, and no constant force")
        if len(self.series) > 1 and cvs > 1:
            raise ValueError(_ONE_CONTINUOUS_PULL)

    def travel(self, units: list[str], trips: int = 1) -> tuple[list[str], list[str], str | float]:
        """The start, the end, and the time for so many trips between them."""
        start, end = center(self.start, units, "start"), center(self.end, units, "end")
        if self.speed is None:
            return start, end, str(self.duration)
        if len(set(units)) > 1:
            raise InputError("speed cannot serve CVs in different units. Give the duration.")
        first = [to_float(value, units[0], "start") for value in self.start]
        last = [to_float(value, units[0], "end") for value in self.end]
        length = float(np.linalg.norm(np.subtract(last, first)))
        if not length:
            raise InputError("start and end are equal, so a speed gives no duration.")
        return start, end, trips * length / positive(self.speed[0], _speed_unit(units[0]), "speed")

    def travel_keys(self, schedule: Schedule, moving: float) -> Keys:
        if self.speed is None:
            return {"duration": like(str(self.duration), moving, "ps")}
        length = np.linalg.norm(np.diff(schedule.centers, axis=0), axis=1).sum()
        return {"speed": like(self.speed[0], length / moving, _speed_unit(schedule.units[0]))}

    @classmethod
    def schedule_keys(cls, schedule: Schedule, old: TrapTable) -> Keys:
        kind = "forward" if schedule.symmetry == "none" else schedule.symmetry
        keys = {"kind": kind, **old.range_keys(schedule)}
        keys |= old.travel_keys(schedule, schedule.times[-1])
        if "smooth" in old.written:
            keys["smooth"] = schedule.smooth
        return keys


class PullTable(StraightTable):
    kind: Literal["bidirectional", "forward", "reverse", "there-and-back"]
    smooth: bool = False

    @property
    def direction(self) -> str:
        return {"bidirectional": "both", "reverse": "reverse"}.get(self.kind, "forward")

    def schedule(self, units: list[str]) -> Schedule:
        if self.kind == "there-and-back":
            return Schedule.there_and_back(*self.travel(units, trips=2), smooth=self.smooth)
        return Schedule.linear(*self.travel(units), smooth=self.smooth)


class MirrorTable(StraightTable):
    kind: Literal["mirror"]

    def schedule(self, units: list[str]) -> Schedule:
        return Schedule.mirror(*self.travel(units))


class MultistepTable(StraightTable):
    SCHEDULE: ClassVar = "multistep"

    kind: Literal["multistep"]
    steps: Count | list[Quantities]
    hold: Quantity
    reverse: bool = False
    adaptive: bool = False
    pilot: Annotated[Count, Field(le=MAX_TRAJECTORIES)] = 20
    max_steps: Count | None = None

    @model_validator(mode="after")
    def _has_options_that_apply(self) -> Self:
        if not self.adaptive and self.model_fields_set & {"pilot", "max_steps"}:
            raise ValueError("pilot and max_steps go only with adaptive = true")
        if len(self.series) > 1:
            raise ValueError(_ONE_CONTINUOUS_PULL)
        return self

    def schedule(self, units: list[str]) -> Schedule:
        steps = count_or_centers(self.steps, units, "steps")
        return Schedule.multistep(*self.travel(units), steps=steps, hold=self.hold)

    @classmethod
    def schedule_keys(cls, schedule: Schedule, old: TrapTable) -> Keys:
        rests = schedule.centers[1:-1:2]
        keys: Keys = {"kind": "multistep", **old.range_keys(schedule)}
        keys |= old.travel_keys(schedule, schedule.durations[::2].sum())
        keys["steps"] = [list(map(as_text, rest, schedule.units)) for rest in rests]
        keys["hold"] = "0 ps"
        if isinstance(old, MultistepTable):
            keys["hold"] = old.hold
            old_schedule = old.schedule([unit or "" for unit in schedule.units])
            if np.array_equal(schedule.centers, old_schedule.centers):
                keys["steps"] = old.steps
        if len(rests):
            keys["hold"] = like(keys["hold"], schedule.durations[1], "ps")
        return keys


def _speed_unit(cv_unit: str | None) -> str:
    return f"{cv_unit or 1}/ps"
