"""What a run that steered itself chose, and how far it came."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

from openneq.data.records.auto import AutoRun
from openneq.report.blocks import Block, Figure, Remarks, TextTable
from openneq.report.fields import attributes
from openneq.report.plots import plot_convergence, run_in_unit
from openneq.report.rows import Row
from openneq.report.sections.base import Section
from openneq.report.wording import simulated


class SteeringSection(Section):
    attribute, title, is_evidence = "auto", "How the run steered itself", True
    keys = "reached", "simulated_time", "auto"

    @cached_property
    def run(self) -> AutoRun:
        return run_in_unit(self.result, self.summary)

    def blocks(self) -> Iterator[Block]:
        yield Remarks(self._status(), self._outlook(), is_status=True)
        header = "After", f"error in {self.summary.unit}", "verdict"
        rows = [(simulated(one.time), f"{one.error:.2g}", one.verdict) for one in self.run.rounds]
        table = TextTable(header, rows) if rows else None
        caption = "The error is the root mean square over the range, after a least-squares shift."
        plot = partial(plot_convergence, self.summary)
        yield Figure(plot, "Error after each round", caption, table=table)
        if self.run.choices:
            yield Remarks("What was chosen", self.run.choices)

    def fields(self) -> dict[str, Any]:
        run, binding = self.run, self.summary.binding
        auto = attributes(run, "start", "end", "method", "choices", "outlook", "target_error")
        auto["rounds"] = [each._asdict() for each in run.rounds]
        time = run.simulated_time + (binding.simulated_time if binding else 0)
        return {"reached": run.reached, "simulated_time": time, "auto": auto}

    def rows(self) -> Iterator[Row]:
        run, unit = self.run, self.summary.unit
        points = [("target_error", run.simulated_time, run.target_error, self._state())]
        points += [("pmf_error", *each) for each in run.rounds]
        for quantity, time, error, verdict in points:
            row = Row(quantity, run.method, value=error, unit=unit, verdict=verdict)
            yield row.at(time, "simulated time", "ps")

    def _state(self) -> str:
        return "reached" if self.run.reached else "not reached"

    def _status(self) -> str:
        """It quotes the run's last round, since the target says nothing of any other PMF."""
        run, unit = self.run, self.summary.unit
        progress = f"after {simulated(run.simulated_time)} no round has ended"
        if run.rounds:
            time, error, _ = run.rounds[-1]
            pmf = f"the run's own PMF of the {self.pulls.coordinates[0].name}"
            if math.isclose(self.summary.pmf_error or 0, error, rel_tol=1e-3):
                pmf = "the PMF"
            has = f"an RMS error of {error:.2g} {unit}" if error < math.inf else "an unknown error"
            progress = f"after {simulated(time)} {pmf} has {has}"
        target = f"{run.target_error:.3g} {unit}"
        return f"Target {self._state()}: {progress}, and {target} was asked for."

    def _outlook(self) -> list[str]:
        if self.run.reached:
            return []
        outlook = self.run.outlook or "The run has not ended."
        for reason in self.summary.estimate.reasons:  # they stand just above
            outlook = outlook.replace(f" {reason}", "")
        return [outlook]
