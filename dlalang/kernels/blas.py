"""The rows of the kernel table for BLAS."""

from dataclasses import replace

from dlalang.kernels.shorthand import GENERAL, SIDE, k, m, n, transposable, triangle
from dlalang.kernels.spec import Kernel, Operand, When

_SIDE_FLOPS, _SIDE_GROWTH = When("side", "L", m * m * n, m * n * n), When("side", "L", "mmn", "mnn")
_X, _Y = Operand("x", "r", (n,)), Operand("y", "rw", (n,))
_READ_Y = Operand("y", "r", (n,))

# BLAS 1. A dot product accumulates as gemm does: r := alpha x'y + beta r.

_dot = Kernel(
    "dot",
    "n alpha x incx y incy beta r",
    (_X, _READ_Y, Operand("r", "rw", ())),
    2 * n,
    "n",
    complex_name="dotu",
    idle_without=(),
)
_LEVEL_1 = (
    Kernel("copy", "n x incx y incy", (_X, Operand("y", "w", (n,))), growth="n"),
    Kernel("swap", "n x incx y incy", (Operand("x", "rw", (n,)), _Y), growth="n"),
    Kernel("scal", "n alpha x incx", (Operand("x", "rw", (n,)),), n, "n"),
    Kernel("axpy", "n alpha x incx y incy", (_X, _Y), 2 * n, "n"),
    _dot,
    replace(_dot, name="dotc", real_name="dot", complex_name=""),
)

# BLAS 2

_ger = Kernel(
    "ger",
    "m n alpha x incx y incy A ldA",
    (Operand("x", "r", (m,)), _READ_Y, GENERAL),
    2 * m * n,
    "mn",
    complex_name="geru",
)
_trmv = Kernel("trmv", "uplo trans diag n A ldA x incx", (triangle("A", "r"), Operand("x", "rw", (n,))), n * n, "nn")
_LEVEL_2 = (
    Kernel(
        "gemv",
        "trans m n alpha A ldA x incx beta y incy",
        (
            Operand("A", "r", (m, n)),
            Operand("x", "r", When("trans", "N", (n,), (m,))),
            Operand("y", "rw", When("trans", "N", (m,), (n,))),
        ),
        2 * m * n,
        "mn",
    ),
    _ger,
    replace(_ger, name="gerc", real_name="ger", complex_name=""),
    Kernel(
        "symv",
        "uplo n alpha A ldA x incx beta y incy",
        (triangle("A", "r"), _X, _Y),
        2 * n * n,
        "nn",
        complex_name="hemv",
    ),
    Kernel(
        "syr",
        "uplo n alpha x incx A ldA",
        (_X, Operand("A", "rw", (n, n), "uplo")),
        n * (n + 1),
        "nn",
        complex_name="her",
        real_scalars=("alpha",),
    ),
    Kernel(
        "syr2",
        "uplo n alpha x incx y incy A ldA",
        (_X, _READ_Y, Operand("A", "rw", (n, n), "uplo")),
        2 * n * (n + 1),
        "nn",
        complex_name="her2",
    ),
    _trmv,
    replace(_trmv, name="trsv", divides_by="A"),
)

# BLAS 3

_trmm = Kernel(
    "trmm",
    "side uplo transA diag m n alpha A ldA B ldB",
    (triangle("A", "r", SIDE), Operand("B", "rw", (m, n))),
    _SIDE_FLOPS,
    _SIDE_GROWTH,
)
_LEVEL_3 = (
    Kernel(
        "gemm",
        "transA transB m n k alpha A ldA B ldB beta C ldC",
        (
            Operand("A", "r", transposable("transA", m, k)),
            Operand("B", "r", transposable("transB", k, n)),
            Operand("C", "rw", (m, n)),
        ),
        2 * m * n * k,
        "mnk",
    ),
    Kernel(
        "symm",
        "side uplo m n alpha A ldA B ldB beta C ldC",
        (triangle("A", "r", SIDE), Operand("B", "r", (m, n)), Operand("C", "rw", (m, n))),
        When("side", "L", 2 * m * m * n, 2 * m * n * n),
        _SIDE_GROWTH,
        complex_name="hemm",
    ),
    Kernel(
        "syrk",
        "uplo trans n k alpha A ldA beta C ldC",
        (Operand("A", "r", transposable("trans", n, k)), Operand("C", "rw", (n, n), "uplo")),
        n * (n + 1) * k,
        "nnk",
        complex_name="herk",
        real_scalars=("alpha", "beta"),
        hermitian=True,
    ),
    Kernel(
        "syr2k",
        "uplo trans n k alpha A ldA B ldB beta C ldC",
        (
            Operand("A", "r", transposable("trans", n, k)),
            Operand("B", "r", transposable("trans", n, k)),
            Operand("C", "rw", (n, n), "uplo"),
        ),
        2 * n * (n + 1) * k,
        "nnk",
        complex_name="her2k",
        real_scalars=("beta",),
        hermitian=True,
    ),
    _trmm,
    replace(_trmm, name="trsm", divides_by="A"),
)

BLAS = (*_LEVEL_1, *_LEVEL_2, *(replace(kernel, efficient=True) for kernel in _LEVEL_3))
