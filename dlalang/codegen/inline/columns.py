"""BLAS 1 and 2 as vector loops down the columns. In an unblocked algorithm a library's call costs more than they do."""

from dlalang.codegen import low
from dlalang.codegen.inline.context import Context

_TOGETHER = 4
"""Columns that gemv adds in one pass."""


def _scal(c: Context) -> None:
    c.add_multiple(c.given["n"], c.given["alpha"], None, c.given["x"])


def _axpy(c: Context) -> None:
    c.accumulate(c.given["n"], [(c.given["alpha"], c.given["x"])], c.given["y"])


def _gemv(c: Context) -> None:
    m, n, alpha, a, lda, x, incx, _, y, _ = c.given.values()
    whole = c.f.let("columns", n - n % _TOGETHER)
    with c.f.loop("j", whole, step=_TOGETHER) as j:
        c.accumulate(m, [(alpha * x[(j + s) * incx], a + (j + s) * lda) for s in range(_TOGETHER)], y)
    with c.f.loop("j", n, start=whole) as j:
        c.accumulate(m, [(alpha * x[j * incx], a + j * lda)], y)


def _ger(c: Context) -> None:
    m, n, alpha, x, _, y, incy, a, lda = c.given.values()
    with c.f.loop("j", n) as j:
        element = low.unary("conj", y[j * incy]) if c.call.kernel.name.endswith("gerc") else y[j * incy]
        c.add_multiple(m, alpha * element, x, a + j * lda)


def _syr(c: Context) -> None:
    n, alpha, x, _, a, lda = c.given.values()
    with c.f.loop("j", n) as j:
        first, count = (j, n - j) if c.flags["uplo"] == "L" else (low.value(0), j + 1)
        c.add_multiple(count, alpha * low.unary("conj", x[j]), x + first, a + (first + j * lda))
        if c.dtype.is_complex and not c.call.keeps_imaginary:
            c.f.store(a, j + j * lda, low.unary("real", a[j + j * lda]))


def _trmv(c: Context) -> None:
    n, a, lda, x, _ = c.given.values()
    lower = c.flags["uplo"] == "L"
    with c.f.loop("step", n) as step:
        j = c.f.let("j", n - 1 - step if lower else step)
        first = j + 1 if lower else low.value(0)
        c.accumulate(step, [(x[j], a + (first + j * lda))], x + first)
        if c.flags["diag"] == "N":
            c.f.store(x, j, x[j] * a[j + j * lda])


BODIES = {"scal": _scal, "axpy": _axpy, "gemv": _gemv, "ger": _ger, "gerc": _ger, "syr": _syr, "trmv": _trmv}
