"""Quantities as a study writes them: one for each CV, and in the units that the user chose."""

from collections.abc import Iterable, Sequence
from math import isclose

from openneq.errors import InputError
from openneq.protocols.values import coordinate
from openneq.units import split, to_float

_NAME = "The study's protocol"


def one_each(values: list[str], cvs: Sequence[object], key: str) -> list[str]:
    if len(values) != len(cvs):
        raise InputError(f"{key} has {len(values)} values, but there are {len(cvs)} CVs.")
    return values


def units_of(start: list[str], cv_units: Sequence[str | None]) -> list[str]:
    """A CV of unknown unit takes that of its start."""
    pairs = zip(cv_units, one_each(start, cv_units, "start"), strict=True)
    return [unit or coordinate(value, "start")[1] or "" for unit, value in pairs]


def center(values: list[str], units: list[str], key: str) -> list[str]:
    """In `units`, so that a value of the wrong dimension is refused by the name of its key."""
    pairs = zip(one_each(values, units, key), units, strict=True)
    return [f"{to_float(value, unit, key)!r} {unit}" for value, unit in pairs]


def count_or_centers(
    given: int | list[list[str]], units: list[str], key: str
) -> int | list[list[str]]:
    return given if isinstance(given, int) else [center(each, units, key) for each in given]


def as_text(value: float, unit: str | None) -> str:
    return f"{value:.10g} {unit or ''}".strip()


def like(written: str, value: float, unit: str, kelvin: float | None = None) -> str:
    """`value`, which is in `unit`, as text in the unit of `written`."""
    if isclose(to_float(written, unit, _NAME, temperature=kelvin), value, rel_tol=1e-9):
        return written
    their_unit = split(written, _NAME)[1]
    size = to_float(as_text(1, their_unit), unit, _NAME, temperature=kelvin)
    return as_text(value / size, their_unit)


def each_like(
    written: list[str],
    values: Iterable[float],
    units: Iterable[str | None],
    kelvin: float | None = None,
) -> list[str]:
    triples = zip(written, values, units, strict=True)
    return [like(text, value, unit or "", kelvin) for text, value, unit in triples]
