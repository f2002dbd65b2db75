"""A compiled program, and calls of it on NumPy arrays."""

import ctypes
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from dlalang.codegen.entries import PACKED_ENTRY, packed_module
from dlalang.codegen.interfaces import Hooks, parameters
from dlalang.codegen.support import ADDRESS, CAUSE, FAULT_LENGTH
from dlalang.dtypes import Array, Ints
from dlalang.errors import Error
from dlalang.kernels.spec import Cause
from dlalang.native import backends
from dlalang.native.blas import Blas
from dlalang.native.faults import Element, error_for
from dlalang.program.ir import Program

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_void_p)


class Executable:
    def __init__(self, program: Program, blas: Blas, backend: str, hooks: Hooks) -> None:
        self.program, self.blas = program, blas
        self.address, self._owner = backends.load(packed_module(program, hooks), PACKED_ENTRY, blas, backend)
        self.function = _ENTRY(self.address)
        """Takes the address of the slots, and releases the GIL while it runs."""
        self.parameters = tuple(parameters(program, program.entry))
        self.remarks = program.remarks()
        self.slots = ctypes.c_int64 * (FAULT_LENGTH + len(self.parameters))
        """The type of the slots, for callers in a hurry."""

    def pack(self, values: Mapping[str, int]) -> Ints:
        """The slots for a value of each parameter: `*A` is the address of A."""
        return np.array([0] * FAULT_LENGTH + [values[name] for name in self.parameters], np.int64)

    def bind(self, sizes: Mapping[str, int], arrays: Mapping[str, Array]) -> Ints:
        """The arrays must have the program's types, shapes and strides, and outlive the slots."""
        values = dict(sizes)
        for buffer in self.program.entry.operands:
            array = arrays[buffer.name]
            values["*" + buffer.name] = array.ctypes.data
            if buffer.leading:
                values[buffer.leading] = leading_dimension(array)
        return self.pack(values)

    def run(self, sizes: Mapping[str, int], arrays: Mapping[str, Array]) -> None:
        slots = self.bind(sizes, arrays)
        if self.function(slots.ctypes.data):
            raise fault_error(self.program, slots, arrays)


@lru_cache(maxsize=256)
def compiled(program: Program, blas: Blas, backend: str, hooks: Hooks = Hooks()) -> Executable:  # noqa: B008
    return Executable(program, blas, backend, hooks)


def leading_dimension(matrix: Array) -> int:
    """Of a column-major matrix. NumPy gives arbitrary strides to dimensions of length 0 and 1."""
    return int(matrix.strides[1] // matrix.itemsize if matrix.shape[1] > 1 and matrix.size else max(len(matrix), 1))


def fault_error(program: Program, slots: Ints, arrays: Mapping[str, Array]) -> Error:
    address, element = int(slots[ADDRESS]), None
    for name, array in arrays.items():
        if array.ndim == 2:
            column, row = divmod((address - array.ctypes.data) // array.itemsize, leading_dimension(array))
            if row < array.shape[0] and 0 <= column < array.shape[1]:
                element = element or Element(name, row, column, 2 if array.dtype.kind in "fc" else 1)
    return error_for(Cause(slots[CAUSE]), address, program.remarks(), element)
