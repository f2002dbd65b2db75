"""LU and QR of a panel of any height, and the Q of one."""

from collections.abc import Callable
from functools import reduce

from dlalang.codegen import low, numbers, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.inline.context import Context
from dlalang.codegen.inline.padded import HEIGHT, LARGEST, Padded, by_library, is_extreme, padded_height, tile_width
from dlalang.codegen.low import INDEX, Operand, Value
from dlalang.codegen.support import allocate
from dlalang.codegen.tiled import arithmetic
from dlalang.kernels.isa import LINE

_ON_THE_STACK = 48 << 10
"""Bytes."""
_TALLEST = 1 << 22
"""Rows are numbered by real numbers, also in single precision."""
_LARGEST_LU = 4 << 20
"""Bytes. Beyond them the passes over a panel wait for memory, and the library's recursion is faster."""


class _Panel(Padded):
    """After the operand come a tile's width of zero columns, and one column that is spare."""

    def __init__(self, c: Context, memory: Value) -> None:
        self.m, self.n = c.given["m"], c.given["n"]
        super().__init__(c, memory, self.m)
        self.number_rows()
        self.spare = self.n + self.width
        self.clear(self.n, self.spare + 1)

    def move(self, inward: bool) -> None:
        a, lda = self.c.given["A"], self.c.given["ldA"]
        with self.f.loop("j", self.n) as j:
            if inward:
                with self.f.loop("i", self.height, start=self.top(self.m), step=self.count) as i:
                    self.store(i, j, self.zero)
            places = [a + j * lda, self.at(0, j)]
            self.copy(self.m, *(places if inward else places[::-1]))

    def below(self, row: Value, rows: Value, then: Value, otherwise: Value) -> Value:
        """`row` is in all lanes, and `rows` numbers them."""
        return self.f.let("x", vectors.if_less(row, rows, then, otherwise))

    def reduced(self, vector: Value, combine: Callable[[Value, Value], Value]) -> Value:
        """In all lanes. The two lanes of a complex element are alike."""
        distance = self.lanes.reals // 2
        while distance >= self.lanes.parts:
            other = vectors.shuffle(vector, vector, (lane ^ distance for lane in range(self.lanes.reals)))
            vector, distance = self.f.let("x", combine(vector, self.f.let("other", other))), distance // 2
        return vector


def _on_a_copy(work: Callable[[_Panel], None], kernel: str, most_bytes: int = 0) -> Callable[[Context], None]:
    """`work` returns 1 to leave the problem to the library's routine."""

    def body(c: Context) -> None:
        f, m, n, data = c.f, c.given["m"], c.given["n"], low.data_type(c.dtype)
        inner = FunctionBuilder(f"{f.name}_padded", low.INT)
        given: dict[str, Value] = {name: inner.parameter(name, value.type) for name, value in c.given.items()}
        panel = _Panel(c._replace(f=inner, given=given), inner.parameter("padded", data.pointer()))
        panel.move(inward=True)
        work(panel)
        panel.move(inward=False)
        inner.leave(0)
        run, library = c.module.add(inner.finish(inline=False)), by_library(c, kernel)
        f.leave_if(m.eq(0) | n.eq(0), 0)
        f.leave_if((n > LARGEST) | (m > _TALLEST), library)
        count, near = f.let("count", padded_height(c, m) * (n + tile_width(c) + 1)), _ON_THE_STACK // c.dtype.itemsize
        with f.when(count <= near):
            f.leave_if(run(*c.given.values(), f.array("near", data, near)).eq(0), 0)
            f.leave(library)
        if most_bytes:
            f.leave_if(count > most_bytes // c.dtype.itemsize, library)
        memory = allocate(f, "memory", low.CHAR, count * c.dtype.itemsize + LINE)
        f.leave_if(memory.eq(0), library)
        aligned = (memory + (LINE - memory.cast(INDEX) % LINE)).cast(INDEX).cast(data.pointer())
        declined = f.let("declined", run(*c.given.values(), aligned))
        f.do(low.FREE(memory))
        f.leave_if(declined.eq(0), 0)
        f.leave(library)

    return body


# LU


class _Search:
    """For the first of the largest elements in a column."""

    def __init__(self, p: _Panel) -> None:
        self.p, self.largest, self.rows = p, p.f.variable("largest", p.zero), p.f.variable("place", p.zero)

    def look(self, vector: Value, rows: Value, above: Value) -> None:
        p, f = self.p, self.p.f
        size = f.let("size", low.unary("fabs", vector))
        size = p.below(above, rows, size + arithmetic.swapped(size) if p.lanes.parts == 2 else size, p.zero)
        f.assign(self.rows, vectors.if_less(self.largest, size, rows, self.rows))
        f.assign(self.largest, vectors.if_less(self.largest, size, size, self.largest))

    def result(self) -> Value:
        """Gives up if the pivot is extreme."""
        p = self.p
        most = p.reduced(p.f.let("x", self.largest), lambda a, b: vectors.if_less(a, b, b, a))
        p.f.leave_if(is_extreme(p.f.let("size", vectors.lane(most, 0))), 1)
        rows = p.f.let("x", vectors.if_equal(self.largest, most, self.rows, p.spread(_TALLEST)))
        first = p.reduced(rows, lambda a, b: vectors.if_less(a, b, a, b))
        for variable in (self.largest, self.rows):
            p.f.assign(variable, p.zero)
        return p.f.let("pivot", vectors.lane(first, 0).cast(INDEX))


def _lu(p: _Panel) -> None:
    """Right-looking, by a tile's width at a time."""
    f, steps, search = p.f, p.f.let("steps", low.minimum(p.m, p.n)), _Search(p)
    with f.loop("j", steps, step=p.width) as j:
        top, above = p.top(j), p.spread(j - 1)
        with f.loop("i", p.m, start=top, step=p.count) as i:
            search.look(p.load(i, j), p.row_numbers(i), above)
        for s in range(p.width):
            with f.when(j + s < steps):
                _eliminate(p, j + s, p.width - 1 - s, search)
        with f.when(j + p.width < p.n):
            _update_the_rest(p, j, top)
    _decline_cancelled(p, steps)


def _decline_cancelled(p: _Panel, steps: Value) -> None:
    """By the elements of U above each pivot."""
    f, found = p.f, p.f.variable("found", p.zero)
    with f.loop("j", steps, start=1) as j:
        limit, row = p.spread(numbers.magnitude(p.element(j, j)) * (1 / numbers.cancelled(p.lanes.real))), p.spread(j)
        with f.loop("i", j, step=p.count) as i:
            size = p.below(p.row_numbers(i), row, low.unary("fabs", p.load(i, j)), p.zero)
            f.assign(found, vectors.if_less(limit, size, row, found))
    f.leave_if(reduce(Value.__add__, (vectors.lane(found, lane) for lane in range(p.lanes.reals))).ne(0), 1)


def _eliminate(p: _Panel, j: Value, others: int, search: _Search) -> None:
    """In column j and so many others, while the next pivot is searched for."""
    f, pivot = p.f, search.result()
    f.store(p.c.given["ipiv"], j, pivot + 1)
    inverse = f.let("inverse", low.binary("/", 1, p.element(pivot, j)))
    row, above = [p.element(pivot, j + 1 + s) for s in range(others)], p.spread(j)
    with f.loop("column", p.n) as column:
        kept = p.element(j, column)
        f.store(p.at(j, column), 0, p.element(pivot, column))
        f.store(p.at(pivot, column), 0, kept)
    with f.loop("i", p.m, start=p.top(j), step=p.count) as i:
        rows, x = p.row_numbers(i), p.load(i, j)
        scaled = p.times(x, inverse)
        p.store(i, j, p.below(above, rows, scaled, x))
        for s, factor in enumerate(row):
            y = p.load(i, j + 1 + s)
            y = p.below(above, rows, p.less_multiple(y, scaled, factor), y)
            p.store(i, j + 1 + s, y)
            if s == 0:
                search.look(y, rows, above)


def _update_the_rest(p: _Panel, j: Value, top: Value) -> None:
    """The rows of U are solved for apart, and then arise in the copy as part of the update."""
    f, first = p.f, j + p.width
    solved = f.array("solved", p.memory.type.pointee, LARGEST * p.width)
    lower = {(r, s): p.element(j + r, j + s) for r in range(p.width) for s in range(r)}
    with f.loop("column", p.n, start=first) as column:
        known: list[Value] = []
        for r in range(p.width):
            element = p.element(j + r, column)
            for s, earlier in enumerate(known):
                element = element - lower[r, s] * earlier
            known.append(f.let("u", element))
            f.store(solved, column * p.width + r, known[r])
    aboves = [p.spread(j + s) for s in range(p.width)]
    with f.loop("i", p.m, start=top, step=HEIGHT * p.count) as i:
        starts = [i + vector * p.count for vector in range(HEIGHT)]
        multipliers = []
        for start in starts:
            rows = p.row_numbers(start)
            multipliers.append([p.below(above, rows, p.load(start, j + s), p.zero) for s, above in enumerate(aboves)])
        with f.loop("column", p.n, start=first) as column:
            factors = [f.let("u", solved[column * p.width + s]) for s in range(p.width)]
            for start, some in zip(starts, multipliers, strict=True):
                y = p.load(start, column)
                for x, factor in zip(some, factors, strict=True):
                    y = p.less_multiple(y, x, factor)
                p.store(start, column, y)


# Reflectors


def _dots(p: _Panel, top: Value, left: Callable[[Value], Value], columns: list[Operand]) -> list[Value]:
    """Of the conjugate of a column, which `left` gives vector by vector, with each of some columns."""
    f = p.f
    sums = [[f.variable("sum", p.zero) for _ in range(p.lanes.parts)] for _ in columns]
    with f.loop("i", p.m, start=top, step=p.count) as i:
        x = left(i)
        forms = [x, f.let("turned", arithmetic.swapped(x))] if p.lanes.parts == 2 else [x]
        for column, parts in zip(columns, sums, strict=True):
            y = p.load(i, column)
            for form, part in zip(forms, parts, strict=True):
                f.assign(part, vectors.fma(form, y, part))
    totals = [[arithmetic.total(f, part, p.lanes) for part in parts] for parts in sums]
    if p.lanes.parts == 1:
        return [total for (total,) in totals]
    return [
        numbers.complex_of(
            f,
            "dot",
            p.memory.type.pointee,
            vectors.lane(straight, 0) + vectors.lane(straight, 1),
            vectors.lane(crossed, 1) - vectors.lane(crossed, 0),
        )
        for straight, crossed in totals
    ]


def _set_aside(p: _Panel, j: Value, factor: Value | None, kept: Callable[[Value], Value]) -> None:
    """Makes the spare column the reflector: 1 in row j, and below it column j, times a factor if there is one.

    That part of column j becomes what `kept` makes of it.
    """
    one, diagonal = p.pattern(lambda lane: lane % p.lanes.parts == 0), p.spread(j)
    with p.f.loop("i", p.m, start=p.top(j), step=p.count) as i:
        rows, x = p.row_numbers(i), p.load(i, j)
        v = p.times(x, factor) if factor else x
        p.store(i, p.spare, p.below(diagonal, rows, v, vectors.if_equal(rows, diagonal, one, p.zero)))
        p.store(i, j, p.below(diagonal, rows, kept(v), x))


def _reflect(p: _Panel, j: Value, tau: Value) -> None:
    """The columns after j, by I - tau v v'."""
    f, top = p.f, p.top(j)
    with f.loop("column", p.n, start=j + 1, step=p.width) as column:
        columns: list[Operand] = [column + s for s in range(p.width)]
        shares = [f.let("share", tau * dot) for dot in _dots(p, top, lambda i: p.load(i, p.spare), columns)]
        with f.loop("i", p.m, start=top, step=p.count) as i:
            v = p.load(i, p.spare)
            for other, share in zip(columns, shares, strict=True):
                p.store(i, other, p.less_multiple(p.load(i, other), v, share))


def _qr(p: _Panel) -> None:
    f, taus = p.f, p.c.given["tau"]
    with f.loop("j", low.minimum(p.m, p.n)) as j:
        alpha, diagonal = p.element(j, j), p.spread(j)
        (dot,) = _dots(p, p.top(j), lambda i: p.below(diagonal, p.row_numbers(i), p.load(i, j), p.zero), [j])
        rest, head = f.let("rest", low.unary("real", dot)), f.let("head", low.unary("real", alpha))
        square = f.let("square", rest + low.unary("real", alpha * low.unary("conj", alpha)))
        f.leave_if(is_extreme(square), 1)
        f.store(taus, j, 0)
        with f.when(rest.ne(0) | alpha.ne(head) if p.lanes.parts == 2 else rest.ne(0)):
            length = f.let("length", low.unary("sqrt", square))
            sign = low.select(head.eq(0), low.binary("/", 1, head), head)  # That of a zero counts too.
            beta = f.let("beta", low.select(sign < 0, length, -length))
            tau = f.let("tau", (beta - alpha) * low.binary("/", 1, beta))
            f.store(taus, j, tau)
            _set_aside(p, j, f.let("factor", low.binary("/", 1, alpha - beta)), lambda v: v)
            _reflect(p, j, low.unary("conj", tau))
            f.store(p.at(j, j), 0, beta)


def _form(p: _Panel) -> None:
    f, count = p.f, p.c.given["k"]
    p.clear(count, p.n)
    with f.loop("j", p.n, start=count) as j:
        f.store(p.at(j, j), 0, 1)
    with f.loop("done", count) as done:
        j = f.let("j", count - 1 - done)
        tau = f.let("tau", p.c.given["tau"][j])
        _set_aside(p, j, None, lambda v: p.times(v, f.let("factor", -tau)))
        _reflect(p, j, tau)
        f.store(p.at(j, j), 0, 1 - tau)
        with f.loop("i", j) as i:
            f.store(p.at(i, j), 0, 0)


BODIES = {
    **dict.fromkeys(("getf2", "getrf"), _on_a_copy(_lu, "getrf", _LARGEST_LU)),
    "geqr2": _on_a_copy(_qr, "geqrf"),
    "org2r": _on_a_copy(_form, "orgqr"),
}
