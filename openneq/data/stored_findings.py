"""What a reader or a run saw that bears on the verdict, and that the arrays do not show.

It is kept in the header, one to a line, so that it stays with a converted file.
"""

from collections.abc import Iterable

from openneq.data.ensemble import Recorded
from openneq.data.windows import Data
from openneq.findings import Finding


def findings_of(pulls: Recorded) -> list[Finding]:
    return pulls.provenance.records.findings


def with_stored_findings(pulls: Data, findings: Iterable[Finding]) -> Data:
    """With these in place of those that it has."""
    return pulls._with_metadata(doubts=findings_as_text(findings))


def findings_as_text(findings: Iterable[Finding]) -> str:
    lines = [f"{grade} {code} {' '.join(reason.split())}" for grade, code, reason in findings]
    return "\n".join(dict.fromkeys(lines))
