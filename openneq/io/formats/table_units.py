"""The units in a table's text: after each value, or mentioned in its comments and titles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from openneq.errors import InputError
from openneq.io.formats.cells import COMMENT
from openneq.io.formats.roles import UNIT_WORD
from openneq.io.numbers import excerpt
from openneq.io.options import is_a_unit

_NUMBER = r"(?<![^\s,;|\"'])[-+]?(?:(?:\d++[.,]?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?|nan\b|inf\b|\*++)"
_WORD = r"[^\s,;|\"'#]"
# A unit may hold spaces, as kcal/(A mol) does, and so lasts until the next number.
_UNIT = (
    rf"(?=(?i:{UNIT_WORD}|kilo|nano|pico)){_WORD}++(?: (?![-+.]?(?:\d|nan\b|inf\b|\*)){_WORD}++)*+"
)
_VALUE = re.compile(rf"({_NUMBER})(?: ?({_UNIT}))?")

_ENERGY = re.compile(
    r"(?:(?P<kcal>(?i:kcal))|(?P<kJ>(?i:kj))(?![a-z])|(?<![A-Za-z_])(?P<kT>k_?[Bb]?T)\b)"
    r"(?i:[ /*.·_]*(?:per[ _])?mole?(?:\^?[-−]1|⁻¹)?)?"
)
_UNITS = {"kcal": "kcal/mol", "kJ": "kJ/mol", "kT": "kT"}
_REACH = 300  # characters on either side of a unit, which show what it belongs to
_PER_SOMETHING = re.compile(
    r"(?i)(?:/\(|[ /*·]|per)*(?:mol)?(?:[ /*·]|per)*(?:nm|å|a[\^*2²]|ang|rad|deg)|/(?:a|k|ps)\b"
)
_IS_A_VALUE = re.compile(r"[)\]]? *(?:[=:≈~]|is) *[-+]?\.?\d")
_ENDS_A_PHRASE = re.compile(r" *(?:[)\],;.]|units?\b|at\b|for\b|$)")
_NUMBER_BEFORE = re.compile(r"\d\.?[ */]*$")
_VALUE_OF_WORK = re.compile(r"(?i)\bworks?\W*(?:of|is)?\W*[-+.\deE]+ *$")
_ABOUT_WORK = re.compile(r"(?i)\b(?:works?|energies|units?)\b[^,;=]*$")


class InlineUnits(NamedTuple):
    text: str  # without the units
    units: list[str]  # of each number in a row, or ""
    columns: dict[int, int]  # a value's column with the units counted as columns, and without


def without_units(text: str, name: str) -> InlineUnits:
    """For a unit after each value, as `print` writes OpenMM's quantities."""
    rows = [row for row in text[:8192].split("\n")[:-1] if re.match(r"[ \t\"]*+[-+]?\.?\d", row)]
    units = _units(rows[-1]) if rows else []
    alike = sum(_units(row) == units for row in rows[-10:]) > len(rows[-10:]) / 2
    if not (alike and any(units) and all(is_a_unit(unit) for unit in units if unit)):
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


def units_of_work(text: str, titles: Sequence[str], names: Sequence[str]) -> list[str]:
    """Those that the comments, the titles, the names of the columns or the rows mention."""
    header = " ".join(names) if len(names) > 1 else ""  # a force column's unit speaks for the work
    found = {match.lastgroup for match in _ENERGY.finditer(header)}
    for match in _ENERGY.finditer(text):
        before = text[max(match.start() - _REACH, 0) : match.start()].rpartition("\n")[2].lstrip()
        after = text[match.end() : match.end() + _REACH].partition("\n")[0]
        is_prose = before.startswith(COMMENT) or any(t.startswith(before) for t in titles)
        if not is_prose or _is_of_the_work(before, match.lastgroup == "kT", after):
            found.add(match.lastgroup)
    return [unit for group, unit in _UNITS.items() if group in found]


def _is_of_the_work(before: str, is_kt: bool, after: str) -> bool:
    """Not so in "kT = 2.494", in "spring 10 kcal/mol/A^2" or in "barrier: 5 kcal/mol"."""
    if _PER_SOMETHING.match(after) or (is_kt and not _ENDS_A_PHRASE.match(after)):
        return False
    if _NUMBER_BEFORE.search(before):
        return bool(_VALUE_OF_WORK.search(before))
    return bool(_ABOUT_WORK.search(before)) or not _IS_A_VALUE.match(after)
