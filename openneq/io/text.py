"""Text files as editors, spreadsheets and Windows save them."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from openneq.errors import InputError
from openneq.findings import warn_harmless

MAX_BYTES = 2**30
MAX_LINES = 50_000_000
MAX_LINE_LENGTH = 10_000_000
_KEPT_UNMEASURED = 2**26

_MARKS = {  # UTF-32 first, since its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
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
        # A small archive can unpack to any size, so much content is measured before it is kept.
        can_rewind, chunks, size = path.is_file(), [], 0
        while chunk := stream.read(2**23):
            if (size := size + len(chunk)) > limit:
                raise too_large
            if size <= _KEPT_UNMEASURED or not can_rewind:
                chunks.append(chunk)
        if size <= _KEPT_UNMEASURED or not can_rewind:
            return b"".join(chunks)
        stream.seek(0)
        return stream.read(size)


def read_start(path: Path, size: int) -> bytes:
    with _opened(path) as stream:
        return stream.read(size)


def to_text(data: bytes, name: str, is_whole: bool = True) -> str:
    """The start of a file may end within a character, and leaves warnings to the whole."""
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
        if not (start := text.rfind("\n", start, start + MAX_LINE_LENGTH + 1) + 1):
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
    if encoding := _wide_encoding(data):
        try:  # an incremental decoder forgives a last character that is cut in half
            return codecs.getincrementaldecoder(encoding)().decode(data)
        except UnicodeError:
            raise InputError(f"{name} begins as {encoding.upper()} text but is damaged.") from None
    try:
        return codecs.getincrementaldecoder("utf-8")().decode(data, final=is_whole)
    except UnicodeDecodeError:
        pass
    # Windows-1252 leaves unused just the bytes in which DOS and the old Mac OS write Å.
    encoding = "cp850" if b"\x8f" in data else "mac-roman" if b"\x81" in data else "windows-1252"
    if is_whole and b"\0" not in data:
        warn_harmless(f"{name} is not UTF-8, so it was read as {encoding}.")
    return data.decode(encoding, errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]  # with no mark, every other byte of Latin text is zero
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None
