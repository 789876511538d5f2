"""Quantities as people type them, turned into plain floats in nm, ps, rad, K and kJ/mol."""

import math
import re
import unicodedata
from functools import cache
from numbers import Integral
from typing import Any

from openneq.errors import InputError

BOLTZMANN = 0.00831446261815324  # kJ/mol/K
KJ_PER_KCAL = 4.184
PN_PER_KJ_MOL_NM = 1 / 0.602214076
ZERO_CELSIUS = 273.15  # K

# A registry of our own: in pint's, A is the ampere and an angle has no dimension.
_DEFINITIONS = (
    "nm = [length] = nanometer = nanometre",
    "ps = [time] = picosecond = psec",
    "rad = [angle] = radian",
    "k = [temperature] = kelvin = degk",
    "kj = [energy] = kilojoule",
    "mol = [substance] = mole",
    "bar = [pressure]",
    "amu = [mass] = da = dalton",
    "kt = [thermal_energy] = kbt = k_bt",
    "angstrom = 0.1 nm = a = ang",
    "pm = 1e-3 nm = picometer",
    "um = 1e3 nm = micrometer",
    "mm = 1e6 nm = millimeter",
    "cm = 1e7 nm = centimeter",
    "m = 1e9 nm = meter = metre",
    "fs = 1e-3 ps = femtosecond = fsec",
    "ns = 1e3 ps = nanosecond = nsec",
    "us = 1e6 ps = microsecond",
    "ms = 1e9 ps = millisecond",
    "s = 1e12 ps = second = sec",
    "minute = 60 s = min",
    "hour = 60 minute = h = hr",
    "day = 24 hour = d",
    f"deg = {math.pi / 180} rad = degree",
    "j = 1e-3 kj = joule",
    f"kcal = {KJ_PER_KCAL} kj = kilocalorie",
    "ev = 96.48533212331 kj / mol",
    "pn = 0.602214076 kj / mol / nm = piconewton",
    "nn = 1e3 pn = nanonewton",
    "n = 1e12 pn = newton",
    "atm = 1.01325 bar = atmosphere",
)
_OUR_OWN = ("nm", "ps", "rad", "K", "kJ/mol", "kT", "nm/ps")  # these spare the import of pint
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)\s*\*?\s*(.*?)\s*", re.S)
_UNIT = re.compile(r"(?:[a-z_]+|\*\*-?\d(?![\d*])|\*\*-?\d(?=\*[^*])|[*/() ])*+")
_CELSIUS = re.compile(r"(?:[°º˚∘o]|deg(?:rees?)?\.?)?[\s_]*(?:c|celsius|centigrade)|℃", re.I)
_LIKE_CELSIUS = (4, 100)  # from a cold room to below boiling; reduced units use 1 K or 120.27 K
_MAX_LENGTH = 200
_MAX_POWERS = 12  # in all, which keeps every factor within the range of a float


class Kelvin(float):
    """A temperature that is known to be in kelvin, however much it looks like one in Celsius."""


def to_float(value: Any, unit: str, name: str, *, temperature: float | None = None) -> float:
    """`value` in `unit`, from text, an OpenMM quantity, or a number that is in `unit` already.

    Errors call the value `name`. With a `temperature`, kT is accepted as an energy.
    """
    number, given = split(value, name)
    if given is None:
        if unit == "K" and isinstance(value, Integral):  # typed: our own kelvins are floats
            _refuse_celsius(number, name)
        return value if isinstance(value, Kelvin) else number
    if not given and unit:
        example = f'"{number:g} {unit}"'
        if unit == "K" and number <= _LIKE_CELSIUS[1]:
            example = f'"{number:g} °C" or "{number + ZERO_CELSIUS:g} K"'
        raise InputError(f"{name}: {value!r} has no unit. Write it like {example}.")
    if unit == "K" and _CELSIUS.fullmatch(given):
        return number + ZERO_CELSIUS
    number *= factor(given, unit, name, temperature=temperature)
    if not math.isfinite(number):
        raise InputError(f"{name}: {value!r} is not a finite number of {unit}.")
    return number


def to_kelvin(value: Any, name: str) -> float:
    """A temperature as a user gave it. A bare number, also as text, is in kelvin."""
    if isinstance(value, Kelvin):
        return value
    kelvin, given = split(value, name)
    if given:
        kelvin = to_float(value, "K", name)
    else:
        _refuse_celsius(kelvin, name)
    if kelvin <= 0:
        raise InputError(f"{name} must be above 0 K, not {kelvin:g}.")
    return Kelvin(kelvin)


def split(value: Any, name: str) -> tuple[float, str | None]:
    """The number and the unit of a value. The unit of a plain number is None."""
    unit = None
    if isinstance(value, str):
        text = value.replace("−", "-")
        match = _NUMBER.fullmatch(text) if len(text) <= _MAX_LENGTH else None
        if match is None:
            raise InputError(f"{name}: {value[:_MAX_LENGTH]!r} is not a number with a unit.")
        if match[2].startswith(","):
            raise InputError(f"{name}: {value!r} has a comma. Write decimals with a point.")
        if match[2].startswith(":"):  # as a queue's time limit is written
            raise InputError(f'{name}: {value!r} has a colon. Write a time like "12 h".')
        value, unit = match[1].lower().replace("d", "e"), match[2]
    elif hasattr(value, "value_in_unit"):
        value, unit = value.value_in_unit(value.unit), value.unit.get_name()
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name}: {value!r} is not a finite number.")
    return number, unit


def factor(given: str, unit: str, name: str, *, temperature: float | None = None) -> float:
    """How many of `unit` make one of `given`."""
    if given == unit and unit in _OUR_OWN:
        return 1.0
    ratio = (_parse(given, name) / _parse(unit, name)).to_root_units()
    power = ratio.dimensionality.get("[thermal_energy]")
    if temperature is not None and power:
        ratio *= (BOLTZMANN * temperature * _parse("kj/mol/kt", name)) ** power
    if ratio.dimensionality:
        raise InputError(
            f"{name}: the unit {given!r} has the wrong dimension. "
            + (f"Give it in {unit} or another unit of that kind." if unit else "It takes no unit.")
        )
    return float(ratio.magnitude)


def _refuse_celsius(number: float, name: str) -> None:
    if _LIKE_CELSIUS[0] <= number < _LIKE_CELSIUS[1]:
        raise InputError(
            f'{name} {number:g} may be in Celsius. Write "{number:g} °C" or "{number:g} K".'
        )


def _parse(unit: str, name: str) -> Any:
    text = unicodedata.normalize("NFKC", unit.replace("°", "deg")).lower()
    for typed, meant in {"å": "a", "ö": "o", "μ": "u", "−": "-", "^": "**", "·": "*"}.items():
        text = text.replace(typed, meant)
    text = re.sub(r"\*\*\s*[({](-?\d)[)}]", r"**\1", text)  # nm^(-2), and LaTeX's nm^{-2}
    text = re.sub(r"(?<=[a-z\d])\.(?=[a-z])", "*", text)  # kJ.mol-1
    text = re.sub(r"(?<=[a-z)])(-?\d)", r"**\1", text.replace("angstroms", "a"))  # nm2, mol-1
    text = re.sub(r"(^|[_ ])per[_ ]", "/", re.sub(r"\s*\*\*\s*", "**", text))
    text = re.sub(r"^1\s*/", "/", text.strip())
    if len(text) <= _MAX_LENGTH and _UNIT.fullmatch(text):
        try:
            parsed = _registry().Quantity(1.0, _registry().parse_units(re.sub("^/", "1/", text)))
            if sum(abs(power) for _, power in parsed.unit_items()) <= _MAX_POWERS:
                return parsed
        except Exception:  # pint lets tokenizer errors and assertions through
            pass
    raise InputError(f"{name}: {unit[:_MAX_LENGTH]!r} is not a unit that openneq knows.")


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry
