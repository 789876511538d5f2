"""The unit that a table's text gives its work, as against that of some other quantity."""

import re
from collections.abc import Sequence

from openneq.io.formats.cells import COMMENT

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
