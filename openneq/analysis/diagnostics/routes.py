"""Pulls grouped by the way that they took through the recorded CVs, and the odd ones among them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from openneq.analysis.checks.premises import stored_findings
from openneq.analysis.checks.traces import Indices, two_clusters
from openneq.analysis.core.results import Estimate, Printed
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import frame_axis, make_estimate
from openneq.analysis.derived.forces import names_of
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.periods import nearest_image
from openneq.data.windows import as_pulls
from openneq.errors import InputError

FEWEST = 6
_STRETCHES, _SMALLEST_ROUTE, _MOST_ROUTES, _MOST_NAMED = 12, 3, 8, 5
_APART = 5.0  # standard deviations between two routes. Halves of one bell curve lie 2.7 apart.
_ODD, _LEAST_WORK = 6.0, 4.0  # robust standard deviations from the rest, and kT


@dataclass(frozen=True, eq=False, repr=False)
class Route(Printed):
    """The pulls that took one way. `routes` has an example.

    Attributes
    ----------
    pulls : ndarray of int
        Their rows, counted from 0, so that `ensemble[route.pulls]` selects them.
    mean_work : Estimate
        The mean of their total work.
    description : str
        Where a recorded CV sets this route apart from the others.

    Examples
    --------
    >>> from openneq import PathEnsemble, analysis
    >>> (route,) = analysis.routes(PathEnsemble([3.0, 4.0, 5.0])).routes
    >>> route.pulls, route.mean_work.value
    (array([0, 1, 2]), 4.0)
    """

    pulls: Indices
    mean_work: Estimate
    description: str

    def __repr__(self) -> str:
        work = f"{self.mean_work.value:.4g} {self.mean_work.unit}"
        return f"{len(self.pulls)} pulls with a mean work of {work}. {self.description}".strip()


@dataclass(frozen=True, eq=False, repr=False)
class Routes(Printed):
    """The routes of one direction's pulls, as `routes` returns them.

    Attributes
    ----------
    routes : tuple of Route
        The commonest first. Every pull is in exactly one.
    odd : mapping of int to str
        For the row of each pull that is unlike the rest, a sentence that names it and says how.

    Examples
    --------
    >>> from openneq import PathEnsemble, analysis
    >>> analysis.routes(PathEnsemble([3.1, 4.0, 2.7, 3.6, 40.0, 3.3, 2.9])).odd
    {4: 'pull 4 took 36.7 kT more work than the typical pull.'}
    """

    routes: tuple[Route, ...]
    odd: Mapping[int, str]

    def __repr__(self) -> str:
        return "\n".join([*route_lines(self), *self.odd.values()])

    def to(self, unit: str) -> Routes:
        """The same with the mean works in another energy unit.

        Parameters
        ----------
        unit : {"kJ/mol", "kcal/mol", "kT"}
            Data without a temperature has a value in kT only.

        Returns
        -------
        Routes
            A new result.

        Examples
        --------
        >>> from openneq import PathEnsemble, analysis
        >>> found = analysis.routes(PathEnsemble([4.184, 4.184], temperature=300))
        >>> round(found.to("kcal/mol").routes[0].mean_work.value, 6)
        1.0
        """
        changed = (replace(each, mean_work=each.mean_work.to(unit)) for each in self.routes)
        return replace(self, routes=tuple(changed))


def routes(pulls: PathEnsemble) -> Routes:
    """Group pulls by their way through the recorded CVs, and name any that is unlike the rest.

    Each recorded CV is averaged over twelve stretches of the path. The pulls are split wherever
    they fall into two groups that lie five standard deviations apart. A pull is odd if its work, or
    a recorded CV, lies far from that of all the others on its route.

    This only describes the pulls. The estimators need all of them, the odd ones too.

    Parameters
    ----------
    pulls : PathEnsemble
        The pulls of one direction. Without recorded CVs, they form one route.

    Returns
    -------
    Routes
        With works in kJ/mol, or in kT for data without a temperature.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng, center = np.random.default_rng(0), np.linspace(0, 1, 25)
    >>> side = np.where(np.arange(40) < 30, 1, -1)[:, None]  # of an obstacle half way
    >>> y = side * np.sin(np.pi * center) + rng.normal(0, 0.2, (40, 25))
    >>> found = analysis.routes(PathEnsemble(0 * y, center, observables={"y": y}))
    >>> [len(route.pulls) for route in found.routes], found.odd
    ([30, 10], {})
    """
    if not len(as_pulls(pulls)):
        raise InputError("Routes are those of finished pulls, and there are none.")
    tracks = _Tracks(pulls)
    groups: list[Indices] = []
    pending = [np.arange(len(pulls))]
    while pending:
        rows = pending.pop()
        has_room = len(groups) + len(pending) + 1 < _MOST_ROUTES
        parts = tracks.split(rows) if has_room else []
        if parts:
            pending += parts
        else:
            groups.append(rows)
    groups.sort(key=lambda rows: (-len(rows), rows[0]))
    found = [
        Route(rows, _mean_work(pulls, rows), tracks.contrast(rows) if len(groups) > 1 else "")
        for rows in groups
    ]
    odd: dict[int, list[str]] = {}
    for rows in (rows for rows in groups if len(rows) >= FEWEST):
        for row, how in (*_odd_works(pulls, rows), *tracks.strays(rows)):
            odd.setdefault(row, []).append(how)
    names = names_of(pulls) if odd else ()
    return Routes(tuple(found), {n: f"{names[n]} {', and '.join(odd[n])}." for n in sorted(odd)})


def route_lines(found: Routes) -> list[str]:
    return [f"Route {number}: {route!r}" for number, route in enumerate(found.routes, 1)]


def odd_pulls(found: Routes, direction: str = "") -> list[str]:
    """As notes."""
    if not found.odd:
        return []
    said = list(found.odd.values())
    more = f" So do {len(said) - _MOST_NAMED} more." if len(said) > _MOST_NAMED else ""
    return [
        f"Some {direction}pulls are unlike the rest: {' '.join(said[:_MOST_NAMED])}{more} They "
        "count like any other. Look at what happened in them before you run more."
    ]


class _Tracks:
    """Each recorded CV, averaged over stretches of the path, and shaped (pull, stretch)."""

    def __init__(self, pulls: PathEnsemble) -> None:
        edges, axis = spread_over(pulls.work.shape[1] + 1, _STRETCHES + 1), frame_axis(pulls)
        self.pulls, self.axis = pulls, axis._replace(x=axis.x[(edges[:-1] + edges[1:] - 1) // 2])
        self.means: dict[str, Array] = {}
        for name, values in pulls.observables.items():
            period = pulls._period_of(name)
            if period:  # the mean is then a direction, as a complex number
                values = np.exp(2j * np.pi * values / period)
            self.means[name] = np.add.reduceat(values, edges[:-1], axis=1) / np.diff(edges)

    def split(self, rows: Indices) -> list[Indices]:
        """In two, along whichever main component of a recorded CV has the clearest gap."""
        if len(rows) < 2 * _SMALLEST_ROUTE:
            return []
        scores = (score for means in self.means.values() for score in _components(means[rows]))
        gaps = (two_clusters(score, _SMALLEST_ROUTE) for score in scores)
        apart, lower = max(gaps, key=lambda gap: gap[0], default=(0.0, rows < 0))
        return [rows[lower], rows[~lower]] if apart > _APART * (1 + 12 / len(rows)) else []

    def contrast(self, rows: Indices) -> str:
        """Where these pulls differ most from the others."""
        others, best = np.setdiff1d(np.arange(len(self.pulls)), rows), (-1.0, "", 0)
        for name, means in self.means.items():
            gap = np.abs(means[rows].mean(axis=0) - means[others].mean(axis=0))
            spread = np.sqrt(means[rows].var(axis=0) + means[others].var(axis=0)).mean()
            scores = gap / max(spread, 1e-12)
            best = max(best, (float(scores.max()), name, int(scores.argmax())))
        _, name, stretch = best
        means = self.means[name][:, stretch]
        own, rest = self._amount(name, means[rows].mean()), self._amount(name, means[others].mean())
        return f"At {self.axis.place(stretch)}, {name!r} is about {own}, and in the others {rest}."

    def strays(self, rows: Indices) -> Iterator[tuple[int, str]]:
        """Those that are far from the rest in two stretches, since a late pull is so in one."""
        for name, means in self.means.items():
            own = means[rows]
            middle = np.median(own.real, axis=0) + 1j * np.median(own.imag, axis=0)
            away = np.abs(own - middle)
            spread = np.quantile(away, 0.7, axis=0)
            scores = away / np.maximum(spread, max(spread.max() / 2, 1e-12))
            for n in _beyond(np.sort(scores, axis=1)[:, -min(2, len(spread))]):
                stretch = int(scores[n].argmax())
                here, usual = (self._amount(name, each[stretch]) for each in (own[n], middle))
                place = self.axis.place(stretch)
                yield int(rows[n]), f"has {name!r} at {here} near {place}, where most have {usual}"

    def _amount(self, name: str, mean: complex) -> str:
        value, period = mean.real, self.pulls._period_of(name)
        if period:
            value = nearest_image(np.angle(mean) * period / (2 * np.pi), period)
        return f"{value:.3g} {self.pulls.observable_units.get(name, '')}".strip()


def _components(means: Array) -> Array:
    """The first two principal components, each with a score for each pull."""
    features = np.hstack([means.real, means.imag]) if np.iscomplexobj(means) else means
    features = features - features.mean(axis=0)
    return np.asarray(np.linalg.eigh(features.T @ features)[1][:, -2:].T @ features.T)


def _beyond(scores: Array) -> Indices:
    """Those that are far out for so many pulls, and clear of any tail that leads there."""
    order = np.argsort(-scores)[: max(len(scores) // 5, 1) + 1]
    limit = _ODD * (1 + 8 / len(scores))
    clear = (scores[order[:-1]] > limit) & (scores[order[:-1]] > 1.7 * scores[order[1:]])
    return order[: np.flatnonzero(clear).max(initial=-1) + 1]


def _odd_works(pulls: PathEnsemble, rows: Indices) -> Iterator[tuple[int, str]]:
    work = pulls.total_work[rows]
    excess = work - np.median(work)
    spread = max(np.quantile(np.abs(excess), 0.7), _LEAST_WORK * pulls.kt / _ODD)
    frames = spread_over(pulls.work.shape[1], 200)
    for n in _beyond(np.abs(excess) / spread):
        where = ""
        if len(frames) > 2:
            usual = np.median(pulls.work[np.ix_(rows[spread_over(len(rows), 200)], frames)], axis=0)
            half = np.argmax((pulls.work[rows[n], frames] - usual) / excess[n] > 0.5)
            where = f", half of that by {frame_axis(pulls).place(frames[half])}"
        amount = f"{abs(excess[n]):.3g} {pulls.energy_unit} {'more' if excess[n] > 0 else 'less'}"
        yield int(rows[n]), f"took {amount} work than the typical pull{where}"


def _mean_work(pulls: PathEnsemble, rows: Indices) -> Estimate:
    work = pulls.total_work[rows] / pulls.kt
    error = work.std(ddof=1) / np.sqrt(len(work)) if len(work) > 1 else np.inf
    margin = student(len(work)) * error
    found = stored_findings(pulls)
    return make_estimate("mean work", work.mean(), error, margin, found, pulls.temperature)
