"""Results as the fields of a JSON object."""

from collections.abc import Iterable
from typing import Any

from openneq.analysis import Estimate, Finding, Profile


def attributes(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def judgement(result: Any) -> dict[str, Any]:
    return attributes(result, "verdict", "reasons") | {"findings": finding_fields(result.findings)}


def finding_fields(findings: Iterable[Finding]) -> list[dict[str, str]]:
    return [attributes(found, "code", "verdict", "reason") for found in findings]


def estimate_fields(estimate: Estimate, key: str = "delta_f") -> dict[str, Any]:
    """With its value under `key`."""
    fields = {key: estimate.value} | attributes(estimate, "error", "interval") | judgement(estimate)
    if key == "delta_f":
        fields["kofke_pi"] = estimate.kofke_pi
    return fields


def curve_fields(curve: Profile) -> dict[str, Any]:
    words = attributes(curve, "name", "estimator", "unit", "x_name", "x_unit")
    numbers = attributes(curve, "trusted_range", "x", "value", "error", "interval", "trusted")
    return words | numbers | judgement(curve)
