"""NumPy arrays that XLA reads in place. It first copies any that NumPy aligns in its own way."""

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

_ALIGNMENT, _WORTH_ALIGNING = 64, 2**15


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _WORTH_ALIGNING:
        return np.empty(shape, dtype)
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _ALIGNMENT)


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    found = empty(shape, dtype)
    found.fill(0)
    return found


def take(array: np.ndarray, rows: ArrayLike) -> np.ndarray:
    """`array[rows]`, for rows that exist."""
    rows = np.asarray(rows)
    if not array.flags.c_contiguous:  # NumPy would copy all of it first
        return array[rows]
    return array.take(rows, 0, empty((*rows.shape, *array.shape[1:]), array.dtype), "wrap")
