"""What the base cases share: a copy of their matrix whose columns are whole vectors, and arithmetic on it.

The copy has no edges to mask. It also keeps the original whole, so a base case that meets an extreme number or a
breakdown simply leaves the problem to the library's routine.
"""

from collections.abc import Callable

from dlalang.codegen import low, numbers, vectors
from dlalang.codegen.inline.context import Context
from dlalang.codegen.library_calls import flag_constant, library_function
from dlalang.codegen.low import Operand, Value
from dlalang.codegen.tiled import arithmetic
from dlalang.kernels.table import KERNELS

LARGEST = 64
"""Columns."""
HEIGHT = 2
"""Vectors in a register tile."""


def by_library(c: Context, kernel: str) -> Value:
    flags = (flag_constant(name, flag) for name, flag in c.flags.items())
    return library_function(KERNELS[kernel], (), c.dtype, c.module)(*flags, *c.given.values())


def is_extreme(size: Value) -> Value:
    """Whether a real number is NaN, or not so far from zero and from overflow that its reciprocal is safe."""
    limits = numbers.limits_of(size.type)
    least = float(limits.tiny / limits.eps)
    return low.negation((size > least) & (size < 1 / least))


def rounded_up(count: Value, grain: int) -> Value:
    return (count + (grain - 1)) // grain * grain


def tile_width(c: Context) -> int:
    return 4 // c.lanes.parts


def padded_height(c: Context, rows: Operand) -> Value:
    """With room for a tile that starts in the last vector. An odd number of vectors spreads over the cache."""
    count = c.lanes.elements
    return (rounded_up(low.value(rows), max(count, tile_width(c))) // count + 1) // 2 * (2 * count) + count


class Padded:
    def __init__(self, c: Context, memory: Value, rows: Value) -> None:
        self.c, self.f, self.lanes, self.memory = c, c.f, c.lanes, memory
        self.count, self.width = c.lanes.elements, tile_width(c)
        self.height = c.f.let("height", padded_height(c, rows))
        self.zero = low.Const(c.lanes.real.vector(c.lanes.reals), 0)

    def number_rows(self) -> None:
        """Before any `row_numbers`."""
        self._numbers = self.pattern(lambda lane: lane // self.lanes.parts)

    def pattern(self, of_lane: Callable[[int], float]) -> Value:
        lanes = self.f.array("lanes", self.lanes.real, self.lanes.reals)
        for lane in range(self.lanes.reals):
            self.f.store(lanes, lane, of_lane(lane))
        return self.f.let("pattern", vectors.load(lanes, self.lanes.reals))

    def spread(self, number: Operand) -> Value:
        """A real number or an index, in all lanes."""
        return self.f.let("all", vectors.splat(low.value(number).cast(self.lanes.real), self.lanes.reals))

    def row_numbers(self, i: Value) -> Value:
        return self.f.let("rows", self._numbers + self.spread(i))

    def top(self, row: Value) -> Value:
        """The first row of its vector."""
        return self.f.let("top", row // self.count * self.count)

    def at(self, i: Operand, j: Operand) -> Value:
        return self.memory + (self.height * j + i)

    def element(self, i: Operand, j: Operand) -> Value:
        return self.f.let("element", self.at(i, j)[0])

    def load(self, i: Operand, j: Operand) -> Value:
        return self.f.let("x", vectors.load(self.c.reals(self.at(i, j)), self.lanes.reals))

    def store(self, i: Operand, j: Operand, vector: Value) -> None:
        self.f.emit(vectors.store(self.c.reals(self.at(i, j)), vector))

    def clear(self, first: Operand, end: Value) -> None:
        """These columns."""
        with self.f.loop("i", self.height * end, start=self.height * first, step=self.count) as i:
            self.store(i, 0, self.zero)

    def copy(self, count: Value, source: Value, target: Value) -> None:
        """Contiguous elements. The last vector overlaps the one before it."""
        f, reals = self.f, self.lanes.reals
        count, source, target = f.let("count", count), f.let("source", source), f.let("target", target)

        def move(at: Value) -> None:
            f.emit(vectors.store(self.c.reals(target + at), vectors.load(self.c.reals(source + at), reals)))

        with f.when(count >= self.count):
            with f.loop("i", count - self.count, step=self.count) as i:
                move(i)
            move(count - self.count)
        with f.otherwise():
            for place in range(self.count - 1):  # A loop would become a call of memcpy.
                with f.when(count > place):
                    f.store(target, place, source[place])

    def times(self, vector: Value, scalar: Value) -> Value:
        return arithmetic.scaled(self.f, vector, scalar)

    def less_multiple(self, y: Value, x: Value, scalar: Value) -> Value:
        if scalar.type.kind == "complex":
            return self.f.let("x", y - self.times(x, scalar))
        return self.f.let("x", vectors.fma(-x, vectors.splat(scalar, self.lanes.reals), y))

    def tile(
        self, i: Value, first: Operand, end: Value, factor: Callable[[Value, int], Value], conjugates: bool
    ) -> list[list[Value]]:
        """For each column and vector of a tile, the sum over k of column k times what `factor` points to."""
        f, lanes = self.f, self.lanes
        sums = [
            [[f.variable("sum", self.zero) for _ in range(lanes.parts)] for _ in range(HEIGHT)]
            for _ in range(self.width)
        ]
        with f.loop("k", end, start=first) as k:
            rows = [self.load(i + vector * self.count, k) for vector in range(HEIGHT)]
            for column, totals in enumerate(sums):
                factors = arithmetic.broadcast_parts(self.c.reals(factor(k, column)), lanes)
                arithmetic.multiply_add(f, rows, factors, totals)
        if lanes.parts == 1:
            return [[total for (total,) in totals] for totals in sums]
        return [[arithmetic.crossed(f, re, -im if conjugates else im) for re, im in totals] for totals in sums]
