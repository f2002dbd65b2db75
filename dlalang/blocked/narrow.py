"""Replaces a call on matrices by BLAS 1 or 2 where an extent is known to be 1.

A call stays as it is if the narrower routine would need the conjugate of a vector, which BLAS does not offer.
"""

from collections.abc import Callable

from dlalang.dtypes import DType
from dlalang.kernels.expr import ONE
from dlalang.program.calls import make_call
from dlalang.program.ir import Call
from dlalang.program.views import View

_TRANSPOSED = {"N": "T", "T": "N"}


def narrow(call: Call, dtype: DType) -> Call:
    rule = _RULES.get(call.kernel.name)
    return (rule(call, dtype) if rule and ONE in call.sizes else None) or call


def _vector(view: View) -> View:
    return view.along(0 if view.extent[1] == ONE else 1)


def _gemm(call: Call, dtype: DType) -> Call | None:
    (left, right), (m, n, k), (alpha, beta), (a, b, c) = call.flags, call.sizes, call.scalars, call.operands
    if m == n == ONE and (left, right) != ("C", "C"):
        x, y = (b, a) if right == "C" else (a, b)
        return make_call("dotc" if "C" in call.flags else "dot", "", call.scalars, _vector(x), _vector(y), c.along())
    if beta != 1:  # gemv does not scale its output when the sum is empty.
        return None
    if k == ONE and left != "C":
        return make_call("gerc" if right == "C" else "ger", "", [alpha], _vector(a), _vector(b), c)
    if n == ONE and right != "C":
        return make_call("gemv", left, call.scalars, a, _vector(b), _vector(c))
    if m == ONE and "C" not in call.flags:
        return make_call("gemv", _TRANSPOSED[right], call.scalars, b, _vector(a), _vector(c))
    return None


def _rank_update(call: Call, dtype: DType) -> Call | None:
    (uplo, trans), (alpha, beta), (*read, c) = call.flags, call.scalars, call.operands
    if call.sizes[1] != ONE or beta != 1 or trans == "C":
        return None
    return make_call(call.kernel.name.removesuffix("k"), uplo, [alpha], *map(_vector, read), c)


def _triangular(call: Call, dtype: DType) -> Call | None:
    (side, uplo, trans, diag), (a, b) = call.flags, call.operands
    if call.scalars[0] != 1 or call.sizes[side == "L"] != ONE or (side, trans) == ("R", "C"):
        return None
    flags = uplo + (trans if side == "L" else _TRANSPOSED[trans]) + diag
    return make_call(call.kernel.name[:3] + "v", flags, [], a, _vector(b))


def _symm(call: Call, dtype: DType) -> Call | None:
    (side, uplo), (a, b, c) = call.flags, call.operands
    if call.sizes[side == "L"] != ONE or (side == "R" and dtype.is_complex):
        return None
    return make_call("symv", uplo, call.scalars, a, _vector(b), _vector(c))


def _add(call: Call, dtype: DType) -> Call | None:
    if call.scalars[1] != 1 or call.flags == ("C",):
        return None
    return make_call("axpy", "", call.scalars[:1], *map(_vector, call.operands))


def _scale(call: Call, dtype: DType) -> Call | None:
    return None if call.scalars[0] == 0 else make_call("scal", "", call.scalars, _vector(call.operands[0]))


def _copy(call: Call, dtype: DType) -> Call | None:
    return make_call("copy", "", [], *map(_vector, call.operands))


_RULES: dict[str, Callable[[Call, DType], Call | None]] = {
    "gemm": _gemm,
    "syrk": _rank_update,
    "syr2k": _rank_update,
    "trmm": _triangular,
    "trsm": _triangular,
    "symm": _symm,
    "inline_add": _add,
    "inline_scale": _scale,
    "lacpy": _copy,
}
