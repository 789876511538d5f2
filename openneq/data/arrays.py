"""The arrays that a user gives, converted and checked."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from openneq.errors import InputError


def as_floats(values: Any, name: str) -> NDArray[np.float64]:
    """Without losing a unit or an imaginary part on the way. A masked value becomes NaN."""
    if hasattr(values, "value_in_unit") or hasattr(values, "magnitude"):
        raise InputError(f"{name} must be plain numbers in nm, rad, ps and kJ/mol, not a quantity.")
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.is_masked(values):
            values = values.astype(float).filled(np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None


def as_rows(values: Any, name: str) -> NDArray[np.float64]:
    """Flat if there is only one column."""
    array = as_floats(values, name)
    return array[:, 0] if array.shape[1:] == (1,) else array


def along_frames(values: Any, name: str, frames: int) -> NDArray[np.float64]:
    array = as_rows(values, name)
    if array.shape[:1] != (frames,) or array.ndim > 2 or not np.isfinite(array).all():
        raise InputError(f"{name} needs a finite value for each of the {frames} frames.")
    return array


def as_springs(values: Any, shape: tuple[int, ...]) -> NDArray[np.float64]:
    array = as_floats(values, "spring_constant")
    if array.shape == (*shape, 1):
        array = array[..., 0]
    if array.shape not in ((), shape, shape[1:]):
        raise InputError(f"spring_constant must be one number or shaped {shape}.")
    if not (np.isfinite(array).all() and (array >= 0).all() and array.any()):
        raise InputError("spring_constant must be positive and finite.")
    return np.broadcast_to(array, shape)


def sample_values(values: Any, name: str, shape: tuple[int, ...]) -> NDArray[np.float64]:
    array = as_floats(values, name)
    if array.shape != shape:
        raise InputError(f"{name} is shaped {array.shape}, but there are {shape[0]} samples.")
    if not np.isfinite(array).all():
        sample = np.argwhere(~np.isfinite(array))[0, 0]
        raise InputError(f"The {name} of sample {sample} is NaN or infinite.")
    return array


def sample_numbers(values: Any, name: str, samples: int, count: int) -> NDArray[np.int32]:
    """One for each sample, from 0 to less than `count`."""
    is_whole = isinstance(values, np.ndarray) and values.dtype.kind in "iu"
    shape = (samples,)
    array = values if is_whole and values.shape == shape else sample_values(values, name, shape)
    has_fractions = not is_whole and (array % 1).any()
    if samples and (array.min() < 0 or array.max() >= count or has_fractions):
        raise InputError(f"{name} needs whole numbers from 0 to {count - 1}.")
    return array.astype(np.int32, copy=False)
