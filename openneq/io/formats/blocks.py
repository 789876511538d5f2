"""Named columns in a file whose header can come again, as after a restart."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.io.file import NoData
from openneq.io.numbers import Rows


class Columns:
    """Names are in lower case. A vector, printed as ( a , b , c ), has several columns."""

    def __init__(self, text: str, name: str, header: str) -> None:
        """`header` matches a header line, and its one group is the names."""
        before, *pieces = re.split(header, text, flags=re.I)
        if not pieces or re.search(r"^[ \t]*[-+]?\d[-+.\deE \t]*$", before, re.M):
            raise InputError(f"{name} has no header line above its first row to name the columns.")
        self._blocks: list[tuple[dict[str, range], Rows]] = []
        line = before.count("\n") + 1
        for names, body in zip(pieces[::2], pieces[1::2], strict=True):
            with suppress(NoData):
                rows = Rows(body.replace("(", " ").replace(")", " "), name, line)
                self._blocks.append((_layout(names.lower().split(), body, rows), rows))
            line += body.count("\n")
        if not self._blocks:
            raise NoData(f"{name} has no rows of numbers.")
        self._names = [
            column
            for column, place in self._blocks[0][0].items()
            if all(len(layout.get(column, ())) == len(place) for layout, _ in self._blocks)
        ]
        self.starts: list[int] = np.cumsum([len(rows) for _, rows in self._blocks[:-1]]).tolist()

    def __iter__(self) -> Iterator[str]:
        """The names that every block has."""
        return iter(self._names)

    def __getitem__(self, name: str) -> Array:
        return self.stacked([name])[:, 0]

    def width(self, name: str) -> int:
        return len(self._blocks[0][0][name])

    def stacked(self, names: Sequence[str]) -> Array:
        return np.concatenate(
            [
                rows.columns([column for name in names for column in layout[name]])
                for layout, rows in self._blocks
            ]
        )


def _layout(names: list[str], body: str, rows: Rows) -> dict[str, range]:
    widths = [1] * rows.width
    row = re.search(r"^[ \t]*\d.*", body, re.M) if "(" in body else None
    if row:
        widths = [value.count(",") + 1 for value in re.findall(r"\([^()]*\)|[^\s()]+", row[0])]
    if len(widths) != len(names) or sum(widths) != rows.width:
        raise InputError(
            f"{rows.name}: the header names {len(names)} columns, but the rows have {len(widths)}."
        )
    layout: dict[str, range] = {}
    for name, width, end in zip(names, widths, np.cumsum(widths).tolist(), strict=True):
        while name in layout:  # long names are cut short, and can then be equal
            name += "'"
        layout[name] = range(end - width, end)
    return layout
