"""Products of full matrices, as dot products."""

from dlalang.codegen.lanes.arguments import Arguments, Body
from dlalang.codegen.lanes.matrices import Matrix
from dlalang.codegen.lanes.numbers import Number
from dlalang.codegen.low import Value


def _product(a: Arguments, left: Matrix, right: Matrix) -> None:
    target = a.operands[-1]
    for i, j in target.places(a.flags.get("uplo", "A")):
        a.add(target, (i, j), a.alpha * left.dot(i, right, j, left.columns))


def _rank_update(a: Arguments) -> None:
    """With one factor alpha A A', and with two alpha A B' and its adjoint."""
    *factors, target = a.operands
    left, right = (factor.op("N" if a.trans == "N" else "C") for factor in (factors[0], factors[-1]))

    def term(i: Value, j: Value) -> Number:
        one = a.alpha * left.dot(i, right.adjoint(), j, left.columns)
        if len(factors) == 1:
            return one
        return one.plus_product(a.alpha.conjugate(), right.dot(i, left.adjoint(), j, left.columns))

    for i, j in target.places(a.flags["uplo"], is_strict=a.lanes.is_complex):
        a.add(target, (i, j), term(i, j))
    for i in a.lanes.range(target.rows if a.lanes.is_complex else 0):
        if not a.keeps_imaginary:
            target[i, i] = target[i, i].real
        a.add(target, (i, i), term(i, i).real)


def _symmetric(a: Arguments) -> None:
    stored, (other, target) = a.as_lower(a.operands[0]), a.operands[1:]
    if a.flags.get("side") == "R":
        stored, other, target = stored.conjugated(), other.transposed(), target.transposed()
    for i, j in target.places():
        beside = stored.dot(i, other, j, i) + stored.adjoint().dot(i, other, j, other.rows, i + 1)
        a.add(target, (i, j), a.alpha * beside.plus_product(stored[i, i].real, other[i, j]))


def _general(a: Arguments) -> None:
    _product(a, a.operands[0].op(a.trans), a.operands[1].op(a.flags.get("transB", "N")))


BODIES: dict[str, Body] = {
    "dot": lambda a: _product(a, a.operands[0].transposed(), a.operands[1]),
    "dotc": lambda a: _product(a, a.operands[0].adjoint(), a.operands[1]),
    "ger": lambda a: _product(a, a.operands[0], a.operands[1].transposed()),
    "gerc": lambda a: _product(a, a.operands[0], a.operands[1].adjoint()),
    **dict.fromkeys(("gemv", "gemm", "gemmt"), _general),
    **dict.fromkeys(("syr", "syr2", "syrk", "syr2k"), _rank_update),
    **dict.fromkeys(("symv", "symm"), _symmetric),
}
