"""What a reader saw in the files that bears on the verdict, and that the arrays no longer show.

It is kept in the metadata, one to a line, so that it stays with a converted file.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from openneq.data.ensemble import PathEnsemble
from openneq.data.provenance import values_of

REMARK, DOUBTFUL, UNRELIABLE = range(3)


class Doubt(NamedTuple):
    """The fields of a `Finding`."""

    grade: int
    code: str
    reason: str


def doubts_of(pulls: PathEnsemble) -> list[Doubt]:
    lines = (re.fullmatch(r"([012]) (\S+) (.+)", x) for x in values_of(pulls.metadata, "doubts"))
    return [Doubt(int(line[1]), line[2], line[3]) for line in lines if line]


def with_doubts(pulls: PathEnsemble, doubts: Iterable[Doubt]) -> PathEnsemble:
    """With these in place of those that it has."""
    lines = [f"{grade} {code} {' '.join(reason.split())}" for grade, code, reason in doubts]
    text = "\n".join(dict.fromkeys(lines))
    return replace(pulls, metadata={**pulls.metadata, "doubts": text}) if text else pulls
