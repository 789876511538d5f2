"""Pulls brought onto the same frames, or refused by name where their protocols differ."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array
from openneq.errors import InputError, option
from openneq.findings import DOUBTFUL, add_finding, warn_corrected, warn_harmless
from openneq.io.assemble.raw_pull import RawPull, cumulative, stretch
from openneq.io.options import Reading, reverse_advice
from openneq.io.remarks import few

_SAME = 1e-3  # relative differences below this are the rounding of printed numbers
_NEARBY = 0.25  # of the path: traps that start further apart than this are not replicas


class Uneven(InputError):
    """Pulls that could be pooled over the range that all of them cover."""


def aligned(pulls: list[RawPull]) -> list[RawPull]:
    """The pulls that ran to the end, on the frames that all of them have."""
    _check_directions(pulls)
    _check_not_parts(pulls)
    longest = max(pulls, key=_reach)
    pulls = [_in_the_turn_of(longest, pull) for pull in pulls]
    for pull in pulls:
        _check_protocol(pull, longest)
    pulls = _on_common_frames(_finished(pulls, longest))
    if any(pull.spring is None for pull in pulls):
        pulls = [replace(pull, spring=None) for pull in pulls]
    return _on_one_path(pulls)


def names(pulls: Sequence[RawPull]) -> str:
    return few(list(dict.fromkeys(pull.name for pull in pulls)))


def note_partial_columns(pulls: Sequence[RawPull], reading: Reading) -> None:
    """What only some of the pulls have is lost when they are pooled or joined."""
    for column, what in (("cv", "CV"), ("spring", "spring constant"), ("clock", "time")):
        lacking = [pull for pull in pulls if getattr(pull, column) is None]
        if 0 < len(lacking) < len(pulls):
            reading.note(f"The {what} is not known in {names(lacking)}, and so is used for none.")


def doubt_own_starts(cause: str) -> None:
    reason = (
        f"{cause} The estimators need pulls that start in equilibrium under one trap, so the "
        "result is biased. Equilibrate and pull with the trap at one fixed start."
    )
    add_finding(DOUBTFUL, "own-starts", reason)


def _in_the_turn_of(model: RawPull, pull: RawPull) -> RawPull:
    """A periodic trap may be printed whole turns away from that of another file."""
    if pull.center is None or model.center is None or pull.coordinates != model.coordinates:
        return pull
    gap = model.center[:1] - pull.center[:1]
    return pull.shifted(gap - stretch(model.center[:1], pull.center[:1], pull.coordinates))


def _check_directions(pulls: list[RawPull]) -> None:
    rising = [pull for pull in pulls if pull.travel > 0]
    falling = [pull for pull in pulls if pull.travel < 0]
    if rising and falling:
        most, rest = sorted((rising, falling), key=lambda side: (-len(side), pulls[0] not in side))
        raise InputError(
            f"In {names(rest)}, the trap moves the opposite way to that in {most[0].name}. "
            f"{reverse_advice()}"
        )


def _check_not_parts(pulls: list[RawPull]) -> None:
    ends = {pull.clock[-1]: pull for pull in pulls if pull.clock is not None}
    for pull in pulls:
        if pull.clock is not None and pull.clock[0] in ends:
            earlier = ends[pull.clock[0]]
            raise InputError(
                f"{pull.name} starts at the time at which {earlier.name} ends. If they are one "
                f"restarted trajectory, pass {option('parts', True)}."
            )


def _check_protocol(pull: RawPull, model: RawPull) -> None:
    def differs(what: str, error: type[InputError] = InputError) -> InputError:
        return error(f"{pull.name} and {model.name} cannot be pooled: {what}.")

    kinds = [[(c.unit, c.period) for c in p.coordinates] for p in (pull, model)]
    if kinds[0] != kinds[1] or (pull.center is None) != (model.center is None):
        raise differs("their CVs differ")
    if (pull.clock is None) != (model.clock is None) or (pull.tick is None) != (model.tick is None):
        raise differs("only one of them gives the time")
    ours, theirs = _shared_frames(_progress(pull), _progress(model))
    if pull.spring is not None and model.spring is not None:
        a, b = pull.spring[ours], model.spring[theirs]
        if np.abs(a - b).max() > 10 * _SAME * b.max():
            raise differs(f"their spring constants differ ({a.max():.5g} and {b.max():.5g})")
    if pull.center is not model.center:
        span = np.ptp(model.center, axis=0)
        offset = pull.center[ours] - model.center[theirs]
        if (np.abs(offset[0]) > _NEARBY * span + 1e-9).any():
            starts = f"{pull.center[0, 0]:.5g} and {model.center[0, 0]:.5g}"
            if pull.own_start:
                raise differs(
                    f"their traps start at {starts}, because of {pull.own_start}. Pull again, "
                    "from equilibrium under a trap at one fixed start"
                )
            advice = f"For one restarted pull, pass {option('parts', True)}"
            raise differs(f"their traps start at {starts}. {advice}", Uneven)
        if (np.abs(offset - offset[0]) > _SAME * span + 1e-9).any():
            raise differs("their traps move at different speeds or along different paths", Uneven)


def _finished(pulls: list[RawPull], longest: RawPull) -> list[RawPull]:
    reach, missing = _reach(longest), {}
    for pull in pulls:
        progress = _progress(pull)
        missing[pull] = (reach - progress[-1]) / (np.diff(progress[-3:]).max() or np.inf)  # rows
    short = [pull for pull in pulls if missing[pull] > 0.99]
    if not short:
        return pulls
    fault = (
        f"{names(short)} stopped early: {short[0].name} has {_reach(short[0]) / reach:.1%} "
        f"of the length of {longest.name}."
    )
    if 2 * len(short) < len(pulls):
        warn_harmless(f"{fault} Left out {len(short)} of the {len(pulls)} pulls.")
        return [pull for pull in pulls if missing[pull] <= 0.99]
    if max(missing.values()) < 1.5:
        warn_corrected(f"{fault} All the pulls were cut to that length.")
        return pulls
    raise Uneven(f"{fault} For one pull that was restarted, pass {option('parts', True)}.")


def _on_common_frames(pulls: list[RawPull]) -> list[RawPull]:
    coarsest = min(pulls, key=len)
    common = _progress(coarsest)
    for pull in pulls:
        common = common[_shared_frames(common, _progress(pull))[0]]
    finest = max(pulls, key=len)
    if len(common) == len(finest):
        return pulls
    if len(common) < 2 or common[-1] < 0.95 * min(map(_reach, pulls)):
        raise Uneven(
            f"{coarsest.name} and {finest.name} were written at intervals that have too few "
            "frames in common."
        )
    if len(common) < len(finest) - 1:
        warn_corrected(
            f"The output intervals differ: {coarsest.name} has {len(coarsest)} rows and "
            f"{finest.name} has {len(finest)}. Kept the {len(common)} frames that all pulls have."
        )
    return [pull[_shared_frames(common, _progress(pull))[1]] for pull in pulls]


def _on_one_path(pulls: list[RawPull]) -> list[RawPull]:
    """Traps that start at their own replica's CV, moved to where they start on average."""
    centers = [pull.center for pull in pulls if pull.center is not None]
    starts = np.array([center[0] for center in centers])
    if not centers or not np.ptp(starts, axis=0).any():
        return pulls
    if (np.ptp(starts, axis=0) > _SAME * np.ptp(centers[0], axis=0)).any():
        why = f" because of {pulls[0].own_start}" if pulls[0].own_start else ""
        doubt_own_starts(
            f"The traps start at different places{why}, from {starts[:, 0].min():.5g} to "
            f"{starts[:, 0].max():.5g}, and were shifted to their mean."
        )
    shifts = starts.mean(axis=0) - starts
    center = centers[0] + shifts[0]
    return [
        replace(pull, center=center, cv=None if pull.cv is None else pull.cv + shift)
        for pull, shift in zip(pulls, shifts, strict=True)
    ]


def _progress(pull: RawPull) -> Array:
    """How far along each frame is: in time, or else along the trap's path, or else in rows."""
    if pull.clock is not None:
        return pull.elapsed
    if pull.center is not None:
        return cumulative(np.abs(np.diff(pull.center, axis=0)).sum(axis=1))
    return np.arange(len(pull), dtype=float)


def _reach(pull: RawPull) -> float:
    return float(_progress(pull)[-1])


def _shared_frames(one: Array, other: Array) -> tuple[NDArray[np.intp] | slice, ...]:
    """Where in each of two ordered arrays the values are that both have."""
    slack = 0.05 * min(one[-1] / len(one), other[-1] / len(other))
    length = min(len(one), len(other))
    if np.abs(one[:length] - other[:length]).max() <= slack:
        return slice(length), slice(length)
    nearest = np.searchsorted(other, one - slack).clip(max=len(other) - 1)
    found = np.abs(other[nearest] - one) <= slack
    return np.flatnonzero(found), nearest[found]
