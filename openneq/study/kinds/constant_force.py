"""The kind that applies a constant force."""

from itertools import cycle
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from openneq.protocols import Protocol
from openneq.protocols.values import spring_unit
from openneq.study.fields import CURRENT, Count, Frames, Quantities, Quantity
from openneq.study.kinds.base import ProtocolTable, StudyTerms
from openneq.units import to_float


class ConstantForceTable(ProtocolTable):
    SERIES_KEY: ClassVar = "force"

    kind: Literal["constant-force"]
    force: Quantities
    start: Quantity = CURRENT
    end: Quantity
    duration: Quantities
    spring_constant: Quantity | None = None
    stride: Count | None = None
    frames: Frames | None = None

    @model_validator(mode="after")
    def _has_a_duration_for_each(self) -> Self:
        if len(self.duration) not in (1, len(self.force)):
            raise ValueError("give one duration, or one for each force")
        return self

    def protocol(self, terms: StudyTerms) -> Protocol:
        spring = None
        if self.spring_constant is not None:
            spring = to_float(
                self.spring_constant, spring_unit("nm"), "spring_constant", temperature=terms.kelvin
            )
        return Protocol.constant_force(
            terms.cvs[0],
            terms.start([self.start], [self.end])[0],
            self.end,
            self.duration[0],
            force=self.force[0],
            spring_constant=spring,
            restraints=terms.restraints,
            record=terms.record,
        )

    @property
    def series(self) -> list[dict[str, str]]:
        pairs = zip(self.force, cycle(self.duration))
        return [{"force": force, "duration": duration} for force, duration in pairs]

    def check_study(self, cvs: int, has_binding: bool) -> None:
        if cvs > 1:
            raise ValueError('kind = "constant-force" takes one CV')
        if has_binding:
            raise ValueError("[binding] needs one speed, and no constant force")
