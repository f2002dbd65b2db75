"""Applies the program of a loaded contraction to users' arrays, copying those that are not laid out as declared."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dlalang.compiler import COMPILER
from dlalang.dtypes import Array
from dlalang.errors import DataTypeError, InputError
from dlalang.native import blas
from dlalang.native.executable import compiled
from dlalang.native.threads import thread_count
from dlalang.program.ir import Program
from dlalang.sources.contraction_problem import transposed_for
from dlalang.sources.source import Source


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
    known = source.sizes_of({name: array.shape for name, array in given.items()})
    return {size: known[size] for size in source.sizes}


def apply_contraction(
    source: Source, program: Program, sizes: Mapping[str, int], inputs: Sequence[Array], out: Array | None
) -> Array:
    dtype, shape = source.options.dtype.numpy, [size.evaluate(sizes) for size in source.shapes[source.writes[0]]]
    order: Any = source.layout
    result = np.zeros(shape, dtype, order) if out is None else np.array(out, dtype, order=order)
    tensors = (np.require(transposed_for(order, array), dtype, ["F", "A"]) for array in (*inputs, result))
    with COMPILER.at_work():
        executable = compiled(program, blas.load(source.options.blas), source.options.backend)
    with executable.blas.threads(thread_count(source.options.threads)):
        executable.run(sizes, dict(zip(source.shapes, tensors, strict=True)))
    if out is None:
        return result
    out[...] = result
    return out
