"""A file that the user named, and the part of it that its format is told from."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from openneq.data.windows import PullsOrWindows
from openneq.errors import InputError
from openneq.findings import warn_corrected
from openneq.io.text import read_bytes, read_start, to_text

Source = tuple[str, PullsOrWindows]  # a file's name and its trajectories
Item = TypeVar("Item")
Result = TypeVar("Result")

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_HEAD = 2**16


class NoData(InputError):
    """A file with nothing in it to use. Among others, it is skipped with a warning."""


class File:
    """Holds only the beginning of the content, since a side can have gigabytes of files."""

    def __init__(self, path: Path) -> None:
        self.path, self.name, self.head = path, str(path), ""
        self._piped = None if path.is_file() else read_bytes(path)  # a pipe can be read only once
        start = read_start(path, _HEAD) if self._piped is None else self._piped[:_HEAD]
        self.is_netcdf = start.startswith(_NETCDF)
        self.is_npy = start.startswith(b"\x93NUMPY")
        if not (self.is_netcdf or self.is_npy):
            text = to_text(start, self.name, is_whole=False).lstrip() or self.text().lstrip()
            if not text:
                raise NoData(f"{path} is empty.")
            self.head = text[:_HEAD]

    @property
    def is_plain_netcdf(self) -> bool:
        """Neither gzipped nor piped."""
        if self._piped is not None:
            return False
        with self.path.open("rb") as file:
            return file.read(4).startswith(_NETCDF)

    def data(self) -> bytes:
        return read_bytes(self.path) if self._piped is None else self._piped

    def text(self) -> str:
        return to_text(self.data(), self.name)

    def says(self, pattern: str) -> bool:
        """Whether a line near the top starts with `pattern`, in any letter case."""
        return re.search(rf"\n[ \t]*+(?i:{pattern})", f"\n{self.head}") is not None

    def first_rows(self) -> list[str]:
        """The first few lines that start with a number."""
        return re.findall(r"^[ \t]*+([-+−]?\.?\d.*)\n", self.head[:8192], re.M)[:20]


def each(items: Iterable[Item], read: Callable[[Item], Result]) -> Iterator[Result]:
    """What `read` makes of each item. Empty ones are skipped, unless there are no others."""
    empty: list[NoData] = []
    found = False
    for item in items:
        try:
            yield read(item)
            found = True
        except NoData as error:
            empty.append(error)
    if empty and not found:
        raise empty[0]
    for skipped in empty:
        warn_corrected(f"{skipped} It was left out.")


def belonging_to(file: File, settings: Sequence[File]) -> list[File]:
    """The files of settings that `file` lies beside, is named after or numbered as."""
    beside = [one for one in settings if one.path.parent == file.path.parent] or list(settings)
    named = [one for one in beside if _starts_with(file.path.name, one.path.stem)]
    if named:
        return [max(named, key=lambda one: len(one.path.stem))]
    numbers = _numbers(file.path.name)
    return [one for one in beside if numbers and _numbers(one.path.name) == numbers] or beside


def _starts_with(name: str, stem: str) -> bool:
    """run1 is not the start of run10."""
    return name.startswith(stem) and not (stem[-1:] + name[len(stem) :][:1]).isdigit()


def _numbers(name: str) -> list[str]:
    return re.findall(r"\d+", name)


def natural_order(path: Path | str) -> list[int | str]:
    """A sort key that puts run2 before run10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)]
