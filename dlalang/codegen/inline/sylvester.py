"""trsyl for small Schur forms, by their diagonal blocks.

An equation of 2 x 2 blocks has a closed solution, which is not always stable. So its residual is looked at, and the
library's routine takes the few that are in doubt.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import product

from dlalang.codegen import low, vectors
from dlalang.codegen.inline.context import Context
from dlalang.codegen.library_calls import flag_constant, is_nonzero_number, library_function
from dlalang.codegen.low import Operand, Value
from dlalang.codegen.numbers import limits_of, magnitude
from dlalang.codegen.support import fail
from dlalang.kernels.spec import Cause
from dlalang.kernels.table import KERNELS

Small = list[list[Value]]
"""The rows of a block."""
_NEAR = 64
"""Roundings, within which a sum of eigenvalues is left to the library."""
_RESIDUAL = 2
"""Roundings."""
_SIDE_BY_SIDE = 4
"""Vectors of rows whose sums run together, since each addition waits for the one before."""


class _Solver:
    def __init__(self, c: Context) -> None:
        self.c, self.f, self.limits = c, c.f, limits_of(c.lanes.real)
        self.m, self.n = c.given["m"], c.given["n"]

    def at(self, name: str, i: Operand, j: Operand) -> Value:
        return self.c.given[name] + (self.c.given[f"ld{name}"] * j + i)

    def block(self, name: str, i: Value, j: Value, rows: int, columns: int) -> Small:
        return [[self.f.let(name.lower(), self.at(name, i + r, j + s)[0]) for s in range(columns)] for r in range(rows)]

    def size(self, *values: Value) -> Value:
        return self.f.let("size", reduce(Value.__add__, (magnitude(self.f.let("value", value)) for value in values)))

    def by_library(self, i: Operand, j: Operand, rows: Operand, columns: Operand) -> Value:
        c, places = self.c, {"A": (i, i), "B": (j, j), "C": (i, j)}
        flags = (flag_constant(name, flag) for name, flag in c.flags.items())
        operands = (word for name, place in places.items() for word in (self.at(name, *place), c.given[f"ld{name}"]))
        routine = library_function(KERNELS["trsyl"], c.call.quasi, c.dtype, c.module)
        return routine(*flags, rows, columns, *operands, c.given["fault"])

    def leave_if_nearly_singular(self) -> None:
        f = self.f
        largest = f.variable("largest", float(self.limits.tiny / self.limits.eps**2), self.c.lanes.real)
        for name, order in (("A", self.m), ("B", self.n)):
            with f.loop("j", order) as j:
                size = self.size(self.at(name, j, j)[0])
                f.assign(largest, low.select(size > largest, size, largest))
        with f.loop("j", self.n) as j, f.loop("i", self.m) as i:
            size = self.size(self.at("A", i, i)[0] + self.at("B", j, j)[0])
            f.leave_if(size <= largest * (_NEAR * float(self.limits.eps)), self.by_library(0, 0, self.m, self.n))

    def diagonal_blocks(self, name: str, order: Value, backward: bool) -> Iterator[tuple[Value, int]]:
        """For a `for` statement that writes the code for a block of each width, given its first row."""
        f = self.f
        with f.loop("step", order) as step:
            i = f.let("i", order - 1 - step if backward else step)
            if name not in self.c.call.quasi:
                yield i, 1
                return
            is_second = (i > 0) & is_nonzero_number(self.at(name, i, low.maximum(i - 1, 0))[0])
            is_first = (i + 1 < order) & is_nonzero_number(self.at(name, low.minimum(i + 1, order - 1), i)[0])
            with f.when(low.negation(is_second)):
                with f.when(is_first):
                    yield i, 2
                with f.otherwise():
                    yield i, 1

    def subtract_earlier_columns(self, j: Value, width: int) -> None:
        f, count = self.f, self.c.lanes.elements
        if self.c.dtype.is_complex:
            with f.loop("k", j) as k:
                self.c.add_multiple(self.m, -self.at("B", k, j)[0], self.at("C", 0, k), self.at("C", 0, j))
            return
        for top, height in self.rows(self.m, _SIDE_BY_SIDE * count, count):
            lanes = min(height, count)
            starts = [top + down for down in range(0, height, lanes)]
            sums = [[f.variable("sum", _load(self.at("C", i, j + s), lanes)) for s in range(width)] for i in starts]
            with f.loop("k", j) as k:
                factors = [f.let("b", self.at("B", k, j + s)[0]) for s in range(width)]
                for i, totals in zip(starts, sums, strict=True):
                    x = f.let("x", _load(self.at("C", i, k), lanes))
                    for total, factor in zip(totals, factors, strict=True):
                        f.assign(total, _less_multiple(total, x, factor))
            for i, totals in zip(starts, sums, strict=True):
                for s, total in enumerate(totals):
                    f.emit(vectors.store(self.at("C", i, j + s), total))

    def subtract_above(self, i: Value, j: Value, solved: Small) -> None:
        if self.c.dtype.is_complex:
            self.c.add_multiple(i, -solved[0][0], self.at("A", 0, i), self.at("C", 0, j))
            return
        for row, lanes in self.rows(i, self.c.lanes.elements):
            columns = [self.f.let("a", _load(self.at("A", row, i + r), lanes)) for r in range(len(solved))]
            for s, factors in enumerate(zip(*solved, strict=True)):
                total = _load(self.at("C", row, j + s), lanes)
                for column, factor in zip(columns, factors, strict=True):
                    total = _less_multiple(total, column, factor)
                self.f.emit(vectors.store(self.at("C", row, j + s), total))

    def rows(self, end: Value, *counts: int) -> Iterator[tuple[Value, int]]:
        """In groups of each count as far as those fit, and then single ones."""
        done = low.value(0)
        for count in (*counts, 1):
            whole = self.f.let("whole", end - end % count)
            with self.f.loop("row", whole, start=done, step=count) as row:
                yield row, count
            done = whole

    def solve_element(self, i: Value, j: Value) -> Small:
        f, place = self.f, self.at("C", i, j)
        known = f.let("known", place[0])
        solved = f.let("solved", known * (low.Const(known.type, 1) / (self.at("A", i, i)[0] + self.at("B", j, j)[0])))
        overflows = low.negation(self.size(solved) < float(self.limits.max)) & self.size(known).eq(self.size(known))
        f.leave_if(overflows, fail(self.c.module, self.c.given["fault"], Cause.OVERFLOW, place))
        f.store(place, 0, solved)
        return [[solved]]

    def solve_block(self, i: Value, j: Value, rows: int, columns: int) -> Small:
        f, eps = self.f, float(self.limits.eps)
        a, b = self.block("A", i, i, rows, rows), self.block("B", j, j, columns, columns)
        known, places = self.block("C", i, j, rows, columns), list(product(range(rows), range(columns)))
        x = [[f.let("x", element) for element in row] for row in self.closed_solution(a, b, known)]
        ax, xb = _times(a, x), _times(x, b)
        residual = self.size(*(known[r][s] - ax[r][s] - xb[r][s] for r, s in places))
        bound = f.let("bound", self.size(*_elements(a), *_elements(b)) * self.size(*_elements(x)) * eps)
        with f.when((residual <= _RESIDUAL * bound) & (_NEAR * bound <= self.size(*_elements(known)))):
            for r, s in places:
                f.store(self.at("C", i + r, j + s), 0, x[r][s])
        with f.otherwise():
            f.leave_if(self.by_library(i, j, rows, columns).ne(0), 1)
        return self.block("C", i, j, rows, columns)

    def closed_solution(self, a: Small, b: Small, known: Small) -> Small:
        """For two 2 x 2 blocks, Cayley and Hamilton give (A^2 + tr(B) A + det(B) I) X = A C + C adj(B)."""
        if len(a) == 1:
            return _times(known, self.inverse(_shifted(b, a[0][0])))
        if len(b) == 1:
            return _times(self.inverse(_shifted(a, b[0][0])), known)
        traces = self.f.let("traces", a[0][0] + a[1][1] + b[0][0] + b[1][1])
        left = _shifted([[traces * element for element in row] for row in a], _determinant(b) - _determinant(a))
        sides = zip(_times(a, known), _times(known, _adjugate(b)), strict=True)
        right = [[self.f.let("right", p + q) for p, q in zip(*pair, strict=True)] for pair in sides]
        return _times(self.inverse(left), right)

    def inverse(self, block: Small) -> Small:
        block = [[self.f.let("m", element) for element in row] for row in block]
        factor = self.f.let("factor", low.binary("/", 1, _determinant(block)))
        return [[self.f.let("inverse", factor * element) for element in row] for row in _adjugate(block)]


def _load(place: Value, lanes: int) -> Value:
    return vectors.load(place, lanes) if lanes > 1 else place[0]


def _less_multiple(y: Value, x: Value, factor: Value) -> Value:
    return vectors.fma(-x, vectors.splat(factor, x.type.lanes), y) if x.type.lanes > 1 else y - x * factor


def _elements(block: Small) -> list[Value]:
    return [element for row in block for element in row]


def _times(left: Small, right: Small) -> Small:
    columns = list(zip(*right, strict=True))
    return [[reduce(Value.__add__, map(Value.__mul__, row, column)) for column in columns] for row in left]


def _shifted(block: Small, shift: Value) -> Small:
    return [[block[0][0] + shift, block[0][1]], [block[1][0], block[1][1] + shift]]


def _adjugate(block: Small) -> Small:
    return [[block[1][1], -block[0][1]], [-block[1][0], block[0][0]]]


def _determinant(block: Small) -> Value:
    return block[0][0] * block[1][1] - block[0][1] * block[1][0]


def _trsyl(c: Context) -> None:
    solver = _Solver(c)
    solver.leave_if_nearly_singular()
    for j, columns in solver.diagonal_blocks("B", solver.n, backward=False):
        solver.subtract_earlier_columns(j, columns)
        for i, rows in solver.diagonal_blocks("A", solver.m, backward=True):
            solved = solver.solve_element(i, j) if rows == columns == 1 else solver.solve_block(i, j, rows, columns)
            solver.subtract_above(i, j, solved)
    c.f.leave(0)


BODIES = {"trsyl": _trsyl}
