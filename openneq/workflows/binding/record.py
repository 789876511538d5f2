"""binding.json, which always has the settings of the study that was last run in its folder."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from openneq.data.records.binding import BindingRecord, Cost
from openneq.data.records.text import as_text, from_text
from openneq.findings import warn_corrected
from openneq.io.native.run_folder import BINDING, RESTRAINTS, STATE
from openneq.simulation.store.own_files import write_record


class BindingFile:
    """It starts from the study's settings, and from the costs that an earlier command found."""

    def __init__(self, output: Path, settings: BindingRecord) -> None:
        self.output, self.path = output, output / BINDING
        earlier = _stored(self.path) or settings
        known = {cost.name: cost for cost in earlier.costs}
        costs = tuple(known.get(cost.name, cost) for cost in settings.costs)
        self._record = replace(settings, costs=costs, simulated_time=earlier.simulated_time)

    @property
    def missing(self) -> list[str]:
        """The names of the costs that are not known."""
        return [cost.name for cost in self._record.costs if math.isnan(cost.value)]

    def forget_costs(self) -> None:
        costs = tuple(Cost(cost.name) for cost in self._record.costs)
        self._record = replace(self._record, costs=costs)

    def write(self, cost: Cost | None = None, **changes: Any) -> None:
        costs = (cost if cost and cost.name == old.name else old for old in self._record.costs)
        self._record = replace(self._record, costs=tuple(costs), **changes)
        text = as_text(self._record) + "\n"
        if not self.path.exists() or self.path.read_bytes() != text.encode():
            write_record(self.path, text, self.output)


def withdraw_binding(output: Path) -> None:
    """For a study without a [binding] table, whose result must show no ΔG° of an earlier one."""
    if _stored(output / BINDING) is not None:
        (output / BINDING).replace(output / STATE / BINDING)
        warn_corrected(
            f"The study has no [binding] table any more, so {output} gives no ΔG°. The runs in "
            f"{RESTRAINTS}/ are kept, and serve again if the table comes back."
        )


def _stored(path: Path) -> BindingRecord | None:
    return from_text(BindingRecord, path.read_text("utf-8", "replace")) if path.is_file() else None
