"""LU and what uses its pivots. Each lane has pivots of its own."""

from dlalang.codegen import low, vectors
from dlalang.codegen.lanes.arguments import Arguments, Body
from dlalang.codegen.lanes.matrices import Matrix
from dlalang.codegen.lanes.numbers import Number
from dlalang.codegen.lanes.triangles import invert, solve, solve_upper
from dlalang.codegen.low import INDEX, Value
from dlalang.codegen.numbers import cancelled

_FEW = 4
"""Rows, up to which it is faster to pass over all that a swap may take than to swap lane by lane."""


def _swap_rows(matrix: Matrix, row: Value, pivot: Number) -> None:
    """The pivot counts from 1, and is not above the row."""
    f, others = matrix.lanes.f, matrix.rows - row
    if (known := low.constant_of(others)) is not None:
        (_swap_by_selection if known <= _FEW else _swap_in_each_lane)(matrix, row, pivot)
        return
    with f.when(others <= _FEW):
        _swap_by_selection(matrix, row, pivot)
    with f.otherwise():
        _swap_in_each_lane(matrix, row, pivot)


def _swap_in_each_lane(matrix: Matrix, row: Value, pivot: Number) -> None:
    """A pivot that is out of range, which is irregular, swaps nothing."""
    lanes, f = matrix.lanes, matrix.lanes.f
    safe = lanes.number(row).if_less(pivot, pivot, lanes.number(row + 1))
    safe = safe.if_less(lanes.number(matrix.rows + 1), safe, lanes.number(row + 1))
    rows = [f.let("other", vectors.lane(safe.re, lane).cast(INDEX) - 1) for lane in range(lanes.count)]
    with f.loop("j", matrix.columns) as j:
        for lane, other in enumerate(rows):
            for here, there in zip(matrix.parts((row, j)), matrix.parts((other, j)), strict=True):
                kept = f.let("kept", here[lane])
                f.store(here, lane, there[lane])
                f.store(there, lane, kept)


def _swap_by_selection(matrix: Matrix, row: Value, pivot: Number) -> None:
    lanes = matrix.lanes
    for j in lanes.range(matrix.columns):
        leaving = matrix[row, j]
        coming, count = lanes.variable(leaving), lanes.variable(pivot - lanes.number(row + 1), is_real=True)
        for i in lanes.range(matrix.rows, row + 1):
            left, element, one = count.get(), matrix[i, j], lanes.number(1)
            matrix[i, j] = left.if_equal(one, leaving, element)
            coming.set(left.if_equal(one, element, coming.get()))
            count.set(left - one)
        matrix[row, j] = coming.get()


def _permute(matrix: Matrix, pivots: Matrix, is_forward: bool) -> None:
    lanes = matrix.lanes
    for row in (lanes.range if is_forward else lanes.backward)(pivots.rows):
        pivot = pivots[row, 0]
        lanes.require_less(lanes.number(row), pivot)
        lanes.require_less(pivot, lanes.number(matrix.rows + 1))
        _swap_rows(matrix, row, pivot)


def _factorise(a: Arguments) -> None:
    """Crout's order, in which each element is written once."""
    lanes, (matrix, pivots) = a.lanes, a.operands
    for k in lanes.range(pivots.rows):
        largest, pivot = lanes.variable(lanes.number(0), True), lanes.variable(lanes.number(k + 1), True)
        for i in lanes.range(matrix.rows, k):
            matrix[i, k] = element = matrix[i, k] - matrix.dot(i, matrix, k, k)
            size, most = element.magnitude(), largest.get()
            pivot.set(most.if_less(size, lanes.number(i + 1), pivot.get()))
            largest.set(most.if_less(size, size, most))
        pivots[k, 0] = pivot.get()
        limit = largest.get() * lanes.number(1 / cancelled(lanes.vector))
        for i in lanes.range(k):
            lanes.require_less(matrix[i, k].magnitude(), limit)
        _swap_rows(matrix, k, pivot.get())
        factor = matrix[k, k].reciprocal()
        for i in lanes.range(matrix.rows, k + 1):
            matrix[i, k] = matrix[i, k] * factor
        for j in lanes.range(matrix.columns, k + 1):
            matrix[k, j] = matrix[k, j] - matrix.dot(k, matrix, j, k)


def _lapiv(a: Arguments) -> None:
    matrix, pivots = a.operands
    is_left = a.flags.get("side", "L") == "L"
    _permute(matrix if is_left else matrix.transposed(), pivots, is_left == (a.trans == "N"))


def _solve(a: Arguments) -> None:
    factors, pivots, target = a.operands
    if a.trans == "N":
        _permute(target, pivots, True)
    solve(factors.op(a.trans), target, is_unit=a.trans == "N")
    solve_upper(factors.op(a.trans), target, is_unit=a.trans != "N")
    if a.trans != "N":
        _permute(target, pivots, False)


def _invert(a: Arguments) -> None:
    """X L = inv(U), from the last column."""
    lanes, (matrix, pivots) = a.lanes, a.operands
    column, n = a.workspace(matrix.rows), matrix.rows
    invert(matrix.transposed())
    for j in lanes.backward(n):
        for i in lanes.range(n, j + 1):
            column[i, 0], matrix[i, j] = matrix[i, j], lanes.number(0)
        for i in lanes.range(n):
            matrix[i, j] = matrix[i, j] - matrix.dot(i, column, 0, n, j + 1)
    _permute(matrix.transposed(), pivots, False)


BODIES: dict[str, Body] = {
    **dict.fromkeys(("getf2", "getrf", "getrf2"), _factorise),
    **dict.fromkeys(("laswp", "lapiv"), _lapiv),
    "getrs": _solve,
    "getri": _invert,
}
