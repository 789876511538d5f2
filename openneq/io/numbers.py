"""Rows of numbers as engines print them, and as they look after a kill or an editor."""

import re
from collections.abc import Iterable, Iterator
from io import BytesIO, TextIOWrapper
from itertools import islice
from typing import NamedTuple

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import warn_corrected
from openneq.io.file import NoData

LARGEST = 1e30  # anything beyond comes from a run that blew up

NUMBER = re.compile(r"[-+]?(?=\.?\d)(\d*+)\.?(\d*+)(?:[eEdD][-+]?(\d+))?", re.A)
LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})

_HEADER = re.compile(r"(?:[ \t]*+(?:(?:[#@&]|(?!nan|inf)[^\W\d]).*+)?\n)*+", re.I)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.I)


class Rows:
    """The numbers of a text whose lines are rows, comments or blank."""

    def __init__(self, text: str, name: str, first_line: int = 1) -> None:
        match = _HEADER.match(text)
        header = match[0] if match else ""
        title = re.search(r"^[ \t]*+([^\W\d].*)", header, re.M)
        if title:
            warn_corrected(f"{name}: skipped {excerpt(title[1])} above the first row.")
        body = text[len(header) :]
        if any(mark in body for mark in "#@&"):
            body = re.sub(r"[#@&].*", "", body)
        self.name, self._first_line = name, first_line + header.count("\n")
        self._body = _without_cut_line(plain(body), name)
        if not self._body or self._body.isspace():
            raise NoData(f"{name} has no rows of numbers.")
        self._values = self._parsed()
        self.width: int = self._values.shape[1]

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, column: int) -> Array:
        """A column, which must be finite. What the unused ones hold does not matter."""
        values = self._values[:, column].copy()
        sound = np.abs(values) < LARGEST
        if not sound.all():
            line, fields = next(islice(self._lines(), int(np.argmin(sound)), None))
            raise not_a_number(fields[column], f"{self.name}, line {line}")
        return values

    def columns(self, columns: range | list[int]) -> Array:
        return np.column_stack([self[column] for column in columns])

    def _parsed(self) -> Array:
        values = as_matrix(lines_of(self._body))
        if values is None:
            # Fortran: D exponents, and full fields that run into each other.
            self._body = re.sub(r"(?<=\d)-(?=\d+\.)", " -", _with_e_exponents(self._body))
            values = as_matrix(lines_of(self._body))
        if values is None:
            raise self._fault()
        return values

    def _fault(self) -> InputError:
        width = None
        for line, fields in self._lines():
            place, width = f"{self.name}, line {line}", width or len(fields)
            for field in fields:
                if not (NUMBER.fullmatch(field) or _NOT_FINITE.fullmatch(field)):
                    return not_a_number(field, place)
            if len(fields) != width:
                return InputError(f"{place} has {len(fields)} columns; the first row has {width}.")
        return InputError(f"{self.name} is not a table of numbers.")

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        for line, text in enumerate(lines_of(self._body), self._first_line):
            if not text.isspace():
                yield line, text.split()


class Digits(NamedTuple):
    """How fully a number is written out, which shows whether it has lost its end."""

    significant: int
    decimals: int
    exponent: int

    @classmethod
    def of(cls, field: str) -> "Digits | None":
        match = NUMBER.fullmatch(field)
        if match is None:
            return None
        return cls(len((match[1] + match[2]).lstrip("0")), len(match[2]), len(match[3] or ""))


def as_number(field: str) -> float | None:
    """Its value, with a decimal point or comma. None unless it is a number of a sound size."""
    field = field.replace(",", ".")
    if not NUMBER.fullmatch(field):
        return None
    try:
        value = float(field)
    except ValueError:
        value = float(_with_e_exponents(field))
    return value if abs(value) < LARGEST else None


def as_matrix(lines: Iterable[str], delimiter: str | None = None) -> Array | None:
    """None unless all the lines have as many fields, and each is a number."""
    try:
        return np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None


def lines_of(text: str) -> Iterator[str]:
    """A StringIO would take four bytes for each character."""
    return TextIOWrapper(BytesIO(text.encode()), encoding="utf-8", newline="\n")


def not_a_number(field: str, place: str) -> InputError:
    if not field:
        return InputError(f"{place}: a value is missing.")
    if re.fullmatch(r"[-+]?\d{1,3}([.,' ]\d{3})+([.,]\d+)?", field):
        return InputError(f"{place}: write {excerpt(field)} without thousands separators.")
    if "**" in field:
        return InputError(f"{place}: {excerpt(field)} is a number that overflowed its field.")
    if NUMBER.fullmatch(field) or _NOT_FINITE.fullmatch(field):
        return InputError(f"{place}: {excerpt(field)} is not a finite value. Did the run blow up?")
    return InputError(f"{place}: {excerpt(field)} is not a number.")


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def plain(body: str) -> str:
    """With spaces between the numbers and points within them."""
    if not body.isascii():
        body = body.translate(LOOKALIKES)
    if "," in body:
        body = body.replace(",", " " if "." in body and ";" not in body else ".")
    return body.replace(";", " ")


def warn_of_cut_line(name: str) -> None:
    warn_corrected(f"{name}: the last line is cut off, and was left out.")


def _with_e_exponents(text: str) -> str:
    return _FORTRAN_EXPONENT.sub("e", text)


def _without_cut_line(body: str, name: str) -> str:
    """Engines end every line, so a last one without an end must show that it is whole."""
    tail = body[-8192:].rstrip().split("\n")
    if len(body) > 8192:
        del tail[0]  # which is caught in part
    *earlier, last = [line.split() for line in tail[-60:] if line.strip()] or [[]]
    if not earlier:
        return body
    endings = list(filter(None, (Digits.of(fields[-1]) for fields in earlier[-20:])))
    if len(last) >= len(earlier[-1]) and (body[-1].isspace() or _is_whole(last[-1], endings)):
        return body
    warn_of_cut_line(name)
    return body[: body.rstrip().rfind("\n") + 1]


def _is_whole(field: str, earlier: list[Digits]) -> bool:
    """Whether the number at the very end of a file has as many digits as those above it."""
    last = Digits.of(field)
    if last is None or not earlier:
        return False
    if last.exponent or all(digits.exponent for digits in earlier):
        return last.exponent >= 2
    return last.decimals >= max(digits.decimals for digits in earlier) or (
        last.significant >= max(6, *(digits.significant for digits in earlier))
    )
