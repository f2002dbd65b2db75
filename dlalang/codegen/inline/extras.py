"""Kernels that a source can call although libraries lack them, or have only slow ones."""

from dlalang.codegen import low
from dlalang.codegen.inline.context import Context
from dlalang.codegen.inline.loops import by_beta
from dlalang.codegen.library_calls import check_divisors, check_pivots, flag_constant, library_function
from dlalang.codegen.low import INDEX, Value
from dlalang.codegen.support import allocate, fail
from dlalang.kernels.spec import Cause
from dlalang.kernels.table import KERNELS

_WHOLE = 48
"""Up to this order, gemmt computes both triangles."""
_DEPTH = 256
"""Terms of its sums that gemmt takes at a time, so that the factors of its small products stay in the cache."""
_TOGETHER = 4
"""Columns whose rows are swapped at a time, while the next ones are fetched."""
ROUNDING = 32
"""Roundoffs. With a unit diagonal, a matrix that has a smaller eigenvalue may as well be singular."""


def _gemmt(c: Context) -> None:
    """Halves the triangle until it is small. All else is gemm."""
    f, flags = c.f, c.flags
    n, k, alpha, a, lda, b, ldb, beta, out, ldc = c.given.values()
    gemm, is_lower = library_function(KERNELS["gemm"], (), c.dtype, c.module), flags["uplo"] == "L"
    transpositions = [flag_constant(name, flags[name]) for name in ("transA", "transB")]

    def factors(row: Value | int, column: Value | int) -> list[Value]:
        left = a + (row if flags["transA"] == "N" else row * lda)
        return [k, alpha, left, lda, b + (column * ldb if flags["transB"] == "N" else column), ldb]

    with f.when((k > _DEPTH) & (n > _WHOLE)):
        with f.loop("done", k, step=_DEPTH) as done:
            left, right = (
                a + (done * lda if flags["transA"] == "N" else done),
                b + (done if flags["transB"] == "N" else done * ldb),
            )
            kept = low.select(done > 0, 1, beta)
            f.do(f.signature(n, low.minimum(k - done, _DEPTH), alpha, left, lda, right, ldb, kept, out, ldc))
        f.leave()
    with f.when(n > _WHOLE):
        first = f.let("first", (n + 15) // 16 * 8)
        f.do(f.signature(first, *factors(0, 0), beta, out, ldc))
        if is_lower:
            f.do(gemm(*transpositions, n - first, first, *factors(first, 0), beta, out + first, ldc))
        else:
            f.do(gemm(*transpositions, first, n - first, *factors(0, first), beta, out + first * ldc, ldc))
        f.do(f.signature(n - first, *factors(first, first), beta, out + (first + first * ldc), ldc))
        f.leave()
    square = f.array("square", low.data_type(c.dtype), _WHOLE * _WHOLE)
    f.do(gemm(*transpositions, n, n, *factors(0, 0), 0, square, _WHOLE))

    def sweep(keep: bool) -> None:
        with f.loop("j", n) as j, f.loop("i", n, start=j) if is_lower else f.loop("i", j + 1) as i:
            term = square[i + j * _WHOLE]
            f.store(out, i + j * ldc, term + beta * out[i + j * ldc] if keep else term)

    by_beta(f, beta, sweep)


def _lapiv(c: Context) -> None:
    f = c.f
    m, n, k, a, lda, pivots = (c.given[name] for name in ("m", "n", "k", "A", "ldA", "ipiv"))
    is_left = c.flags.get("side", "L") == "L"
    is_forward = is_left == (c.flags.get("trans", "N") == "N")
    check_pivots(f, c.module, c.given, k, m if is_left else n)

    def swap(one: Value, other: Value) -> None:
        kept = f.let("kept", a[one])
        f.store(a, one, a[other])
        f.store(a, other, kept)

    def pair(step: Value) -> tuple[Value, Value]:
        one = f.let("one", step if is_forward else k - 1 - step)
        return one, f.let("other", pivots[one].cast(INDEX) - 1)

    if is_left:
        whole = f.let("whole", n - n % _TOGETHER)
        with f.loop("j", whole, step=_TOGETHER) as j, f.loop("step", k) as step:
            one, other = pair(step)
            for column in range(_TOGETHER):
                f.emit(low.Hint("prefetch_far", a + (other + (j + (column + _TOGETHER)) * lda)))
                swap(one + (j + column) * lda, other + (j + column) * lda)
        with f.loop("j", n, start=whole) as j, f.loop("step", k) as step:
            swap(*(row + j * lda for row in pair(step)))
    else:
        with f.loop("step", k) as step:
            columns = pair(step)
            with f.loop("i", m) as i:
                swap(*(i + column * lda for column in columns))
    f.leave(0)


def probe(i: Value, real: low.Type) -> Value:
    """An element of a vector that no null vector is orthogonal to, but by rare chance."""
    return low.unary("sqrt", ((i % 97 + 5) * (i + 11) * 7919 % 10007 + 1).cast(real)) - 50.3


def _full_rank(c: Context) -> None:
    """A step of inverse iteration finds a tiny eigenvalue of L L', scaled to a unit diagonal."""
    f, data = c.f, low.data_type(c.dtype)
    n, a, lda, fault = c.given.values()
    is_lower, x = c.flags["uplo"] == "L", allocate(f, "x", data, 2 * n)
    f.leave_if(x.eq(0), fail(c.module, fault, Cause.NO_MEMORY))
    diagonal = f.let("diagonal", c.reals(x + n))
    trsv = library_function(KERNELS["trsv"], (), c.dtype, c.module)

    def square(number: Value) -> Value:
        element = f.let("element", number)
        return low.unary("real", element * low.unary("conj", element))

    def solve(is_transposed: bool) -> None:
        flags = {"uplo": c.flags["uplo"], "trans": "C" if is_transposed else "N", "diag": "N"}
        f.do(trsv(*(flag_constant(name, flag) for name, flag in flags.items()), n, a, lda, x, 1, fault))

    with f.loop("i", n) as i:
        f.store(diagonal, i, 0)
    with f.loop("j", n) as j, f.loop("i", n, start=j) if is_lower else f.loop("i", j + 1) as i:
        at = i if is_lower else j
        f.store(diagonal, at, diagonal[at] + square(a[i + j * lda]))
    with f.loop("i", n) as i:
        f.store(diagonal, i, low.unary("sqrt", diagonal[i]))
        f.store(x, i, diagonal[i] * probe(i, data.real))
    once, twice = f.variable("once", 0, data.real), f.variable("twice", 0, data.real)
    solve(not is_lower)
    with f.loop("i", n) as i:
        f.assign(once, once + square(x[i]))
    solve(is_lower)
    with f.loop("i", n) as i:
        f.assign(twice, twice + square(diagonal[i] * x[i]))
    f.do(low.FREE(x))
    f.leave_if((ROUNDING * c.dtype.eps * twice < once) | n.eq(0), 0)
    f.leave(fail(c.module, fault, Cause.DEPENDENT, a + (n - 1) * (lda + 1)))


def _regular(c: Context) -> None:
    check_divisors(c.f, c.module, c.given, "A", c.given["n"], solves=False)
    c.f.leave(0)


BODIES = {"regular": _regular, "gemmt": _gemmt, "lapiv": _lapiv, "laswp": _lapiv, "full_rank": _full_rank}
