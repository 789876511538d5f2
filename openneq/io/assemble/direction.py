"""Which way each pull goes: by the legs of a cycle, or by its name where nothing else shows it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from openneq.errors import InputError
from openneq.io.assemble.raw_pull import RawPull
from openneq.io.options import Reading, reverse_advice

_AT_AN_END = 0.1  # of the path
_WORDS = {"forward": r"fwd|forward", "reverse": r"rev(erse)?|bwd|back(ward)?"}


def check_names(names: Sequence[str], reading: Reading) -> None:
    """Refuses a set of which only some are named after the other direction."""
    other = "forward" if reading.is_reverse else "reverse"
    word = re.compile(rf"(?<![a-z])({_WORDS[other]})(?![a-z])", re.I)
    odd = [name for name in names if word.search(" ".join(Path(name).parts[-2:]))]
    if 0 < len(odd) < len(names):
        raise InputError(
            f"{odd[0]} is named like a {other} pull, unlike others beside it, and the files do "
            f"not show their direction. {reverse_advice()} If they all go one way, rename it."
        )


def by_direction(pulls: list[RawPull], reading: Reading) -> dict[str | None, list[RawPull]]:
    """The pulls as they are, or the legs of their cycles. The very first leg is a forward one."""
    if all(len(_visits(pull)) < 4 for pull in pulls):
        return {None: pulls}
    if reading.forward_sense:
        raise InputError(
            f"{pulls[0].name} holds cycles, and so both directions. Name all such files together, "
            "as the forward input."
        )
    legs = [leg for pull in pulls for leg in _legs(pull)]
    sides: dict[str | None, list[RawPull]] = {}
    for leg in legs:
        direction = "forward" if leg.travel * legs[0].travel > 0 else "reverse"
        sides.setdefault(direction, []).append(leg)
    reading.note(
        f"The files hold cycles, which were split into {len(legs)} legs. Each leg counts as a "
        "pull, so the trap must rest at the ends until the system is in equilibrium."
    )
    return sides


def _visits(pull: RawPull) -> list[NDArray[np.intp]]:
    """The frames of each stay near one end of the path, before the trap reaches the other."""
    if pull.center is None:
        return []
    center = pull.center[:, 0]
    slack = _AT_AN_END * np.ptp(center)
    side = (center >= center.max() - slack).astype(int) - (center <= center.min() + slack)
    frames = np.flatnonzero(side)
    return np.split(frames, np.flatnonzero(np.diff(side[frames])) + 1) if len(frames) else []


def _legs(pull: RawPull) -> Iterator[RawPull]:
    """From the end of one rest to the start of the next. A last leg may stop short."""
    center, rests = pull.center[:, 0], []
    middle = (center.min() + center.max()) / 2
    for frames in _visits(pull):
        away = np.abs(center[frames] - middle)
        rests.append(frames[away >= away.max() * (1 - 1e-9)][[0, -1]])
    if abs(center[-1] - center[rests[-1][1]]) > _AT_AN_END * np.ptp(center):
        rests.append(np.full(2, len(pull) - 1))
    for number in range(1, len(rests)):
        leg = pull[rests[number - 1][1] : rests[number][0] + 1]
        clock = None if leg.clock is None else leg.clock - leg.clock[0]
        yield replace(leg.from_zero(), name=f"{pull.name}, leg {number}", clock=clock)
