"""The kernels that BLAS lacks, as plain loops. There is one function for each combination of flags."""

from collections.abc import Callable

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.library_calls import value_parameters
from dlalang.codegen.low import Value
from dlalang.dtypes import DType
from dlalang.program.ir import Call

_Given = dict[str, Value]
_STRIP = 8
"""Columns transposed together, so that each cache line that is read is used whole."""


def inline_function(call: Call, dtype: DType, module: ModuleBuilder) -> low.Signature:
    name = "_".join(["dla", dtype.letter + call.kernel.name.removeprefix("inline_"), *call.flags])
    if known := module.known(name):
        return known
    f = FunctionBuilder(name)
    given: _Given = {word: f.parameter(word, kind) for word, kind in value_parameters(call.kernel, dtype).items()}
    _BODIES[call.kernel.name](f, given, "".join(call.flags))
    return module.add(f.finish()._replace(has_plain_loops="m" in given))


def _add(f: FunctionBuilder, given: _Given, trans: str) -> None:
    m, n, alpha, a, lda, beta, b, ldb = given.values()

    def update(i: Value, j: Value, keep: bool) -> None:
        element = a[i + j * lda] if trans == "N" else low.unary("conj", a[j + i * lda])
        f.store(b, i + j * ldb, alpha * element + beta * b[i + j * ldb] if keep else alpha * element)

    def sweep(keep: bool) -> None:
        if trans == "N":
            with f.loop("j", n) as j, f.loop("i", m) as i:
                update(i, j, keep)
            return
        with f.loop("strip", n, step=_STRIP) as strip:
            end = f.let("end", low.minimum(strip + _STRIP, n))
            with f.loop("i", m) as i, f.loop("j", end, start=strip) as j:
                update(i, j, keep)

    _by_beta(f, beta, sweep)


def _scale(f: FunctionBuilder, given: _Given, part: str) -> None:
    m, n, beta, a, lda = given.values()

    def sweep(keep: bool) -> None:
        with f.loop("j", n) as j, f.loop("i", j + 1 if part == "U" else m, j if part == "L" else 0) as i:
            f.store(a, i + j * lda, beta * a[i + j * lda] if keep else 0)

    f.leave_if(beta.eq(1))
    _by_beta(f, beta, sweep)


def _copy(f: FunctionBuilder, given: _Given, flags: str) -> None:
    m, n, a, inca, lda, beta, b, incb, ldb = given.values()

    def sweep(keep: bool) -> None:
        with f.loop("j", n) as j, f.loop("i", m) as i:
            element, at = a[i * inca + j * lda], i * incb + j * ldb
            f.store(b, at, element + beta * b[at] if keep else element)

    _by_beta(f, beta, sweep)


def _by_beta(f: FunctionBuilder, beta: Value, sweep: Callable[[bool], None]) -> None:
    """With beta = 0 the output is not read, so that NaN in it does no harm."""
    with f.when(beta.eq(0)):
        sweep(False)
    with f.otherwise():
        sweep(True)


def _conjugate(f: FunctionBuilder, given: _Given, flags: str) -> None:
    m, n, a, lda = given.values()
    with f.loop("j", n) as j, f.loop("i", m) as i:
        f.store(a, i + j * lda, low.unary("conj", a[i + j * lda]))


def _set(f: FunctionBuilder, given: _Given, flags: str) -> None:
    f.store(given["r"], 0, given["alpha"])


def _shift(f: FunctionBuilder, given: _Given, flags: str) -> None:
    n, k, pivots = given.values()
    with f.loop("i", n) as i:
        f.store(pivots, i, pivots[i] + k)


_BODIES: dict[str, Callable[[FunctionBuilder, _Given, str], None]] = {
    "inline_add": _add,
    "inline_scale": _scale,
    "inline_copy": _copy,
    "inline_conjugate": _conjugate,
    "inline_set": _set,
    "inline_shift": _shift,
}
