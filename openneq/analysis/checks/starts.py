"""Whether the pulls start in equilibrium under the first trap."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, softmax

from openneq.analysis.checks.traces import FEWEST, Indices, chance, cv_name, observed, score
from openneq.analysis.histograms.traps import Traps
from openneq.data.ensemble import PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.trap_work import stretches
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding

_FALSE_ALARMS = 0.002
_NEGLIGIBLE = 0.25  # standard deviations
_TOO_WIDE = 1.5  # trap widths
_MOST_PULLS = 2000
_CODE = "unequilibrated-starts"
_REMEDY = "Equilibrate every starting state under the first trap before pulling, or for longer."


def unequilibrated_starts(
    pulls: PathEnsemble, inefficiency: float, direction: str
) -> list[Finding]:
    """An early frame, reweighted to the first trap, must be distributed as the start is.

    That holds on any landscape. Starts wider than the trap are only a hint, since they are
    rightly so on a barrier. The hint decides where no frame is early enough for the test.
    """
    rows = spread_over(len(pulls), _MOST_PULLS)
    start, early = _early_frames(pulls)
    distinct = len(np.unique(np.atleast_3d(pulls.cv)[rows, start, 0]))
    count = min(len(pulls) / inefficiency, distinct)
    if count < FEWEST:
        return []
    widths = _excess_width(pulls, rows, start, count)
    wide = f"they are spread {widths:.2g} times as widely as the trap allows" if widths else ""
    head = f"The {direction}starts do not look equilibrated under the first trap"
    if not len(early):
        unless = "unless it lies on a barrier (frames stored more often would tell)"
        return [Finding(DOUBTFUL, _CODE, f"{head}: {wide}, {unless}. {_REMEDY}")] if wide else []
    tests = sorted(test for frame in early for test in _drifts(pulls, rows, start, frame, count))
    for odds, size, what in tests:
        hinted = wide and what.startswith("spread") and odds < 0.01
        if abs(size) > _NEGLIGIBLE and (odds * len(tests) < _FALSE_ALARMS or hinted):
            seen = f"the {what} drifts by {abs(size):.2g} standard deviations"
            if wide:
                seen = f"{wide}, and {seen}"
            reason = f"{head}: {seen} while the trap has hardly moved."
            grade = UNRELIABLE if odds < 1e-6 and abs(size) > 0.7 else DOUBTFUL
            return [Finding(grade, _CODE, f"{reason} {_REMEDY}")]
    return []


def start_frame(pulls: PathEnsemble) -> int:
    """The last frame before the trap changes. A hold before it is still equilibration."""
    changed = np.zeros(pulls.work.shape[1], dtype=bool)
    for setting in (pulls.center, pulls.spring_constant):
        if np.ndim(setting):
            changed |= (setting != setting[0]).reshape(len(changed), -1).any(axis=1)
    return max(int(changed.argmax()) - 1, 0)


def _early_frames(pulls: PathEnsemble) -> tuple[int, Indices]:
    """The start, and up to two frames at which the trap is within one width of it."""
    start = start_frame(pulls)
    traps = Traps.of(pulls, slice(start, None))
    spring = np.maximum(np.maximum(traps.spring, traps.spring[0]), 1e-300)
    moved = spring * (traps.center - traps.center[0]) ** 2
    moved += 2 * ((traps.spring - traps.spring[0]) / spring) ** 2
    last = int(np.logical_and.accumulate(moved.sum(axis=1) <= 1).sum()) - 1
    return start, start + np.unique([max(last // 5, 1), last] if last else []).astype(int)


def _excess_width(pulls: PathEnsemble, rows: Indices, start: int, count: float) -> float:
    """The spread of the starting CV in trap widths, or 0 unless it is clearly too wide."""
    frames = np.array([start, pulls.work.shape[1] - 1])
    stretch = stretches(pulls, rows, frames) * np.sqrt(Traps.of(pulls, frames).spring)
    first, last = (stretch - stretch.mean(axis=0)).swapaxes(0, 1)
    variance = first.var(axis=0, ddof=1)
    # A CV that forgets its start and is as wide in the end is not wide because of its start.
    own = (last.var(axis=0) < variance / 2) | ((first * last).mean(axis=0) > variance / 2)
    ratio = float((variance * own).max())
    clear = ratio > _TOO_WIDE**2 and chdtrc(count - 1, (count - 1) * ratio) < 1e-4
    return np.sqrt(ratio) if clear else 0.0


def _drifts(
    pulls: PathEnsemble, rows: Indices, start: int, frame: int, count: float
) -> Iterator[tuple[float, float, str]]:
    """The p-value, the size in standard deviations and the name of each change since the start."""
    frames = np.array([start, frame])
    traps, stretch = Traps.of(pulls, frames), stretches(pulls, rows, frames)
    cv = stretch + traps.center
    energy = traps.reduced_energies(cv[:, 1])
    work = np.diff(pulls.work[np.ix_(rows, frames)])[:, 0] / pulls.kt
    weights = len(rows) * softmax(energy[:, 1] - energy[:, 0] - work)  # pulled, then put back
    count *= len(rows) / (weights @ weights)
    if count < FEWEST:
        return
    pulled = [(cv_name(pulls, n), cv[..., n]) for n in range(cv.shape[2])]
    traces = [("mean", *trace) for trace in pulled + observed(pulls, np.ix_(rows, frames))]
    for name, values in pulled:
        means = values[:, 0].mean(), np.average(values[:, 1], weights=weights)
        traces.append(("spread", name, np.abs(values - means)))
    for kind, name, values in traces:
        before, after = values.T
        mean = weights @ after / len(rows)
        changes = mean + weights * (after - mean) - before
        size = changes.mean() / max(np.sqrt(values.var(axis=0).mean()), 1e-9)
        yield chance(float(score(changes, count))), float(size), f"{kind} of the {name}"
