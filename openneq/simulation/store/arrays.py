"""Arrays in NumPy's archives, which are written all at once and have checksums."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from openneq.files import replacing

# What reading a lost or damaged archive raises, or building an object from one of another kind.
DAMAGE = (
    FileNotFoundError,
    zipfile.BadZipFile,
    NotImplementedError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
)


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)


def load_arrays(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, np.load(file) as archive:
        return dict(archive)
