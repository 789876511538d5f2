"""The only ways to warn, each of which says what becomes of the number.

| What was seen                                    | Do this                  |
|--------------------------------------------------|--------------------------|
| A fault that openneq has put right               | `warn_corrected`         |
| A fault that the user can mend before any run    | `InputError`, `refuse`   |
| A fault that remains, and may move a number      | `add_finding`            |
| Something that moves no number                   | `warn_harmless`          |

Take the first row that is possible. A finding is stored with the pulls by whoever is
`collecting`, and every estimator then has it in its verdict.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, NamedTuple, get_args

from openneq.errors import InputError, OpenNEQWarning

Verdict = Literal["reliable", "doubtful", "unreliable"]
RELIABLE, DOUBTFUL, UNRELIABLE = range(3)  # the grades, each the index of its verdict
REMARK = RELIABLE  # the grade of a finding that does no harm


class Finding(NamedTuple):
    """Something that a check saw in the data, as listed in a result's `findings`.

    Attributes
    ----------
    grade : int
        0 for a remark that does no harm, 1 for doubtful and 2 for unreliable.
    code : str
        A fixed name for the kind of finding, such as "poor-overlap". Test this, not the words.
    reason : str
        What was seen, and what to do about it.

    Examples
    --------
    >>> from openneq import analysis
    >>> finding = analysis.jarzynski([1.2]).findings[0]
    >>> finding.code, finding.verdict
    ('few-samples', 'unreliable')
    """

    grade: int
    code: str
    reason: str

    @property
    def verdict(self) -> Verdict:
        """The best verdict that a result with this finding can have."""
        verdict: Verdict = get_args(Verdict)[self.grade]
        return verdict


_COLLECTED: ContextVar[list[Finding]] = ContextVar("collected")
_IS_BEGUN: ContextVar[bool] = ContextVar("is_begun", default=False)


@contextmanager
def collecting() -> Iterator[list[Finding]]:
    """The findings that are added within the block. The caller must store them with the pulls."""
    found: list[Finding] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


@contextmanager
def collecting_for_run(is_begun: bool = False) -> Iterator[list[Finding]]:
    """For one part of a run, which shares its findings with the parts around it."""
    found = _COLLECTED.get([])
    tokens = _COLLECTED.set(found), _IS_BEGUN.set(is_begun or _IS_BEGUN.get())
    try:
        yield found
    finally:
        _COLLECTED.reset(tokens[0])
        _IS_BEGUN.reset(tokens[1])


def refuse(code: str, reason: str, grade: int = DOUBTFUL) -> None:
    """A run that is already begun must be able to finish, so it gets the finding instead."""
    if not _IS_BEGUN.get():
        raise InputError(reason)
    add_finding(grade, code, reason)


def add_finding(grade: int, code: str, reason: str) -> None:
    """The first of each code is kept. Unless it is a remark, it is given as a warning too.

    Outside `collecting` this fails, so that no finding can go unrecorded.
    """
    found = _COLLECTED.get()
    if all(known.code != code for known in found):
        found.append(Finding(grade, code, reason))
        if grade:
            _warn(reason)


def warn_corrected(message: str) -> None:
    """Say what openneq has done to keep the result right."""
    _warn(message)


def warn_harmless(message: str) -> None:
    """Say something that bears on no number, or that the verdict finds in the data by itself."""
    _warn(message)


def _warn(message: str) -> None:
    warnings.warn(message, OpenNEQWarning, stacklevel=4)  # noqa: TID251
