"""The recorded CVs, and the routes that the pulls took through them."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from openneq.analysis import Routes
from openneq.analysis.diagnostics.routes import route_lines, routes
from openneq.report.blocks import Block, Figure, Remarks
from openneq.report.cv_plots import plot_recorded_in_windows, plot_routes
from openneq.report.fields import attributes, estimate_fields
from openneq.report.rows import Row, estimate_row
from openneq.report.sections.base import Section


class RoutesSection(Section):
    attribute, title = "routes", "What the pulls did"
    result: Mapping[str, Routes]

    def blocks(self) -> Iterator[Block]:
        if self.is_windows:
            caption = "Dots are single samples, from all the windows."
            for name in self.pulls.observables:
                plot = partial(plot_recorded_in_windows, self.pulls, name)
                yield Figure(plot, f"{name} in the windows", caption)
            return
        caption = "Each route has its colour, and an odd pull is black."
        for direction, pulls in self.sides.items():
            for name in pulls.observables:
                plot = partial(self._plot, direction, name)
                yield Figure(plot, f"{name} in the {direction} pulls", caption)
            if direction in self._several():
                lines = route_lines(self.result[direction])
                yield Remarks(f"The {direction} pulls take {len(lines)} routes", lines)

    def fields(self) -> dict[str, Any]:
        return {"routes": {direction: _fields(found) for direction, found in self.result.items()}}

    def rows(self) -> Iterator[Row]:
        for direction, found in self._several().items():
            for number, route in enumerate(found.routes, 1):
                row = estimate_row("route_work", f"{direction} route {number}", route.mean_work)
                yield row.at(len(route.pulls), "pulls", "")

    def _several(self) -> dict[str, Routes]:
        """The directions whose pulls do not all take one route."""
        return {name: found for name, found in self.result.items() if len(found.routes) > 1}

    def _plot(self, direction: str, name: str, ax: Any) -> None:
        """A summary has no routes for a handful of pulls, which are drawn as one."""
        pulls = self.sides[direction]
        plot_routes(pulls, self.result.get(direction) or routes(pulls), name, ax)


def _fields(found: Routes) -> dict[str, Any]:
    each = [
        attributes(route, "pulls", "description") | estimate_fields(route.mean_work, "mean_work")
        for route in found.routes
    ]
    return {"routes": each, "odd": [{"pull": n, "reason": why} for n, why in found.odd.items()]}
