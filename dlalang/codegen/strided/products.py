"""Kernels that sweep a block of a contraction with register tiles of one shape.

The lanes of a vector run along the rows (the second operand is broadcast), along the batch (both operands are
vectors) or along the sum (the lanes are added at the end). A kernel without columns only sums its first operand.
"""

from functools import reduce
from typing import NamedTuple

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Operand, Value, Var
from dlalang.codegen.strided.records import Ahead, Record
from dlalang.codegen.tiled import arithmetic
from dlalang.codegen.tiled.layout import Lanes
from dlalang.kernels.isa import LINE

_INDEPENDENT_SUMS = 4
"""That hide the latency of an addition."""
_LONG_SUM = 32
"""From so many steps on, a tile fetches its part of the output while it sums."""
_UNROLLED, _BUSY = 4, 8
"""A tile takes so many steps at a time if each has so many multiplications: it has no cycles to spare for its loop."""

Sums = list[list[list[Var]]]
"""By column, row and part."""
Masks = list[Value | None]
"""For each row, what limits its vector."""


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
        f, tile, sums = self.f, self.tile, self._zeros()
        whole: Masks = [None] * tile.rows
        if tile.along == "sum":
            self._add_up(sums, whole)
            self._finish(sums, whole)
            return
        if tile.along == "batch":
            reals = [f.let("reals", batch.field("reals"))] * tile.rows
        else:
            reals = [f.let("reals", self.rows.element(row).field("reals")) for row in range(tile.rows)]
        is_whole = f.let("whole", reduce(Value.__add__, reals).eq(tile.rows * self.lanes.reals))
        with f.when(self.job.field("step_count") >= _LONG_SUM):
            for column in self._places():
                for place in column:
                    f.emit(low.Hint("prefetch", place))
        with f.when(is_whole | self.job.field("is_padded").ne(0)):
            self._add_up(sums, whole)
        with f.otherwise():
            self._add_up(sums, self._masks(reals))
        with f.when(is_whole):
            self._finish(sums, whole)
        with f.otherwise():
            self._finish(sums, self._masks(reals))

    def _masks(self, reals: list[Value]) -> Masks:
        masks = {count: arithmetic.mask(self.f, count, self.lanes) for count in dict.fromkeys(reals)}
        return [masks[count] for count in reals]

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

    def _add_up(self, sums: Sums, masks: Masks) -> None:
        f, tile, job = self.f, self.tile, self.job
        count, done = f.let("steps", job.field("step_count")), f.variable("done", low.value(0))
        firsts = [f.let("a", self.starts[0] + self.rows.element(row).field("a")) for row in range(tile.rows)]
        seconds = [f.let("b", self.starts[1] + self.columns.element(n).field("b")) for n in range(tile.columns)]
        steps = job.follow("steps", "dla_step").held(f)

        def listed(k: Operand) -> list[Value]:
            return [f.let("at", steps.element(k).field(side)) for side in ("first", "second")]

        def unrolled(strides: list[Value] | None, prefetches: bool) -> None:
            with f.loop("k", done, step=_UNROLLED) as k:
                if prefetches:
                    self.ahead.some(
                        _UNROLLED * max(self.lanes.reals * self.lanes.real_size // (LINE // 2), 1), _UNROLLED
                    )
                offsets = listed(k)  # If they were carried over, LLVM would keep a pointer for every load.
                for n in range(_UNROLLED):
                    if n and strides:
                        offsets = [f.let("at", at + stride) for at, stride in zip(offsets, strides, strict=True)]
                    elif n:
                        offsets = listed(k + n)
                    self._step(firsts, seconds, offsets, sums, masks)

        if tile.along == "rows" and masks[0] is None and len(_flat(sums)) >= _BUSY:
            f.assign(done, count // _UNROLLED * _UNROLLED)
            with f.when(job.field("are_even").ne(0) & (done > 0)):
                with f.when(self.ahead.is_busy()):
                    unrolled(listed(1), prefetches=True)
                with f.otherwise():
                    unrolled(listed(1), prefetches=False)
            with f.otherwise():
                unrolled(None, prefetches=True)
        with f.loop("k", count, done) as k:
            if tile.along == "sum":
                self._run(firsts, seconds, listed(k), sums)
            else:
                self._prefetch()
                self._step(firsts, seconds, listed(k), sums, masks)

    def _prefetch(self) -> None:
        """For one step."""
        tile = self.tile
        self.ahead.some(max(tile.rows, 2) if tile.along == "rows" else tile.rows + tile.columns)

    def _run(self, firsts: list[Value], seconds: list[Value], offsets: list[Value], sums: Sums) -> None:
        """The steps through contiguous memory, of `run` real numbers."""
        f, tile, lanes = self.f, self.tile, self.lanes
        run, whole = f.let("run", self.job.field("run")), [None] * tile.rows

        def step(done: Value, into: Sums, masks: Masks) -> None:
            self._prefetch()
            self._step(firsts, seconds, [f.let("at", at + done * lanes.real_size) for at in offsets], into, masks)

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

    def _step(self, firsts: list[Value], seconds: list[Value], offsets: list[Value], sums: Sums, masks: Masks) -> None:
        """One term of every sum of the tile."""
        f, lanes, tile = self.f, self.lanes, self.tile
        loaded = [
            f.let("x", vectors.load(self._reals(pointer + offsets[0]), lanes.reals, count))
            for pointer, count in zip(firsts, masks, strict=True)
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
                factors = arithmetic.vector_parts(f, second, lanes, masks[0])
            arithmetic.multiply_add(f, loaded, factors, column)

    def _finish(self, sums: Sums, masks: Masks) -> None:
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
        places = [(place, count) for column in self._places() for place, count in zip(column, masks, strict=True)]
        with f.when(job.field("accumulate").ne(0)):
            # All loads come first: one that follows a masked store to the same line would wait for it.
            for result, (place, count) in zip(results, places, strict=True):
                f.assign(result, result + arithmetic.load(place, result.type.lanes, count))
        for result, (place, count) in zip(results, places, strict=True):
            arithmetic.store(f, place, result, count)


def _flat(sums: Sums) -> list[Var]:
    return [part for column in sums for parts in column for part in parts]
