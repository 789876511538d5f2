"""The parts of a restarted trajectory, joined into one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import warn_corrected
from openneq.io.assemble.align import note_partial_columns
from openneq.io.assemble.raw_pull import RawPull, integrate, stretch
from openneq.io.options import Reading

MAX_RESTARTS = 1000


def stitched(pull: RawPull, restarts: Iterable[int] = ()) -> RawPull:
    """The rows of one file, joined at `restarts` and wherever the clock fails to advance."""
    if pull.clock is None:
        return pull
    stalls = np.flatnonzero(np.diff(pull.clock) <= 0) + 1
    bounds = sorted({0, *restarts, *stalls[: MAX_RESTARTS + 1].tolist(), len(pull)})
    if len(bounds) - 2 > MAX_RESTARTS:
        raise InputError(
            f"{pull.name}: the time fails to increase, or the run restarts, more often than the "
            f"limit of {MAX_RESTARTS:,}."
        )
    return reduce(_continued, [pull[first:last] for first, last in pairwise(bounds)] or [pull])


def joined(parts: Sequence[RawPull], reading: Reading) -> RawPull:
    """Several files as one trajectory: by their clocks, and in the order given where those tie."""
    note_partial_columns(parts, reading)
    in_order = sorted(parts, key=lambda part: 0 if part.clock is None else part.clock[0])
    return reduce(_continued, in_order)


def _continued(before: RawPull, after: RawPull) -> RawPull:
    if before.coordinates != after.coordinates or (before.center is None) != (after.center is None):
        raise _not_a_continuation(before, after, "their CVs differ")
    if before.clock is None or after.clock is None:
        overlap = _same_center(before, after)
    else:
        if after.clock[0] <= before.clock[0] < before.clock[-1]:
            after = _with_clock_continued(before, after)
        before, overlap = _up_to_restart(before, after)
    _check_trap(before, after, overlap)
    gained = 0.0 if overlap else _work_between(before, after)
    after = replace(after, work=after.work - after.work[0] + before.work[-1] + gained)
    return before.followed_by(after[1:] if overlap else after)


def _with_clock_continued(before: RawPull, after: RawPull) -> RawPull:
    """A part whose clock starts anew follows on only if its trap does."""
    if before.center is None or _same_center(before[:1], after):
        if before.name == after.name:
            raise InputError(
                f"{before.name} starts again from the beginning, so it holds several pulls. "
                "Give each its own file."
            )
        raise _not_a_continuation(before, after, "both start at the beginning of the pull")
    pause = 0.0 if _same_center(before, after) else _interval(before.clock)
    return replace(after, clock=after.clock - after.clock[0] + before.clock[-1] + pause)


def _up_to_restart(before: RawPull, after: RawPull) -> tuple[RawPull, bool]:
    """`before` less what ran past the checkpoint, and whether `after` repeats its last row."""
    restart, interval = after.clock[0], max(_interval(before.clock), _interval(after.clock))
    if interval and restart - before.clock[-1] > 1.5 * interval:
        gap = f"the rows between {before.clock[-1]:g} and {restart:g} are missing"
        raise _not_a_continuation(before, after, gap)
    kept = int(np.searchsorted(before.clock, restart + 1e-3 * interval, side="right"))
    if kept == 0:
        raise _not_a_continuation(before, after, "the time runs backwards")
    if kept < len(before):
        warn_corrected(
            f"{before.name}: the run went past the checkpoint that it restarted from at "
            f"{restart:g}. The {len(before) - kept} rows of that overrun were left out."
        )
    return before[:kept], bool(restart - before.clock[kept - 1] <= 1e-3 * interval)


def _check_trap(before: RawPull, after: RawPull, overlap: bool) -> None:
    if before.center is None:
        return
    step = max(_interval(before.center), _interval(after.center))
    jump = np.abs(stretch(after.center[:1], before.center[-1:], before.coordinates)).max()
    rounding = 1e-4 * np.abs(before.center[-1]).max() + 1e-9
    if jump > (0.5 if overlap else 1.5) * step + rounding:
        ends = (", ".join(f"{x:g}" for x in end) for end in (before.center[-1], after.center[0]))
        raise _not_a_continuation(before, after, "the trap jumps from {} to {}".format(*ends))


def _work_between(before: RawPull, after: RawPull) -> float:
    """From the last row of one part to the first of the next."""
    if after.work_continues:
        return float(after.work[0] - before.work[-1])
    gap = before[-1:].followed_by(after[:1])
    if gap.columns.keys() >= {"center", "cv", "spring"}:
        return float(integrate(gap.spring * gap.stretch, gap.center)[-1])
    # With no forces, the work goes on at the mean of its rates on both sides of the gap.
    sides = [side for side in (before[-2:], after[:2]) if len(side) == 2]
    rates = [np.diff(side.work)[0] / _length(side) for side in sides]
    warn_corrected(f"{after.name}: the work of the interval before a restart was interpolated.")
    rate = np.mean([rate for rate in rates if np.isfinite(rate)] or [0.0])
    return float(rate * _length(gap))


def _length(rows: RawPull) -> float:
    """From one row to a second: along the trap's path, or else in time, or else in rows."""
    if rows.center is not None:
        return float(np.linalg.norm(stretch(rows.center[1:], rows.center[:1], rows.coordinates)))
    return 1.0 if rows.clock is None else float(rows.clock[1] - rows.clock[0])


def _same_center(before: RawPull, after: RawPull) -> bool:
    if before.center is None:
        return False
    return bool(np.abs(after.center[0] - before.center[-1]).max() <= 0.1 * _interval(after.center))


def _interval(values: Array) -> float:
    return float(np.abs(np.diff(values, axis=0)).max(initial=0))


def _not_a_continuation(before: RawPull, after: RawPull, reason: str) -> InputError:
    if before.name == after.name:
        return InputError(f"{before.name} cannot be joined at its restart: {reason}.")
    return InputError(f"{after.name} does not continue {before.name}: {reason}.")
