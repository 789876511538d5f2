"""Whether the CV goes where the trap goes. Under too soft a spring it stays behind, or jumps."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from openneq.analysis.checks.traces import Excerpt, crossings, cv_name, with_unit
from openneq.data.ensemble import Array
from openneq.data.windows import PullsOrWindows
from openneq.findings import DOUBTFUL, Finding

_MOST_PULLS, _MOST_FRAMES = 100, 2000
_FAR = 3.5  # trap widths, at which the spring holds 6 kT
_GAP = 3.0  # trap widths
_EMPTY = 0.1  # of the samples that a stretch would hold if the CV followed the trap

_Lapse = tuple[Finding, float]  # a failure to follow, and its length in trap widths


class _Course(NamedTuple):
    """One CV of one direction. `cv` is shaped (trajectory, frame), the others (frame,)."""

    center: Array
    width: Array
    cv: Array


def cv_does_not_follow(sides: Sequence[PullsOrWindows]) -> list[Finding]:
    """The first CV that stays behind, or else the first that jumps."""
    return [found for found, _ in islice(_lapses(sides), 1)]


def stiffening(sides: Sequence[PullsOrWindows]) -> int:
    """The factor on the spring constant that should make the CV follow."""
    return _stiffening(max((widths for _, widths in _lapses(sides)), default=0))


def _stiffening(widths: float) -> int:
    """A lag, counted in trap widths, falls as 1/√k. Too stiff a spring costs a pull little."""
    return int(np.clip(2 ** np.ceil(2 * np.log2(max(widths, 1) / 1.5)), 8, 64))


def _lapses(sides: Sequence[PullsOrWindows]) -> Iterator[_Lapse]:
    courses = [list(_courses(side)) for side in sides]
    for side, own in zip(sides, courses, strict=True):
        for column, course in enumerate(own):
            yield from _lags(course, side, column)
    for column, both in enumerate(zip(*courses, strict=True)):
        yield from _jumps(both, sides[0], column)


def _courses(data: PullsOrWindows) -> Iterator[_Course]:
    excerpt = Excerpt(data, _MOST_PULLS, _MOST_FRAMES)
    widths = np.maximum(excerpt.traps.spring, 1e-100) ** -0.5
    for column, center in enumerate(excerpt.traps.center.T):
        yield _Course(center, widths[:, column], center + excerpt.stretch[..., column])


def _lags(course: _Course, pulls: PullsOrWindows, column: int) -> Iterator[_Lapse]:
    """Where the trap goes farthest, the CV lies far behind it and has all but stopped."""
    center, typical = course.center, np.median(course.cv, axis=0)
    for sign in (1, -1):
        end, reach = np.argmax(sign * center), np.max(sign * typical)
        lag = (sign * center[end] - reach) / course.width[end]
        moved, followed = sign * (center[end] - center), reach - sign * typical
        stuck = (moved - followed > _FAR * course.width[end]) & (followed < moved / 3)
        if lag > _FAR and stuck.any():
            ends = center.min(), center.max(), typical.min(), typical.max()
            a, b, low, high = (with_unit(x, pulls, column) for x in ends)
            reason = (
                f"The {cv_name(pulls, column)} did not follow the trap: the trap covered {a} to "
                f"{b} but the CV only {low} to {high}, and it stayed {lag:.2g} trap widths behind. "
                "ΔF is that of the state that the pulls stayed in, which is right only if that "
                f"cannot break. Use a spring about {_stiffening(lag)} times as stiff."
            )
            yield Finding(DOUBTFUL, "cv-stays-behind", reason), lag


def _jumps(courses: Sequence[_Course], pulls: PullsOrWindows, column: int) -> Iterator[_Lapse]:
    """A stretch that the CV crosses once in each pass, and that holds almost no samples."""
    aligned = []
    for center, width, cv in courses:  # the reverse of a periodic pull may lie whole turns away
        shift = center.min() - courses[0].center.min()
        aligned.append(_Course(center - shift, width, cv - shift))
    gap = _emptiest_stretch(aligned)
    if gap is not None and not any(_hops(course, *gap) for course in aligned):
        widths = float(np.ptp(gap) / np.median(courses[0].width))
        low, high = (with_unit(x, pulls, column) for x in gap)
        reason = (
            f"The {cv_name(pulls, column)} jumps over the stretch from {low} to {high}, "
            f"{widths:.2g} trap widths that hold almost no samples, and slower pulls would jump "
            f"too. Use a spring about {_stiffening(widths)} times as stiff."
        )
        yield Finding(DOUBTFUL, "cv-jumps", reason), widths


def _emptiest_stretch(courses: list[_Course]) -> tuple[float, float] | None:
    """The longest stretch of the CV that takes next to none of the trap's travel."""
    samples, travel, shortest = [], [], 0.0
    for center, width, cv in courses:
        places, place, visits = np.unique(center.round(9), return_inverse=True, return_counts=True)
        if len(places) < 3:
            return None
        shortest = max(shortest, _GAP * width.max(), 3 * np.diff(places).max())
        samples.append(cv.ravel())
        travel.append(np.tile((np.gradient(places) / visits)[place] / len(cv), len(cv)))
    order = np.argsort(np.concatenate(samples))
    cv, spent = np.concatenate(samples)[order], np.concatenate(travel)[order].cumsum()
    spent /= len(courses)
    # The CV must dwell on both sides, or its thin tails would count as gaps.
    inner = (spent > 0.02 * spent[-1]) & (spent < 0.98 * spent[-1])
    cv, spent = cv[inner], spent[inner]
    if not len(cv) or np.ptp(cv) < shortest:
        return None
    grid = np.arange(cv[0], cv[-1], max(shortest / 30, np.ptp(cv) / 1000))
    spent = spent[np.searchsorted(cv, grid, "right") - 1]
    length, held = grid - grid[:, None], spent - spent[:, None]
    merit = np.where((length >= shortest) & (held < _EMPTY * length), 0.3 * length - held, -np.inf)
    first, last = np.unravel_index(merit.argmax(), merit.shape)
    return (grid[first], grid[last]) if merit.max() > -np.inf else None


def _hops(course: _Course, low: float, high: float) -> bool:
    """A CV that crosses more often than its trap samples both sides in equilibrium."""
    of_cv = crossings(course.cv, low, high) / len(course.cv)
    return of_cv > 1.5 * crossings(course.center[None], low, high) > 0
