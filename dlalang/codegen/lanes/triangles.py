"""Products, solves and inverses with triangles, and Cholesky. Each is written for a lower triangle on the left."""

from collections.abc import Callable

from dlalang.codegen import low
from dlalang.codegen.inline.extras import ROUNDING, probe
from dlalang.codegen.lanes.arguments import Arguments, Body
from dlalang.codegen.lanes.matrices import Matrix
from dlalang.codegen.numbers import cancelled


def multiply(lower: Matrix, target: Matrix, is_unit: bool = False) -> None:
    for i in lower.lanes.backward(target.rows):
        for j in lower.lanes.range(target.columns):
            own = target[i, j] if is_unit else lower[i, i] * target[i, j]
            target[i, j] = own + lower.dot(i, target, j, i)


def solve(lower: Matrix, target: Matrix, is_unit: bool = False) -> None:
    for i in lower.lanes.range(target.rows):
        factor = lower.lanes.number(1) if is_unit else lower[i, i].reciprocal()
        for j in lower.lanes.range(target.columns):
            target[i, j] = (target[i, j] - lower.dot(i, target, j, i)) * factor


def solve_upper(upper: Matrix, target: Matrix, is_unit: bool = False) -> None:
    solve(upper.reversed(), target.upside_down(), is_unit)


def invert(lower: Matrix, is_unit: bool = False) -> None:
    lanes = lower.lanes
    for i in lanes.range(lower.rows):
        factor = lanes.number(1) if is_unit else lower[i, i].reciprocal()
        for j in lanes.range(i):
            beside = lower[i, j] + lower.dot(i, lower, j, i, j + 1) if is_unit else lower.dot(i, lower, j, i, j)
            lower[i, j] = -factor * beside
        if not is_unit:
            lower[i, i] = factor


def _applying(action: Callable[[Matrix, Matrix, bool], None]) -> Body:
    def body(a: Arguments) -> None:
        triangle, target = a.operands[0].op(a.trans), a.operands[1]
        is_lower = (a.flags["uplo"] == "L") == (a.trans == "N")
        if a.flags.get("side") == "R":
            triangle, target, is_lower = triangle.transposed(), target.transposed(), not is_lower
        if not is_lower:
            triangle, target = triangle.reversed(), target.upside_down()
        action(triangle, target, a.flags["diag"] == "U")
        for place in target.places() if a.alpha.constant != 1 else ():
            target[place] = a.alpha * target[place]

    return body


def _cholesky(a: Arguments) -> None:
    lanes, lower = a.lanes, a.as_lower(a.operands[0])
    for j in lanes.range(lower.rows):
        pivot = (lower[j, j] - lower.dot(j, lower.adjoint(), j, j)).real
        lanes.require_moderate(pivot)
        lanes.require_less(lower[j, j].real * lanes.number(cancelled(lanes.vector)), pivot)
        root = pivot.root()
        lower[j, j], factor = root, lanes.number(low.binary("/", 1, root.re))
        for i in lanes.range(lower.rows, j + 1):
            lower[i, j] = (lower[i, j] - lower.dot(i, lower.adjoint(), j, j)) * factor


def _square(a: Arguments) -> None:
    """L' L."""
    lower = a.as_lower(a.operands[0])
    for j in a.lanes.range(lower.rows):
        lower[j, j] = lower.adjoint().dot(j, lower, j, lower.rows, j).real
        for i in a.lanes.range(lower.rows, j + 1):
            lower[i, j] = lower.adjoint().dot(i, lower, j, lower.rows, i)


def _inverse_of_square(a: Arguments) -> None:
    invert(a.as_lower(a.operands[0]))
    _square(a)


def _solve_twice(a: Arguments) -> None:
    lower, target = a.as_lower(a.operands[0]), a.operands[1]
    solve(lower, target)
    solve_upper(lower.adjoint(), target)


def _full_rank(a: Arguments) -> None:
    """As the ordinary code does, which decides the close cases."""
    lanes, lower = a.lanes, a.as_lower(a.operands[0])
    x, diagonal = a.workspace(lower.rows), a.workspace(lower.rows)
    for i in lanes.range(lower.rows):
        diagonal[i, 0] = root = lower.dot(i, lower.adjoint(), i, i + 1).root()
        x[i, 0] = root * lanes.number(probe(i, lanes.vector.real))
    solve(lower, x)
    once = x.adjoint().dot(0, x, 0, x.rows).real
    solve_upper(lower.adjoint(), x)
    for place in x.places():
        x[place] = diagonal[place].real * x[place]
    lanes.require_less(lanes.number(ROUNDING * float(lanes.limits.eps)) * x.adjoint().dot(0, x, 0, x.rows).real, once)


BODIES: dict[str, Body] = {
    **dict.fromkeys(("trmv", "trmm"), _applying(multiply)),
    **dict.fromkeys(("trsv", "trsm"), _applying(solve)),
    **dict.fromkeys(("trti2", "trtri"), lambda a: invert(a.as_lower(a.operands[0]), a.flags["diag"] == "U")),
    **dict.fromkeys(("potf2", "potrf"), _cholesky),
    **dict.fromkeys(("lauu2", "lauum"), _square),
    "potri": _inverse_of_square,
    "potrs": _solve_twice,
    "full_rank": _full_rank,
}
