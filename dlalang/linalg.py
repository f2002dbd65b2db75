"""Six functions of numpy.linalg, with its signatures, types, results and errors.

Anything irregular goes to NumPy, and so do the first calls: loading our code takes longer than a few small ones.
"""

import time
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

# Not `np.linalg`, whose functions a program may have replaced with ours.
from numpy.linalg import LinAlgError
from numpy.linalg import _linalg as numpys

from dlalang.compiler import COMPILER

__all__ = ["LinAlgError", "cholesky", "det", "inv", "qr", "slogdet", "solve"]

_PATIENCE = 5e-4
"""Seconds in NumPy, after which the next call loads our code."""
_REAL, _COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)
_shipped: ModuleType | None = None
_seconds_in_numpy = 0.0


def cholesky(a: Any, /, *, upper: bool = False) -> Any:
    """The Cholesky factor, as `numpy.linalg.cholesky` gives it."""
    factor = _ours("upper" if upper else "lower", a)
    return _in_numpy(numpys.cholesky, a, upper=upper) if factor is None else factor


def solve(a: Any, b: Any) -> Any:
    """The solution of a linear system, as `numpy.linalg.solve` gives it."""
    x = _ours("solve", a, b)
    return _in_numpy(numpys.solve, a, b) if x is None else x


def inv(a: Any) -> Any:
    """The inverse, as `numpy.linalg.inv` gives it."""
    inverse = _ours("inv", a)
    return _in_numpy(numpys.inv, a) if inverse is None else inverse


def det(a: Any) -> Any:
    """The determinant, as `numpy.linalg.det` gives it."""
    value = _ours("lu", a, finish=_determinant)
    return _in_numpy(numpys.det, a) if value is None else value


def slogdet(a: Any) -> Any:
    """The sign of the determinant and the logarithm of its size, as `numpy.linalg.slogdet` gives them."""
    pair = _ours("lu", a, finish=_sign_and_logarithm)
    return _in_numpy(numpys.slogdet, a) if pair is None else numpys.SlogdetResult(*pair)


def qr(a: Any, mode: Any = "reduced") -> Any:
    """The QR factorisation, as `numpy.linalg.qr` gives it."""
    factors = _ours(mode, a) if mode in ("reduced", "complete", "r") else None
    if factors is None:
        return _in_numpy(numpys.qr, a, mode)
    return factors if mode == "r" else numpys.QRResult(*factors)


def _determinant(shipped: ModuleType, factors: tuple[Any, Any]) -> Any:
    return shipped.determinants(*factors, False)


def _sign_and_logarithm(shipped: ModuleType, factors: tuple[Any, Any]) -> Any:
    return shipped.determinants(*factors, True)


def _in_numpy(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    global _seconds_in_numpy
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    _seconds_in_numpy += time.perf_counter() - start
    return result


def _ours(name: str, *arrays: Any, finish: Callable[[ModuleType, Any], Any] | None = None) -> Any:
    """None if NumPy must do it. Like NumPy, we compute in double precision."""
    shipped = _shipped or _load()
    if not shipped or type(arrays[0]) is not np.ndarray or type(arrays[-1]) is not np.ndarray:
        return None
    first, last = arrays[0].dtype, arrays[-1].dtype
    is_single = False
    if first is not last or (first is not _REAL and first is not _COMPLEX):
        if not {first.char, last.char} <= set("?bhilqBHILQfdFD"):
            return None
        is_single = {first.char, last.char} <= set("fF")
        arrays = tuple(
            array.astype(_COMPLEX if "c" in (first.kind, last.kind) else _REAL, copy=False) for array in arrays
        )
    results = shipped.FUNCTIONS[name](*arrays)
    if finish and results is not None:
        results = finish(shipped, results)
    if not is_single or results is None:
        return results
    return tuple(map(_narrowed, results)) if isinstance(results, tuple) else _narrowed(results)


def _narrowed(result: Any) -> Any:
    return result.astype(np.complex64 if result.dtype.kind == "c" else np.float32)


def _load() -> ModuleType | None:
    global _shipped
    if _seconds_in_numpy >= _PATIENCE:
        with COMPILER.at_work():
            from dlalang.arrays import shipped

            _shipped = shipped
    return _shipped
