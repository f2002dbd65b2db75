"""Sizes and operands that many rows of the kernel table share."""

from dlalang.kernels.expr import Expr, minimum, symbol
from dlalang.kernels.spec import Content, Operand, Shape, When

m, n, k = symbol("m"), symbol("n"), symbol("k")
SHORTER = minimum(m, n)
SIDE: When[Shape] = When("side", "L", (m, m), (n, n))
GENERAL = Operand("A", "rw", (m, n))
LU_FLOPS = 6 * m * n * SHORTER - 3 * (m + n) * SHORTER * SHORTER + 2 * SHORTER * SHORTER * SHORTER
"""Times 3."""


def transposable(flag: str, rows: Expr, columns: Expr) -> When[Shape]:
    return When(flag, "N", (rows, columns), (columns, rows))


def triangle(name: str, access: str, shape: Shape | When[Shape] = (n, n)) -> Operand:
    return Operand(name, access, shape, "uplo", Content.DEFINITE)
