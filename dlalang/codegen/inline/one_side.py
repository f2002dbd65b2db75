"""trsm for one right side at a time. With so few, copying the triangle would cost more than the solve."""

from collections.abc import Callable

from dlalang.codegen import low, numbers, vectors
from dlalang.codegen.inline.context import Context
from dlalang.codegen.low import Value
from dlalang.codegen.tiled import arithmetic

FEW = 3
_WIDTH = 4
"""Columns of the triangle that pass the vector together."""


class Substitution:
    """x := inv(op(A)) x. A is read down its columns: in multiples of them, or, if it is transposed, in dot products."""

    def __init__(self, c: Context, x: Value) -> None:
        self.c, self.f, self.lanes, self.x = c, c.f, c.lanes, x
        self.order, self.trans, self.is_lower = c.given["m"], c.flags["transA"], c.flags["uplo"] == "L"
        self.is_forward = self.is_lower == (self.trans == "N")

    def write(self) -> None:
        """The odd columns go where they leave whole vectors to the others."""
        odd = self.f.let("odd", self.order % _WIDTH)
        parts = [(1, odd), (_WIDTH, self.order - odd)][:: 1 if self.trans == "N" else -1]
        start = low.value(0)
        for width, count in parts:
            with self.f.loop("done", start + count, start=start, step=width) as done:
                self.block(self.f.let("j", done if self.is_forward else self.order - done - width), width)
            start = count

    def block(self, j: Value, width: int) -> None:
        f, x = self.f, self.x
        columns = [f.let("column", self.c.given["A"] + (j + s) * self.c.given["ldA"]) for s in range(width)]
        rows = (j + width, self.order) if self.is_lower else (low.value(0), j)
        values = [x[j + s] for s in range(width)]
        if self.trans != "N":
            values = [value - dot for value, dot in zip(values, self.dots(columns, *rows), strict=True)]
        solved: dict[int, Value] = {}
        for s in range(width)[:: 1 if self.is_forward else -1]:
            value = values[s]
            for r, known in solved.items():
                value = value - (columns[r][j + s] if self.trans == "N" else self.op(columns[s][j + r])) * known
            if self.c.flags["diag"] == "N":  # The division does not wait for the chain of products.
                value = value * f.let("inverse", low.Const(value.type, 1) / self.op(columns[s][j + s]))
            solved[s] = f.let("solved", value)
            f.store(x, j + s, solved[s])
        if self.trans == "N":
            self.subtract([(columns[s], factor) for s, factor in solved.items()], *rows)

    def op(self, element: Value) -> Value:
        return low.unary("conj", element) if self.trans == "C" else element

    def load(self, pointer: Value) -> Value:
        return self.f.let("x", vectors.load(self.c.reals(pointer), self.lanes.reals))

    def sweep(
        self, first: Value, end: Value, of_vector: Callable[[Value], None], of_element: Callable[[Value], None]
    ) -> None:
        whole = self.f.let("whole", end - (end - first) % self.lanes.elements)
        with self.f.loop("i", whole, start=first, step=self.lanes.elements) as i:
            of_vector(i)
        with self.f.loop("i", end, start=whole) as i:
            of_element(i)

    def subtract(self, multiples: list[tuple[Value, Value]], first: Value, end: Value) -> None:
        f, x = self.f, self.x

        def of_vector(i: Value) -> None:
            value = self.load(x + i)
            for column, factor in multiples:
                if self.lanes.parts == 1:
                    value = vectors.fma(self.load(column + i), vectors.splat(-factor, self.lanes.reals), value)
                else:
                    value = value - arithmetic.scaled(f, self.load(column + i), factor)
            f.emit(vectors.store(self.c.reals(x + i), value))

        def of_element(i: Value) -> None:
            value = x[i]
            for column, factor in multiples:
                value = value - column[i] * factor
            f.store(x, i, value)

        self.sweep(first, end, of_vector, of_element)

    def dots(self, columns: list[Value], first: Value, end: Value) -> list[Value]:
        f, lanes = self.f, self.lanes
        zero = low.Const(lanes.real.vector(lanes.reals), 0)
        sums = [[f.variable("sum", zero) for _ in range(lanes.parts)] for _ in columns]
        tails = [f.variable("tail", 0, self.x.type.pointee) for _ in columns]

        def of_vector(i: Value) -> None:
            x = self.load(self.x + i)
            for column, totals in zip(columns, sums, strict=True):
                a = self.load(column + i)
                for total, factor in zip(totals, (x, arithmetic.swapped(x)), strict=False):
                    f.assign(total, vectors.fma(a, factor, total))

        def of_element(i: Value) -> None:
            for column, tail in zip(columns, tails, strict=True):
                f.assign(tail, tail + self.op(column[i]) * self.x[i])

        self.sweep(first, end, of_vector, of_element)
        return [f.let("dot", self.total(*totals) + tail) for totals, tail in zip(sums, tails, strict=True)]

    def total(self, straight: Value, crossed: Value | None = None) -> Value:
        straight = arithmetic.total(self.f, straight, self.lanes)
        if crossed is None:
            return straight
        crossed = arithmetic.total(self.f, crossed, self.lanes)
        sign = -1 if self.trans == "C" else 1
        real = vectors.lane(straight, 0) - sign * vectors.lane(straight, 1)
        imaginary = vectors.lane(crossed, 0) + sign * vectors.lane(crossed, 1)
        return numbers.complex_of(self.f, "dot", self.x.type.pointee, real, imaginary)
