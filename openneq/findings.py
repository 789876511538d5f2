"""The only ways to warn, each of which says what becomes of the number.

| What was seen                                    | Do this                  |
|--------------------------------------------------|--------------------------|
| A fault that openneq has put right               | `warn_corrected`         |
| A fault that the user can mend before any run    | raise an `InputError`    |
| A fault that remains, and may move a number      | `add_finding`            |
| Something that moves no number                   | `warn_harmless`          |

Take the first row that is possible. A finding is stored with the pulls by whoever is
`collecting`, and every estimator then has it in its verdict.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from openneq.errors import OpenNEQWarning

REMARK, DOUBTFUL, UNRELIABLE = range(3)


class Doubt(NamedTuple):
    """The fields of a `Finding`."""

    grade: int
    code: str
    reason: str


_COLLECTED: ContextVar[list[Doubt]] = ContextVar("collected")


@contextmanager
def collecting() -> Iterator[list[Doubt]]:
    """The findings that are added within the block. The caller must store them with the pulls."""
    found: list[Doubt] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def add_finding(grade: int, code: str, reason: str) -> None:
    """The first of each code is kept. Unless it is a remark, it is given as a warning too.

    Outside `collecting` this fails, so that no finding can go unrecorded.
    """
    found = _COLLECTED.get()
    if all(known.code != code for known in found):
        found.append(Doubt(grade, code, reason))
        if grade:
            _warn(reason)


def warn_corrected(message: str) -> None:
    """Say what openneq has done to keep the result right."""
    _warn(message)


def warn_harmless(message: str) -> None:
    """Say something that bears on no number, or that the verdict finds in the data by itself."""
    _warn(message)


def _warn(message: str) -> None:
    warnings.warn(message, OpenNEQWarning, stacklevel=4)
