"""A compiled program, and calls of it on NumPy arrays."""

import ctypes
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from dlalang.codegen.entries import PACKED_ENTRY, packed_module
from dlalang.codegen.lower import Hooks, parameters
from dlalang.codegen.support import ADDRESS, CAUSE, FAULT_LENGTH, remark
from dlalang.dtypes import Array, Ints
from dlalang.errors import Error, InputError, NumericalError, ResourceError
from dlalang.kernels.spec import Cause
from dlalang.native import backends
from dlalang.native.blas import Blas
from dlalang.program.ir import Program

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_void_p)
_MESSAGES = {
    Cause.NOT_POSITIVE: "{name} is not positive definite: its leading minor of order {order} is not positive ({at})",
    Cause.SINGULAR: "{name} is singular: its diagonal element {order} is zero ({at})",
    Cause.NEARLY_SINGULAR: "the equation is singular or nearly so: two eigenvalues cancel in the block at {at}",
    Cause.OVERFLOW: "the solution would overflow in the block at {at}: scale {name} down",
    Cause.BAD_PIVOT: "a pivot names a row that the matrix does not have ({at})",
    Cause.BAD_ARGUMENT: "a library routine refused its arguments",
    Cause.NEGATIVE_ROOT: "a power or a square root is not real, since its argument is negative or NaN ({at})",
    Cause.STOPPED: "the run was stopped",
    Cause.DEPENDENT: "{name} is singular but for rounding: its pivot {order} is tiny ({at})",
}
_OF_EXPRESSION = {
    Cause.NOT_POSITIVE: "is not positive definite: a matrix in it lacks full rank, or is not as it is declared",
    Cause.DEPENDENT: "is singular but for rounding: a matrix in it lacks full rank",
    Cause.SINGULAR: "is singular, and has no inverse",
    Cause.BAD_ARGUMENT: "was refused by a library routine",
}


class Executable:
    def __init__(self, program: Program, blas: Blas, backend: str, hooks: Hooks) -> None:
        self.program, self.blas = program, blas
        self.address, self._owner = backends.load(packed_module(program, hooks), PACKED_ENTRY, blas, backend)
        self.function = _ENTRY(self.address)
        """Takes the address of the slots, and releases the GIL while it runs."""
        self.parameters = tuple(parameters(program, program.entry))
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
    cause = Cause(slots[CAUSE])
    if cause is Cause.NO_MEMORY:
        return ResourceError("there is not enough memory for the workspace")
    if slots[ADDRESS] < 0:
        text = program.remarks()[remark(int(slots[ADDRESS]))]
        return InputError(text) if cause is Cause.UNMET else NumericalError(f"{text} {_OF_EXPRESSION[cause]}")
    for name, array in arrays.items():
        if array.ndim == 2:
            column, row = divmod((int(slots[ADDRESS]) - array.ctypes.data) // array.itemsize, leading_dimension(array))
            if row < array.shape[0] and 0 <= column < array.shape[1]:
                at = f"{name}[{row if cause is Cause.BAD_PIVOT else f'{row}, {column}'}], counted from 0"
                return NumericalError(_MESSAGES[cause].format(name=name, order=column + 1, at=at), column + 1)
    return NumericalError(_MESSAGES[cause].partition(": its")[0].format(name="a local matrix", at="a local"))
