"""Several files' trajectories as one ensemble, with none counted twice."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from openneq.data.clamp import by_speed, clamp_of, speed_of
from openneq.data.ensemble import PathEnsemble, difference
from openneq.data.provenance import merged, systems_of
from openneq.data.windows import last_samples
from openneq.errors import ON_COMMAND_LINE, InputError, option
from openneq.findings import warn_corrected
from openneq.io.assemble.copies import digest, find_copies, warn_of_copy

Source = tuple[str, PathEnsemble]  # a file's name and its trajectories


def pool(sources: Sequence[Source]) -> PathEnsemble:
    """The trajectories of all the sources, in order. They must share one protocol."""
    sources = _equally_long(sources)
    _check_protocols(sources)
    sources = _without_copies(sources)
    if len(sources) == 1:
        return sources[0][1]
    parts = [ensemble for _, ensemble in sources]
    first = parts[0]
    labels = [label for source in sources for label in _labels(*source)]
    if len(set(labels)) < len(labels):  # files that were converted apart, from inputs named alike
        labels = [f"{name}: {label}" for name, part in sources for label in _labels(name, part)]
    ids = [key for part in parts for key in part.ids or [""] * len(part)]
    return replace(
        first,
        work=np.concatenate([part.work for part in parts]),
        cv=None if first.cv is None else np.concatenate([part.cv for part in parts]),
        walkers=None if first.walkers is None else np.concatenate([p.walkers for p in parts]),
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


def check_disjoint(forward: PathEnsemble, reverse: PathEnsemble) -> None:
    if forward.work.shape[1] != reverse.work.shape[1] or forward.work.shape[1] == 2:
        return
    for row in np.flatnonzero(np.isin(reverse.total_work, forward.total_work)):
        twins = forward.work[forward.total_work == reverse.total_work[row]]
        if twins.any() and (twins == reverse.work[row]).all(axis=1).any():
            label = _labels("reverse", reverse)[row]
            raise InputError(f"{label} is among both the forward and the reverse pulls.")


def _equally_long(sources: Sequence[Source]) -> Sequence[Source]:
    """Windows that exchange grow as they run, so shards and repeats may differ in length."""
    if any(part.walkers is None for _, part in sources):
        return sources
    lost = sum(part.failed for _, part in sources if not len(part))
    finished = [source for source in sources if len(source[1])]
    name, first = (finished or sources)[0]
    failed = lost + first.failed if finished else lost
    sources = [(name, replace(first, failed=failed)), *finished[1:]]
    lengths = [np.ptp(part.segments[0]) + 1 for _, part in sources]
    if len({(*part.segments[0],) for _, part in sources}) == 1:
        return sources
    if np.ptp(lengths):
        warn_corrected(
            f"The windows have from {min(lengths)} to {max(lengths)} samples each. Only the last "
            f"{min(lengths)} of every run are used; run the shorter ones on to use them all."
        )
    return [(name, last_samples(part, min(lengths))) for name, part in sources]


def _without_copies(sources: Sequence[Source]) -> list[Source]:
    """The sources less every trajectory that has come before."""
    only = sources[0][1]
    if len(sources) == 1 and only.work.shape[1] == 2 and only.cv is None and not only.ids:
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
        kept[position] = name, replace(rest, failed=failed, left_out=left_out, _run=None)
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


def _fingerprints(ensemble: PathEnsemble) -> list[list[Hashable]]:
    """For each trajectory, the keys that a copy of it would share."""
    ids = ensemble.ids or [""] * len(ensemble)
    contents: Sequence[Hashable] = [""] * len(ensemble)
    if ensemble.cv is not None:
        contents = list(map(digest, ensemble.work, ensemble.cv))
    elif ensemble.work.shape[1] > 2:
        contents = list(map(digest, ensemble.work))
    elif len(ensemble) > 1:  # two total works can be equal by chance; two lists of them cannot
        whole = digest(ensemble.work)
        contents = [(whole, row) for row in range(len(ensemble))]
    return [[key for key in keys if key] for keys in zip(ids, contents, strict=True)]


def _check_protocols(sources: Sequence[Source]) -> None:
    first_name, first = sources[0]
    for name, ensemble in sources[1:]:
        reason = difference(first, ensemble) or _difference_in_labelling(first, ensemble)
        if reason:
            advice = one_at_a_time() if _differ_in_speed(first, ensemble) else ""
            raise InputError(f"{first_name} and {name} cannot be pooled: {reason}.{advice}")
    _check_alike("systems", [(name, systems_of(part.metadata)) for name, part in sources])
    advice = one_at_a_time() if clamp_of(first) else ""
    for key, plural in (("protocol", "protocols"), ("study", "studies")):
        _check_alike(plural, [(name, part.metadata.get(key)) for name, part in sources], advice)


def _difference_in_labelling(one: PathEnsemble, other: PathEnsemble) -> str | None:
    """The pool has only one mirror plane, and one unit for each observable."""
    planes = [part.mirror for part in (one, other) if part.mirror is not None]
    if len(planes) == 1 or (planes and not np.isclose(planes[0], planes[1])):
        return "the mirror plane differs"
    for name, unit in one.observable_units.items():
        if other.observable_units.get(name, unit) != unit:
            return f"the unit of {name} differs"
    return None


def _check_alike(what: str, recorded: Sequence[tuple[str, object]], advice: str = "") -> None:
    """Among the files that record it."""
    known = [(name, value) for name, value in recorded if value]
    for name, value in known[1:]:
        if value != known[0][1]:
            raise InputError(
                f"{known[0][0]} and {name} cannot be pooled: their {what} differ.{advice}"
            )


def one_at_a_time() -> str:
    together = (
        f"analyze with {option('rupture', True)}" if ON_COMMAND_LINE.get() else "analysis.rupture"
    )
    return f" The speeds or forces differ, so take one at a time. Only {together} takes several."


def _differ_in_speed(*sets: PathEnsemble) -> bool:
    return len(by_speed(sets, lambda pulls: speed_of(pulls.center, pulls.time))) > 1


def _labels(name: str, ensemble: PathEnsemble) -> list[str]:
    return list(ensemble.labels) or [f"{name}[{row}]" for row in range(len(ensemble))]
