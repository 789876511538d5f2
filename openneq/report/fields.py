"""One result as the fields of a JSON object, or as a row of the CSV table."""

from collections.abc import Iterable
from typing import Any

from openneq.analysis import Estimate, Finding, Profile, Surface
from openneq.analysis.core.results import codes_of


def estimate_fields(estimate: Estimate, key: str = "delta_f") -> dict[str, Any]:
    names = ("error", "interval", "verdict", "reasons")
    fields = {name: getattr(estimate, name) for name in names}
    if key == "delta_f":
        fields["kofke_pi"] = estimate.kofke_pi
    return {key: estimate.value, **fields, "findings": finding_fields(estimate.findings)}


def finding_fields(findings: Iterable[Finding]) -> list[dict[str, str]]:
    return [{"code": f.code, "verdict": f.verdict, "reason": f.reason} for f in findings]


def curve_fields(curve: Profile) -> dict[str, Any]:
    words = ("name", "estimator", "unit", "x_name", "x_unit", "verdict", "reasons")
    numbers = ("trusted_range", "x", "value", "error", "interval", "trusted")
    fields = {name: getattr(curve, name) for name in words + numbers}
    return fields | {"findings": finding_fields(curve.findings)}


def surface_fields(surface: Surface) -> dict[str, Any]:
    words = ("estimator", "unit", "names", "units", "verdict", "reasons")
    numbers = ("x", "y", "value", "error", "interval", "trusted")
    fields = {name: getattr(surface, name) for name in words + numbers}
    return fields | {"findings": finding_fields(surface.findings)}


def estimate_row(
    quantity: str, name: str, one: Estimate, x: float | str = "", x_name: str = "", x_unit: str = ""
) -> tuple[Any, ...]:
    numbers = one.value, one.error, *one.interval
    return (
        quantity,
        name,
        x,
        *numbers,
        one.unit,
        x_name,
        x_unit,
        one.verdict,
        codes_of(one.findings),
    )
