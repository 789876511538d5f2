"""ΔF by every estimator that applies, side by side."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from openneq.analysis import Estimate
from openneq.report.blocks import Block, Figure, TextTable
from openneq.report.fields import attributes, estimate_fields
from openneq.report.plots import plot_estimates
from openneq.report.rows import Row, estimate_row
from openneq.report.sections.base import Section
from openneq.report.wording import with_margin


class EstimatorsSection(Section):
    attribute, title, is_evidence = "estimates", "Estimators", True
    result: Mapping[str, Estimate]

    def blocks(self) -> Iterator[Block]:
        if not self.result:
            return
        caption = "Lines are 95 % intervals, and the dotted one is the answer above."
        yield Figure(partial(plot_estimates, self.summary), "Side by side", caption)
        rows = []
        for name, one in self.result.items():
            marked = f"* {name}" if name == self.summary.recommended else name
            rows.append((marked, *with_margin(one), one.verdict))
        footnotes = [f"* Recommended. {self.summary.why}"]
        if self._kofke():
            each = ", ".join(f"{pi:.2f} for {name}" for name, pi in self._kofke().items())
            footnotes.append(f"Kofke's Π, which should pass 0.5, is {each}.")
        yield TextTable(
            ("Estimator", f"ΔF in {self.summary.unit}", "95 % interval", "verdict"),
            rows,
            footnotes=footnotes,
            folded=[f"{name}: {why}" for name, one in self.result.items() for why in one.reasons],
        )

    def fields(self) -> dict[str, Any]:
        estimates = {name: estimate_fields(one) for name, one in self.result.items()}
        return attributes(self.summary, "recommended", "why") | {"estimates": estimates}

    def rows(self) -> Iterator[Row]:
        for name, one in self.result.items():
            if name != self.summary.estimator:  # whose row is the table's first
                yield estimate_row("delta_f", name, one)
        yield from (Row("kofke_pi", name, value=pi) for name, pi in self._kofke().items())

    def _kofke(self) -> dict[str, float]:
        return {name: one.kofke_pi for name, one in self.result.items() if one.kofke_pi is not None}
