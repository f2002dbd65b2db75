"""Householder reflectors, with LAPACK's signs. Reflectors in rows are those in the columns of the adjoint."""

from dlalang.codegen import low
from dlalang.codegen.lanes.arguments import Arguments, Body
from dlalang.codegen.lanes.matrices import Matrix
from dlalang.codegen.lanes.numbers import Number
from dlalang.codegen.lanes.triangles import multiply


def _generate(head: Matrix, tail: Matrix) -> Number:
    """Gives tau, which is 0 if there is nothing to reflect."""
    lanes, alpha = head.lanes, head[0, 0]
    zero, one = lanes.number(0), lanes.number(1)
    rest = lanes.variable(alpha.imaginary.magnitude(), is_real=True)
    for place in tail.places():
        rest.set(rest.get() + tail[place].magnitude())

    def unless_idle(usual: Number, idle: Number) -> Number:
        return rest.get().if_equal(zero, idle, usual)

    square = unless_idle(alpha.square() + tail.adjoint().dot(0, tail, 0, tail.rows).real, one)
    lanes.require_moderate(square)
    length = square.root()
    sign = alpha.if_equal(zero, lanes.number(low.binary("/", 1, alpha.re)), alpha.real)  # That of a zero counts too.
    beta = sign.if_less(zero, length, -length)
    factor = unless_idle(alpha - beta, one).reciprocal()
    for place in tail.places():
        tail[place] = tail[place] * factor
    head[0, 0] = unless_idle(beta, alpha)
    return unless_idle((beta - alpha) / beta, zero)


def _reflect(tail: Matrix, tau: Number, target: Matrix) -> None:
    """By I - tau v v', where v is 1 and then the tail."""
    rest = target.block(1, 0)
    for j in tail.lanes.range(target.columns):
        share = -tau * (target[0, j] + tail.adjoint().dot(0, rest, j, tail.rows))
        target[0, j] = target[0, j] + share
        for i in tail.lanes.range(tail.rows):
            rest[i, j] = rest[i, j].plus_product(tail[i, 0], share)


def _larfg(a: Arguments) -> None:
    head, tail, tau = a.operands
    tau[0, 0] = _generate(head, tail)


def _factorise(matrix: Matrix, taus: Matrix) -> None:
    for k in matrix.lanes.range(taus.rows):
        tail = matrix.block(k + 1, k, columns=1)
        taus[k, 0] = tau = _generate(matrix.block(k, k), tail)
        _reflect(tail, tau.conjugate(), matrix.block(k, k + 1))


def _form(matrix: Matrix, taus: Matrix) -> None:
    lanes = matrix.lanes
    zero, one = lanes.number(0), lanes.number(1)
    for j in lanes.range(matrix.columns, taus.rows):
        for i in lanes.range(matrix.rows):
            matrix[i, j] = zero
        matrix[j, j] = one
    for k in lanes.backward(taus.rows):
        tail, tau = matrix.block(k + 1, k, columns=1), taus[k, 0]
        _reflect(tail, tau, matrix.block(k, k + 1))
        for place in tail.places():
            tail[place] = -tau * tail[place]
        matrix[k, k] = one - tau
        for i in lanes.range(k):
            matrix[i, k] = zero


def _apply(a: Arguments, vectors: Matrix, taus: Matrix, is_adjoint: bool) -> None:
    target = a.operands[-1]
    if a.flags["side"] == "R":
        target, is_adjoint = target.adjoint(), not is_adjoint
    for k in (a.lanes.range if is_adjoint else a.lanes.backward)(taus.rows):
        tau = taus[k, 0].conjugate() if is_adjoint else taus[k, 0]
        _reflect(vectors.block(k + 1, k, columns=1), tau, target.block(k, 0))


def _by_columns(a: Arguments) -> Matrix:
    return a.operands[0] if a.flags["storev"] == "C" else a.operands[0].adjoint()


def _accumulate(vectors: Matrix, taus: Matrix, triangle: Matrix) -> None:
    lanes = vectors.lanes
    for j in lanes.range(taus.rows):
        for i in lanes.range(j):
            product = vectors.adjoint()[i, j] + vectors.adjoint().dot(i, vectors, j, vectors.rows, j + 1)
            triangle[i, j] = -taus[j, 0] * product
        for i in lanes.range(j):
            triangle[i, j] = triangle.dot(i, triangle, j, j, i)
        triangle[j, j] = taus[j, 0]


def _geqrt3(a: Arguments) -> None:
    matrix, triangle = a.operands
    _factorise(matrix, triangle.diagonal())
    _accumulate(matrix, triangle.diagonal(), triangle)


def _larfb(a: Arguments) -> None:
    """T may be any triangle, so the reflectors are not applied one by one."""
    lanes, vectors, (triangle, target) = a.lanes, _by_columns(a), a.operands[1:]
    is_adjoint, shares = a.trans != "N", a.workspace(vectors.columns)
    if a.flags["side"] == "R":
        target, is_adjoint = target.adjoint(), not is_adjoint
    for j in lanes.range(target.columns):
        for k in lanes.range(shares.rows):
            shares[k, 0] = -target[k, j] - vectors.adjoint().dot(k, target, j, target.rows, k + 1)
        if is_adjoint:
            multiply(triangle.adjoint(), shares)
        else:
            multiply(triangle.reversed(), shares.upside_down())
        for k in lanes.range(shares.rows):
            target[k, j] = target[k, j] + shares[k, 0]
            for i in lanes.range(target.rows, k + 1):
                target[i, j] = target[i, j].plus_product(vectors[i, k], shares[k, 0])


BODIES: dict[str, Body] = {
    "larfg": _larfg,
    "larft": lambda a: _accumulate(_by_columns(a), *a.operands[1:]),
    "geqrt3": _geqrt3,
    "larfb": _larfb,
    **dict.fromkeys(("geqr2", "geqrf"), lambda a: _factorise(*a.operands)),
    **dict.fromkeys(("gelq2", "gelqf"), lambda a: _factorise(a.operands[0].adjoint(), a.operands[1])),
    **dict.fromkeys(("org2r", "orgqr"), lambda a: _form(*a.operands)),
    **dict.fromkeys(("orgl2", "orglq"), lambda a: _form(a.operands[0].adjoint(), a.operands[1])),
    "ormqr": lambda a: _apply(a, a.operands[0], a.operands[1], a.trans != "N"),
    "ormlq": lambda a: _apply(a, a.operands[0].adjoint(), a.operands[1], a.trans == "N"),
}
