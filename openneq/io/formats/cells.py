"""A table as people and spreadsheets save it: its delimiter, title, header and cells."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import compress, islice

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, add_finding, warn_corrected, warn_harmless
from openneq.io.file import NoData
from openneq.io.formats.roles import role_of
from openneq.io.numbers import (
    LARGEST,
    LOOKALIKES,
    Digits,
    as_matrix,
    as_number,
    excerpt,
    lines_of,
    not_a_number,
    warn_of_cut_line,
)

_SAMPLE = 200  # lines, from which the layout is told
_ENDING = 50  # lines, which show whether the last one is cut off
COMMENT = ("#", "@", "%", "!", "//", "```")
_COMMA_NUMBER = re.compile(r"[-+]?\d++,\d++([eEdD][-+]?\d+)?")
_VALUE = re.compile(
    r"(?i)[-+]?(\.?\d[-+.,'\d ed]*|\*+|nan|inf(inity)?)|n/?a|null|none|#[\w/]+[!?]?"
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?|#{3,}$)")
_SUMMARY = re.compile(r"(?i)(grand )?(total|sum|mean|average|avg|median|std?(ev)?|sd|sem):?")
_BEFORE_A_COMMENT = re.compile(r'(?:"[^"]*+"|(?! #).)*+')
Line = tuple[int, str]  # with its number
Row = tuple[int, list[str]]  # the number of its first line, and the cells


class Cells:
    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self._text = text if text.isascii() else text.translate(LOOKALIKES)
        self._delimiter = _delimiter([line for _, line in islice(self._lines(0), _SAMPLE)])
        sample = list(islice(self._rows(self._lines(0)), _SAMPLE))
        shapes = Counter(_shape(cells) for _, cells in sample if any(_shape(cells)))
        if not shapes:
            if len(sample) < 2 and all(any(map(role_of, _pieces(c))) for _, c in sample):
                raise NoData(f"{name} has no rows of numbers.")
            raise InputError(f"{name} is in no format that openneq reads, and has no numbers.")
        self.numeric: tuple[bool, ...] = max(shapes, key=lambda s: (shapes[s], sum(s), len(s)))
        self.width = len(self.numeric)
        self._first = self._first_row(sample)
        self.names, self.titles = self._header()
        self.example = next(cells for line, cells in sample if line == self._first)

    def columns(
        self, numeric: list[int], textual: list[int], ragged: bool = False
    ) -> tuple[list[Array], list[list[str]]]:
        """Columns of numbers and of text. Ragged ones may end at different rows."""
        numbers = [array("d") for _ in numeric]
        texts: list[list[str]] = [[] for _ in textual]
        commas: list[str] = []
        bulk, skip = (None, self._first - 1) if textual else self._bulk()
        points = bulk is not None and bool((bulk[:, numeric] % 1).any())
        for line, cells in self._data(skip, ragged):
            for values, column in zip(numbers, numeric, strict=True):
                cell = cells[column]
                if cell or not ragged:
                    value = as_number(cell)
                    if value is None:
                        raise not_a_number(cell, f"{self.name}, line {line}")
                    values.append(value)
                    points |= "." in cell
                    if "," in cell and len(commas) < _SAMPLE:
                        commas.append(cell)
            for labels, column in zip(texts, textual, strict=True):
                labels.append(cells[column])
        self._check_commas(commas, points)
        above = np.empty((0, len(numeric))) if bulk is None else bulk[:, numeric]
        return [np.r_[top, rest] for top, rest in zip(above.T, numbers, strict=True)], texts

    def _bulk(self) -> tuple[Array | None, int]:
        """Most of a long table at NumPy's speed, if it is plain numbers, and the lines done."""
        start, stop = self._first - 1, self._text.count("\n") - _ENDING
        if stop - start > _SAMPLE and all(self.numeric):
            bulk = as_matrix(islice(lines_of(self._text), start, stop), self._delimiter)
            if bulk is not None and bulk.shape[1] == self.width and np.abs(bulk).max() < LARGEST:
                return bulk, stop
        return None, start

    def _check_commas(self, commas: list[str], points: bool) -> None:
        if commas and points:
            raise InputError(
                f"{self.name} has numbers with a point and others with a comma, such as "
                f"{excerpt(commas[0])}. Use one decimal mark and no thousands separator."
            )
        if not commas or self._delimiter == ";":
            return
        comma = f"{self.name}: the comma in {excerpt(commas[0])}"
        if all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
            raise InputError(
                f"{comma} may mark the decimals or the thousands. Save the file with decimal "
                "points and no thousands separator."
            )
        if self.width == 1 and not self.names:
            warn_corrected(f"{comma} was read as a decimal point.")

    def _data(self, skip: int, ragged: bool) -> Iterator[Row]:
        """The rows after `skip` lines, less a repeated header, a summary and a cut last line."""
        last_line = self._text.count("\n") + 1  # which is blank if the file was written to its end
        endings: list[str] = []
        for line, cells in self._rows(self._lines(skip)):
            if cells == self.names:
                continue
            if _SUMMARY.fullmatch(cells[0]):
                warn_corrected(
                    f"{self.name}, line {line}: skipped the summary row {excerpt(cells[0])}."
                )
                continue
            if line == last_line and not ragged and self._is_cut(cells, endings):
                warn_of_cut_line(self.name)
                return
            if len(cells) < self.width and self._delimiter:
                cells = cells + [""] * (self.width - len(cells))
            if not self._fits(cells, most=len(self.names)):  # a named column may be mostly empty
                raise InputError(
                    f"{self.name}, line {line} has {len(cells)} columns, and the other rows have "
                    f"{self.width}: {excerpt(' '.join(cells))}."
                )
            if line > last_line - _ENDING:
                endings.append(cells[-1].replace(",", "."))
            yield line, cells

    def _fits(self, cells: list[str], most: float = np.inf) -> bool:
        """Whether it is as wide as the rows. Where a delimiter parts them, it may be wider."""
        return len(cells) == self.width or bool(self._delimiter and self.width < len(cells) <= most)

    def _is_cut(self, cells: list[str], endings: list[str]) -> bool:
        """People leave the last line without an end, so it is whole unless it shows otherwise."""
        if not endings or self._text[-1].isspace() or len(cells) > self.width:
            return False
        if len(cells) < self.width:
            return True
        earlier = list(filter(None, map(Digits.of, endings)))
        if len(earlier) < len(endings):
            return False
        last = Digits.of(cells[-1].replace(",", "."))
        if last is None:
            return re.fullmatch(r"[-+]?(\d[.,\d]*[eEdD][-+]?)?", cells[-1]) is not None
        if len(earlier) < 3:
            return False
        if last.exponent < min(digits.exponent for digits in earlier):
            return True
        fewest = min(digits.decimals for digits in earlier)
        if last.decimals >= fewest:
            return False
        if fewest >= 4:
            return True
        # It was typed by hand, quite possibly, and lost decimals would hardly matter.
        said = f"{self.name}: the last value, {cells[-1]}, was used but may be cut off."
        whole_digits = min(digits.significant - digits.decimals for digits in earlier)
        if not last.decimals and last.significant < whole_digits:
            add_finding(DOUBTFUL, "cut-value", f"{said} If it is whole, add a line end after it.")
        else:
            warn_harmless(said)
        return False

    def _first_row(self, sample: list[Row]) -> int:
        """A title can hold numbers, and a damaged first row must not pass for a title."""
        below_header = False
        for position, (_, cells) in enumerate(sample[:20]):
            if not any(_shape(cells)) and any(map(role_of, cells)) and sample[position + 1 :]:
                numbers_above = any(all(_shape(row)) for _, row in sample[:position])
                if not numbers_above and any(any(_shape(row)) for _, row in sample[position:]):
                    sample, below_header = sample[position + 1 :], len(cells) >= self.width
                break
        for line, cells in sample:
            values = _shape(cells)
            is_unnamed_header = cells == ["", *map(str, range(self.width - 1))]  # as pandas writes
            fits = self._fits(cells) and any(compress(values, self.numeric))
            if below_header and self._delimiter and len(cells) < self.width:
                fits = any(values) or not self.numeric[0]  # a row that lacks its last cells
            if below_header and len(cells) == self.width and not any(compress(cells, self.numeric)):
                fits = True  # a row that lacks its values, and so has no units either
            if below_header and re.search(r"\d[.,．]\d", " ".join(cells)):
                fits = True  # neither names nor units, so its fault must be reported
            if (fits or all(values)) and not is_unnamed_header:
                return line
        raise NoData(f"{self.name} has no rows of numbers.")

    def _header(self) -> tuple[list[str], list[str]]:
        """The columns' names, with a row of units merged in, and the other lines above them."""
        above, rows = self._above()
        if self.width == 1:
            rows = [[" ".join(cells)] if not self._delimiter else cells for cells in rows]
        fitting = [i for i, cells in enumerate(rows) if self._fits(cells)]
        known = [i for i in fitting if any(map(role_of, rows[i]))]
        plain = [i for i in fitting if not above[i].startswith(COMMENT)]
        if not known and not plain:
            return [], [line for line in above if not line.startswith(COMMENT)]
        at = (known or plain)[-1]
        names, used = rows[at], {at}
        if at + 1 in plain and len(rows[at + 1]) == len(names):
            used.add(at + 1)
            units = [unit.strip("()[]-") for unit in rows[at + 1]]
            names = [f"{n} ({u})" if u else n for n, u in zip(names, units, strict=True)]
        others = [line for i, line in enumerate(above) if i not in used]
        return names, [line for line in others if not line.startswith(COMMENT)]

    def _above(self) -> tuple[list[str], list[list[str]]]:
        """The lines above the first row, and their cells. A header may be a comment."""
        lines = [line.strip() for line in islice(lines_of(self._text), self._first - 1)]
        bare = [(n, _attach_units(line.lstrip("#@%!/ \t"))) for n, line in enumerate(lines, 1)]
        comments = [(n, text) for n, text in bare[-_SAMPLE:] if lines[n - 1].startswith(COMMENT)]
        rows = list(self._rows(line for line in bare[-_SAMPLE:] if line not in comments))
        for comment in comments:  # in which a quotation ends with the line
            rows += self._rows([comment])
        rows.sort()
        return [lines[number - 1] for number, _ in rows], [cells for _, cells in rows]

    def _lines(self, skip: int) -> Iterator[Line]:
        """Those after the first `skip`, less blank lines and comments."""
        for number, line in enumerate(islice(lines_of(self._text), skip, None), skip + 1):
            stripped = line.strip()
            is_comment = stripped.startswith(COMMENT) and not _SPREADSHEET_ERROR.match(stripped)
            if stripped and not is_comment:
                content = _BEFORE_A_COMMENT.findall(line)[0] if " #" in line else line
                yield number, content.rstrip()

    def _rows(self, lines: Iterable[Line]) -> Iterator[Row]:
        """Those that are not empty. A quoted cell may go on over several lines."""
        taken: list[Line] = []

        def texts() -> Iterator[str]:
            for number, line in lines:
                taken.append((number, line))
                yield f"{line}\n" if self._delimiter else " ".join(line.split()) + "\n"

        try:
            for row in csv.reader(texts(), delimiter=self._delimiter or " ", skipinitialspace=True):
                if len(taken) > 1 and sum(line.count('"') for _, line in taken) % 2:
                    raise csv.Error("a quotation mark is never closed")
                cells = [cell.replace("\n", " ").strip().strip("'") for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield taken[0][0], cells
                taken.clear()
        except csv.Error as error:
            raise InputError(f"{self.name}, line {taken[0][0]}: {error}.") from None


def _delimiter(lines: list[str]) -> str | None:
    """None stands for any run of spaces."""
    bare = re.sub(r'"[^"]*"', '""', "\n".join(lines)).split("\n")
    rows = [line for line in bare if re.search(r'[\d"]', line)]

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(row)) for row in rows) >= max(len(rows), 1)

    for mark in ";|":
        if mostly(lambda row, mark=mark: mark in row):  # type: ignore[misc]
            return mark
    if mostly(lambda row: "\t" in row and not re.search(r"\d +[-+]?\d|\t\t", row.strip())):
        return "\t"
    if not mostly(lambda row: "," in row):
        return None
    header_has_commas = any("," in text and not re.search(r"\d", text) for text in bare[:5])
    commas_are_decimal = all(
        _COMMA_NUMBER.fullmatch(word) for row in rows[-20:] for word in row.split() if "," in word
    )
    return None if commas_are_decimal and not header_has_commas else ","


def _attach_units(line: str) -> str:
    """So that `time (ps)` stays one name where spaces part the columns."""
    return re.sub(r" +(?=[(\[])", "", line)


def _pieces(cells: list[str]) -> list[str]:
    """Of a lone line, whose delimiter no row of numbers has shown."""
    return re.split("[,; ]", " ".join(cells))


def _shape(cells: list[str]) -> tuple[bool, ...]:
    return tuple(bool(_VALUE.fullmatch(cell)) for cell in cells)
