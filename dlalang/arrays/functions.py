"""einsum and tensordot, with NumPy's signatures and results.

One or two arrays of a kernel's type go straight through the door. Anything else becomes an expression.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

# Not `np.einsum`, which a program may have replaced with ours.
from numpy._core.einsumfunc import einsum as numpy_einsum
from numpy._core.fromnumeric import transpose as numpy_transpose
from numpy._core.multiarray import c_einsum as plain_loop
from numpy._core.numeric import tensordot as numpy_tensordot

from dlalang.arrays import racing
from dlalang.arrays.door import configure, door
from dlalang.arrays.expression import Equation, Expression, Settings, expression_for
from dlalang.dtypes import Array
from dlalang.errors import AxisError, DataTypeError, Error, InputError, NoSuchAxisError, ResourceError

_MOST_KEPT = 2048
_NUMPYS_ERRORS = (ValueError, TypeError, IndexError, MemoryError)
_kept: dict[object, Expression | None] = {}
"""By everything about a call but the addresses and values of its arrays."""


def einsum(
    *operands: Any, out: Any = None, dtype: Any = None, order: Any = "K", casting: Any = "safe", optimize: Any = False
) -> Any:
    """Evaluates an Einstein summation, as `numpy.einsum` does.

    Three or more operands are always contracted in a good order; `optimize` may give a path of its own.
    Types other than float32, float64, complex64 and complex128 go to NumPy.
    """
    try:
        if optimize in (False, True, "greedy", "optimal"):
            keeps_types = dtype is None and casting == "safe"
            result = door.einsum(operands, out, order, keeps_types)
            if result is None and keeps_types and out is None and order == "K":
                return plain_loop(*operands)
            if result is None:
                keywords = {"dtype": dtype, "order": order, "casting": casting}
                return plain_loop(*operands, **keywords) if out is None else plain_loop(*operands, out=out, **keywords)
            if result is not NotImplemented:
                return result
        return _in_steps(operands, out, Settings(dtype, order, casting, optimize))
    except _NUMPYS_ERRORS as error:
        raise as_ours(error) from None


def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    """Sums products over the given axes, as `numpy.tensordot` does."""
    try:
        result = door.tensordot(a, b, axes)
        if type(result) is np.ndarray:
            return result
        arrays = as_arrays((a, b))
        if arrays and result is None and (arrays[0] is not a or arrays[1] is not b):
            return tensordot(arrays[0], arrays[1], axes)
        if (
            arrays
            and result
            and (expression := _expression(Equation(result[0], result[1], result[1]), arrays, None, Settings()))
        ):
            return np.asarray(expression(arrays, None))
        return numpy_tensordot(a, b, axes)
    except _NUMPYS_ERRORS as error:
        raise as_ours(error) from None


def transpose(a: Any, axes: Any = None) -> Any:
    """NumPy's. opt_einsum and autoray look for it in every back end."""
    try:
        return a.transpose(axes) if type(a) is np.ndarray else numpy_transpose(a, axes)
    except _NUMPYS_ERRORS as error:
        raise as_ours(error) from None


def _in_steps(operands: tuple[Any, ...], out: Any, settings: Settings) -> Any:
    arguments = list(operands)
    places = operand_places(operands)
    arrays = as_arrays(operands[places])
    if arrays and (out is None or is_plain(out)):
        arguments[places] = arrays
        target = None if out is None else np.asarray(out)
        parsed = door.parse(tuple(arguments), settings.order)
        if parsed and (expression := _expression(Equation(*parsed), arrays, target, settings)):
            result = expression(arrays, target)
            return result if out is None else out
    return numpy_einsum(*operands, out=out, **settings._asdict())


def _expression(
    equation: Equation, arrays: Sequence[Array], out: Array | None, settings: Settings
) -> Expression | None:
    path = tuple(settings.optimize) if type(settings.optimize) is list else settings.optimize
    key = (equation, settings.dtype, settings.casting, path, *signature((*arrays, out)))
    try:
        return _kept[key]
    except TypeError:
        return None
    except KeyError:
        if len(_kept) >= _MOST_KEPT:
            with suppress(KeyError, RuntimeError, StopIteration):  # Another thread is at it too.
                del _kept[next(iter(_kept))]
    expression = _kept[key] = expression_for(equation, arrays, out, settings)
    return expression


def operand_places(arguments: Sequence[Any]) -> slice:
    """They follow the subscripts, or else alternate with lists of them."""
    return slice(1, None) if arguments and isinstance(arguments[0], str) else slice(0, len(arguments) // 2 * 2, 2)


def signature(arrays: Iterable[Array | None]) -> list[object]:
    return [a if a is None else (a.shape, a.strides, a.dtype, a.flags.num) for a in arrays]


def is_plain(thing: Any) -> bool:
    """Whether it is an array to which NumPy's own functions apply. Other libraries' arrays have their own."""
    return isinstance(thing, np.ndarray) and type(thing).__array_function__ is np.ndarray.__array_function__


def as_arrays(operands: Sequence[Any]) -> Sequence[Array] | None:
    """None if an operand has its own idea of einsum."""
    for operand in operands:
        if type(operand) is not np.ndarray:
            break
    else:
        return operands
    if any(hasattr(operand, "__array_function__") and not is_plain(operand) for operand in operands):
        return None
    return [np.asarray(operand) for operand in operands]


def as_ours(error: Exception) -> Error:
    """One of NumPy's errors, as one that is also ours."""
    if isinstance(error, Error):
        return error
    if isinstance(error, np.exceptions.AxisError):
        return NoSuchAxisError(*error.args)
    kinds = {ValueError: InputError, TypeError: DataTypeError, IndexError: AxisError, MemoryError: ResourceError}
    return next(ours for theirs, ours in kinds.items() if isinstance(error, theirs))(str(error))


def in_numpy(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    try:
        return function(*arguments, **keywords)
    except _NUMPYS_ERRORS as error:
        raise as_ours(error) from None


def _configure() -> None:
    configure()
    _kept.clear()


door.connect(_configure, racing.review)
with suppress(Error):  # A bad setting is reported by the first call.
    door.refresh()
