"""File locks that never wait for ever.

On a file system without `flock` a lock is a marker file, which a killed process leaves behind.
"""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from openneq.errors import InputError

PATIENCE = 60.0  # seconds, for a lock that is held only while a file is written
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class InUse(InputError):
    """Another process has the lock, or had it when it was killed."""


@contextmanager
def locked(lock: Path, guarded: Path, patience: float | None = None) -> Iterator[None]:
    try:
        held = FileLock(lock, timeout=PATIENCE if patience is None else patience).acquire()
    except Timeout:
        raise InUse(
            f"{guarded} is in use by another run. If none is going on, a killed one has left its "
            f"lock behind: remove {lock}."
        ) from None
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _UNSUPPORTED:
            raise
        raise InputError(
            f"Cannot lock {lock}, as its file system has no working locks. Write to another one."
        ) from None
    with held:
        yield
