"""A triangular solve that divides. Fast ones multiply by reciprocals, which overflow for a tiny diagonal."""

from collections.abc import Mapping

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import CHAR, INDEX, Type, Value


def letter(flag: str) -> Value:
    return low.Const(CHAR, ord(flag))


def solve_by_division(given: Mapping[str, Value], module: ModuleBuilder) -> Value:
    """A call that does the work of trsm or trsv, from the arguments of either. The diagonal is not a unit one."""
    data = given["A"].type.pointee
    name = f"dla_substitute_{data.kind}{data.bits}"
    function = module.known(name) or module.add(_substitution(name, data))
    if "x" in given:
        right = (given["n"], 1, 1, given["A"], given["ldA"], given["x"], given["incx"], 0)
        return function(letter("L"), given["uplo"], given["trans"], *right)
    words = ("side", "uplo", "transA", "m", "n", "alpha", "A", "ldA", "B")
    return function(*(given[word] for word in words), 1, given["ldB"])


def _substitution(name: str, data: Type) -> low.Function:
    f = FunctionBuilder(name)
    side, uplo, trans = (f.parameter(flag, CHAR) for flag in ("side", "uplo", "trans"))
    m, n, alpha = f.parameter("m"), f.parameter("n"), f.parameter("alpha", data)
    a, lda = f.parameter("A", data.pointer(readonly=True)), f.parameter("ldA")
    b, incb, ldb = f.parameter("B", data.pointer()), f.parameter("incB", INDEX), f.parameter("ldB")
    left, lower = f.let("left", side.eq(letter("L"))), f.let("lower", uplo.eq(letter("L")))
    order, stride = f.let("order", low.select(left, m, n)), f.let("stride", low.select(left, incb, ldb))
    straight = f.let("straight", low.select(left, trans.eq(letter("N")), trans.ne(letter("N"))))
    forward = f.let("forward", straight.eq(lower))

    def entry(name: str, offset: Value) -> Value:
        stored = f.let(name, a[offset])
        if data.kind == "complex":
            return low.select(trans.eq(letter("C")), low.unary("conj", stored), stored)
        return stored

    with f.loop("system", low.select(left, n, m)) as system, f.loop("done", order) as done:
        x = f.let("x", b + system * low.select(left, ldb, incb))
        i = f.let("i", low.select(forward, done, order - 1 - done))
        rest = f.variable("rest", alpha * x[i * stride])
        with f.loop("k", low.select(forward, i, order), start=low.select(forward, 0, i + 1)) as k:
            f.assign(rest, rest - entry("entry", low.select(straight, i + k * lda, k + i * lda)) * x[k * stride])
        f.store(x, i * stride, rest / entry("divisor", i + i * lda))
    return f.finish("trsm for a diagonal whose reciprocals may overflow.", inline=False)
