"""Checks on the numbers, vectors and positions that users hand in."""

import hashlib
from collections.abc import Sequence
from numbers import Integral
from types import UnionType
from typing import Any

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.units import factor, split, to_float

MAX_LEGS = 100_000

# Each centre as plain floats, and the unit of each CV where one was given.
Knots = tuple[list[tuple[float, ...]], tuple[str | None, ...]]


def positive(value: object, unit: str, name: str, *, or_zero: bool = False) -> float:
    number = to_float(value, unit, name)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or more' if or_zero else 'positive'}: {value}.")
    return number


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    if not is_whole(value) or value < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    return int(value)


def expect(kind: type | UnionType, words: str, *values: object) -> None:
    for value in values:
        if not isinstance(value, kind):
            raise InputError(f"Expected {words}, not {type(value).__name__}.")


def as_list(values: Any) -> list[Any]:
    """The items of a sequence or of a quantity that wraps one; a single value as its own list."""
    bare = values.value_in_unit(values.unit) if hasattr(values, "value_in_unit") else values
    if isinstance(bare, list | tuple) or np.ndim(bare):
        return [values[i] for i in range(len(bare))]
    return [values]


def coordinate(value: object, name: str) -> tuple[float, str | None]:
    """A value of a CV in nm or rad, and which of the two. A plain number says neither."""
    number, given = split(value, name)
    if given is None:
        return number, None
    for unit in ("nm", "rad", ""):
        try:
            return number * factor(given, unit, name), unit
        except InputError:
            continue
    raise InputError(f"{name} must be a length or an angle, not {value}.")


def as_knots(centers: Sequence[object]) -> Knots:
    rows = [[coordinate(value, "A trap centre") for value in as_list(row)] for row in centers]
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise InputError("Every centre of a schedule needs one value for each CV.")
    units = [{given for _, given in column} - {None} for column in zip(*rows, strict=True)]
    if any(len(found) > 1 for found in units):
        raise InputError("The centres of one CV must be all lengths or all angles.")
    knots = [tuple(number for number, _ in row) for row in rows]
    return knots, tuple(next(iter(found), None) for found in units)


def even_knots(start: object, end: object, count: int) -> Knots:
    if count > MAX_LEGS:
        raise InputError(f"{count} steps or windows are over the limit of {MAX_LEGS}.")
    (a, b), units = as_knots([start, end])
    return [tuple(row) for row in np.linspace(a, b, count).tolist()], units


def spring_unit(cv_unit: str | None) -> str:
    return f"kJ/mol/{cv_unit}^2" if cv_unit else "kJ/mol"


def point(values: object, name: str) -> Array:
    vector = np.array([to_float(value, "nm", name) for value in as_list(values)])
    if vector.shape != (3,):
        raise InputError(f"{name} must have three components.")
    return vector


def direction(axis: object) -> Array:
    """A unit vector from "x", "y", "z" or three components."""
    if isinstance(axis, str):
        if axis.lower() not in ("x", "y", "z"):
            raise InputError(f'axis must be "x", "y", "z" or three numbers, not {axis!r}.')
        return np.eye(3)["xyz".index(axis.lower())]
    vector = point(axis, "axis")
    if not vector.any():
        raise InputError("axis must not be the zero vector.")
    return vector / np.linalg.norm(vector)


def in_nanometers(positions: object, name: str) -> Array:
    """Positions as an (atom, 3) array in nm."""
    from openmm import unit

    def bare(value: Any) -> Any:
        return value.value_in_unit(unit.nanometer) if unit.is_quantity(value) else value

    try:
        array = np.array([bare(row) for row in bare(positions)], dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape[1:] != (3,) or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite lengths, shaped (atom, 3).")
    return array


def digest(content: str | Array) -> str:
    """A short fingerprint, for what is too long to keep whole in a file's header."""
    data = content.encode() if isinstance(content, str) else (content.round(6) + 0.0).tobytes()
    return hashlib.sha256(data).hexdigest()[:16]
