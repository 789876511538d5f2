"""Plots of results. Each draws on the matplotlib `Axes` given, or on new ones, and returns them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from openneq.analysis import Estimate, Profile, Summary, convergence
from openneq.analysis.core.results import kt_in
from openneq.analysis.selection import applicable_to
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.records.auto import AutoRun
from openneq.errors import InputError
from openneq.report.drawing import axes, labelled, log_x, matplotlib, require, with_unit
from openneq.report.palette import BLACK, BLUE, GREY, ORANGE, VERMILION
from openneq.report.wording import printable

_MOST_POINTS = 1000
_VERDICTS = {"reliable": (BLUE, "o"), "doubtful": (ORANGE, "s"), "unreliable": (VERMILION, "X")}


def plot_profile(
    profile: Profile,
    ax: matplotlib.axes.Axes | None = None,
    *,
    label: str | None = None,
    color: matplotlib.typing.ColorType | None = None,
) -> matplotlib.axes.Axes:
    """Plot a free-energy profile, a PMF or another curve, with its 95 % interval as a band.

    Where the curve cannot be trusted, the line is dashed and the band is grey.

    Parameters
    ----------
    profile : Profile
        The curve, which is shown in its own units.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.
    label : str, optional
        The name of the curve in the legend.
    color : matplotlib color, optional
        By default, each further curve on the same axes takes the next colour.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(0.5, 0.3, (50, 21)).cumsum(axis=1)
    >>> pulls = PathEnsemble(work - work[:, :1], np.linspace(1, 2, 21), temperature=300)
    >>> summary = analysis.summarize(pulls)
    >>> ax = report.plot_profile(summary.profile, Figure().add_subplot())
    >>> ax.get_ylabel()
    'free energy (kJ/mol)'
    >>> ax.figure.savefig("profile.svg")
    """
    require(profile, Profile, "plot_profile")
    if not np.isfinite(profile.value).any():
        raise InputError(f"The {profile.name} has no known point.")
    ax = axes(ax)
    drawn = sum(line.get_gid() == "profile" for line in ax.lines)
    color = (BLUE, VERMILION, BLACK, ORANGE)[drawn % 4] if color is None else color
    points = spread_over(len(profile.x), _MOST_POINTS)
    x, value, trusted = profile.x[points], profile.value[points], profile.trusted[points]
    low, high = (np.ma.masked_invalid(end[points]) for end in profile.interval)
    doubted = ~trusted
    doubted[1:] |= ~trusted[:-1]  # reaching the trusted neighbours, so that the line is unbroken
    doubted[:-1] |= ~trusted[1:]
    line: dict[str, Any] = {"color": color, "marker": "." if len(x) <= 30 else None}
    name = label and printable(label)
    ax.plot(x, np.where(trusted, value, np.nan), gid="profile", label=name, **line)
    # A path that turns back would cancel its own band, so each leg gets one.
    for leg in _legs(x):
        ax.fill_between(x[leg], low[leg], high[leg], trusted[leg], color=color, alpha=0.25, lw=0)
    if (~trusted & np.isfinite(value)).any():
        said = "not trusted" in ax.get_legend_handles_labels()[1]
        name = None if said else "not trusted"
        ax.plot(x, np.where(doubted, value, np.nan), "--", label=name, **line)
        _draw_doubted_band(ax, x, value, (low, high), doubted)
    short = "PMF" if profile.name.startswith("PMF") else profile.name
    return labelled(ax, with_unit(profile.x_name, profile.x_unit), with_unit(short, profile.unit))


def _draw_doubted_band(
    ax: matplotlib.axes.Axes, x: Array, value: Array, band: tuple[Any, Any], doubted: Any
) -> None:
    """In grey, and cut off where it would flatten the curve."""
    low, high = band
    narrowest = np.ma.masked_less_equal(high - low, 0).argmin()
    seen = np.r_[value, ax.dataLim.intervaly, low.data[narrowest], high.data[narrowest]]
    limits = _limits(seen, 0.35)
    for leg in _legs(x):
        bottom, top = low[leg].clip(*limits), high[leg].clip(*limits)
        ax.fill_between(x[leg], bottom, top, doubted[leg], color=GREY, alpha=0.2, lw=0)
    if ax.dataLim.y0 <= limits[0] or ax.dataLim.y1 >= limits[1]:  # a cut band runs off the plot
        ax.margins(y=0)


def plot_estimates(
    summary: Summary, ax: matplotlib.axes.Axes | None = None
) -> matplotlib.axes.Axes:
    """Plot ΔF and its 95 % interval by every estimator, with a marker for the verdict.

    A dotted line marks the chosen estimate.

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

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300))
    >>> ax = report.plot_estimates(summary, Figure().add_subplot())
    >>> ax.get_xlabel()
    'ΔF (kJ/mol)'
    """
    require(summary, Summary, "plot_estimates")
    if not summary.estimates:
        raise InputError(summary.why)
    ax, estimates = axes(ax), list(summary.estimates.values())
    for verdict, (color, marker) in _VERDICTS.items():
        rows = [row for row, one in enumerate(estimates) if one.verdict == verdict]
        if rows:
            values = [estimates[row].value for row in rows]
            ax.plot(values, rows, marker, color=color, label=verdict, zorder=3)
    chosen = summary.estimate
    limits = _limits([*(one.value for one in estimates), *chosen.interval], 1.0)
    for row, one in enumerate(estimates):
        if np.isfinite(one.interval).all():
            ax.plot(np.clip(one.interval, *limits), [row, row], color=_VERDICTS[one.verdict][0])
    if ax.dataLim.x0 <= limits[0] or ax.dataLim.x1 >= limits[1]:
        ax.margins(x=0)
    ax.axvline(chosen.value, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(estimates)), list(summary.estimates))
    ax.set_ylim(len(estimates) - 0.5, -0.5)
    labelled(ax, with_unit("ΔF", summary.unit), "")
    tight: Any = {"fontsize": "small", "frameon": False, "handletextpad": 0, "columnspacing": 0.8}
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, **tight)
    return ax


def plot_convergence(
    summary: Summary, ax: matplotlib.axes.Axes | None = None
) -> matplotlib.axes.Axes:
    """Plot ΔF by the chosen estimator from the first N trajectories, against N.

    A sudden drop means that a single pull of low work still decides the result. For a run that
    steered itself, it plots the error of the PMF after each round, against the simulated time.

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
        For fewer than 4 pulls, and for umbrella windows that were set by hand.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300))
    >>> ax = report.plot_convergence(summary, Figure().add_subplot())
    >>> ax.get_xlabel()
    'trajectories'
    """
    require(summary, Summary, "plot_convergence")
    if summary.auto is not None:
        return _plot_rounds(run_in_unit(summary.auto, summary), summary.unit, ax)
    pulls = summary.forward or summary.reverse
    if not isinstance(pulls, PathEnsemble) or len(pulls) < 4 or not summary.estimates:
        raise InputError("Convergence with N needs a ΔF from 4 pulls or more.")

    def estimate(main: PathEnsemble, reverse: PathEnsemble | None = None) -> Estimate:
        applicable = applicable_to(main, reverse) if summary.forward else applicable_to(None, main)
        return applicable.methods[summary.estimator].estimate()

    sizes = np.geomspace(max(3, len(pulls) // 1000), len(pulls), 14).round()
    reverse: Any = summary.reverse if summary.forward else None
    curve = convergence(pulls, reverse, estimator=estimate, sizes=sizes).to(summary.unit)
    ax = plot_profile(curve, ax)
    ax.axhline(summary.estimate.value, color=GREY, linewidth=0.8, linestyle=":")
    log_x(ax)
    ax.set_xlabel("forward trajectories" if reverse else "trajectories")
    return ax


def run_in_unit(run: AutoRun, summary: Summary) -> AutoRun:
    """With its errors in the summary's unit. A run that steers itself keeps them in kJ/mol."""
    kt, in_kj = summary.kt, kt_in("kJ/mol", summary.temperature)
    rounds = tuple(each._replace(error=each.error * kt / in_kj) for each in run.rounds)
    return replace(run, target_error=run.target_error * kt / in_kj, rounds=rounds)


def _plot_rounds(run: AutoRun, unit: str, ax: matplotlib.axes.Axes | None) -> matplotlib.axes.Axes:
    rounds = [each for each in run.rounds if np.isfinite(each.error)]
    if not rounds:
        raise InputError("The run has no round with a known error yet.")
    time, error = np.array([(each.time / 1000, each.error) for each in rounds]).T
    ax, reliable = axes(ax), np.array([each.verdict == "reliable" for each in rounds])
    ax.plot(time, error, color=BLUE)
    for chosen, face, label in ((reliable, BLUE, "reliable"), (~reliable, "white", "not reliable")):
        if chosen.any():
            ax.plot(time[chosen], error[chosen], "o", color=BLUE, markerfacecolor=face, label=label)
    ax.axhline(run.target_error, color=GREY, linestyle=":", label="target")
    ax.set(xlim=(0, None), ylim=(0, 1.1 * ax.get_ylim()[1]))
    return labelled(ax, "simulated time (ns)", with_unit("RMS error of the PMF", unit))


def plot_steps(summary: Summary, ax: matplotlib.axes.Axes | None = None) -> matplotlib.axes.Axes:
    """Plot the variance of the work in each step of a multistep protocol, in kT².

    Steps of equal variance give the smallest error, so the tallest are the ones to split.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the protocol has no steps.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(1, [0, 0.5, 1.5, 0.5], (50, 4)).cumsum(axis=1)
    >>> steps = [[0, 1], [1, 2], [2, 3]]
    >>> pulls = PathEnsemble(work - 1, [1, 2, 3, 4], kind="multistep", segments=steps)
    >>> summary = analysis.summarize(pulls)
    >>> ax = report.plot_steps(summary, Figure().add_subplot())
    >>> ax.get_ylabel()
    'variance of the work (kT²)'
    """
    from matplotlib.ticker import MaxNLocator

    require(summary, Summary, "plot_steps")
    variances = summary.step_variances
    if variances is None:
        raise InputError("Only a multistep protocol has steps.")
    ax = axes(ax)
    ax.stairs(variances, np.arange(len(variances) + 1) + 0.5, fill=True, color=BLUE, alpha=0.7)
    ax.axhline(variances.mean(), color=BLACK, linestyle="--", linewidth=1, label="mean")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return labelled(ax, "step", "variance of the work (kT²)")


def _legs(x: Array) -> list[slice]:
    """The stretches over which x goes one way."""
    moves = np.flatnonzero(np.diff(x))
    turns = moves[1:][np.diff(np.sign(np.diff(x)[moves])) != 0]
    return [slice(a, b + 1) for a, b in zip([0, *turns], [*turns, len(x)], strict=True)]


def _limits(values: Any, room: float) -> tuple[float, float]:
    """Where to cut intervals so wide that they would flatten everything else."""
    finite = np.asarray(values)[np.isfinite(values)]
    margin = room * (np.ptp(finite) or 1.0)
    return finite.min() - margin, finite.max() + margin
