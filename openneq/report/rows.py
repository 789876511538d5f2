"""Results as rows of the CSV table."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from openneq.analysis import Estimate, Finding, Profile


class Row(NamedTuple):
    """Its fields are the table's columns. The table gives the codes of `findings`."""

    quantity: str
    estimator: str = ""
    x: float | str = ""
    value: float | str = ""
    error: float | str = ""
    low: float | str = ""
    high: float | str = ""
    unit: str = ""
    x_name: str = ""
    x_unit: str = ""
    verdict: str = ""
    findings: Sequence[Finding] = ()
    text: str = ""

    def at(self, x: float, name: str, unit: str) -> "Row":
        return self._replace(x=x, x_name=name, x_unit=unit)


def estimate_row(quantity: str, name: str, one: Estimate) -> Row:
    numbers = one.value, one.error, *one.interval
    return Row(quantity, name, "", *numbers, one.unit, verdict=one.verdict, findings=one.findings)


def curve_rows(quantity: str, curve: Profile) -> Iterator[Row]:
    columns = (each.tolist() for each in (curve.x, curve.value, curve.error, *curve.interval))
    units = curve.unit, curve.x_name, curve.x_unit
    for verdict, x, value, error, low, high in zip(curve._verdicts(), *columns, strict=True):
        numbers = x, value, error, low, high
        yield Row(quantity, curve.estimator, *numbers, *units, verdict, curve.findings)
