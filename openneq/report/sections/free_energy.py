"""ΔF by the chosen estimator."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from openneq.analysis import Estimate
from openneq.report.blocks import Block, Headline
from openneq.report.fields import estimate_fields
from openneq.report.references import Cite, method_of
from openneq.report.rows import Row, estimate_row
from openneq.report.sections.base import Section
from openneq.report.wording import rating, with_margin


class FreeEnergySection(Section):
    title = "Free-energy difference"
    result: Estimate

    def lead(self) -> Headline | None:
        summary = self.summary
        if not summary.estimates:
            return None
        can_be_planned = not (summary.auto or summary.rupture or self.is_windows)
        command = "openneq plan" if can_be_planned and self.result.verdict != "reliable" else ""
        headline = Headline.of(self.result, "ΔF", f"by {summary.estimator}")
        return headline._replace(next_command=command)

    def blocks(self) -> Iterator[Block]:
        yield from filter(None, [self.lead()])

    def fields(self) -> dict[str, Any]:
        return {"estimator": self.result.estimator, **estimate_fields(self.result)}

    def rows(self) -> Iterator[Row]:
        if self.summary.estimates:
            yield estimate_row("delta_f", self.result.estimator, self.result)

    def methods(self, cite: Cite) -> Iterator[str]:
        if not self.summary.estimates:
            return
        between = ""
        if self.summary.closure is not None:
            is_mirror = any(side.symmetry == "mirror" for side in self.sides.values())
            between = f" from the start to the {'mirror plane' if is_mirror else 'turning point'}"
        method = cite(method_of_delta_f(self.result))
        yield f"The free-energy difference{between}, by {method}, was {_in_words(self.result)}."
        yield rating("the result", self.result.verdict)


def method_of_delta_f(one: Estimate) -> str:
    """The maximum-likelihood profiles end at BAR's ΔF."""
    return method_of("bar" if one.estimator.startswith("ml") else one.estimator)


def _in_words(one: Estimate) -> str:
    if not np.isfinite([one.error, *one.interval]).all():
        return f"{one.value:.4g} {one.unit}, without an error estimate"
    value, interval = with_margin(one)
    if one.verdict == "unreliable":
        return f"undetermined (95 % interval {interval} {one.unit}; estimate {value} {one.unit})"
    return f"{value} {one.unit} (standard error; 95 % interval {interval})"
