"""trsyl for small triangular blocks, column by column."""

import numpy as np

from dlalang.codegen import low
from dlalang.codegen.inline.context import Context
from dlalang.codegen.library_calls import flag_constant, is_nonzero_number, library_function
from dlalang.codegen.low import Value
from dlalang.codegen.numbers import magnitude
from dlalang.codegen.support import fail
from dlalang.kernels.spec import Cause
from dlalang.kernels.table import KERNELS


def _size(c: Context, value: Value) -> Value:
    return c.f.let("size", magnitude(c.f.let("value", value)))


def _trsyl(c: Context) -> None:
    """2 x 2 blocks, and sums of eigenvalues that are near zero, are left to the library's routine."""
    f, real = c.f, c.lanes.real
    m, n, a, lda, b, ldb, x, ldx, fault = c.given.values()
    trsyl, numbers = KERNELS["trsyl"], np.finfo(c.dtype.numpy)
    flags = (flag_constant(name, flag) for name, flag in c.flags.items())
    careful = library_function(trsyl, c.call.quasi, c.dtype, c.module)(*flags, *c.given.values())
    largest = f.variable("largest", float(numbers.tiny / numbers.eps**2), real)
    for name, order, matrix, ld in (("A", m, a, lda), ("B", n, b, ldb)):
        with f.loop("j", order) as j:
            if name in c.call.quasi:
                with f.when(j > 0):
                    f.leave_if(is_nonzero_number(matrix[j + (j - 1) * ld]), careful)
            size = _size(c, matrix[j + j * ld])
            f.assign(largest, low.select(size > largest, size, largest))
    with f.loop("j", n) as j, f.loop("i", m) as i:
        f.leave_if(_size(c, a[i + i * lda] + b[j + j * ldb]) <= largest * (64 * float(numbers.eps)), careful)
    with f.loop("j", n) as j:
        column = f.let("column", x + j * ldx)
        with f.loop("k", j) as k:
            c.add_multiple(m, -b[k + j * ldb], x + k * ldx, column)
        with f.loop("step", m) as step:
            i = f.let("i", m - 1 - step)
            known = f.let("known", column[i])
            solved = f.let("solved", known * (low.Const(known.type, 1) / (a[i + i * lda] + b[j + j * ldb])))
            overflows = low.negation(_size(c, solved) < float(numbers.max)) & _size(c, known).eq(_size(c, known))
            f.leave_if(overflows, fail(c.module, fault, Cause.OVERFLOW, column + i))
            f.store(column, i, solved)
            c.add_multiple(i, -solved, a + i * lda, column)
    f.leave(0)


BODIES = {"trsyl": _trsyl}
