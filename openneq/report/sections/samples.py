"""What was recorded: the work of the pulls, or the samples of the windows."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from openneq.analysis import forces
from openneq.analysis.core.results import with_error
from openneq.data.frames import spread_over
from openneq.data.windows import PullsOrWindows, WindowSamples
from openneq.english import counted
from openneq.report import plots, pull_plots
from openneq.report.blocks import BAND, Block, Figure, Remarks, TextTable
from openneq.report.fields import estimate_fields
from openneq.report.force_plots import AXES, plot_forces
from openneq.report.sections.base import Section
from openneq.report.wording import at_temperature

_MOST_PULLS, _FORCE_POINTS = 20, 100


class SamplesSection(Section):
    title, is_evidence = "The data", True

    def blocks(self) -> Iterator[Block]:
        if self.is_windows:
            yield from self._of_windows()
        elif self.summary.estimates:
            yield from self._figures_of_pulls()
            yield self._work_table()

    def fields(self) -> dict[str, Any]:
        summary = self.summary
        work: dict[str, Any] = dict.fromkeys(("forward", "reverse"))
        if summary.estimates:
            work |= {name: _work_statistics(side, summary.kt) for name, side in self.sides.items()}
        closure = summary.closure and estimate_fields(summary.closure)
        return {"work": work, "closure": closure, "step_variances": summary.step_variances}

    def _of_windows(self) -> Iterator[Block]:
        windows, caption = self.pulls, "Each window must overlap with its neighbours."
        yield Figure(partial(pull_plots.plot_windows, self.summary), "Windows", caption)
        kind = "umbrella windows" if windows.walker is None else "umbrella windows that exchange"
        replicas = counted(len(windows), "replica") + at_temperature(self.summary.temperature)
        yield Remarks(f"{len(windows.center)} {kind}, {replicas}", ())

    def _figures_of_pulls(self) -> Iterator[Figure]:
        summary = self.summary
        caption = "The mean, and single pulls as thin lines."
        if len(self.sides) == 2:
            caption += " The gap between the two is what both dissipate."
        yield Figure(partial(pull_plots.plot_work, summary), "Work", caption)
        caption = "The mean of dW/dλ, and its spread among the pulls."
        yield Figure(partial(pull_plots.plot_force, summary), "Force", caption)
        if summary.rupture is None:  # which shows them with their peaks
            for axis in AXES:
                plot = partial(self._plot_some_forces, axis)
                yield Figure(plot, f"Force against {axis}", "Single pulls, smoothed.")
        yield Figure(partial(pull_plots.plot_histograms, summary), "Total work", self._crossing())
        if summary.auto is None:
            caption = f"ΔF by {summary.estimator} from the first N trajectories. {BAND}"
            yield Figure(partial(plots.plot_convergence, summary), "Convergence", caption)
        caption = "Steps of equal variance give the smallest error."
        yield Figure(partial(plots.plot_steps, summary), "Steps", caption)

    def _plot_some_forces(self, axis: Any, ax: Any) -> None:
        some = self.pulls[spread_over(len(self.pulls), _MOST_PULLS)]
        plot_forces(forces(some, points=_FORCE_POINTS), ax, against=axis)

    def _crossing(self) -> str:
        """What to look for in the distributions of the total work."""
        if len(self.sides) == 2 or self.summary.closure:
            caption = "The two distributions must overlap where they cross."
        elif self.summary.reverse:
            caption = "ΔF lies in the high tail of −W, which the sample must reach."
        else:
            caption = "ΔF lies in the low tail of the work, which the sample must reach."
        if self.summary.step_variances is not None:
            caption += " The totals are recombined from the steps of different trajectories."
        return caption

    def _work_table(self) -> TextTable:
        summary, rows, footnotes = self.summary, [], []
        for name, side in self.sides.items():
            work = _work_statistics(side, summary.kt)
            lost = {"failed": side.failed, "left out": side.left_out}
            count = str(len(side)) + "".join(f" (+{n} {how})" for how, n in lost.items() if n)
            spread = f"{work['std']:.4g}" if len(side) > 1 else "-"
            rows.append((name, count, f"{work['mean']:.6g}", spread))
        if summary.step_variances is not None:
            widths = np.sqrt(summary.step_variances) * summary.kt
            footnotes.append(
                f"{len(widths)} steps, with std from {widths.min():.3g} to {widths.max():.3g} "
                f"(step {widths.argmax() + 1})"
            )
        if summary.closure is not None:
            amount = with_error(summary.closure.value, summary.closure.error)
            verdict = summary.closure.verdict
            footnotes.append(f"ΔF between the ends, which should be 0: {amount} ({verdict})")
        title = f"Work in {summary.unit}{at_temperature(summary.temperature)}"
        return TextTable((title, "pulls", "mean", "std"), rows, footnotes=footnotes)


def _work_statistics(pulls: PullsOrWindows, kt: float) -> dict[str, Any]:
    """Of the total work, in the unit in which kT is `kt`."""
    if isinstance(pulls, WindowSamples):
        # Traps that exchange stand still. The work of moving one between windows is not kept.
        work = np.full(len(pulls), math.nan if pulls.walker is None else 0.0)
    else:
        work = pulls.total_work * (kt / pulls.kt)
    spread = work.std(ddof=1) if len(work) > 1 else math.nan
    lost = {"failed": pulls.failed, "left_out": pulls.left_out}
    return {"n": len(work), "mean": work.mean(), "std": spread, **lost}
