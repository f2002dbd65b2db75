"""Arrays for timed runs."""

import math
from typing import Any

import numpy as np

from dlalang.dtypes import Array

_PAGE = 4096


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Column-major and on a page boundary. NumPy asks for huge pages, as it does for users' arrays."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _PAGE, np.uint8)
    start = -raw.ctypes.data % _PAGE
    return np.reshape(raw[start : start + size].view(dtype), shape, order="F")


def filled(count: int, dtype: Any, scale: float = 1.0, seed: int = 0) -> Array:
    """A vector of numbers between -scale and scale. It repeats a short random pattern, which is quick."""
    vector = aligned((count,), dtype)
    reals = vector.view(vector.real.dtype)
    pattern = (np.random.default_rng(seed).uniform(-scale, scale, 10007)).astype(reals.dtype)
    whole = len(reals) // len(pattern) * len(pattern)
    reals[:whole].reshape(-1, len(pattern))[:] = pattern
    reals[whole:] = pattern[: len(reals) - whole]
    return vector
