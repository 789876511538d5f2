"""The findings that are stored with an ensemble."""

from collections.abc import Iterable
from dataclasses import replace

from openneq.data.ensemble import Recorded
from openneq.data.records.findings import findings_as_text
from openneq.data.windows import Data
from openneq.findings import Finding


def findings_of(pulls: Recorded) -> list[Finding]:
    return pulls.provenance.records.findings


def with_stored_findings(pulls: Data, findings: Iterable[Finding]) -> Data:
    """With these in place of those that it has."""
    text = findings_as_text(findings)
    return replace(pulls, metadata={**pulls.metadata, "doubts": text}) if text else pulls
