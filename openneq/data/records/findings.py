"""What a reader or a run saw that bears on the verdict, and that the arrays do not show.

It is kept in the header, one to a line, so that it stays with a converted file. Pooled runs have
the findings of all.
"""

import re
from collections.abc import Iterable

from openneq.findings import Finding


def findings_as_text(findings: Iterable[Finding]) -> str:
    lines = [f"{grade} {code} {' '.join(reason.split())}" for grade, code, reason in findings]
    return "\n".join(dict.fromkeys(lines))


def findings_from_lines(lines: Iterable[str]) -> list[Finding]:
    matches = (re.fullmatch(r"([012]) (\S+) (.+)", line) for line in lines)
    return [Finding(int(match[1]), match[2], match[3]) for match in matches if match]
