"""What a run that steered itself chose, and how far it came."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from openneq.data.records.auto import AutoRun
from openneq.report.blocks import Block, Figure, Remarks, TextTable
from openneq.report.fields import attributes
from openneq.report.plots import in_unit_of, plot_convergence, rounds_of
from openneq.report.rows import Row
from openneq.report.sections.base import Section
from openneq.report.wording import simulated


class SteeringSection(Section):
    attribute, title, is_evidence = "auto", "How the run steered itself", True
    keys = "reached", "simulated_time", "auto"
    result: AutoRun

    def blocks(self) -> Iterator[Block]:
        yield Remarks(self._status(), self._outlook(), is_status=True)
        rows = [
            (simulated(each.time), f"{each.error:.2g}", each.verdict)
            for each in rounds_of(self.summary)
        ]
        table = (
            TextTable(("After", f"error in {self.summary.unit}", "verdict"), rows) if rows else None
        )
        caption = "The error is the root mean square over the range, after a least-squares shift."
        plot = partial(plot_convergence, self.summary)
        yield Figure(plot, "Error after each round", caption, table=table)
        if self.result.choices:
            yield Remarks("What was chosen", self.result.choices)

    def fields(self) -> dict[str, Any]:
        run, binding = self.result, self.summary.binding
        auto = attributes(run, "start", "end", "method", "choices", "outlook")
        auto["target_error"] = in_unit_of(self.summary, run.target_error)
        auto["rounds"] = [each._asdict() for each in rounds_of(self.summary)]
        time = run.simulated_time + (binding.simulated_time if binding else 0)
        return {"reached": run.reached, "simulated_time": time, "auto": auto}

    def rows(self) -> Iterator[Row]:
        def row(quantity: str, time: float, error: float, verdict: str) -> Row:
            made = Row(quantity, run.method, value=error, unit=self.summary.unit, verdict=verdict)
            return made.at(time, "simulated time", "ps")

        run = self.result
        target = in_unit_of(self.summary, run.target_error)
        yield row("target_error", run.simulated_time, target, self._state())
        for each in rounds_of(self.summary):
            yield row("pmf_error", each.time, each.error, each.verdict)

    def _state(self) -> str:
        return "reached" if self.result.reached else "not reached"

    def _status(self) -> str:
        """It quotes the run's last round, since the target says nothing of any other PMF."""
        run, rounds, unit = self.result, rounds_of(self.summary), self.summary.unit
        progress = f"after {simulated(run.simulated_time)} no round has ended"
        if rounds:
            time, error, _ = rounds[-1]
            pmf = f"the run's own PMF of the {self.pulls.coordinates[0].name}"
            if math.isclose(self.summary.pmf_error or 0, error, rel_tol=1e-3):
                pmf = "the PMF"
            has = f"an RMS error of {error:.2g} {unit}" if error < math.inf else "an unknown error"
            progress = f"after {simulated(time)} {pmf} has {has}"
        target = in_unit_of(self.summary, run.target_error)
        return f"Target {self._state()}: {progress}, and {target:.3g} {unit} was asked for."

    def _outlook(self) -> list[str]:
        if self.result.reached:
            return []
        outlook = self.result.outlook or "The run has not ended."
        for reason in self.summary.estimate.reasons:  # they stand just above
            outlook = outlook.replace(f" {reason}", "")
        return [outlook]
