"""Applies a compiled program to users' arrays, copying those that it cannot work on as they are."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from dlalang import limits
from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.structure import PIVOTS
from dlalang.compiler import COMPILER
from dlalang.dtypes import Array, DType
from dlalang.engine.verifying import SWITCH, Order, first_failure, order_of
from dlalang.errors import DataTypeError, InputError, NumericalError
from dlalang.native import blas
from dlalang.native.executable import Executable, compiled, leading_dimension
from dlalang.native.threads import thread_count
from dlalang.program.conditions import require
from dlalang.program.ir import Program
from dlalang.sources.contraction_problem import transposed_for
from dlalang.sources.operation_problem import as_matrix, shape_of
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source, as_scalar
from dlalang.sources.sweep import Sweep


def named_arrays(source: Source, positional: tuple[Any, ...], named: Mapping[str, Any]) -> dict[str, Array]:
    names, required = list(source.shapes), source.reads
    given = dict(zip(required if len(positional) == len(required) else names, positional, strict=False))
    if len(positional) > len(names) or given.keys() & named.keys() or not {*required} <= {*given, *named} <= {*names}:
        raise DataTypeError(f"{source.name} takes the arrays {', '.join(names)}; pure outputs may be left out")
    for name, array in (given := given | dict(named)).items():
        if source.shapes[name] and (not isinstance(array, np.ndarray) or np.ma.isMaskedArray(array)):
            raise DataTypeError(f"{name} must be a plain NumPy array, not {type(array).__name__}")
    return given


def type_of(source: OperationSource, given: Mapping[str, Array]) -> DType:
    numeric = [o.name for o in source.operation.operands if o.name in given and o.rank and not o.buffer.integer]
    try:
        return DType.of(given[numeric[0]].dtype) if numeric else source.options.dtype
    except DataTypeError as error:
        raise DataTypeError(f"{numeric[0]}: {error}") from None


def with_scalars(source: OperationSource, given: Mapping[str, Array]) -> dict[str, Array]:
    return {name: a if source.shapes[name] else as_scalar(name, a, source.options.dtype) for name, a in given.items()}


def checked_sizes(source: OperationSource, given: Mapping[str, Array]) -> dict[str, int]:
    sizes, operands = source.sizes_of(given), [o for o in source.operation.operands if o.name in given]
    if unknown := [size for size in source.sizes if size not in sizes]:
        raise DataTypeError(f"the size {unknown[0]} cannot be told from the inputs: pass the outputs too")
    require(source.operation.requires, sizes)
    for operand in operands:
        _check_type(source.operation, operand, given[operand.name])
        as_matrix(operand, given[operand.name], sizes)
    for first, second in combinations(operands, 2):
        if {first.intent, second.intent} != {"in"} and np.shares_memory(given[first.name], given[second.name]):
            raise InputError(f"{first.name} and {second.name} share memory, and one of them is written: pass a copy")
    return sizes


class Routine:
    """One algorithm of an operation, in one type and with its block sizes."""

    def __init__(self, source: OperationSource, algorithm: str, blocks: Mapping[str, int]) -> None:
        self.source, self.blocks, self.verified = source, blocks, set[Order]()
        (self.program,) = source.choosing([algorithm]).programs(Sweep({}))

    def apply(self, given: dict[str, Array], sizes: Mapping[str, int]) -> Any:
        """In place. Returns the written operands: one array, or a tuple. Pivots count from 0, as in SciPy."""
        if (order := order_of(self.source, sizes)) not in self.verified:
            with COMPILER.at_work():
                if failure := first_failure(self.source, self.program.name, [order]):
                    raise NumericalError(f"{failure}; {SWITCH}")
            self.verified.add(order)
        return _in_place(self.source, self.program, given, {**self.blocks, **sizes})


def _in_place(source: OperationSource, program: Program, given: dict[str, Array], values: Mapping[str, int]) -> Any:
    operation, executable = source.operation, _compiled(source, program)
    integer = executable.blas.integer
    matrices = {}
    for operand in operation.operands:
        if operand.name not in given:
            kind = integer if operand.structure == PIVOTS else operation.dtype.numpy
            given[operand.name] = np.zeros(shape_of(operand, values)[: operand.rank], kind, "F")
        matrices[operand.name] = operand.as_matrix(np.asarray(given[operand.name]))
    passed = {o.name: _for_library(o, matrices[o.name], integer) for o in operation.operands}
    _run(source, executable, values, passed)
    for operand in operation.operands:
        if operand.intent != "in" and (result := passed[operand.name]) is not matrices[operand.name]:
            matrices[operand.name][...] = result - 1 if operand.structure == PIVOTS else result
    results = tuple(given[name] if source.shapes[name] else given[name][()] for name in source.writes)
    return results[0] if len(results) == 1 else results


def tensor_sizes(source: Source, inputs: Sequence[Array], out: Array | None) -> dict[str, int]:
    dtype = source.options.dtype.numpy
    if len(inputs) != len(source.shapes) - 1:
        raise DataTypeError(f"{source.name} takes the arrays {', '.join(list(source.shapes)[:-1])}, and perhaps out")
    given = {name: array for name, array in zip(source.shapes, (*inputs, out), strict=True) if array is not None}
    for name, array in given.items():
        if not isinstance(array, np.ndarray) or np.ma.isMaskedArray(array) or array.dtype.type is not dtype.type:
            raise DataTypeError(f"{name} must be a plain NumPy array of {dtype}; load() takes another dtype")
    if out is not None and not out.flags.writeable:
        raise InputError(f"{source.writes[0]} is read-only")
    known = source.sizes_of(given)
    return {size: known[size] for size in source.sizes}


def apply_contraction(
    source: Source, program: Program, sizes: Mapping[str, int], inputs: Sequence[Array], out: Array | None
) -> Array:
    dtype, shape = source.options.dtype.numpy, [size.evaluate(sizes) for size in source.shapes[source.writes[0]]]
    order: Any = source.layout
    result = np.zeros(shape, dtype, order) if out is None else np.array(out, dtype, order=order)
    tensors = (np.require(transposed_for(order, array), dtype, ["F", "A"]) for array in (*inputs, result))
    _run(source, _compiled(source, program), sizes, dict(zip(source.shapes, tensors, strict=True)))
    if out is None:
        return result
    out[...] = result
    return out


def _compiled(source: Source, program: Program) -> Executable:
    with COMPILER.at_work():
        return compiled(program, blas.load(source.options.blas), source.options.backend)


def _run(source: Source, executable: Executable, values: Mapping[str, int], arrays: Mapping[str, Array]) -> None:
    with executable.blas.threads(thread_count(source.options.threads)):
        executable.run(values, arrays)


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
