"""The PMF over two CVs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from openneq.analysis import Surface
from openneq.data.frames import spread_over
from openneq.report.blocks import Block, Figure, TextTable, not_yet_said
from openneq.report.cv_plots import plot_surface
from openneq.report.fields import attributes, judgement
from openneq.report.references import Cite
from openneq.report.rows import Row
from openneq.report.sections.base import Section

_TEXT_ROWS, _TEXT_COLUMNS = 9, 7


class SurfaceSection(Section):
    attribute, title, keys = "surface", "Along the path", ("surface",)
    result: Surface

    def blocks(self) -> Iterator[Block]:
        surface = self.result
        reasons = not_yet_said(surface.reasons, self.summary.estimate.reasons)
        columns = spread_over(len(surface.y), _TEXT_COLUMNS)
        table = TextTable(
            (" \\ ".join(surface.names), *(f"{y:.3g}" for y in surface.y[columns])),
            [
                (f"{surface.x[row]:.3g}", *(self._cell(row, column) for column in columns))
                for row in spread_over(len(surface.x), _TEXT_ROWS)
            ],
            title=f"PMF over {' and '.join(surface.names)} (in {surface.unit})",
            verdict=surface.verdict,
            reasons=reasons,
            footnotes=["A blank was never visited, and one in brackets is not trusted."],
        )
        legend = "Blank cells were never visited, and dotted ones are not trusted."
        plot, caption = partial(plot_surface, surface), " ".join([legend, *reasons])
        title = "PMF over two CVs"
        yield Figure(plot, title, caption, verdict=surface.verdict, table=table, is_main=True)

    def fields(self) -> dict[str, Any]:
        words = attributes(self.result, "estimator", "unit", "names", "units")
        numbers = attributes(self.result, "x", "y", "value", "error", "interval", "trusted")
        return {"surface": words | numbers | judgement(self.result)}

    def rows(self) -> Iterator[Row]:
        """The table has one column for a place, so the second CV stands as the estimator."""
        surface = self.result
        columns = (each.tolist() for each in surface._columns().values())
        units = surface.unit, surface.names[0], surface.units[0]
        cells = zip(surface._verdicts(), *columns, strict=True)
        for verdict, x, y, value, error, low, high, _ in cells:
            second = f"{surface.names[1]} = {y:.10g} {surface.units[1]}".strip()
            numbers = x, value, error, low, high
            yield Row("surface", second, *numbers, *units, verdict, surface.findings)

    def methods(self, cite: Cite) -> Iterator[str]:
        rows, columns = self.result.value.shape
        yield f"A surface over two collective variables had {rows} × {columns} cells."

    def _cell(self, row: int, column: int) -> str:
        value = self.result.value[row, column]
        if np.isnan(value):
            return ""
        return f"{value:.1f}" if self.result.trusted[row, column] else f"({value:.1f})"
