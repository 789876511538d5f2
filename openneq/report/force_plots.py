"""Plots of force spectroscopy: force curves, the spectrum, and rupture forces or lifetimes."""

from __future__ import annotations

from typing import Any, Final, Literal

import numpy as np

from openneq.analysis import Forces, Rupture
from openneq.data.ensemble import Array
from openneq.data.frames import spread_over
from openneq.errors import InputError, suggest
from openneq.report.drawing import axes, labelled, log_x, matplotlib, require, with_unit
from openneq.report.palette import BLACK, BLUE, GREY, SERIES, VERMILION
from openneq.report.wording import speed_text

AXES: Final = "extension", "time"
_MOST_PULLS = 20
_STYLES = "-", "--", ":", "-."


def plot_forces(
    forces: Forces | Rupture,
    ax: matplotlib.axes.Axes | None = None,
    *,
    against: Literal["extension", "time"] = "extension",
) -> matplotlib.axes.Axes:
    """Plot the force of single pulls in pN, against their extension or against time.

    Up to 20 pulls are drawn, and the first of each speed in bold. For a `Rupture`, each speed has
    its colour and the peaks are marked.

    Parameters
    ----------
    forces : Forces or Rupture
        The result of `openneq.analysis.forces` or of `openneq.analysis.rupture`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is those of a new figure.
    against : {"extension", "time"}
        What to show along the x axis.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from openneq import PathEnsemble, analysis, report
    >>> pulls = PathEnsemble([[0, 6, 18]], center=[1, 1.1, 1.2], temperature=300)
    >>> report.plot_forces(analysis.forces(pulls), Figure().add_subplot()).get_ylabel()
    'force (pN)'
    """
    require(forces, (Forces, Rupture), "plot_forces")
    if against not in AXES:
        raise InputError(f"Unknown axis {against!r}. {suggest(str(against), AXES)}")
    groups = [each.curves for each in forces.speeds] if isinstance(forces, Rupture) else [(forces,)]
    if not groups or (against == "time" and any(c.time is None for g in groups for c in g)):
        raise InputError("The data have no force curves with that axis.")
    ax = axes(ax)
    for number, group in enumerate(groups):
        rows = [(curves, row) for curves in group for row in range(len(curves.force))]
        color = SERIES[number % len(SERIES)]
        at_speed = forces.speeds[number] if isinstance(forces, Rupture) else None
        for n in spread_over(len(rows), max(_MOST_PULLS // len(groups), 2)):
            curves, row = rows[n]
            x = curves.extension[row] if against == "extension" else np.asarray(curves.time)
            label = speed_text(at_speed) if at_speed and not n else None
            width, alpha = (0.6, 0.3) if n else (1.2, 1.0)
            ax.plot(x, curves.force[row], color=color, linewidth=width, alpha=alpha, label=label)
            sense = np.sign(curves.center[len(curves.center) // 3] - curves.center[0])
            for peak in at_speed.peaks[n] if at_speed else ():
                place = getattr(peak, against), sense * peak.force
                ax.plot(*place, "o", color=color, markersize=4, markeredgecolor="white", zorder=3)
    if against == "time" and len(groups) > 1:
        ax.set_xscale("log")
        ax.set_xlim(left=min(np.asarray(g[0].time)[-1] for g in groups) / 30)
    along = with_unit(curves.extension_name, curves.extension_unit)
    return labelled(ax, along if against == "extension" else "time (ps)", f"force ({curves.unit})")


def plot_ruptures(rupture: Rupture, ax: matplotlib.axes.Axes | None = None) -> matplotlib.axes.Axes:
    """Plot the distribution of the rupture forces at each speed, or the survival at each force.

    Parameters
    ----------
    rupture : Rupture
        The result of `openneq.analysis.rupture`.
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
    >>> time, ends = np.linspace(0, 100, 401), np.random.default_rng(0).normal(60, 5, (20, 1))
    >>> pulls = PathEnsemble(np.minimum(time, ends) ** 2, time, time=time, temperature=300)
    >>> report.plot_ruptures(analysis.rupture(pulls), Figure().add_subplot()).get_xlabel()
    'rupture force (pN)'
    """
    require(rupture, Rupture, "plot_ruptures")
    if rupture.speeds and not any(each.broke.any() for each in rupture.speeds):
        raise InputError("No pull broke.")
    ax = axes(ax)
    if not rupture.speeds:
        for n, held in enumerate(rupture.forces):
            times = np.r_[0, np.sort(held.lifetime[held.broke])]
            intact = 1 - np.arange(len(times)) / len(held.broke)
            line: Any = {"color": SERIES[n % len(SERIES)], "linestyle": _STYLES[n % len(_STYLES)]}
            label = f"{held.force:.4g} {rupture.unit}"
            ax.stairs(intact, np.r_[times, held.lifetime.max()], baseline=None, label=label, **line)
        ax.set_ylim(0, 1.02)
        return labelled(ax, "time (ps)", "share that is intact")
    for n, each in enumerate(rupture.speeds):
        broken = each.force[each.broke]
        if len(broken):
            is_spread = np.ptp(broken) > 1e-6 * broken.max()
            bins = int(np.clip(np.sqrt(len(broken)), 2, 30)) if is_spread else 1
            counts, edges = np.histogram(broken, bins)
            color, label = SERIES[n % len(SERIES)], speed_text(each)
            density = counts / np.diff(edges) / len(each.broke)
            ax.stairs(density, edges, fill=True, color=color, alpha=0.2)
            ax.stairs(density, edges, color=color, linestyle=_STYLES[n % len(_STYLES)], label=label)
    ax.set_ylim(0, ax.dataLim.y1 * 1.35)
    return labelled(ax, f"rupture force ({rupture.unit})", "density")


def plot_spectrum(rupture: Rupture, ax: matplotlib.axes.Axes | None = None) -> matplotlib.axes.Axes:
    """Plot the mean rupture force against the loading rate, with what the fits predict.

    For runs at a constant force, it plots the escape rate against the force.

    Parameters
    ----------
    rupture : Rupture
        The result of `openneq.analysis.rupture`.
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
    >>> time, ends = np.linspace(0, 100, 401), np.random.default_rng(0).normal(60, 5, (20, 1))
    >>> pulls = PathEnsemble(np.minimum(time, ends) ** 2, time, time=time, temperature=300)
    >>> report.plot_spectrum(analysis.rupture(pulls), Figure().add_subplot()).get_xlabel()
    'loading rate (pN/ps)'
    """
    require(rupture, Rupture, "plot_spectrum")
    loaded = [each for each in rupture.speeds if each.loading_rate > 0]
    points = [(each.loading_rate, each.mean) for each in loaded]
    points = points or [(each.force, each.rate) for each in rupture.forces]
    if not any(one.value > 0 for _, one in points):
        raise InputError("The data have no loading rate and no escape rate.")
    ax, unit = axes(ax), rupture.unit
    for x, one in points:
        face = BLACK if one.verdict == "reliable" else "white"
        if np.isfinite(one.interval).all():
            ax.plot([x, x], one.interval, color=BLACK, linewidth=1)
        ax.plot(x, one.value, "o", color=BLACK, markerfacecolor=face, zorder=3)
    for each in loaded:
        highest = [max(peaks) for peaks in each.peaks[:300] if peaks]
        near = [np.clip(peak.loading_rate / each.loading_rate, 1 / 3, 3) for peak in highest]
        rates = each.loading_rate * np.array(near)
        ax.plot(rates, [peak.force for peak in highest], ".", color=GREY, markersize=3, alpha=0.5)
    rates = np.geomspace(min(x for x, _ in points) / 2, max(x for x, _ in points) * 2, 40)
    for fit, color, style in ((rupture.bell, VERMILION, "--"), (rupture.dhs, BLUE, "-")):
        if fit is not None:
            curve = fit.force, fit.rate_at_force
            shown = (rates, _mean_forces(*curve, rates)) if loaded else curve
            ax.plot(*shown, style, color=color, label=f"{fit.distance.estimator}, {fit.verdict}")
    if loaded:
        log_x(ax)
        return labelled(ax, f"loading rate ({unit}/ps)", f"rupture force ({unit})")
    ax.set_yscale("log")
    return labelled(ax, f"force ({unit})", "escape rate (1/ps)")


def _mean_forces(force: Array, rate: Array, loading_rates: Array) -> Array:
    """∫ survival dF. It is NaN where many bonds would outlast the forces that were seen."""
    from scipy.integrate import cumulative_trapezoid

    escapes = cumulative_trapezoid(rate, force, initial=0)
    intact = np.exp(-np.outer(1 / loading_rates, escapes))
    return np.where(intact[:, -1] < 0.2, force[0] + np.trapezoid(intact, force), np.nan)
