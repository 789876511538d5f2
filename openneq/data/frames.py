"""Which frames to take: a few of them, all in turn, or some that lie between them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from openneq.data.ensemble import Array

_CHUNK = 2**18  # values at a time, so that memory stays flat and the cache is used


def frame_chunks(frames: int, paths: int) -> Iterator[slice]:
    size = max(_CHUNK // paths, 8)
    return (slice(first, first + size) for first in range(0, frames, size))


def spread_over(count: int, most: int) -> Any:
    """Up to `most` evenly spaced indices, the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def between_frames(values: Array, frames: Array) -> Array:
    """Linear interpolation along the first axis, at fractional frames."""
    before = np.minimum(frames.astype(int), len(values) - 2)
    share = frames - before
    return np.asarray((values[before].T * (1 - share) + values[before + 1].T * share).T)
