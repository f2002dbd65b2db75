"""Users' NumPy arrays as the operands of an operation."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from dlalang import limits
from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.structure import PIVOTS
from dlalang.dtypes import Array
from dlalang.errors import DataTypeError, InputError
from dlalang.kernels.spec import Part
from dlalang.native.executable import Executable, leading_dimension


def shape_of(operand: Operand, sizes: Mapping[str, int]) -> tuple[int, int]:
    rows, columns = (int(size.evaluate(sizes)) for size in operand.buffer.shape)
    if min(rows, columns) < 0 or max(rows, columns) > limits.SIZE:
        raise InputError(f"with these sizes {operand.name} would be {rows} x {columns}, which BLAS cannot take")
    return rows, columns


def as_matrix(operand: Operand, array: Array, sizes: Mapping[str, int]) -> Array:
    """Checks what the sizes alone do not guarantee. A vector becomes a column."""
    matrix = array[:, None] if operand.is_vector else array
    if matrix.shape != (wanted := shape_of(operand, sizes)):
        raise InputError(f"{operand.name} has shape {array.shape} and must have {wanted[: array.ndim]}")
    if operand.structure.stored is Part.HESSENBERG:
        below = np.nan_to_num(matrix.diagonal(-1)) != 0
        for row in np.flatnonzero(below[:-1] & below[1:])[:1]:
            raise InputError(
                f"{operand.name} is not a Schur form: [{row + 1}, {row}] and [{row + 2}, {row + 1}] are both nonzero; "
                "if it is meant to be triangular, pass numpy.triu of it"
            )
    return matrix


def named_arrays(operation: Operation, positional: tuple[Any, ...], named: Mapping[str, Any]) -> dict[str, Array]:
    names = [operand.name for operand in operation.operands]
    required = [operand.name for operand in operation.operands if operand.intent != "out"]
    given = dict(zip(required if len(positional) == len(required) else names, positional, strict=False))
    if len(positional) > len(names) or given.keys() & named.keys() or not {*required} <= {*given, *named} <= {*names}:
        raise DataTypeError(f"{operation.name} takes the arrays {', '.join(names)}; pure outputs may be left out")
    for name, array in (given := given | dict(named)).items():
        if not isinstance(array, np.ndarray) or np.ma.isMaskedArray(array):
            raise DataTypeError(f"{name} must be a plain NumPy array, not {type(array).__name__}")
    return given


def checked_matrices(operation: Operation, given: Mapping[str, Array], sizes: Mapping[str, int]) -> dict[str, Array]:
    operands = [operand for operand in operation.operands if operand.name in given]
    for operand in operands:
        _check_type(operation, operand, given[operand.name])
    matrices = {operand.name: as_matrix(operand, np.asarray(given[operand.name]), sizes) for operand in operands}
    for first, second in combinations(operands, 2):
        if {first.intent, second.intent} != {"in"} and np.shares_memory(matrices[first.name], matrices[second.name]):
            raise InputError(f"{first.name} and {second.name} share memory, and one of them is written: pass a copy")
    return matrices


def call_in_place(
    executable: Executable, operation: Operation, given: dict[str, Array], values: Mapping[str, int]
) -> Any:
    """Returns the written operands: one array, or a tuple. Pivots count from 0, as in SciPy."""
    integer = executable.blas.integer
    for operand in (operand for operand in operation.operands if operand.name not in given):
        shape = shape_of(operand, values)[: 2 - operand.is_vector]
        given[operand.name] = np.zeros(shape, integer if operand.structure == PIVOTS else operation.dtype.numpy, "F")
    matrices = checked_matrices(operation, given, values)
    passed = {o.name: _for_library(o, matrices[o.name], integer) for o in operation.operands}
    written = [operand for operand in operation.operands if operand.intent != "in"]
    executable.run(values, passed)
    for operand in written:
        if (result := passed[operand.name]) is not matrices[operand.name]:
            matrices[operand.name][...] = result - 1 if operand.structure == PIVOTS else result
    results = tuple(given[operand.name] for operand in written)
    return results[0] if len(results) == 1 else results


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


def _for_library(operand: Operand, matrix: Array, integer: np.dtype[Any]) -> Array:
    """The matrix itself if BLAS can work on it, else a copy."""
    if operand.structure == PIVOTS:
        return np.asfortranarray(np.clip(matrix, -1, limits.SIZE - 1) + 1, integer)
    contiguous = len(matrix) < 2 or matrix.strides[0] == matrix.itemsize
    spaced = (
        matrix.strides[1] % matrix.itemsize == 0 and max(len(matrix), 1) <= leading_dimension(matrix) <= limits.SIZE
    )
    if contiguous and spaced and matrix.flags.aligned and matrix.dtype.isnative:
        return matrix
    return np.array(matrix, matrix.dtype.newbyteorder("="), order="F")
