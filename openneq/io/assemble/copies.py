"""Inputs that are given more than once, and must count only once."""

from collections.abc import Hashable, Iterable, Sequence
from hashlib import sha256

import numpy as np

from openneq.findings import warn_corrected


def find_copies(keys: Iterable[Sequence[Hashable]]) -> dict[int, int]:
    """For each item that shares one of its keys with an earlier one, the position of that one."""
    first_with: dict[Hashable, int] = {}
    copies = {}
    for position, own in enumerate(keys):
        earlier = [first_with[key] for key in own if key in first_with]
        if earlier:
            copies[position] = earlier[0]
        else:
            first_with.update(dict.fromkeys(own, position))
    return copies


def warn_of_copy(what_is_the_same: str) -> None:
    warn_corrected(f"{what_is_the_same}. Duplicates are counted once.")


def digest(*arrays: np.ndarray) -> bytes:
    hashed = sha256()
    for array in arrays:
        hashed.update(np.ascontiguousarray(array).data)
    return hashed.digest()
