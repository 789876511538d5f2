"""The findings that are stored with an ensemble."""

from collections.abc import Iterable
from dataclasses import replace

from openneq.data.ensemble import PathEnsemble
from openneq.data.records.findings import findings_as_text
from openneq.findings import Finding

as_text = findings_as_text


def findings_of(pulls: PathEnsemble) -> list[Finding]:
    return pulls.provenance.records.findings


def with_stored_findings(pulls: PathEnsemble, findings: Iterable[Finding]) -> PathEnsemble:
    """With these in place of those that it has."""
    text = findings_as_text(findings)
    return replace(pulls, metadata={**pulls.metadata, "doubts": text}) if text else pulls
