"""einsum and tensordot, with NumPy's signatures and results."""

import operator
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dlalang.arrays.equation import from_interleaved
from dlalang.arrays.expression import Expression, Settings, expression_for, is_usable_output
from dlalang.arrays.pairs import TINY, mode
from dlalang.dtypes import Array
from dlalang.errors import AxisError, DataTypeError, Error, InputError, ResourceError

_MOST_KEPT = 512
_kept: dict[object, "Call | None"] = {}
"""By everything about a call but the addresses and values of its arrays."""


class Call:
    """An expression, and how its result gets into `out`."""

    def __init__(self, expression: Expression, out: Array | None) -> None:
        self.expression = expression
        self.in_place = out is not None and is_usable_output(out, expression.dtype)

    def __call__(self, operands: Sequence[Array], out: Array | None, alpha: complex = 1, beta: complex = 0) -> Any:
        if out is None:
            result = self.expression(operands, None, alpha)
            return result if result.ndim else result[()]
        if self.in_place and not any(np.may_share_memory(out, array) for array in operands):
            return self.expression(operands, out, alpha, beta)
        stand_in = _like(out) if self.in_place else np.empty(out.shape, self.expression.dtype, self.expression.order)
        if beta:
            stand_in[...] = out
        out[...] = self.expression(operands, stand_in, alpha, beta)
        return out


def _like(array: Array) -> Array:
    """New memory with the same strides, for which the kernels were made."""
    reaches = [stride * (extent - 1) for stride, extent in zip(array.strides, array.shape, strict=True)]
    memory = np.empty(sum(map(abs, reaches)) // array.itemsize + 1, array.dtype)
    return np.ndarray(array.shape, array.dtype, memory, -sum(reach for reach in reaches if reach < 0), array.strides)


def signature(arrays: Iterable[Array | None]) -> list[object]:
    return [a if a is None else (a.shape, a.strides, a.dtype, a.flags.num) for a in arrays]


def einsum(
    *operands: Any, out: Any = None, dtype: Any = None, order: Any = "K", casting: Any = "safe", optimize: Any = False
) -> Any:
    """Evaluates an Einstein summation, as `numpy.einsum` does.

    Three or more operands are always contracted in a good order; `optimize` may give a path of its own.
    Types other than float32, float64, complex64 and complex128 go to NumPy.
    """
    explicit = (operands[0], operands[1:]) if operands and type(operands[0]) is str else from_interleaved(operands)
    arrays = explicit and _as_arrays(explicit[1])
    if explicit and arrays and (out is None or type(out) is np.ndarray):
        path = tuple(optimize) if type(optimize) is list else optimize
        key = (explicit[0], dtype, order, casting, path, *signature((*arrays, out)))
        try:
            call = _kept[key]
        except KeyError:
            call = _keep(key, explicit[0], arrays, out, Settings(dtype, order, casting, optimize))
        except TypeError:
            call = None
        if call is _PLAIN:
            return np.einsum(*operands, out=out, dtype=dtype, order=order, casting=casting)
        if call:
            try:
                return call(arrays, out)
            except MemoryError as error:
                raise ResourceError(str(error)) from None
    return in_numpy(np.einsum, *operands, out=out, dtype=dtype, order=order, casting=casting, optimize=optimize)


_PLAIN: Any = object()
"""In place of a call that is sound, and so small that NumPy's plain loop is the quickest."""


def _keep(key: object, subscripts: str, arrays: Sequence[Array], out: Array | None, settings: Settings) -> Any:
    expression = expression_for(subscripts, arrays, out, settings)
    call: Any = expression and (_PLAIN if expression.work <= TINY and mode() != "tiled" else Call(expression, out))
    if len(_kept) >= _MOST_KEPT:
        with suppress(KeyError, RuntimeError, StopIteration):  # Another thread is at it too.
            del _kept[next(iter(_kept))]
    _kept[key] = call
    return call


def _as_arrays(operands: Sequence[Any]) -> Sequence[Array] | None:
    """None if an operand has its own idea of einsum, as subclasses and other libraries' arrays do."""
    for operand in operands:
        if type(operand) is not np.ndarray:
            break
    else:
        return operands
    if any(
        hasattr(operand, "__array_function__") and type(operand) not in (np.ndarray, np.memmap) for operand in operands
    ):
        return None
    return [in_numpy(np.asarray, operand) for operand in operands]


def in_numpy(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Its errors become ours too."""
    try:
        return function(*arguments, **keywords)
    except Error:
        raise
    except (ValueError, TypeError, IndexError, MemoryError) as error:
        kinds = {ValueError: InputError, TypeError: DataTypeError, IndexError: AxisError, MemoryError: ResourceError}
        raise next(ours for theirs, ours in kinds.items() if isinstance(error, theirs))(str(error)) from None


def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    """Sums products over the given axes, as `numpy.tensordot` does."""
    arrays = _as_arrays((a, b))
    sublists = arrays and all(array.dtype.char in "fdFD" for array in arrays) and _sublists(arrays[0], arrays[1], axes)
    if not arrays or not sublists:
        return in_numpy(np.tensordot, a, b, axes)
    return np.asarray(einsum(arrays[0], sublists[0], arrays[1], sublists[1], sublists[2], order="C"))


def _sublists(a: Array, b: Array, axes: Any) -> tuple[list[int], list[int], list[int]] | None:
    first, second = list(range(a.ndim)), list(range(a.ndim, a.ndim + b.ndim))
    try:
        both = axes if np.iterable(axes) else (range(-operator.index(axes), 0), range(axes))
        ours, theirs = (list(side) if np.iterable(side) else [side] for side in both)
        for i, j in zip(ours, theirs, strict=True):
            if a.shape[i] != b.shape[j] or first[i] in second or second[j] < a.ndim:
                return None
            second[j] = first[i]
    except (TypeError, ValueError, IndexError):
        return None
    return (
        (first, second, [n for n in first + second if (n in first) != (n in second)]) if a.ndim + b.ndim <= 52 else None
    )


def transpose(a: Any, axes: Any = None) -> Any:
    """NumPy's. opt_einsum looks for it in every back end."""
    return in_numpy(np.transpose, a, axes)
