"""trsm and trmm near the rate of gemm, which libraries miss by far for small triangles.

A large triangle is halved around a call of gemm. A small one is copied so that every combination of flags
becomes X U = B or X = B U, with U upper triangular. Panels of B pass through a buffer, transposed if the
triangle is on the left, where a register tile works its way along the columns.
"""

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.inline.context import Context
from dlalang.codegen.inline.one_side import FEW, Substitution
from dlalang.codegen.library_calls import check_divisors, flag_constant, library_function
from dlalang.codegen.low import Value
from dlalang.codegen.tiled import arithmetic
from dlalang.kernels.isa import ISAS
from dlalang.kernels.table import KERNELS

_HEIGHT = 2
"""Vectors in a panel."""


def _triangular(c: Context) -> None:
    f, given = c.f, c.given
    arguments = [given[name] for name in ("m", "n", "alpha", "A", "ldA", "B", "ldB")]
    solves, done = "fault" in given, 0 if "fault" in given else None
    f.leave_if(given["m"].eq(0) | given["n"].eq(0), done)
    if solves and c.flags["diag"] == "N":
        flags = {name: flag_constant(name, flag) for name, flag in c.flags.items()}
        check_divisors(f, c.module, given | flags, "A", given["m" if c.flags["side"] == "L" else "n"], solves=True)
    if solves and c.flags["side"] == "L":
        with f.when(given["n"] <= FEW):
            with f.loop("side", given["n"]) as side:
                x = f.let("x", given["B"] + side * given["ldB"])
                with f.when(given["alpha"].ne(1)):
                    c.add_multiple(given["m"], given["alpha"], None, x)
                Substitution(c, x).write()
            f.leave(0)
    f.do(_Writer(c, solves, arguments).halving()(*arguments))
    f.leave(done)


class _Writer:
    def __init__(self, c: Context, solves: bool, arguments: list[Value]) -> None:
        self.c, self.solves, self.lanes = c, solves, c.lanes
        self.types = dict(zip(("m", "n", "alpha", "A", "ldA", "B", "ldB"), (a.type for a in arguments), strict=True))
        side, uplo, self.trans, diag = c.call.flags
        self.left, self.lower, self.unit = side == "L", uplo == "L", diag == "U"
        self.mirrored = (self.trans != "N") != self.left
        """Whether U is read from A across its diagonal."""
        self.forward = self.lower == self.mirrored
        """Whether the first rows or columns of B feed the later ones."""
        self.width = ISAS[c.isa].registers // 4 // c.lanes.parts
        self.largest = 64 if c.dtype.is_complex else 96

    def begin(self, suffix: str) -> tuple[FunctionBuilder, list[Value]]:
        f = FunctionBuilder(f"{self.c.f.name}_{suffix}")
        return f, [f.parameter(name, kind) for name, kind in self.types.items()]

    def halving(self) -> low.Signature:
        f, (m, n, alpha, a, lda, b, ldb) = self.begin("halves")
        order = m if self.left else n
        with f.when(order <= self.largest):
            f.do(self.small()(m, n, alpha, a, lda, b, ldb))
            f.leave()
        cut = f.let("cut", (order + 31) // 32 * 16)
        halves = [(cut, a, b), (order - cut, a + (cut + cut * lda), b + cut * (1 if self.left else ldb))]
        (feeding, _, source), (fed, _, target) = halves = halves[:: 1 if self.forward else -1]
        corner = (a + cut * (1 if self.lower else lda), lda)
        gemm = library_function(KERNELS["gemm"], (), self.c.dtype, self.c.module)
        flags = [flag_constant("transA", flag) for flag in (self.trans, "N")[:: 1 if self.left else -1]]
        sizes, factors = ((fed, n), (*corner, source, ldb)) if self.left else ((m, fed), (source, ldb, *corner))

        def recurse(half: int, scale: low.Operand) -> None:
            size, triangle, part = halves[half]
            f.do(f.signature(*((size, n) if self.left else (m, size)), scale, triangle, lda, part, ldb))

        recurse(0 if self.solves else 1, alpha)
        f.do(
            gemm(
                *flags,
                *sizes,
                feeding,
                -1 if self.solves else alpha,
                *factors,
                alpha if self.solves else 1,
                target,
                ldb,
            )
        )
        recurse(*((1, 1) if self.solves else (0, alpha)))
        return self.c.module.add(f.finish())

    def small(self) -> low.Signature:
        f, (m, n, alpha, a, lda, b, ldb) = self.begin("small")
        lanes, data = self.lanes, alpha.type
        order, length = (m, n) if self.left else (n, m)
        padded = f.let("padded", (order + (self.width - 1)) // self.width * self.width)
        triangle, panel = (
            f.array("U", data, self.largest**2),
            f.array("panel", lanes.real, self.largest * _HEIGHT * lanes.reals),
        )
        self.copy_triangle(f, triangle, order, padded, a, lda)
        with f.loop("at", padded * _HEIGHT, start=order * _HEIGHT) as at:
            f.emit(vectors.store(panel + at * lanes.reals, low.Const(lanes.real.vector(lanes.reals), 0)))
        move = self.move_transposed if self.left else self.move_straight
        with f.loop("first", length, step=_HEIGHT * lanes.elements) as first:
            part, left = (
                f.let("part", self.c.reals(b + first * (ldb if self.left else 1))),
                f.let("left", length - first),
            )
            stride = ldb * lanes.parts
            move(f, panel, part, stride, order, left, alpha)
            with f.loop("done", padded, step=self.width) as done:
                self.tile(f, panel, triangle, f.let("j", done if self.solves else padded - self.width - done))
            move(f, panel, part, stride, order, left, None)
        return self.c.module.add(f.finish(inline=False))

    def place(self, index: Value, order: Value) -> Value:
        """Between the numbering of B and that of U and the panel."""
        return index if self.forward else order - 1 - index

    def copy_triangle(
        self, f: FunctionBuilder, triangle: Value, order: Value, padded: Value, a: Value, lda: Value
    ) -> None:
        """In strips as wide as the tile, padded with zeros. For a solve: negated, with a reciprocal diagonal."""

        def element(k: Value, j: Value) -> Value:
            row, column = (self.place(index, order) for index in ((j, k) if self.mirrored else (k, j)))
            return low.unary("conj", a[row + column * lda]) if self.trans == "C" else a[row + column * lda]

        with f.loop("j", padded) as j:
            column = f.let("column", triangle + (j // self.width * (self.width * self.largest) + j % self.width))
            with f.when(j < order):
                with f.loop("k", j) as k:
                    f.store(column, k * self.width, -element(k, j) if self.solves else element(k, j))
                one = low.Const(triangle.type.pointee, 1)
                f.store(
                    column, j * self.width, one if self.unit else one / element(j, j) if self.solves else element(j, j)
                )
            with f.otherwise(), f.loop("k", j + 1) as k:
                f.store(column, k * self.width, 0)

    def tile(self, f: FunctionBuilder, panel: Value, triangle: Value, j: Value) -> None:
        lanes, width = self.lanes, self.width
        strip = f.let("strip", triangle + j * self.largest)
        zero = low.Const(lanes.real.vector(lanes.reals), 0)

        def at(column: Value, vector: int) -> Value:
            return panel + (column * _HEIGHT + vector) * lanes.reals

        sums = [[[f.variable("sum", zero) for _ in range(lanes.parts)] for _ in range(_HEIGHT)] for _ in range(width)]
        with f.loop("k", j) as k:
            loaded = [f.let("x", vectors.load(at(k, vector), lanes.reals)) for vector in range(_HEIGHT)]
            for column, totals in enumerate(sums):
                for part in range(lanes.parts):
                    factor = f.let(
                        "u", vectors.splat(self.c.reals(strip + k * width)[column * lanes.parts + part], lanes.reals)
                    )
                    for x, parts in zip(loaded, totals, strict=True):
                        f.assign(parts[part], vectors.fma(x, factor, parts[part]))
        for vector in range(_HEIGHT):
            own = [f.let("x", vectors.load(at(j + column, vector), lanes.reals)) for column in range(width)]
            for column, totals in enumerate(sums):
                total = arithmetic.crossed(f, *totals[vector]) if lanes.parts == 2 else totals[vector][0]
                total = total + own[column] if self.solves else total
                for row in range(column + (not self.solves)):
                    u = strip[(j + row) * width + column]
                    plain = lanes.parts == 1
                    total = f.let(
                        "x",
                        vectors.fma(own[row], vectors.splat(u, lanes.reals), total)
                        if plain
                        else total + arithmetic.scaled(f, own[row], u),
                    )
                if self.solves:
                    total = own[column] = f.let("x", arithmetic.scaled(f, total, strip[(j + column) * width + column]))
                f.emit(vectors.store(at(j + column, vector), total))

    def move_straight(
        self,
        f: FunctionBuilder,
        panel: Value,
        part: Value,
        stride: Value,
        order: Value,
        left: Value,
        alpha: Value | None,
    ) -> None:
        """Into the panel if there is an alpha, else back."""
        lanes = self.lanes

        def sweep(counts: list[Value | None]) -> None:
            with f.loop("j", order) as j:
                for vector, count in enumerate(counts):
                    outside, inside = (
                        part + (j * stride + vector * lanes.reals),
                        panel + (self.place(j, order) * _HEIGHT + vector) * lanes.reals,
                    )
                    if alpha is None:
                        f.emit(vectors.store(outside, vectors.load(inside, lanes.reals), count))
                    else:
                        f.emit(low.Hint("prefetch_far", outside + (_HEIGHT + 1) * lanes.reals))
                        f.emit(
                            vectors.store(
                                inside, arithmetic.scaled(f, vectors.load(outside, lanes.reals, count), alpha)
                            )
                        )

        with f.when(left >= _HEIGHT * lanes.elements):
            sweep([None] * _HEIGHT)
        with f.otherwise():
            sweep([left * lanes.parts - vector * lanes.reals for vector in range(_HEIGHT)])

    def move_transposed(
        self,
        f: FunctionBuilder,
        panel: Value,
        part: Value,
        stride: Value,
        order: Value,
        left: Value,
        alpha: Value | None,
    ) -> None:
        """Square by square. Past the last row and column of B, the last one is taken again."""
        lanes, count = self.lanes, self.lanes.elements

        def square(columns: list[Value], vector: Value, i: Value, reals: Value | None) -> None:
            outside = [column + i * lanes.parts for column in columns]
            numbers = (i + n if reals is None else low.minimum(i + n, order - 1) for n in range(count))
            inside = [panel + (self.place(number, order) * _HEIGHT + vector) * lanes.reals for number in numbers]
            if alpha is None:
                rows = arithmetic.transposed(
                    f, [f.let("x", vectors.load(place, lanes.reals)) for place in inside], count, lanes
                )
                for place, row in zip(outside, rows, strict=True):
                    f.emit(vectors.store(place, row, reals))
            else:
                for place in outside:
                    f.emit(low.Hint("prefetch_far", place + _HEIGHT * count * stride))
                rows = arithmetic.transposed(
                    f, [f.let("x", vectors.load(place, lanes.reals, reals)) for place in outside], count, lanes
                )
                for place, row in reversed(list(zip(inside, rows, strict=True))):
                    f.emit(vectors.store(place, arithmetic.scaled(f, row, alpha)))

        whole = f.let("whole", order - order % count)
        with f.loop("vector", _HEIGHT) as vector:
            columns = [f.let("column", part + low.minimum(vector * count + n, left - 1) * stride) for n in range(count)]
            with f.loop("i", whole, step=count) as i:
                square(columns, vector, i, None)
            with f.when(whole < order):
                square(columns, vector, whole, f.let("reals", (order - whole) * lanes.parts))


BODIES = {"trsm": _triangular, "trmm": _triangular}
