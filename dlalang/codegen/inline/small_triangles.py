"""Cholesky, the inverse and the square of a small triangle, by register tiles a few columns wide."""

from dlalang.codegen import low, numbers, vectors
from dlalang.codegen.inline.context import Context
from dlalang.codegen.inline.padded import HEIGHT, LARGEST, Padded, by_library, is_extreme, padded_height, rounded_up
from dlalang.codegen.low import Value


class _Triangle(Padded):
    """The operand or its adjoint, whichever is the triangle `uplo`, padded to a multiple of the tile with I."""

    def __init__(self, c: Context, uplo: str) -> None:
        most = int(low.constant_of(padded_height(c, LARGEST)) or 0) * LARGEST
        super().__init__(c, c.f.array("padded", low.data_type(c.dtype), most), c.given["n"])
        self.uplo, self.n, self.is_unit = uplo, c.given["n"], c.flags.get("diag") == "U"
        self.order = c.f.let("order", rounded_up(self.n, self.width))
        self.clear(0, self.order)
        with c.f.loop("j", self.order, start=0 if self.is_unit else self.n) as j:
            c.f.store(self.at(j, j), 0, 1)
        self.move(inward=True)

    def move(self, inward: bool) -> None:
        f, a, lda = self.f, self.c.given["A"], self.c.given["ldA"]
        with f.loop("j", self.n) as j:
            skipped = int(self.is_unit)
            first, end = (j + skipped, self.n) if self.c.flags["uplo"] == "L" else (low.value(0), j + 1 - skipped)
            if self.c.flags["uplo"] == self.uplo:
                places = [a + (first + j * lda), self.at(first, j)]
                self.copy(end - first, *(places if inward else places[::-1]))
            else:
                with f.loop("i", end, start=first) as i:
                    places = [a + (i + j * lda), self.at(j, i)]
                    source, target = places if inward else places[::-1]
                    f.store(target, 0, low.unary("conj", source[0]))

    def corner(self, j: Value) -> dict[tuple[int, int], Value]:
        """The lower triangle of a diagonal block."""
        return {(r, s): self.element(j + r, j + s) for r in range(self.width) for s in range(r + 1)}


def _cholesky(c: Context) -> None:
    """Left-looking. Within a block the roots are taken last, so that nothing waits for them."""
    f, n, library = c.f, c.given["n"], by_library(c, "potrf")
    f.leave_if(n > LARGEST, library)
    p = _Triangle(c, "L")
    with f.loop("j", n, step=p.width) as j:
        top = p.top(j)
        with f.when(j > 0), f.loop("i", n, start=top, step=HEIGHT * p.count) as i:
            for column, totals in enumerate(p.tile(i, 0, j, lambda k, column: p.at(j + column, k), conjugates=True)):
                for vector, total in enumerate(totals):
                    row = i + vector * p.count
                    p.store(row, j + column, p.load(row, j + column) - total)
        corner, ratios, roots, scales = p.corner(j), {}, [], []
        for s in range(p.width):
            pivot = f.let("pivot", low.unary("real", corner[s, s]))
            f.leave_if(is_extreme(pivot), library)
            inverse = f.let("inverse", low.binary("/", 1, pivot))
            roots.append(f.let("root", low.unary("sqrt", pivot)))
            scales.append(f.let("scale", roots[s] * inverse))
            for r in range(s + 1, p.width):
                ratios[r, s] = f.let("ratio", low.unary("conj", corner[r, s]) * inverse)
                for t in range(s + 1, r + 1):
                    corner[r, t] = f.let("element", corner[r, t] - corner[r, s] * ratios[t, s])
        with f.loop("i", n, start=top, step=p.count) as i:
            x = [p.load(i, j + s) for s in range(p.width)]
            for s in range(p.width):
                for r in range(s + 1, p.width):
                    x[r] = p.less_multiple(x[r], x[s], ratios[r, s])
                p.store(i, j + s, p.times(x[s], scales[s]))
        for s, root in enumerate(roots):
            f.store(p.at(j + s, j + s), 0, root)
    with f.loop("j", n) as j:
        root, given = (low.unary("real", x) for x in (p.element(j, j), c.given["A"][j + j * c.given["ldA"]]))
        f.leave_if(root * root < given * numbers.cancelled(c.lanes.real), library)
    p.move(inward=False)
    f.leave(0)


def _inverse(c: Context) -> None:
    """X L = I, from the last columns and the last rows."""
    f, n, library = c.f, c.given["n"], by_library(c, "trtri")
    f.leave_if(n > LARGEST, library)
    p = _Triangle(c, "L")
    p.number_rows()
    one, tall = p.pattern(lambda lane: lane % c.lanes.parts == 0), HEIGHT * p.count
    with f.loop("done", p.order, step=p.width) as done:
        j = f.let("j", p.order - p.width - done)
        corner, inverses, top = p.corner(j), [], p.top(j)
        for s in range(p.width):
            f.leave_if(is_extreme(f.let("size", numbers.magnitude(corner[s, s]))), library)
            inverses.append(f.let("inverse", low.binary("/", 1, corner[s, s])))
        with f.loop("rows", n - top, step=tall) as rows:
            i = f.let("i", top + (n - top - 1) // tall * tall - rows)
            end = low.minimum(i + tall, n)
            sums = p.tile(i, j + p.width, end, lambda k, column: p.at(k, j + column), conjugates=False)
            for vector in range(HEIGHT):
                x, numbered = dict[int, Value](), p.row_numbers(i + vector * p.count)
                for s in reversed(range(p.width)):
                    total = vectors.if_equal(numbered, p.spread(j + s), one, p.zero) - sums[s][vector]
                    for r, known in x.items():
                        total = p.less_multiple(total, known, corner[r, s])
                    x[s] = p.times(total, inverses[s])
                    p.store(i + vector * p.count, j + s, x[s])
    p.move(inward=False)
    f.leave(0)


def _square(c: Context) -> None:
    """U U', from the first columns."""
    f, n = c.f, c.given["n"]
    f.leave_if(n > LARGEST, by_library(c, "lauum"))
    p = _Triangle(c, "U")
    with f.loop("j", n, step=p.width) as j, f.loop("i", j + p.width, step=HEIGHT * p.count) as i:
        for column, totals in enumerate(p.tile(i, j, n, lambda k, column: p.at(j + column, k), conjugates=True)):
            for vector, total in enumerate(totals):
                p.store(i + vector * p.count, j + column, total)
    if c.dtype.is_complex:
        with f.loop("j", n) as j:
            f.store(p.at(j, j), 0, low.unary("real", p.element(j, j)))
    p.move(inward=False)
    f.leave(0)


BODIES = {"potf2": _cholesky, "potrf": _cholesky, "trti2": _inverse, "lauu2": _square}
