"""What the kinds of protocol have in common."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from openneq.cvs import CV
from openneq.errors import InputError
from openneq.protocols import Protocol, Schedule
from openneq.protocols.values import coordinate, spring_unit
from openneq.restraints import Restraint
from openneq.study.fields import Count, Frames, Quantities, StudyTable, is_current
from openneq.study.quantities import each_like, one_each, units_of
from openneq.units import to_float

Keys = dict[str, Any]  # of a table, with their values as they would be written


@dataclass(frozen=True)
class StudyTerms:
    """What the other tables of a study give to its protocol."""

    cvs: list[CV]
    restraints: list[Restraint]
    record: dict[str, CV]
    kelvin: float
    current_value: Callable[[CV], float]  # in the coordinates

    @property
    def cv_units(self) -> list[str | None]:
        return [cv.unit for cv in self.cvs]

    def start(self, written: list[str], end: list[str]) -> list[str]:
        """With "current" written out. A CV without a unit of its own takes that of the end."""
        if len(written) == 1 and is_current(written[0]):
            written = written * len(self.cvs)
        starts, ends = one_each(written, self.cvs, "start"), one_each(end, self.cvs, "end")
        values = []
        for cv, first, last in zip(self.cvs, starts, ends, strict=True):
            if is_current(first):
                unit = cv.unit or coordinate(last, "end")[1] or ""
                first = f"{self.current_value(cv)} {unit}".strip()
            values.append(first)
        return values

    def protocol(self, schedule: Schedule, springs: Sequence[float]) -> Protocol:
        return Protocol(self.cvs, schedule, springs, restraints=self.restraints, record=self.record)


class ProtocolTable(StudyTable):
    """A kind of protocol. A subclass gives `kind` the words that choose it."""

    SAMPLING_KEYS: ClassVar[tuple[str, ...]] = ("trajectories",)  # the first is required
    SERIES_KEY: ClassVar[str | None] = None  # the key that may list a value for each run

    kind: str

    @abstractmethod
    def protocol(self, terms: StudyTerms) -> Protocol:
        """For a series, that of its first value."""

    @property
    def options(self) -> Keys:
        """What it says that is no part of a `Protocol`, as keywords of the run."""
        return {"direction": self.direction, **self.model_dump(include={"stride", "frames"})}

    @property
    def direction(self) -> str:
        return "both" if self.written.get("reverse") else "forward"

    @property
    def series(self) -> list[dict[str, str]]:
        """For each value of `SERIES_KEY`, the keys that its run has for itself."""
        return []

    def check_study(self, cvs: int, has_binding: bool) -> None:
        """Raises a ValueError unless it goes with so many CVs, and with a [binding] table."""


class TrapTable(ProtocolTable):
    """A kind whose trap is set by hand, and which a plan can therefore write anew."""

    SCHEDULE: ClassVar[str] = "pull"  # the kind of its schedule

    spring_constant: Quantities
    stride: Count | None = None
    frames: Frames | None = None

    @property
    @abstractmethod
    def ends(self) -> tuple[list[str], list[str]]:
        """The first centre and the last, as they are written."""

    @abstractmethod
    def schedule(self, units: list[str]) -> Schedule:
        """For CVs in these units."""

    @classmethod
    @abstractmethod
    def schedule_keys(cls, schedule: Schedule, old: "TrapTable") -> Keys:
        """The inverse of `schedule`, in the units that `old` is written in."""

    def protocol(self, terms: StudyTerms) -> Protocol:
        return terms.protocol(*self.trap(terms.cv_units, terms.kelvin))

    def trap(
        self, cv_units: Sequence[str | None], kelvin: float | None
    ) -> tuple[Schedule, list[float]]:
        """The schedule and the spring constants."""
        units = units_of(self.ends[0], cv_units)
        written = one_each(self.spring_constant, units, "spring_constant")
        springs = [
            to_float(spring, spring_unit(unit), "spring_constant", temperature=kelvin)
            for spring, unit in zip(written, units, strict=True)
        ]
        return self.schedule(units), springs

    @classmethod
    def keys_for(cls, protocol: Protocol, old: "TrapTable", kelvin: float | None) -> Keys:
        """The inverse of `protocol`, with those keys of `old` that still apply."""
        schedule, springs = protocol.schedule, protocol.spring_constants
        old_schedule, old_springs = old.trap(schedule.units, kelvin)
        stiffest = springs[0] * schedule.spring_scale.max()
        is_narrower = stiffest > old_springs[0] * old_schedule.spring_scale.max()
        # A narrower trap needs more frames, and smaller moves.
        kept = ("reverse",) if is_narrower else ("stride", "frames", "reverse")
        keys = {key: value for key, value in old.written.items() if key in kept}
        units = [spring_unit(unit) for unit in schedule.units]
        keys["spring_constant"] = each_like(old.spring_constant, springs, units, kelvin)
        return keys | cls.schedule_keys(schedule, old)

    @classmethod
    def directed(cls, keys: Keys, direction: str) -> Keys:
        """The inverse of `direction`."""
        if keys["kind"] in ("bidirectional", "forward", "reverse"):
            return keys | {"kind": "bidirectional" if direction == "both" else direction}
        if "reverse" in cls.model_fields and (direction == "both" or "reverse" in keys):
            return keys | {"reverse": direction != "forward"}
        return keys

    def travel_keys(self, schedule: Schedule, moving: float) -> Keys:
        """How this table would say that the trap of `schedule` moves for so many ps."""
        raise InputError(f'A study of kind = "{self.kind}" cannot be rewritten as pulls.')

    def range_keys(self, schedule: Schedule) -> Keys:
        """The start of `schedule` and its farthest centre, in this table's units."""
        start, end = self.ends
        farthest = 1 if schedule.symmetry == "there-and-back" else -1
        return {
            "start": each_like(start, schedule.centers[0], schedule.units),
            "end": each_like(end, schedule.centers[farthest], schedule.units),
        }


class RangeTable(TrapTable):
    """A kind whose trap lies on the straight line from a start to an end."""

    start: Quantities
    end: Quantities

    @property
    def ends(self) -> tuple[list[str], list[str]]:
        return self.start, self.end

    def protocol(self, terms: StudyTerms) -> Protocol:
        settled = self.model_copy(update={"start": terms.start(self.start, self.end)})
        return terms.protocol(*settled.trap(terms.cv_units, terms.kelvin))
