"""Plots of what the pulls did: a surface over two CVs, and the routes through a recorded one."""

from __future__ import annotations

from typing import Any

import numpy as np

from openneq.analysis import Routes, Surface
from openneq.analysis.core.verdicts import frame_axis
from openneq.analysis.derived.forces import names_of
from openneq.data.ensemble import PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.windows import WindowSamples
from openneq.errors import InputError, suggest
from openneq.report.drawing import axes, labelled, matplotlib, require, with_unit
from openneq.report.palette import BLACK, BLUE, SERIES
from openneq.report.short_paths import files_of, without_absolute_paths
from openneq.report.wording import printable

_MOST_PULLS, _MOST_FRAMES, _MOST_SAMPLES = 30, 150, 3000


def plot_surface(surface: Surface, ax: matplotlib.axes.Axes | None = None) -> matplotlib.axes.Axes:
    """Plot a PMF over two CVs. Cells that were never visited are blank, and untrusted ones dotted.

    Parameters
    ----------
    surface : Surface
        It is shown in its own units.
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
    >>> cv, y = np.random.default_rng(0).normal(0, 0.1, (2, 200, 21))
    >>> center = np.linspace(0, 1, 21)
    >>> pulls = PathEnsemble(0 * cv, center, center + cv, 100, observables={"y": y})
    >>> surface = analysis.unidirectional(pulls).surface(0, "y")
    >>> report.plot_surface(surface, Figure().add_subplot()).get_ylabel()
    'y'
    """
    require(surface, Surface, "plot_surface")
    ax, value = axes(ax), np.ma.masked_invalid(surface.value)
    shown = value[surface.trusted] if surface.trusted.any() else value
    limits: dict[str, Any] = {"vmin": shown.min(), "vmax": shown.max()}
    mesh = ax.pcolormesh(surface.x, surface.y, value.T, cmap="viridis", rasterized=True, **limits)
    ax.figure.colorbar(mesh, ax=ax, label=with_unit("PMF", surface.unit))
    rows, columns = np.nonzero(~surface.trusted & np.isfinite(surface.value))
    ax.plot(surface.x[rows], surface.y[columns], ".", color=BLACK, markersize=1.5)
    return labelled(ax, *map(with_unit, surface.names, surface.units))


def plot_routes(
    pulls: PathEnsemble, routes: Routes, name: str, ax: matplotlib.axes.Axes | None = None
) -> matplotlib.axes.Axes:
    """Plot a recorded CV along single pulls, in the colour of their route. Odd pulls are black.

    Parameters
    ----------
    pulls : PathEnsemble
        The pulls of one direction.
    routes : Routes
        The result of `openneq.analysis.routes` for them.
    name : str
        Of the recorded CV.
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
    >>> y = np.random.default_rng(0).normal(0, 0.2, (10, 25))
    >>> pulls = PathEnsemble(0 * y, np.linspace(0, 1, 25), observables={"y": y})
    >>> ax = report.plot_routes(pulls, analysis.routes(pulls), "y", Figure().add_subplot())
    >>> len(ax.lines)
    10
    """
    require(pulls, PathEnsemble, "plot_routes")
    require(routes, Routes, "plot_routes")
    if name not in pulls.observables:
        raise InputError(f"No CV {name!r} was recorded. {suggest(str(name), pulls.observables)}")
    ax, axis, frames = axes(ax), frame_axis(pulls), spread_over(pulls.work.shape[1], _MOST_FRAMES)
    x, values = axis.x[frames], pulls.observables[name][:, frames]
    period = pulls._period_of(name)
    if period:  # no line across the seam
        jumps = np.abs(np.diff(values, prepend=values[:, :1]))
        values = np.where(jumps > period / 2, np.nan, values)
    for number, route in enumerate(routes.routes):
        rows = route.pulls[spread_over(len(route.pulls), _MOST_PULLS // len(routes.routes))]
        lines = ax.plot(x, values[rows].T, color=SERIES[number % len(SERIES)], lw=0.6, alpha=0.5)
        if len(routes.routes) > 1:
            lines[0].set_label(f"route {number + 1}, {len(route.pulls)} pulls")
    for row in list(routes.odd)[:3]:
        label = printable(without_absolute_paths(names_of(pulls)[row], files_of(pulls)))
        ax.plot(x, values[row], color=BLACK, linewidth=1.1, label=label)
    recorded = with_unit(name, pulls.observable_units.get(name, ""))
    return labelled(ax, with_unit(axis.name, axis.unit), recorded)


def plot_recorded_in_windows(windows: WindowSamples, name: str, ax: matplotlib.axes.Axes) -> None:
    """Samples of a recorded CV against the first pulled one."""
    pulled, recorded = windows.cv.reshape(len(windows.cv), -1)[:, 0], windows.observables[name]
    some = spread_over(len(pulled), _MOST_SAMPLES)
    ax.plot(pulled[some], recorded[some], ".", color=BLUE, markersize=2, alpha=0.5, rasterized=True)
    along, unit = windows.coordinates[0], windows.observable_units.get(name, "")
    labelled(ax, with_unit(along.name, along.unit), with_unit(name, unit))
