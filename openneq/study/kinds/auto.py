"""The kind of a run that steers itself."""

from typing import ClassVar, Literal

from openneq.protocols import Protocol, Schedule
from openneq.study.fields import Quantities
from openneq.study.kinds.base import Keys, ProtocolTable, StudyTerms
from openneq.study.quantities import center, units_of


class AutoTable(ProtocolTable):
    SAMPLING_KEYS: ClassVar = ("target_error", "budget", "time_limit")

    kind: Literal["auto"]
    start: Quantities
    end: Quantities

    def protocol(self, terms: StudyTerms) -> Protocol:
        """Only its range counts, since the run chooses the duration and the spring."""
        start = terms.start(self.start, self.end)
        units = units_of(start, terms.cv_units)
        ends = center(start, units, "start"), center(self.end, units, "end")
        return terms.protocol(Schedule.linear(*ends, duration=1), [1.0])

    @property
    def options(self) -> Keys:
        return {}

    def check_study(self, cvs: int, has_binding: bool) -> None:
        if cvs > 1:
            raise ValueError('kind = "auto" takes one CV. The others can go under [record]')
