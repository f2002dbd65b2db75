"""Checks the arguments of a call of an operation, before anything is written."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.structure import PIVOTS
from dlalang.dtypes import Array, DType
from dlalang.errors import DataTypeError, InputError
from dlalang.program.conditions import require
from dlalang.sources.operation_problem import shape_of
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import as_scalar


class Arguments(NamedTuple):
    arrays: dict[str, Array]
    """Of the operands that are given."""
    sizes: dict[str, int]
    stack: tuple[int, ...]


def by_name(source: OperationSource, positional: tuple[Any, ...], named: Mapping[str, Any]) -> dict[str, Any]:
    """In the order of the call."""
    names, required = list(source.shapes), source.reads
    for name in named.keys() - names:
        raise DataTypeError(f"{source.name} has no operand {name}: it takes the arrays {', '.join(names)}")
    given = dict(zip(required if len(positional) == len(required) else names, positional, strict=False))
    if len(positional) > len(names) or given.keys() & named.keys() or not {*required} <= {*given, *named} <= {*names}:
        raise DataTypeError(f"{source.name} takes the arrays {', '.join(names)}; pure outputs may be left out")
    for name, array in (given := given | dict(named)).items():
        if source.shapes[name] and (not isinstance(array, np.ndarray) or np.ma.isMaskedArray(array)):
            raise DataTypeError(f"{name} must be a plain NumPy array, not {type(array).__name__}")
    return given


def type_of(source: OperationSource, given: Mapping[str, Any]) -> DType:
    numeric = [o.name for o in source.operation.operands if o.name in given and o.rank and not o.buffer.integer]
    try:
        return DType.of(given[numeric[0]].dtype) if numeric else source.options.dtype
    except DataTypeError as error:
        raise DataTypeError(f"{numeric[0]}: {error}") from None


def checked(source: OperationSource, given: Mapping[str, Any]) -> Arguments:
    operation = source.operation
    operands = [operand for operand in operation.operands if operand.name in given]
    arrays = {o.name: _as_array(o, given[o.name], operation.dtype) for o in operands}
    shapes = {o.name: arrays[o.name].shape[max(arrays[o.name].ndim - o.rank, 0) :] for o in operands}
    sizes = _sizes(source, arrays, shapes)
    if unknown := [size for size in source.sizes if size not in sizes]:
        raise DataTypeError(f"the size {unknown[0]} cannot be told from the inputs: pass the outputs too")
    require(operation.requires, sizes)
    for operand in operands:
        _check_type(operation, operand, arrays[operand.name])
        if shapes[operand.name] != (wanted := shape_of(operand, sizes)[: operand.rank]):
            raise InputError(f"{operand.name} has shape {shapes[operand.name]} and must have {wanted}")
    stack = _stack_of(operands, arrays)
    for first, second in combinations(operands, 2):
        if {first.intent, second.intent} != {"in"} and np.shares_memory(arrays[first.name], arrays[second.name]):
            raise InputError(f"{first.name} and {second.name} share memory, and one of them is written: pass a copy")
    return Arguments(arrays, sizes, stack)


def _sizes(
    source: OperationSource, arrays: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, int]:
    try:
        return source.sizes_of(shapes)
    except InputError as error:
        hints = [
            f"{name} of shape {a.shape} is read as a stack" for name, a in arrays.items() if a.shape != shapes[name]
        ]
        hints += [
            f"{name}[:, None] is a column" for name, a in arrays.items() if a.ndim == 1 < len(source.shapes[name])
        ]
        raise InputError("; ".join([str(error), *hints])) from None


def _as_array(operand: Operand, value: Any, dtype: DType) -> Array:
    """An array of scalars that are only read may have any type that fits."""
    if operand.rank:
        return np.asarray(value)
    if not isinstance(value, np.ndarray) or np.ma.isMaskedArray(value) or not value.ndim:
        return as_scalar(operand.name, value, dtype)
    if operand.intent == "in" and value.dtype.kind in "iuf" + "c" * dtype.is_complex:
        with np.errstate(over="ignore"):
            return np.asarray(value, dtype.numpy)
    return np.asarray(value)


def _stack_of(operands: list[Operand], arrays: Mapping[str, Array]) -> tuple[int, ...]:
    stacks = {o.name: arrays[o.name].shape[: arrays[o.name].ndim - o.rank] for o in operands}
    if not any(stacks.values()):
        return ()
    listed = ", ".join(f"{name} has {stack}" for name, stack in stacks.items() if stack)
    try:
        whole = np.broadcast_shapes(*stacks.values())
    except ValueError:
        raise InputError(f"the stack axes do not broadcast: {listed}") from None
    for name in (operand.name for operand in operands if operand.intent != "in" and stacks[operand.name] != whole):
        raise InputError(
            f"{name} is written, so it needs all the stack axes {whole}, and its shape is {arrays[name].shape}: "
            f"{listed}; a vector has one axis of its own, and a scalar none"
        )
    return whole


def _check_type(operation: Operation, operand: Operand, array: Array) -> None:
    if operand.structure == PIVOTS:
        if array.dtype.kind != "i" or array.itemsize < 4:
            raise DataTypeError(f"{operand.name} holds pivots and must be int32 or int64, not {array.dtype}")
    elif array.dtype.type is not operation.dtype.numpy.type:
        raise DataTypeError(f"{operand.name} is {array.dtype} and must be {operation.dtype.numpy}")
    if operand.intent != "in":
        if not array.flags.writeable:
            raise InputError(f"{operand.name} is read-only, and {operation.name} writes it: pass a copy")
        if (
            any(stride == 0 and extent > 1 for stride, extent in zip(array.strides, array.shape, strict=True))
            and array.size
        ):
            raise InputError(
                f"the elements of {operand.name} share memory, and {operation.name} writes it: pass a copy"
            )
