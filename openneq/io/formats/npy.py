"""A NumPy .npy file of plain numbers. Nothing in it is unpickled."""

from io import BytesIO
from tokenize import TokenError

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.io.file import File, NoData
from openneq.io.numbers import LARGEST


class Npy:
    """Offers what `Cells` does, so that a table is read in the same way from either."""

    def __init__(self, file: File) -> None:
        self.name = file.name
        array = _array(file.data(), file.name)
        self.names = list(array.dtype.names or ())
        if self.names:
            array = np.column_stack([array[name].ravel() for name in self.names])
        self.values = array.reshape(len(array), -1).astype(float)
        self.width: int = self.values.shape[1]
        self.numeric = (True,) * self.width
        self.titles: list[str] = []
        self.example: list[str] = []

    def columns(
        self, numeric: list[int], textual: list[int], ragged: bool = False
    ) -> tuple[list[Array], list[list[str]]]:
        sound = (np.abs(self.values[:, numeric]) < LARGEST).all(axis=1)
        if not sound.all():
            raise InputError(f"{self.name}: row {np.argmin(sound)} (from 0) is NaN or infinite.")
        labels = [[f"{value:g}" for value in self.values[:, column]] for column in textual]
        return [self.values[:, column] for column in numeric], labels


def _array(data: bytes, name: str) -> np.ndarray:
    not_numbers = InputError(f"{name} must hold real numbers in one or two dimensions.")
    try:
        array = np.load(BytesIO(data), allow_pickle=False)
    except (ValueError, SyntaxError, TypeError, TokenError, OverflowError, MemoryError) as error:
        if "Object arrays" in str(error):
            raise not_numbers from None
        raise InputError(f"{name} is a truncated or damaged .npy file.") from None
    dtype = array.dtype
    kinds = [dtype[field].kind for field in dtype.names] if dtype.names else [dtype.kind]
    if not set(kinds) <= set("fiu") or array.ndim > 2:
        raise not_numbers
    if not array.size:
        raise NoData(f"{name} is empty.")
    return np.atleast_1d(array)
