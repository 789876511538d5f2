"""Several files' trajectories as one ensemble, with none counted twice."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import accumulate, zip_longest
from typing import Any

import numpy as np

from openneq.data.clamp import by_speed, clamp_of, speed_of
from openneq.data.ensemble import PathEnsemble, difference
from openneq.data.records.pooling import conflict, merged
from openneq.data.windows import PullsOrWindows, WindowSamples, trimmed
from openneq.errors import ON_COMMAND_LINE, InputError, option
from openneq.findings import warn_corrected, warn_harmless
from openneq.io.assemble.copies import digest, find_copies, warn_of_copy
from openneq.io.file import Source


def pool(sources: Sequence[Source]) -> PullsOrWindows:
    """The trajectories of all the sources, in order. They must share one protocol."""
    windows = [(name, part) for name, part in sources if isinstance(part, WindowSamples)]
    if len(windows) == len(sources):
        sources = _equally_long(_with_samples(windows))
    _check_protocols(sources)
    sources = _without_copies(sources)
    if len(sources) == 1:
        return sources[0][1]
    parts = [ensemble for _, ensemble in sources]
    first = parts[0]
    if any("auto" in part.metadata for part in parts):
        warn_harmless(
            "Whether each run reached its target error is not shown, since that does not describe "
            "their pool."
        )
    labels = [label for source in sources for label in _labels(*source)]
    if len(set(labels)) < len(labels):  # files that were converted apart, from inputs named alike
        labels = [f"{name}: {label}" for name, part in sources for label in _labels(name, part)]
    ids = [key for part in parts for key in _ids(part)]
    return replace(
        first,
        **_joined_values(parts),
        observables={
            name: np.concatenate([part.observables[name] for part in parts])
            for name in first.observables
        },
        observable_units={k: unit for part in parts for k, unit in part.observable_units.items()},
        labels=labels,
        ids=ids if any(ids) else (),
        failed=sum(part.failed for part in parts),
        metadata=merged([part.metadata for part in parts]),
        left_out=sum(part.left_out for part in parts),
    )


def _joined_values(parts: Sequence[Any]) -> dict[str, Any]:
    if isinstance(parts[0], PathEnsemble):
        columns = {name: [getattr(part, name) for part in parts] for name in ("work", "cv")}
    else:
        names = "cv", "window", "walker", "time"
        columns = {name: [getattr(part, name) for part in parts] for name in names}
        before = accumulate(map(len, parts), initial=0)
        columns["replica"] = [part.replica + n for part, n in zip(parts, before, strict=False)]
    return {name: np.concatenate(each) for name, each in columns.items() if each[0] is not None}


def check_disjoint(forward: PathEnsemble, reverse: PathEnsemble) -> None:
    if forward.work.shape[1] != reverse.work.shape[1] or forward.work.shape[1] == 2:
        return
    for row in np.flatnonzero(np.isin(reverse.total_work, forward.total_work)):
        twins = forward.work[forward.total_work == reverse.total_work[row]]
        if twins.any() and (twins == reverse.work[row]).all(axis=1).any():
            label = _labels("reverse", reverse)[row]
            raise InputError(f"{label} is among both the forward and the reverse pulls.")


def _with_samples(sources: list[tuple[str, WindowSamples]]) -> list[tuple[str, WindowSamples]]:
    """Windows that have no samples yet add only their lost replicas."""
    begun = [source for source in sources if len(source[1])] or sources[:1]
    (name, first), *rest = begun
    failed = sum(part.failed for _, part in sources) - sum(part.failed for _, part in rest)
    return [(name, replace(first, failed=failed)), *rest]


def _equally_long(sources: list[tuple[str, WindowSamples]]) -> Sequence[Source]:
    """Windows that exchange grow as they run, so shards and repeats may differ in length."""
    lengths = [int(part._counts.max(initial=0)) for _, part in sources]
    if any(part.walker is None for _, part in sources) or not np.ptp(lengths):
        return sources
    warn_corrected(
        f"The windows have from {min(lengths)} to {max(lengths)} samples each. Only the last "
        f"{min(lengths)} of every run are used; run the shorter ones on to use them all."
    )
    return [
        (name, trimmed(part, length - min(lengths)))
        for (name, part), length in zip(sources, lengths, strict=True)
    ]


def _without_copies(sources: Sequence[Source]) -> list[Source]:
    """The sources less every trajectory that has come before."""
    _, first = sources[0]
    is_totals = isinstance(first, PathEnsemble) and first.work.shape[1] == 2 and first.cv is None
    if len(sources) == 1 and is_totals and not first.ids:
        return list(sources)  # one list of totals, perhaps of millions, has nothing to compare
    places = [(i, row) for i, (_, part) in enumerate(sources) for row in range(len(part))]
    found = find_copies(keys for _, part in sources for keys in _fingerprints(part))
    by_source: dict[int, dict[int, tuple[int, int]]] = {}
    for copy, original in found.items():
        position, row = places[copy]
        by_source.setdefault(position, {})[row] = places[original]
    kept = list(sources)
    for position, copies in by_source.items():
        name, ensemble = sources[position]
        warn_of_copy(_describe_copies(sources, position, copies))
        # Files that share trajectories share the failures among them too.
        others = {source for source, _ in copies.values()} - {position}
        failed = max(ensemble.failed - sum(kept[i][1].failed for i in others), 0)
        left_out = max(ensemble.left_out - sum(kept[i][1].left_out for i in others), 0)
        rest = ensemble[np.delete(np.arange(len(ensemble)), list(copies))]
        if isinstance(rest, PathEnsemble):
            rest = replace(rest, _run=None)
        kept[position] = name, replace(rest, failed=failed, left_out=left_out)
    return kept


def _describe_copies(
    sources: Sequence[Source], position: int, copies: dict[int, tuple[int, int]]
) -> str:
    """`copies` has, for rows of one source, the source and the row that each repeats."""
    name, ensemble = sources[position]
    row, (source, original) = next(iter(copies.items()))
    copy, first = _labels(name, ensemble)[row], _labels(*sources[source])[original]
    where = f" in {name}" if source != position and name not in copy else ""
    more = f", and {len(copies) - 1} more repeat others" if len(copies) > 1 else ""
    return f"{copy}{where} is the same trajectory as {first}{more}"


def _fingerprints(ensemble: PullsOrWindows) -> list[list[Hashable]]:
    """For each trajectory, the keys that a copy of it would share."""
    contents: Sequence[Hashable] = ()
    if isinstance(ensemble, WindowSamples):
        contents = [digest(ensemble.cv[ensemble.replica == n]) for n in range(len(ensemble))]
    elif ensemble.cv is not None:
        contents = list(map(digest, ensemble.work, ensemble.cv))
    elif ensemble.work.shape[1] > 2:
        contents = list(map(digest, ensemble.work))
    elif len(ensemble) > 1:  # two total works can be equal by chance; two lists of them cannot
        whole = digest(ensemble.work)
        contents = [(whole, row) for row in range(len(ensemble))]
    return [[key for key in keys if key] for keys in zip_longest(_ids(ensemble), contents)]


def _check_protocols(sources: Sequence[Source]) -> None:
    first_name, first = sources[0]
    for name, ensemble in sources[1:]:
        reason = difference(first, ensemble) or _difference_in_labelling(first, ensemble)
        if reason:
            has_speeds = len(by_speed([first, ensemble], pulling_speed)) > 1
            advice = one_at_a_time() if has_speeds else ""
            raise InputError(f"{first_name} and {name} cannot be pooled: {reason}.{advice}")
    reason = conflict((name, part.metadata) for name, part in sources)
    if reason:
        raise InputError(reason + (one_at_a_time() if clamp_of(first) else ""))


def _difference_in_labelling(one: PullsOrWindows, other: PullsOrWindows) -> str | None:
    """The pool has only one mirror plane, and one unit for each observable."""
    planes = np.array([getattr(each, "mirror", None) for each in (one, other)], dtype=float)
    if not np.isclose(planes[0], planes[1], equal_nan=True):  # None has become NaN
        return "the mirror plane differs"
    for name, unit in one.observable_units.items():
        if other.observable_units.get(name, unit) != unit:
            return f"the unit of {name} differs"
    return None


def one_at_a_time() -> str:
    flag = option("rupture", True)
    together = f"analyze with {flag}" if ON_COMMAND_LINE.get() else "analysis.rupture"
    return f" The speeds or forces differ, so take one at a time. Only {together} takes several."


def pulling_speed(data: PullsOrWindows) -> float:
    return speed_of(data.center, data.time) if isinstance(data, PathEnsemble) else np.nan


def _ids(ensemble: PullsOrWindows) -> Sequence[str]:
    return ensemble.ids or ["" for _ in range(len(ensemble))]


def _labels(name: str, ensemble: PullsOrWindows) -> list[str]:
    return list(ensemble.labels) or [f"{name}[{row}]" for row in range(len(ensemble))]
