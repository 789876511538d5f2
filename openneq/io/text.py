"""Text files as editors, spreadsheets and Windows save them."""

import gzip
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BytesIO
from pathlib import Path

import charset_normalizer

from openneq.errors import InputError
from openneq.findings import warn_harmless

MAX_BYTES = 2**30
MAX_LINES = 50_000_000
MAX_LINE_LENGTH = 10_000_000

_NARROW = ["utf_8", "cp1252"]
_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    b"BZh9": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
}


def decode(path: Path, limit: int = MAX_BYTES) -> str:
    """The text of a file, which may be gzipped, with every line end as a line feed."""
    return to_text(read_bytes(path, limit), str(path))


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The content of a file, unpacked if it is gzipped, unless that exceeds `limit` bytes."""
    too_large = InputError(f"{path} holds more than the limit of {limit / 2**20:g} MiB.")
    with _opened(path) as stream:
        if path.stat().st_size > limit:
            raise too_large
        content = BytesIO()
        while chunk := stream.read(2**23):
            content.write(chunk)
            if content.tell() > limit:  # a small archive can unpack to any size
                raise too_large
        return content.getvalue()


def read_start(path: Path, size: int) -> bytes:
    with _opened(path) as stream:
        return stream.read(size)


def to_text(data: bytes, name: str, is_whole: bool = True) -> str:
    """The start of a file may end within a character, and leaves warnings to the whole."""
    while not (is_whole or data[-1:].isascii()):
        data = data[:-4]  # which is whole code units in every encoding
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{name} is {what}.")
    # A crash can leave zeros at the end of a file, and `cat` a byte-order mark in the middle.
    text = _decoded(data, name, is_whole).rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged: it holds zero bytes.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    _check_lines(text, name)
    return text


def _check_lines(text: str, name: str) -> None:
    if len(text) > MAX_LINES and text.count("\n") > MAX_LINES:
        raise InputError(f"{name} has more than the limit of {MAX_LINES:,} lines.")
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        start = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1) + 1
        if not start:
            raise InputError(f"{name} has a line over the limit of {MAX_LINE_LENGTH:,} characters.")


@contextmanager
def _opened(path: Path) -> Iterator[BufferedIOBase]:
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged or truncated gzip file ({error}).") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _decoded(data: bytes, name: str, is_whole: bool) -> str:
    # The library ranks by how much a text looks like prose. Left to choose among all encodings, it
    # refuses rows such as "2.5 Å", or reads them in the wrong one.
    encodings = _WIDE if data[:400].rstrip(b"\0").count(0) > 2 else _NARROW
    matches = charset_normalizer.from_bytes(
        data, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False
    )
    match = min(matches, key=lambda match: match.encoding != "utf_8", default=None)
    if is_whole and (match is None or match.encoding == "cp1252") and b"\0" not in data:
        outcome = "it was read as windows-1252" if match else "some of its characters are lost"
        warn_harmless(f"{name} is not UTF-8, so {outcome}.")
    return data.decode(errors="replace") if match is None else str(match)
