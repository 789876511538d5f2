"""Whether the pulls are independent: those that share a start, a file or a chain may not be."""

import numpy as np
from scipy.special import fdtrc

from openneq.analysis.checks.starts import start_frame
from openneq.analysis.checks.traces import Indices, variance_ratio
from openneq.analysis.core.results import Finding
from openneq.analysis.core.verdicts import DOUBTFUL, RELIABLE
from openneq.data.correlation import inefficiency, is_sorted, order_inefficiency
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.stored_findings import findings_of

_ENOUGH = 20  # independent starts or chains, to measure how they differ
_FALSE_ALARMS = 0.003
_BLOCKS = (2, 3, 4, 6, 8, 12, 16, 32)
_SHORTEST_BLOCK = 10  # shorter chains show in the correlation of neighbours
_MOST_COMPARED = 20_000


def independence(
    work: Array, pulls: PathEnsemble | None, direction: str
) -> tuple[float, list[Finding]]:
    """How many pulls count as one, and the findings on that. `work` has their totals."""
    factor = order_inefficiency(work) if pulls is None else inefficiency(pulls)
    count, noun, found = len(work), f"{direction}trajectories", []
    # Where each trap starts at its own CV, the starts look alike though they are not.
    is_known = pulls is not None and all(doubt.code != "own-starts" for doubt in findings_of(pulls))
    if pulls is not None and is_known and (starts := _shared_starts(pulls)) is not None:
        distinct = int(starts.max()) + 1
        factor = max(factor, _design_effect(_variance_ratio(work, starts), distinct, count))
        reason = (
            f"The {count} {noun} have only {distinct} different starting "
            f"state{'s' * (distinct > 1)}, and new velocities do not make a new one. Draw each "
            f"start from a run under the first trap."
        )
        return factor, [Finding(DOUBTFUL * (distinct < _ENOUGH), "shared-starts", reason)]
    if factor > 1:
        reason = (
            f"Successive {noun} are correlated: {count} count as {count / factor:.0f}, and "
            f"errors are widened to match. Space the starting states further apart."
        )
        # The inefficiency itself is known only from many independent stretches.
        found = [Finding(DOUBTFUL * (count / factor < _ENOUGH), "correlated-starts", reason)]
    odd = [
        (name != "files", fdtrc(groups - 1, rest, ratio / expected), name, groups, ratio)
        for name, groups, ratio, expected in _groupings(work, pulls, factor)
        if ratio > 2 * expected and (rest := count / expected - groups) >= 1
    ]
    # Blocks have several tries, and files come first since they are known to be chains.
    odd = [test for test in odd if test[1] < _FALSE_ALARMS / (5 if test[0] else 1)]
    if not odd:
        return factor, found
    name, groups, ratio = min(odd)[2:]
    reason = (
        f"The {direction}work differs between {groups} {name} {np.sqrt(ratio):.2g} times as much "
        f"as chance allows, and errors are widened to match. Each chain of starting states seems "
        f"to keep a state of its own: equilibrate for longer, or use {_ENOUGH} chains or more."
    )
    grade = RELIABLE if name == "files" and groups >= _ENOUGH else DOUBTFUL
    return max(factor, _design_effect(ratio, groups, count)), [
        Finding(grade, "chains-disagree", reason)
    ]


def _shared_starts(pulls: PathEnsemble) -> Indices | None:
    """A number for each pull's start, if far more coincide than rounding makes at other frames."""
    if pulls.cv is None or len(pulls) < 2:
        return None
    start, last, cv = start_frame(pulls), pulls.work.shape[1] - 1, np.atleast_3d(pulls.cv)[..., 0]
    values, starts = np.unique(cv[:, start], return_inverse=True)
    later = (start + np.ceil((last - start) * np.array([0.1, 0.5, 1]))).astype(int)
    counts = [len(np.unique(cv[:, f])) for f in later if (cv[:, f] != cv[:, start]).any()]
    rounded = min(counts, default=0) < 0.9 * len(pulls)  # then ties depend on the CV's spread
    return starts if len(values) <= (0.25 if rounded else 0.7) * min(counts, default=0) else None


def _groupings(
    work: Array, pulls: PathEnsemble | None, factor: float
) -> list[tuple[str, int, float, float]]:
    """Ways to group the pulls, with the number of groups, their variance ratio, and the ratio
    that the correlation of neighbouring pulls would give alone."""
    found, count = [], len(work)
    if pulls is not None and pulls.labels:  # the rows of a file are labelled "name[row]"
        rows = spread_over(count, _MOST_COMPARED)
        names = [pulls.labels[row].rpartition("[")[0] for row in rows]
        files = np.unique(names, return_inverse=True)[1]
        if 1 < (groups := files.max() + 1) <= len(rows) / 2:
            within = work[rows] - (np.bincount(files, work[rows]) / np.bincount(files))[files]
            ratio = _variance_ratio(work[rows], files)
            found.append(("files", int(groups), ratio, order_inefficiency(within)))
    if is_sorted(work):  # their order then says nothing
        return found
    work = work[: count - count % (size := -(-count // _MOST_COMPARED))]
    means = work.reshape(-1, size).mean(axis=1)  # a long list is compared by its short blocks
    for groups in _BLOCKS:
        if count >= _SHORTEST_BLOCK * groups:
            blocks = np.arange(len(means)) * groups // len(means)
            found.append(
                ("blocks of successive pulls", groups, _variance_ratio(means, blocks), factor)
            )
    return found


def _design_effect(ratio: float, groups: int, count: int) -> float:
    """The factor by which groups with this variance ratio raise the variance of a mean."""
    return ratio * (count - 1) / max((groups - 1) * ratio + count - groups, 1)


def _variance_ratio(values: Array, groups: Indices) -> float:
    """With outliers clipped, so that one odd pull does not make its group odd."""
    deviation = values - values.mean()
    limit = 2.5 * deviation.std()
    return variance_ratio(np.clip(deviation, -limit, limit), groups)
