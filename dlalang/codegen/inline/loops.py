"""The kernels that BLAS lacks, as plain loops."""

from collections.abc import Callable

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.inline.context import Context
from dlalang.codegen.low import Value
from dlalang.codegen.tiled import arithmetic

STRIP = 8
"""Columns transposed together, so that each cache line that is read is used whole."""
_WIDE_STRIP = 16


def _add_square(c: Context, source: Value, target: Value, keep: bool) -> None:
    """The adjoint of as many rows and columns as a vector has elements."""
    f, given, lanes = c.f, c.given, c.lanes
    rows = [f.let("x", vectors.load(c.reals(source + given["ldA"] * i), lanes.reals)) for i in range(lanes.elements)]
    for j, column in enumerate(arithmetic.transposed(f, rows, lanes.elements, lanes)):
        if lanes.parts == 2:
            column = vectors.shuffle(column, -column, (lane + lane % 2 * lanes.reals for lane in range(lanes.reals)))
        place, term = c.reals(target + given["ldB"] * j), arithmetic.scaled(f, column, given["alpha"])
        f.emit(vectors.store(place, arithmetic.accumulated(f, place, term, given["beta"] if keep else None)))


def _add(c: Context) -> None:
    f, given = c.f, c.given
    trans = c.flags["trans"]
    m, n, alpha, a, lda, beta, b, ldb = given.values()

    def update(i: Value, j: Value, keep: bool) -> None:
        element = a[i + j * lda] if trans == "N" else low.unary("conj", a[j + i * lda])
        f.store(b, i + j * ldb, alpha * element + beta * b[i + j * ldb] if keep else alpha * element)

    def sweep(keep: bool) -> None:
        if trans == "N":
            with f.loop("j", n) as j, f.loop("i", m) as i:
                update(i, j, keep)
            return
        count = c.lanes.elements
        rows, columns = f.let("rows", m - m % count), f.let("columns", n - n % count)
        with f.loop("strip", columns, step=_WIDE_STRIP) as strip:
            end = f.let("end", low.minimum(strip + _WIDE_STRIP, columns))
            with f.loop("i", rows, step=count) as i, f.loop("j", end, start=strip, step=count) as j:
                _add_square(c, a + (j + i * lda), b + (i + j * ldb), keep)
        with f.loop("j", n) as j, f.loop("i", m, start=low.select(j < columns, rows, 0)) as i:
            update(i, j, keep)

    by_beta(f, beta, sweep)


def _scale(c: Context) -> None:
    f, given = c.f, c.given
    part = c.flags["part"]
    m, n, beta, a, lda = given.values()

    def sweep(keep: bool) -> None:
        with f.loop("j", n) as j, f.loop("i", j + 1 if part == "U" else m, j if part == "L" else 0) as i:
            f.store(a, i + j * lda, beta * a[i + j * lda] if keep else 0)

    f.leave_if(beta.eq(1))
    by_beta(f, beta, sweep)


def _copy(c: Context) -> None:
    f, given = c.f, c.given
    m, n, a, inca, lda, beta, b, incb, ldb = given.values()

    def columns(keep: bool, is_strided: bool) -> None:
        with f.loop("j", n) as j, f.loop("i", m, stays_scalar=is_strided) as i:
            source, target = (i * inca, i * incb) if is_strided else (i, i)
            element, at = a[source + j * lda], target + j * ldb
            f.store(b, at, element + beta * b[at] if keep else element)

    def sweep(keep: bool) -> None:
        """Left to itself, LLVM sometimes takes gathers for strided elements, and these are half as fast."""
        with f.when(inca.eq(1) & incb.eq(1)):
            columns(keep, is_strided=False)
        with f.otherwise():
            columns(keep, is_strided=True)

    by_beta(f, beta, sweep)


def by_beta(f: FunctionBuilder, beta: Value, sweep: Callable[[bool], None]) -> None:
    """With beta = 0 the output is not read, so that NaN in it does no harm."""
    with f.when(beta.eq(0)):
        sweep(False)
    with f.otherwise():
        sweep(True)


def _conjugate(c: Context) -> None:
    f, given = c.f, c.given
    m, n, a, lda = given.values()
    with f.loop("j", n) as j, f.loop("i", m) as i:
        f.store(a, i + j * lda, low.unary("conj", a[i + j * lda]))


def _set(c: Context) -> None:
    f, given = c.f, c.given
    f.store(given["r"], 0, given["alpha"])


def _shift(c: Context) -> None:
    f, given = c.f, c.given
    n, k, pivots = given.values()
    with f.loop("i", n) as i:
        f.store(pivots, i, pivots[i] + k if c.call.kernel.name == "inline_shift" else pivots[i] - k)


BODIES = {
    "add": _add,
    "scale": _scale,
    "copy": _copy,
    "conjugate": _conjugate,
    "set": _set,
    "shift": _shift,
    "unshift": _shift,
}
