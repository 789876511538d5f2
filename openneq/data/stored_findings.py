"""What a reader or a run saw that bears on the verdict, and that the arrays do not show.

It is kept in the metadata, one to a line, so that it stays with a converted file.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

from openneq.data.ensemble import PathEnsemble
from openneq.data.provenance import values_of
from openneq.findings import Finding


def findings_of(pulls: PathEnsemble) -> list[Finding]:
    lines = (re.fullmatch(r"([012]) (\S+) (.+)", x) for x in values_of(pulls.metadata, "doubts"))
    return [Finding(int(line[1]), line[2], line[3]) for line in lines if line]


def with_stored_findings(pulls: PathEnsemble, doubts: Iterable[Finding]) -> PathEnsemble:
    """With these in place of those that it has."""
    text = as_text(doubts)
    return replace(pulls, metadata={**pulls.metadata, "doubts": text}) if text else pulls


def as_text(doubts: Iterable[Finding]) -> str:
    lines = [f"{grade} {code} {' '.join(reason.split())}" for grade, code, reason in doubts]
    return "\n".join(dict.fromkeys(lines))
