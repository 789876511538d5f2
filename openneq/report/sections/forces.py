"""The force curve of each pull, for the JSON and the CSV table."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from openneq.analysis import Forces
from openneq.report.rows import Row
from openneq.report.sections.base import Section


class ForcesSection(Section):
    attribute = "forces"
    result: tuple[Forces, ...]

    def fields(self) -> dict[str, Any]:
        return {"forces": [asdict(curves) for curves in self.result]}

    def rows(self) -> Iterator[Row]:
        for number, curves in enumerate(self.result, 1):
            for pull, label in enumerate(curves.labels):
                is_ambiguous = len(self.result) > 1 and label.startswith("pull ")
                yield from _rows(curves, pull, f"set {number}, {label}" if is_ambiguous else label)


def _rows(curves: Forces, pull: int, label: str) -> Iterator[Row]:
    """Of one pull, against its extension and then against time."""
    axes = [(curves.extension[pull], curves.extension_name, curves.extension_unit)]
    if curves.time is not None:
        axes.append((curves.time, "time", "ps"))
    for places, name, unit in axes:
        for x, force in zip(places.tolist(), curves.force[pull].tolist(), strict=True):
            yield Row("force", label, x, force, unit=curves.unit, x_name=name, x_unit=unit)
