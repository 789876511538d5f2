"""Writing a file all at once, so that a failure or a kill leaves the earlier one whole."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from openneq.errors import InputError
from openneq.stops import stops_deferred
from openneq.typing import PathLike

# The second form is that of the first release, which put the process's number in the name.
_DRAFT = re.compile(
    r"\.openneq-[0-9a-f]{12}\.part|\.(forward|reverse)(\.nc|-[0-9a-f]{16}\.npz)\.[0-9]+\.part"
)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8, with the line ends that `text` has. A pipe or a device takes it as it comes."""
    path = Path(path)
    data = text.encode(errors="backslashreplace")  # it may quote a file name that is not UTF-8
    if _is_replaceable(path):
        with replacing(path) as draft, draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # a network disk may only now admit that it is full
    else:
        with errors_naming(path):
            path.write_bytes(data)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` in one step once the block has succeeded.

    As if the file were written in place, a link is followed and permissions are kept.
    """
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    with errors_naming(path), stops_deferred(), draft_for(target) as draft:
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        yield draft
        with suppress(OSError):  # the file is new, or its disk knows no permissions
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def draft_for(path: Path) -> Iterator[Path]:
    """A free name beside `path`. What has that name when the block ends is removed."""
    draft = path.with_name(f".openneq-{secrets.token_hex(6)}.part")
    with errors_naming(path):
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)


def remove_drafts(folder: Path) -> None:
    """Those that a kill has left. Other programs name their files .part too."""
    for file in folder.glob(".*.part"):
        if _DRAFT.fullmatch(file.name):
            file.unlink(missing_ok=True)


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """The system's error names a draft, or for a full disk no file at all."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno or errno.EIO, error.strerror or str(error), str(path)) from None


def relative_path(path: Path, folder: Path) -> str:
    """The way from `folder` to `path`, or `path` itself if that is on another drive."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return path.as_posix()


def _is_replaceable(path: Path) -> bool:
    """Not a stream, even one that leads to a file, nor a file whose folder takes no draft."""
    if not path.exists():
        return True
    streams = Path("/dev"), Path("/dev/fd").resolve()
    is_stream = not path.is_file() or path.parent.resolve() in streams
    return not is_stream and os.access(path.resolve().parent, os.W_OK)
