"""Writing the files of a run folder that a user may also write or edit, without losing theirs.

The folder keeps the checksum of each such file that openneq wrote. Any other file is the user's.
"""

import filecmp
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from openneq.files import draft_for, errors_naming, replacing, write_text
from openneq.findings import warn_harmless
from openneq.io.native.run_folder import STATE

_CHECKSUMS = "written.txt"


def is_users(path: Path, run: Path) -> bool:
    """Whether something has this name that openneq did not write, or that has changed since."""
    if not os.path.lexists(path):
        return False
    return not path.is_file() or _entry(path, path.name) not in _entries(run)


def lost_or_changed(folder: Path, suffix: str, run: Path) -> list[Path]:
    """Among the files with this suffix that the run has written to `folder`."""
    entries = _entries(run)
    names = {entry.partition(b" ")[2].decode(errors="replace") for entry in entries}
    files = (folder / name for name in sorted(names) if name.endswith(suffix))
    return [file for file in files if not file.is_file() or _entry(file, file.name) not in entries]


def own_name(path: Path, run: Path, content: Path | None = None) -> Path:
    """`path`, or NAME-2 and onward if that is the user's and differs from the file `content`."""
    for name in _names(path):
        is_same = content and name.is_file() and filecmp.cmp(content, name, shallow=False)
        if is_same or not is_users(name, run):
            break
    if name != path and not name.exists():
        warn_harmless(f"{path} may hold work of yours, so the run writes {name.name}.")
    return name


def note_written(content: Path, name: str, run: Path) -> None:
    """Record that a file of this name is openneq's own for as long as it is like `content`."""
    checksums = run / STATE / _CHECKSUMS
    checksums.parent.mkdir(exist_ok=True)
    with errors_naming(checksums), checksums.open("ab") as file:
        file.write(b"\n" + _entry(content, name))  # a line that a kill cut short spoils no other


@contextmanager
def replacing_own(path: Path, run: Path) -> Iterator[Path]:
    """A name to write to, which becomes the `own_name` of `path` once the block has succeeded."""
    with draft_for(path) as draft:
        yield draft
        target = own_name(path, run, draft)
        note_written(draft, target.name, run)  # first, so that a kill leaves none of ours unknown
        if not (target.is_file() and filecmp.cmp(draft, target, shallow=False)):
            with replacing(target) as moved:
                draft.replace(moved)


def write_own(path: Path, text: str, run: Path) -> None:
    with replacing_own(path, run) as draft:
        write_text(draft, text)


def write_record(path: Path, text: str, run: Path) -> None:
    """For a file that is read back by its name. So it is the user's version that takes another."""
    if is_users(path, run) and path.is_file() and path.read_bytes() != text.encode():
        copy = next(name for name in _names(path) if not os.path.lexists(name))
        with replacing(copy) as draft:
            shutil.copyfile(path, draft)
        warn_harmless(f"{path} is written anew. What it held is kept as {copy.name}.")
    with replacing(path) as draft:
        write_text(draft, text)
        note_written(draft, path.name, run)


def _names(path: Path) -> Iterator[Path]:
    yield path
    for number in count(2):
        yield path.with_stem(f"{path.stem}-{number}")


def _entries(run: Path) -> set[bytes]:
    checksums = run / STATE / _CHECKSUMS
    return set(checksums.read_bytes().splitlines()) if checksums.is_file() else set()


def _entry(content: Path, name: str) -> bytes:
    with content.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()} {name}".encode()
