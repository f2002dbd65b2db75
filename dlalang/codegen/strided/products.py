"""Kernels that sweep a block of a contraction with register tiles of one shape.

The lanes of a vector run along the rows (the second operand is broadcast), along the batch (both operands are
vectors) or along the sum (the lanes are added at the end). A kernel without columns only sums its first operand.
"""

from functools import reduce
from typing import NamedTuple

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Value, Var
from dlalang.codegen.strided.records import Ahead, Record
from dlalang.codegen.tiled import arithmetic
from dlalang.codegen.tiled.layout import Lanes

_INDEPENDENT_SUMS = 4
"""That hide the latency of an addition."""
_LONG_SUM = 32
"""From so many steps on, a tile fetches its part of the output while it sums."""
_UNROLLED, _BUSY = 4, 8
"""A tile takes so many steps at a time if each has so many multiplications: it has no cycles to spare for its loop."""

Sums = list[list[list[Var]]]
"""By column, row and part."""


class Tile(NamedTuple):
    along: str
    """`rows`, `batch` or `sum`."""
    rows: int
    columns: int


def tiles_function(name: str, tile: Tile, lanes: Lanes) -> low.Function:
    f = FunctionBuilder(name)
    job = Record.parameter(f, "dla_tiles")
    ahead = Ahead(f, job)
    outer, inner = (job.follow(name, "dla_sweep").held(f) for name in ("outer", "inner"))
    with f.loop("batch", job.field("batches")) as number:
        batch = job.follow("batch", "dla_place").element(number).held(f)
        starts = [f.let("start", job.address(name) + batch.field(name)) for name in "abc"]
        with f.loop("i", outer.field("count")) as i, f.loop("j", inner.field("count")) as j:
            rows, columns = (
                job.follow(table, "dla_place").element(i * outer.field(step) + j * inner.field(step)).held(f)
                for table, step in (("rows", "first"), ("columns", "second"))
            )
            ahead.start_round()
            _Tile(f, tile, lanes, job, ahead, starts, rows, columns).emit(batch)
            ahead.finish_round()
    return f.finish(exported=True)


class _Tile(NamedTuple):
    f: FunctionBuilder
    tile: Tile
    lanes: Lanes
    job: Record
    ahead: Ahead
    starts: list[Value]
    rows: Record
    columns: Record

    def emit(self, batch: Record) -> None:
        f, count = self.f, self.tile.rows
        if self.tile.along == "sum":
            self._compute([None] * count)
            return
        if self.tile.along == "batch":
            reals = [f.let("reals", batch.field("reals"))] * count
        else:
            reals = [f.let("reals", self.rows.element(row).field("reals")) for row in range(count)]
        with f.when(reduce(Value.__add__, reals).eq(count * self.lanes.reals)):
            self._compute([None] * count)
        with f.otherwise():
            masks = {count: arithmetic.mask(f, count, self.lanes) for count in dict.fromkeys(reals)}
            self._compute([masks[count] for count in reals])

    def _reals(self, pointer: Value) -> Value:
        return pointer.cast(self.lanes.real.pointer())

    def _places(self) -> list[list[Value]]:
        f, tile = self.f, self.tile
        rows = [f.let("row", self.rows.element(row).field("c")) for row in range(tile.rows)]
        offsets = (self.columns.element(column).field("c") for column in range(max(tile.columns, 1)))
        columns = [f.let("column", self.starts[2] + offset) for offset in offsets]
        return [[self._reals(column + row) for row in rows] for column in columns]

    def _zeros(self) -> Sums:
        zero = low.Const(self.lanes.real.vector(self.lanes.reals), 0)
        parts = self.lanes.parts if self.tile.columns else 1
        return [
            [[self.f.variable("sum", zero) for _ in range(parts)] for _ in range(self.tile.rows)]
            for _ in range(max(self.tile.columns, 1))
        ]

    def _compute(self, reals: list[Value | None]) -> None:
        """`reals` limits the vector of each row."""
        f, tile, job = self.f, self.tile, self.job
        count = f.let("steps", job.field("step_count"))
        if tile.along != "sum":
            with f.when(count >= _LONG_SUM):
                for column in self._places():
                    for place in column:
                        f.emit(low.Hint("prefetch", place))
        firsts = [f.let("a", self.starts[0] + self.rows.element(row).field("a")) for row in range(tile.rows)]
        seconds = [f.let("b", self.starts[1] + self.columns.element(n).field("b")) for n in range(tile.columns)]
        steps, sums = job.follow("steps", "dla_step").held(f), self._zeros()

        def offsets(k: Value) -> list[Value]:
            return [f.let("at", steps.element(k).field(side)) for side in ("first", "second")]

        done = low.value(0)
        if tile.along == "rows" and reals[0] is None and len(_flat(sums)) >= _BUSY:
            done = f.let("done", count // _UNROLLED * _UNROLLED)
            with f.loop("k", done, step=_UNROLLED) as k:
                self.ahead.some(_UNROLLED * (2 if self.lanes.reals * self.lanes.real_size == 64 else 1), _UNROLLED)
                for n in range(_UNROLLED):
                    self._step(firsts, seconds, offsets(k + n), sums, reals)
        with f.loop("k", count, done) as k:
            if tile.along == "sum":
                self._run(firsts, seconds, offsets(k), sums)
            else:
                self._prefetch()
                self._step(firsts, seconds, offsets(k), sums, reals)
        self._finish(sums, reals)

    def _prefetch(self) -> None:
        """For one step."""
        tile = self.tile
        self.ahead.some(max(tile.rows, 2) if tile.along == "rows" else tile.rows + tile.columns)

    def _run(self, firsts: list[Value], seconds: list[Value], offsets: list[Value], sums: Sums) -> None:
        """The steps through contiguous memory, of `run` real numbers."""
        f, tile, lanes = self.f, self.tile, self.lanes
        run, whole = f.let("run", self.job.field("run")), [None] * tile.rows

        def step(done: Value, into: Sums, reals: list[Value | None]) -> None:
            self._prefetch()
            self._step(firsts, seconds, [f.let("at", at + done * lanes.real_size) for at in offsets], into, reals)

        copies = _INDEPENDENT_SUMS // len(_flat(sums))
        done = low.value(0)
        if copies > 1:
            done = f.let("done", run // (copies * lanes.reals) * (copies * lanes.reals))
            with f.when(done > 0):
                partial = [self._zeros() for _ in range(copies)]
                with f.loop("i", done, step=copies * lanes.reals) as i:
                    for copy, into in enumerate(partial):
                        step(i + copy * lanes.reals, into, list(whole))
                for total, *parts in zip(_flat(sums), *map(_flat, partial), strict=True):
                    f.assign(total, total + reduce(Value.__add__, parts))
        vectors_end = f.let("end", run // lanes.reals * lanes.reals)
        with f.loop("i", vectors_end, done, lanes.reals) as i:
            step(i, sums, list(whole))
        with f.when(vectors_end < run):
            step(vectors_end, sums, [arithmetic.mask(f, run - vectors_end, lanes)] * tile.rows)

    def _step(
        self, firsts: list[Value], seconds: list[Value], offsets: list[Value], sums: Sums, reals: list[Value | None]
    ) -> None:
        """One term of every sum of the tile."""
        f, lanes, tile = self.f, self.lanes, self.tile
        loaded = [
            f.let("x", vectors.load(self._reals(pointer + offsets[0]), lanes.reals, count))
            for pointer, count in zip(firsts, reals, strict=True)
        ]
        if not seconds:
            for vector, (total,) in zip(loaded, sums[0], strict=True):
                f.assign(total, total + vector)
            return
        for pointer, column in zip(seconds, sums, strict=True):
            second = self._reals(pointer + offsets[1])
            if tile.along == "rows":
                factors = arithmetic.broadcast_parts(second, lanes)
            else:
                factors = arithmetic.vector_parts(f, second, lanes, reals[0])
            arithmetic.multiply_add(f, loaded, factors, column)

    def _finish(self, sums: Sums, reals: list[Value | None]) -> None:
        f, lanes, job = self.f, self.lanes, self.job
        results = []
        for column in sums:
            for parts in column:
                value = arithmetic.crossed(f, *parts) if len(parts) == 2 else parts[0]
                if self.tile.along == "sum":
                    value = arithmetic.total(f, value, lanes)
                results.append(f.variable("result", value))
        with f.when(job.field("alpha").ne(0)):
            kind = low.Type("complex", lanes.real.bits) if lanes.parts == 2 else lanes.real
            alpha = f.let("alpha", job.field("alpha").cast(kind.pointer())[0])
            for result in results:
                f.assign(result, arithmetic.scaled(f, result, alpha))
        places = [(place, count) for column in self._places() for place, count in zip(column, reals, strict=True)]
        with f.when(job.field("accumulate").ne(0)):
            # All loads come first: one that follows a masked store to the same line would wait for it.
            for result, (place, count) in zip(results, places, strict=True):
                f.assign(result, result + arithmetic.load(place, result.type.lanes, count))
        for result, (place, count) in zip(results, places, strict=True):
            arithmetic.store(f, place, result, count)


def _flat(sums: Sums) -> list[Var]:
    return [part for column in sums for parts in column for part in parts]
