"""Plots of what was recorded: work, force and the samples of umbrella windows."""

from __future__ import annotations

from typing import Any

import numpy as np

from openneq.analysis import Summary, recombine
from openneq.analysis.core.pairing import align
from openneq.analysis.core.verdicts import frame_axis
from openneq.analysis.histograms.grid import pick_coordinate
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.windows import WindowSamples
from openneq.errors import InputError
from openneq.report.drawing import axes, labelled, matplotlib, require, with_unit
from openneq.report.palette import BLACK, BLUE, GREY, VERMILION

_MOST_PULLS, _MOST_FRAMES, _MOST_WINDOWS, _FORCE_POINTS = 20, 250, 400, 80
_DIRECTIONS = {"forward": (BLUE, "-"), "reverse": (VERMILION, "--")}
_FILLED = 0.7  # of a histogram's height, which leaves room for the legend


def plot_work(summary: Summary, ax: matplotlib.axes.Axes | None = None) -> matplotlib.axes.Axes:
    """Plot the mean work along the pull, with up to 20 single pulls in each direction.

    Beside forward pulls the reverse ones are drawn backwards from 0, so that the gap between the
    two means is the work that both dissipate.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are shown in its unit.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        For total works alone, and for umbrella windows.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(0.5, 0.3, (50, 21)).cumsum(axis=1)
    >>> pulls = PathEnsemble(work - work[:, :1], np.linspace(1, 2, 21), temperature=300)
    >>> summary = analysis.summarize(pulls)
    >>> ax = report.plot_work(summary, Figure().add_subplot())
    >>> ax.get_ylabel()
    'work (kJ/mol)'
    """
    sides = _pulls(summary, "plot_work")
    if max(side.work.shape[1] for side in sides.values()) < 3:
        raise InputError("The input has total works only, and nothing along the pull.")
    if len(sides) == 2:
        sides = dict(zip(sides, align(*sides.values()), strict=True))
    ax, axis = axes(ax), frame_axis(next(iter(sides.values())))
    frames = spread_over(len(axis.x), _MOST_FRAMES)
    for turned, (name, side) in enumerate(sides.items()):
        work = side.work[:, -1 - frames] - side.work[:, -1:] if turned else side.work[:, frames]
        work = work * (summary.kt / side.kt)
        color, style = _DIRECTIONS[name]
        some = work[spread_over(len(work), _MOST_PULLS)]
        ax.plot(axis.x[frames], some.T, color=color, linewidth=0.5, alpha=0.25)
        label = f"{name}, drawn backwards" if turned else name
        ax.plot(axis.x[frames], work.mean(axis=0), style, color=color, label=label, zorder=3)
    return labelled(ax, with_unit(axis.name, axis.unit), with_unit("work", summary.unit))


def plot_force(summary: Summary, ax: matplotlib.axes.Axes | None = None) -> matplotlib.axes.Axes:
    """Plot the mean force of the trap, dW/dλ, against the trap centre λ.

    The force is averaged over up to 80 stretches of the path. The band is one standard deviation
    among the pulls, not the error of the mean.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are shown in its unit.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        Unless the work is known along the path of one moving trap with a constant spring.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(0.5, 0.3, (50, 21)).cumsum(axis=1)
    >>> pulls = PathEnsemble(work - work[:, :1], np.linspace(1, 2, 21), temperature=300)
    >>> summary = analysis.summarize(pulls)
    >>> ax = report.plot_force(summary, Figure().add_subplot())
    >>> ax.get_xlabel()
    'trap centre'
    """
    sides = _pulls(summary, "plot_force")
    for side in sides.values():
        if np.ndim(side.center) != 1 or not np.ptp(side.center) or side.work.shape[1] < 3:
            raise InputError("The force needs the work along the path of one moving trap.")
        if np.ndim(side.spring_constant):
            raise InputError("With a spring constant that changes, dW/dλ is not the force.")
    ax = axes(ax)
    for name, side in sides.items():
        frames = spread_over(len(side.center), _FORCE_POINTS)
        # A move across a turning point would divide the work of two legs by almost nothing.
        moves = np.diff(side.center[frames])
        travelled = np.diff(np.r_[0, np.abs(np.diff(side.center)).cumsum()][frames])
        straight = np.abs(moves) > 0.99 * travelled
        force = np.diff(side.work[:, frames])[:, straight] / moves[straight] * summary.kt / side.kt
        x = (side.center[frames[1:]] - moves / 2)[straight]
        mean, spread = force.mean(axis=0), force.std(axis=0)
        outward = np.sign(moves[straight]) == np.sign(moves[straight][:1])
        legs = {name: outward} if outward.all() else {"there": outward, "back": ~outward}
        for label, leg in legs.items():
            color, style = _DIRECTIONS["reverse" if label == "back" else name]
            band = (mean - spread)[leg], (mean + spread)[leg]
            ax.fill_between(x[leg], *band, color=color, alpha=0.15, linewidth=0)
            ax.plot(x[leg], mean[leg], style, color=color, label=label)
    unit = side.coordinates[0].unit
    force_unit = f"{summary.unit}/{unit}" if unit else summary.unit
    return labelled(ax, with_unit("trap centre", unit), with_unit("force", force_unit))


def plot_histograms(
    summary: Summary, ax: matplotlib.axes.Axes | None = None
) -> matplotlib.axes.Axes:
    """Plot the distributions of the total work: W forward, and −W in reverse.

    By Crooks's theorem the two cross at ΔF. A symmetric protocol is its own reverse, and crosses
    at 0. The totals of a multistep protocol are recombined from the steps of different pulls.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are shown in its unit.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        For umbrella windows.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300))
    >>> ax = report.plot_histograms(summary, Figure().add_subplot())
    >>> ax.get_xlabel()
    'total work (kJ/mol)'
    """
    sides, ax = _pulls(summary, "plot_histograms"), axes(ax)
    totals = {name: _totals(side) * summary.kt for name, side in sides.items()}
    labels = {"forward": "forward, W", "reverse": "reverse, −W"}
    if summary.closure is not None and len(totals) == 1:
        totals = dict.fromkeys(labels, *totals.values())
        labels = {"forward": "pulls, W", "reverse": "time-reversed, −W"}
    for name, work in totals.items():
        _draw_histogram(ax, work if name == "forward" else -work, name, labels[name])
    if summary.closure is not None:
        ax.axvline(0, ymax=_FILLED, color=BLACK, linewidth=1.2, label="exact crossing")
    else:
        ax.axvline(summary.estimate.value, ymax=_FILLED, color=BLACK, linewidth=1.2, label="ΔF")
        for name in {"crossing", "multistep-crossing"} & set(summary.estimates):
            value = summary.estimates[name].value
            ax.axvline(value, ymax=_FILLED, color=GREY, linestyle=":", label="Gaussian crossing")
    ax.set_ylim(0, ax.dataLim.y1 / _FILLED)
    per = "1/kT" if summary.unit == "kT" else "/".join(summary.unit.split("/")[::-1])
    return labelled(ax, with_unit("total work", summary.unit), with_unit("density", per))


def _draw_histogram(ax: matplotlib.axes.Axes, sample: Array, direction: str, label: str) -> None:
    color, style = _DIRECTIONS[direction]
    bins = int(np.clip(1.5 * np.sqrt(len(sample)), 3, 50))
    low, high = sample.min(), sample.max()
    if high - low < 1e-9 * (1 + abs(low)):  # all the works are the same
        low, high = low - 0.5, high + 0.5
    density, edges = np.histogram(sample, bins, (low, high), density=True)
    ax.stairs(density, edges, fill=True, color=color, alpha=0.2)
    ax.stairs(density, edges, color=color, linestyle=style, linewidth=1.3, label=label)
    if len(sample) <= 200:
        ax.plot(sample, np.zeros_like(sample), "|", color=color, markersize=10)


def plot_windows(
    summary: Summary, ax: matplotlib.axes.Axes | None = None, *, coordinate: int | str = 0
) -> matplotlib.axes.Axes:
    """Plot the distribution of the collective variable (CV) in each umbrella window.

    Each window should overlap with its neighbours.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.
    coordinate : int or str
        Which of several CVs to show: its number, counted from 0, or its name.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the data are not umbrella windows, or have no such CV.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from openneq import WindowSamples, analysis, report
    >>> center, window = np.array([1.0, 1.1, 1.2]), np.repeat([0, 1, 2], 100)
    >>> cv = np.random.default_rng(0).normal(center[window], 0.05)
    >>> summary = analysis.summarize(WindowSamples(cv, window, center, 1000, temperature=300))
    >>> ax = report.plot_windows(summary, Figure().add_subplot())
    >>> len(ax.lines)
    3
    """
    require(summary, Summary, "plot_windows")
    windows = summary.forward or summary.reverse
    if not isinstance(windows, WindowSamples):
        raise InputError("Only an umbrella run has windows.")
    # A negative number counts from the end, as it does in a list.
    if isinstance(coordinate, int | np.integer) and -len(windows.coordinates) <= coordinate < 0:
        coordinate += len(windows.coordinates)
    column = pick_coordinate(windows, coordinate)
    ax, along = axes(ax), windows.coordinates[column]
    by_window = windows.by_window(windows.cv.reshape(len(windows.cv), -1)[:, column])
    for number, window in enumerate(spread_over(len(by_window), _MOST_WINDOWS)):
        samples = by_window[window]
        bins = int(np.clip(np.cbrt(samples.size) * 1.5, 4, 25))
        density, edges = np.histogram(samples, bins, density=True)
        x = np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]]
        ax.plot(x, np.r_[0, density, 0], color=(BLUE, VERMILION)[number % 2], linewidth=0.8)
    ax.set_ylim(bottom=0)
    per = f"1/{along.unit}" if along.unit else ""
    return labelled(ax, with_unit(along.name, along.unit), with_unit("density", per))


def sides_of(summary: Summary) -> dict[str, Any]:
    """The directions that have data, by name."""
    sides = {"forward": summary.forward, "reverse": summary.reverse}
    return {name: side for name, side in sides.items() if side}


def _pulls(summary: Summary, caller: str) -> dict[str, Any]:
    require(summary, Summary, caller)
    if isinstance(summary.forward or summary.reverse, WindowSamples):
        raise InputError("Umbrella windows are equilibrium samples, and have no work to plot.")
    return sides_of(summary)


def _totals(side: PathEnsemble) -> Array:
    """In kT."""
    return recombine(side) if side.kind == "multistep" else side.total_work / side.kt
