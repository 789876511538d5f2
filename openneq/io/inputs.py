"""From the files and folders that a user names to a forward and a reverse ensemble."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from openneq.data.ensemble import PathEnsemble
from openneq.data.pull_vector import DISPLACEMENT, on_axis_of
from openneq.data.stored_findings import findings_of, with_stored_findings
from openneq.data.windows import PullsOrWindows
from openneq.errors import InputError, option
from openneq.findings import REMARK, add_finding, collecting
from openneq.io.assemble.align import Uneven
from openneq.io.assemble.between import common_range
from openneq.io.assemble.copies import find_copies, warn_of_copy
from openneq.io.assemble.last_row import with_ends_met
from openneq.io.assemble.pooling import check_disjoint, pool
from openneq.io.file import File, Source, each
from openneq.io.formats import COMPANIONS, FORMATS, format_of, stated_format
from openneq.io.native.run_folder import files_by_side, reverse_file
from openneq.io.options import Options, Reading, respelled, reverse_advice
from openneq.io.remarks import holding, once
from openneq.io.short_names import Shortener
from openneq.io.unit_search import in_units_that_fit
from openneq.typing import PathLike

Formats = dict[str, list[File]]  # one direction's files, by their format
Pair = tuple[PullsOrWindows | None, PullsOrWindows | None]
Pairing = Callable[[list[Source], list[Source], Reading], list[Pair]]


@dataclass(frozen=True)
class Inputs:
    """The pulls in each direction, and lines on what was assumed in reading them."""

    forward: PullsOrWindows | None
    reverse: PullsOrWindows | None
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()  # those of the notes that stay true of a converted file
    seeds: Mapping[str, int] = field(default_factory=dict)  # by trajectory id


def as_paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(one) for one in given]


def read(paths: Sequence[Path], reverse_paths: Sequence[Path], options: Options) -> Inputs:
    """Both directions. One whose files hold no finished trajectory is absent."""
    inputs = read_sides(paths, reverse_paths, options)
    remarks = []
    for side, ensemble in (("forward", inputs.forward), ("reverse", inputs.reverse)):
        if ensemble is not None and not len(ensemble):
            failed = f" ({ensemble.failed} failed)" if ensemble.failed else ""
            remarks.append(f"No {side} trajectory has finished{failed}.")
    if not inputs.forward and not inputs.reverse:
        raise InputError(f"{[*paths, *reverse_paths][0]}: {' '.join(remarks)}")
    if inputs.forward and _direction(inputs.forward) == "reverse":
        remarks.append("The input holds reverse pulls, so ΔF is that of the reverse direction.")
    if inputs.reverse is None:
        beside = [reverse_file(path) for path in paths if path.is_file()]
        unused = [path for path in beside if path.is_file() and path not in paths]
        remarks += [f"{p.name} was not given, so its reverse pulls are not used." for p in unused]
    notes = (*inputs.notes, *remarks)
    return Inputs(inputs.forward or None, inputs.reverse or None, notes, inputs.notes, inputs.seeds)


def read_sides(paths: Sequence[Path], reverse_paths: Sequence[Path], options: Options) -> Inputs:
    """Both directions, either of which may be an ensemble of no trajectories."""
    (pair,), said = read_pairs(paths, reverse_paths, options, None)
    return replace(said, forward=pair[0], reverse=pair[1])


def read_pairs(
    paths: Sequence[Path], reverse_paths: Sequence[Path], options: Options, pairing: Pairing | None
) -> tuple[list[Pair], Inputs]:
    """With what was assumed. `pairing` sorts several protocols; without it there must be one."""
    sides = files_by_side(paths, reverse_paths)
    names = {str(path) for side in sides for path in side}

    def pairs_of(reading: Reading) -> list[Pair]:
        reading.by_speed = pairing is not None
        try:
            sources = _both(files, reverse_files, reading)
        except Uneven as error:
            raise InputError(f"{error} {common_range(reading)}".strip()) from None
        reading.check_all_applied(str([*paths, *reverse_paths][0]))
        return [paired(*sources, options)] if pairing is None else pairing(*sources, reading)

    try:
        # Damaged numbers can overflow on the way; the ensemble refuses what is not finite.
        with np.errstate(all="ignore"), holding() as said:
            files, reverse_files = (_by_format(side, options) for side in sides)
            pairs, reading = in_units_that_fit(pairs_of, options)
            names |= reading.other_files
    finally:
        with collecting():  # the findings are stored below, and released only to be seen
            replace(said, warnings=once(said.warnings, names)).release()
    short = Shortener(names)

    def finished(pulls: PullsOrWindows | None) -> PullsOrWindows | None:
        if pulls is None:
            return None
        stored = [each._replace(reason=respelled(each.reason)) for each in findings_of(pulls)]
        return short.pulls(with_stored_findings(pulls, stored + said.findings))

    # A warning scrolls away, and as a note it stays with the result and with a converted file.
    notes = map(short.sentence, once([*reading.notes, *said.warnings], names))
    pairs = [(finished(forward), finished(reverse)) for forward, reverse in pairs]
    return pairs, Inputs(None, None, tuple(notes), seeds=reading.seeds)


def _both(
    files: Formats, reverse_files: Formats, reading: Reading
) -> tuple[list[Source], list[Source]]:
    back = replace(reading, is_reverse=True)
    try:
        forward = _sources(files, reading)
    except Uneven:
        with suppress(InputError):  # the reverse pulls may narrow the range that is offered
            _sources(reverse_files, back)
        raise
    if forward:
        _, first = forward[0]
        back.other_temperature = first.temperature
        if first.center is not None:
            back.forward_sense = float(np.sign(np.ravel(first.center[-1] - first.center[0])[0]))
    reverse = _sources(reverse_files, back)
    if any(pulls.left_out for _, pulls in (*forward, *reverse)) and common_range(reading):
        add_finding(REMARK, "common-range", common_range(reading))
    both_ways = {name for name, e in reverse if _direction(e) == "reverse"}
    reverse = [s for s in reverse if _direction(s[1]) != "forward" or s[0] not in both_ways]
    if any(_direction(e) != "reverse" for _, e in forward):
        reverse = [s for s in forward if _direction(s[1]) == "reverse"] + reverse
        forward = [s for s in forward if _direction(s[1]) != "reverse"]
    return forward, reverse


def paired(forward: list[Source], reverse: list[Source], options: Options) -> Pair:
    ahead, back = (pool(sources) if sources else None for sources in (forward, reverse))
    if options.negate_reverse:
        if not isinstance(back, PathEnsemble):
            negate = option("negate_reverse", True)
            raise InputError(f"{negate} needs reverse pulls. {reverse_advice()}")
        back = replace(back, work=0.0 - back.work)
    if not isinstance(ahead, PathEnsemble) or not isinstance(back, PathEnsemble):
        return ahead, back
    check_disjoint(ahead, back)
    return with_ends_met(*_on_one_axis(ahead, on_axis_of(ahead, back)))


def _by_format(paths: list[Path], options: Options) -> Formats:
    copies = find_copies([path.resolve()] for path in paths)
    for position in copies:
        warn_of_copy(f"{paths[position]} is given twice")
    unique = [path for position, path in enumerate(paths) if position not in copies]
    stated = stated_format(options.format or (None if options.columns is None else "table"))
    by_format: Formats = {}
    for file in each(unique, File):
        by_format.setdefault(format_of(file, stated), []).append(file)
    for name, companions in COMPANIONS.items():
        if name in by_format:
            by_format[name] += [file for other in companions for file in by_format.pop(other, [])]
    outside = [name for name in by_format if name != "openneq"]
    if len(outside) > 1:
        kinds = " and ".join(f"{by_format[name][0].name} as {name}" for name in outside)
        raise InputError(
            f"The formats differ: read {kinds}. Leave some out, or pass {option('format')}."
        )
    return by_format


def _sources(by_format: Formats, reading: Reading) -> list[Source]:
    sources = []
    for name, files in by_format.items():
        if name == stated_format(reading.options.format):
            reading.applied.add("format")
        sources += FORMATS[name].read(files, reading)
    return sources


def _direction(ensemble: PullsOrWindows) -> str | None:
    return ensemble.metadata.get("direction")


def _on_one_axis(forward: PathEnsemble, reverse: PathEnsemble) -> tuple[PathEnsemble, PathEnsemble]:
    """Evens out what only the reading made different: an unknown origin, a fitted spring."""
    if np.ndim(forward.center) != 1 or np.ndim(reverse.center) != 1:
        return forward, reverse
    ours, theirs = forward.coordinates[0], reverse.coordinates[0]
    if ours.unit == theirs.unit and ours.name != theirs.name:
        gap = forward.center[-1] - reverse.center[0]
        if theirs.name in (DISPLACEMENT, "cv") and ours.name != DISPLACEMENT:
            reverse = _moved(reverse, gap if theirs.name == DISPLACEMENT else 0.0, forward)
        elif ours.name in (DISPLACEMENT, "cv"):
            forward = _moved(forward, -gap if ours.name == DISPLACEMENT else 0.0, reverse)
    springs = forward.spring_constant, reverse.spring_constant
    if all(isinstance(k, float) for k in springs) and 0 < abs(springs[1] / springs[0] - 1) < 1e-3:
        reverse = replace(reverse, spring_constant=springs[0])
    return forward, reverse


def _moved(ensemble: PathEnsemble, shift: float, model: PathEnsemble) -> PathEnsemble:
    cv = None if ensemble.cv is None else ensemble.cv + shift
    return replace(ensemble, center=ensemble.center + shift, cv=cv, coordinates=model.coordinates)
