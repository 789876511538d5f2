"""The kind that samples umbrella windows."""

from typing import ClassVar, Literal

from openneq.protocols import Protocol, Schedule
from openneq.protocols.schedule import windows_of
from openneq.study.fields import Count, Quantities, Quantity
from openneq.study.kinds.base import Keys, RangeTable, TrapTable
from openneq.study.quantities import as_text, center, count_or_centers, like


class UmbrellaTable(RangeTable):
    SCHEDULE: ClassVar = "umbrella"

    kind: Literal["umbrella"]
    windows: Count | list[Quantities]
    duration: Quantity
    hold: Quantity
    exchange: bool = False

    def schedule(self, units: list[str]) -> Schedule:
        return Schedule.umbrella(
            center(self.start, units, "start"),
            center(self.end, units, "end"),
            self.duration,
            windows=count_or_centers(self.windows, units, "windows"),
            hold=self.hold,
            exchange=self.exchange,
        )

    @classmethod
    def keys_for(cls, protocol: Protocol, old: TrapTable, kelvin: float | None) -> Keys:
        if isinstance(old, UmbrellaTable):  # the same windows go on for longer
            duration = like(old.duration, windows_of(protocol.schedule).duration, "ps")
            return old.written | {"duration": duration}
        keys = super().keys_for(protocol, old, kelvin)
        return {key: keys[key] for key in keys if key not in ("stride", "frames", "reverse")}

    @classmethod
    def schedule_keys(cls, schedule: Schedule, old: TrapTable) -> Keys:
        windows = windows_of(schedule)
        return {
            "kind": "umbrella",
            **old.range_keys(schedule),
            "exchange": windows.exchange,
            "windows": len(windows),
            "duration": as_text(windows.duration, "ps"),
            "hold": as_text(windows.hold, "ps"),
        }
