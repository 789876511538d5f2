"""Whether the pulls are independent: those that share a start, a file or a chain may not be."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from openneq.analysis.checks.starts import start_frame
from openneq.analysis.checks.traces import ALIKE, Indices, variance_ratio
from openneq.data.correlation import inefficiency, is_sorted, order_inefficiency
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.stored_findings import findings_of
from openneq.english import counted
from openneq.findings import DOUBTFUL, RELIABLE, Finding

_ENOUGH = 20  # independent starts or chains, to measure how they differ
_FALSE_ALARMS = 0.003
_BLOCKS = (2, 3, 4, 6, 8, 12, 16, 32)
_SHORTEST_BLOCK = 10  # shorter chains show in the correlation of neighbours
_MOST_COMPARED = 20_000


class _Grouping(NamedTuple):
    """Pulls in groups, each of which may be one chain of starting states."""

    of_files: bool  # or else of blocks of successive pulls
    groups: int
    ratio: float  # the variance between the groups over that within them
    expected: float  # the ratio that the correlation of neighbouring pulls would give alone

    def chance(self, count: int) -> float:
        """Of so large a ratio among `count` pulls. It is 1 for a ratio that does not matter."""
        rest = count / self.expected - self.groups
        if self.ratio <= 2 * self.expected or rest < 1:
            return 1.0
        return float(fdtrc(self.groups - 1, rest, self.ratio / self.expected))


def independence(
    work: Array, pulls: PathEnsemble | None, direction: str
) -> tuple[float, list[Finding]]:
    """How many pulls count as one, and the findings on that. `work` has their totals."""
    factor = order_inefficiency(work) if pulls is None else inefficiency(pulls)
    count, noun = len(work), f"{direction}trajectories"
    starts = None if pulls is None else _shared_starts(pulls)
    if starts is not None:
        distinct = int(starts.max()) + 1
        factor = max(factor, _design_effect(_variance_ratio(work, starts), distinct, count))
        reason = (
            f"The {count} {noun} have only {counted(distinct, 'different starting state')}, and "
            "new velocities do not make a new one. Draw each start from a run under the first trap."
        )
        return factor, [Finding(_grade(distinct), "shared-starts", reason)]
    chains = _disagreeing_chains(work, pulls, factor)
    if chains is not None:
        name = "files" if chains.of_files else "blocks of successive pulls"
        reason = (
            f"The {direction}work differs between {chains.groups} {name} {chains.ratio**0.5:.2g} "
            "times as much as chance allows, and errors are widened to match. Each chain of "
            "starting states seems to keep a state of its own: equilibrate for longer, or use "
            f"{_ENOUGH} chains or more."
        )
        factor = max(factor, _design_effect(chains.ratio, chains.groups, count))
        grade = _grade(chains.groups) if chains.of_files else DOUBTFUL
        return factor, [Finding(grade, "chains-disagree", reason)]
    if factor > 1:
        reason = (
            f"Successive {noun} are correlated: {count} count as {count / factor:.0f}, and "
            f"errors are widened to match. Space the starting states further apart."
        )
        return factor, [Finding(_grade(count / factor), "correlated-starts", reason)]
    return factor, []


def _grade(independent: float) -> int:
    """How far errors must be widened is itself known only from many independent stretches."""
    return DOUBTFUL if independent < _ENOUGH else RELIABLE


def _disagreeing_chains(work: Array, pulls: PathEnsemble | None, factor: float) -> _Grouping | None:
    """Files come first, since they are known to be chains. Blocks have several tries."""
    files = None if pulls is None else _by_file(work, pulls.labels)
    if files is not None and files.chance(len(work)) < _FALSE_ALARMS:
        return files
    blocks = min(_by_block(work, factor), key=lambda each: each.chance(len(work)), default=None)
    return blocks if blocks is not None and blocks.chance(len(work)) < _FALSE_ALARMS / 5 else None


def _shared_starts(pulls: PathEnsemble) -> Indices | None:
    """A number for each pull's start, if far more coincide than rounding makes at other frames."""
    if pulls.cv is None or len(pulls) < 2:
        return None
    if any(found.code == "own-starts" for found in findings_of(pulls)):
        return None  # where each trap starts at its own CV, the starts only look alike
    start, last, cv = start_frame(pulls), pulls.work.shape[1] - 1, np.atleast_3d(pulls.cv)[..., 0]
    values, starts = np.unique(cv[:, start], return_inverse=True)
    later = (start + np.ceil((last - start) * np.array([0.1, 0.5, 1]))).astype(int)
    counts = [len(np.unique(cv[:, f])) for f in later if (cv[:, f] != cv[:, start]).any()]
    rounded = min(counts, default=0) < 0.9 * len(pulls)  # then ties depend on the CV's spread
    return starts if len(values) <= (0.25 if rounded else 0.7) * min(counts, default=0) else None


def _by_file(work: Array, labels: Sequence[str]) -> _Grouping | None:
    """The rows of a file are labelled "name[row]"."""
    if not labels:
        return None
    rows = spread_over(len(work), _MOST_COMPARED)
    files = np.unique([labels[row].rpartition("[")[0] for row in rows], return_inverse=True)[1]
    groups = int(files.max()) + 1
    if not 1 < groups <= len(rows) / 2:
        return None
    within = work[rows] - (np.bincount(files, work[rows]) / np.bincount(files))[files]
    return _Grouping(True, groups, _variance_ratio(work[rows], files), order_inefficiency(within))


def _by_block(work: Array, factor: float) -> Iterator[_Grouping]:
    if is_sorted(work):  # their order then says nothing
        return
    count = len(work)
    size = math.ceil(count / _MOST_COMPARED)  # a long list is compared by its short blocks
    means = work[: count - count % size].reshape(-1, size).mean(axis=1)
    for groups in _BLOCKS:
        if count >= _SHORTEST_BLOCK * groups:
            blocks = np.arange(len(means)) * groups // len(means)
            yield _Grouping(False, groups, _variance_ratio(means, blocks), factor)


def _design_effect(ratio: float, groups: int, count: int) -> float:
    """The factor by which groups with this variance ratio raise the variance of a mean."""
    return ratio * (count - 1) / max((groups - 1) * ratio + count - groups, 1)


def _variance_ratio(values: Array, groups: Indices) -> float:
    """With outliers clipped, so that one odd pull does not make its group odd."""
    deviation = values - values.mean()
    limit = 2.5 * deviation.std()
    ratio = variance_ratio(np.clip(deviation, -limit, limit), groups)
    return ratio if ratio < ALIKE else 1.0  # there is no scatter to compare with
