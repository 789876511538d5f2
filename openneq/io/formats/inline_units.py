"""Tables with a unit after each value, as `print` writes OpenMM's quantities."""

import re
from typing import NamedTuple

from openneq.errors import InputError
from openneq.io.formats.roles import UNIT_WORD
from openneq.io.numbers import excerpt
from openneq.io.options import is_unit_of, per_mole

_NUMBER = r"(?<![^\s,;|\"'])[-+]?(?:(?:\d++[.,]?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?|nan\b|inf\b|\*++)"
_WORD = r"[^\s,;|\"'#]"
# A unit may hold spaces, as kcal/(A mol) does, and so lasts until the next number.
_UNIT = (
    rf"(?=(?i:{UNIT_WORD}|kilo|nano|pico)){_WORD}++(?: (?![-+.]?(?:\d|nan\b|inf\b|\*)){_WORD}++)*+"
)
_VALUE = re.compile(rf"({_NUMBER})(?: ?({_UNIT}))?")


class InlineUnits(NamedTuple):
    text: str  # without the units
    units: list[str]  # of each number in a row, or ""
    columns: dict[int, int]  # a value's column with the units counted as columns, and without


def without_units(text: str, name: str) -> InlineUnits:
    rows = [row for row in text[:8192].split("\n")[:-1] if re.match(r"[ \t\"]*+[-+]?\.?\d", row)]
    units = _units(rows[-1]) if rows else []
    alike = sum(_units(row) == units for row in rows[-10:]) > len(rows[-10:]) / 2
    if not (alike and any(units) and all(is_unit_of(*[per_mole(u)] * 2) for u in units if u)):
        return InlineUnits(text, [], {})
    words, bare = rows[-1].split(), _VALUE.sub(r"\1", rows[-1]).split()
    above = text[: text.index(rows[0])].strip().rpartition("\n")[2].lstrip("#").split()
    if len(above) == len(words) > len(bare):  # the header names the units' columns too
        return InlineUnits(text, [], {})
    lines = text.split("\n")
    for number, line in enumerate(lines):
        if line.lstrip(' \t"')[:1] in "+-.0123456789":
            found = _units(line)
            if number == len(lines) - 1 and found != units:
                lines[number] = line.strip().split(" ")[0]  # it is cut off
            elif len(found) == len(units) and found != units:
                raise InputError(
                    f"{name}, line {number + 1} has other units than the rest: {excerpt(line)}."
                )
            else:
                lines[number] = _VALUE.sub(r"\1", line)
    places = [i for i, word in enumerate(words) if re.match(_NUMBER, word)]
    columns = dict(zip(places, range(len(bare)), strict=True)) if len(places) == len(bare) else {}
    return InlineUnits("\n".join(lines), units, columns)


def _units(row: str) -> list[str]:
    return [unit for _, unit in _VALUE.findall(row.partition(" #")[0])]
