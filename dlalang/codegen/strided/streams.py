"""Kernels for products that use each element once or twice: matrix times vector, elementwise and dot products.

A register tile would spend more on its edges than on its few terms. These read long streams in one tight loop. As with
tiles, the lanes of a vector run along the rows, the batch or the sum.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import reduce
from typing import NamedTuple

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Operand, Value, Var
from dlalang.codegen.strided.records import Ahead, Record
from dlalang.codegen.tiled import arithmetic
from dlalang.codegen.tiled.layout import Lanes

_MOST_COLUMNS = 3
_MOST_STREAMS = 8
_INDEPENDENT_SUMS = 4


class Streams(NamedTuple):
    along: str
    columns: int
    """That are taken at once. Without any, the kernel only sums."""


KINDS = (*(Streams("rows", columns) for columns in range(_MOST_COLUMNS + 1)), Streams("batch", 1), Streams("sum", 1))


def streams_function(name: str, kind: Streams, lanes: Lanes, registers: int) -> low.Function:
    """The job's sweeps go through the rows and the columns. `inner.first` is the step through the batch."""
    f = FunctionBuilder(name)
    job = Record.parameter(f, "dla_tiles")
    ahead = Ahead(f, job)
    with _runs(f, job, kind) as (first, seconds, outputs):
        run = _Run(f, kind, lanes, job, ahead, first, seconds, outputs)
        if kind.along == "sum":
            run.dot()
        else:
            ahead.start_round()
            run.sweep(_terms_at_once(kind, lanes, registers))
            ahead.finish_round()
    return f.finish(exported=True)


def _terms_at_once(kind: Streams, lanes: Lanes, registers: int) -> int:
    terms = _MOST_STREAMS // 2 if kind.along == "batch" else _MOST_STREAMS
    while terms > 1 and (terms + 1) * kind.columns * lanes.parts + 2 > registers:
        terms //= 2
    return terms


@contextmanager
def _runs(f: FunctionBuilder, job: Record, kind: Streams) -> Iterator[tuple[Value, list[Value], list[Value]]]:
    """Gives where each run starts: in the first operand, and for each column in the second and in the output."""
    down, across = (job.follow(name, "dla_sweep").held(f) for name in ("outer", "inner"))
    batch = ("batch", job.field("batches"), across.field("first"))
    rows = ("rows", down.field("count"), down.field("first"))
    columns = ("columns", across.field("count"), low.value(1))
    starts = [f.let("start", job.address(operand)) for operand in "abc"]
    nest = (batch, columns, rows) if kind.along == "rows" else (columns, rows, batch)
    with ExitStack() as loops:
        places = {}
        for table, count, step in nest:
            entries, stride = job.follow(table, "dla_place").held(f), f.let("step", step)
            places[table] = entries.element(loops.enter_context(f.loop("i", f.let("count", count))) * stride).held(f)
        first, second, output = (start + places["batch"].field(name) for start, name in zip(starts, "abc", strict=True))
        taken = [places["columns"].element(column) for column in range(max(kind.columns, 1))]
        yield (
            f.let("a", first + places["rows"].field("a")),
            [f.let("b", second + column.field("b")) for column in taken[: kind.columns]],
            [f.let("c", output + places["rows"].field("c") + column.field("c")) for column in taken],
        )


class _Run(NamedTuple):
    f: FunctionBuilder
    kind: Streams
    lanes: Lanes
    job: Record
    ahead: Ahead
    first: Value
    seconds: list[Value]
    outputs: list[Value]

    def sweep(self, at_once: int) -> None:
        """The output passes by so many terms at a time, and then by fewer."""
        f = self.f
        count, done = f.let("steps", self.job.field("step_count")), low.value(0)
        while at_once:
            end = f.variable("end", low.value(0))
            with f.when(self.job.field("most_terms") >= at_once):
                f.assign(end, count // at_once * at_once)
            with f.loop("k", end, done, at_once) as k:
                self._terms(k, at_once)
            done, at_once = end, at_once // 2

    def dot(self) -> None:
        f, lanes, job = self.f, self.lanes, self.job
        sums, length, stride = self._zeros(), f.let("length", job.field("run")), _INDEPENDENT_SUMS * lanes.reals
        unrolled, whole = (f.let("end", length // grain * grain) for grain in (stride, lanes.reals))
        with f.loop("k", job.field("step_count")) as k:
            first, (second,) = self._streams(k)

            def add(at: Value, into: list[Var], mask: Operand | None = None) -> None:
                vector = f.let("x", vectors.load(first + at, lanes.reals, mask))
                arithmetic.multiply_add(f, [vector], arithmetic.vector_parts(f, second + at, lanes, mask), [into])

            with f.when(unrolled > 0):
                partial = [self._zeros() for _ in range(_INDEPENDENT_SUMS)]
                with f.loop("i", unrolled, step=stride) as i:
                    for copy, into in enumerate(partial):
                        add(i + copy * lanes.reals, into)
                for total, *parts in zip(sums, *partial, strict=True):
                    f.assign(total, total + reduce(Value.__add__, parts))
            with f.loop("i", whole, unrolled, lanes.reals) as i:
                add(i, sums)
            with f.when(whole < length):
                add(whole, sums, arithmetic.mask(f, length - whole, lanes))
        total = arithmetic.total(f, self._joined(sums), lanes)
        self._put(self._reals(self.outputs[0]), total, job.field("accumulate").ne(0), None)

    def _reals(self, pointer: Value) -> Value:
        return self.f.let("at", pointer.cast(self.lanes.real.pointer()))

    def _streams(self, k: Value) -> tuple[Value, list[Value]]:
        step = self.job.follow("steps", "dla_step").element(k)
        return self._reals(self.first + step.field("first")), [
            self._reals(b + step.field("second")) for b in self.seconds
        ]

    def _zeros(self) -> list[Var]:
        zero = low.Const(self.lanes.real.vector(self.lanes.reals), 0)
        return [self.f.variable("sum", zero) for _ in range(self.lanes.parts if self.seconds else 1)]

    def _joined(self, parts: list[Var]) -> Value:
        return arithmetic.crossed(self.f, *parts) if len(parts) == 2 else parts[0]

    def _put(self, place: Value, value: Value, adds: Value, mask: Operand | None) -> None:
        result = self.f.variable("result", value)
        with self.f.when(adds):
            self.f.assign(result, result + arithmetic.load(place, value.type.lanes, mask))
        arithmetic.store(self.f, place, result, mask)

    def _terms(self, k: Value, count: int) -> None:
        f, lanes, job = self.f, self.lanes, self.job
        streams = [self._streams(k + n) for n in range(count)]
        held = {}  # Along the rows, the factors stay in registers.
        if self.kind.along == "rows":
            for second in (second for _, seconds in streams for second in seconds):
                held[second] = [f.let("y", part) for part in arithmetic.broadcast_parts(second, lanes)]
        adds, length = f.let("adds", job.field("accumulate").ne(0) | (k > 0)), f.let("length", job.field("run"))

        def vector(at: Value, mask: Operand | None) -> None:
            sums = [self._zeros() for _ in self.outputs]
            for first, seconds in streams:
                loaded = f.let("x", vectors.load(first + at, lanes.reals, mask))
                if not seconds:
                    f.assign(sums[0][0], sums[0][0] + loaded)
                for second, column in zip(seconds, sums, strict=False):
                    factor = held.get(second) or arithmetic.vector_parts(f, second + at, lanes, mask)
                    arithmetic.multiply_add(f, [loaded], factor, [column])
            for output, column in zip(self.outputs, sums, strict=True):
                self._put(self._reals(output) + at, self._joined(column), adds, mask)

        whole = f.let("whole", length // lanes.reals * lanes.reals)
        with f.when(self.ahead.is_busy()), f.loop("i", whole, step=lanes.reals) as i:
            self.ahead.some(count + 2, count)
            vector(i, None)
        with f.otherwise(), f.loop("i", whole, step=lanes.reals) as i:
            vector(i, None)
        with f.when(whole < length):
            vector(whole, arithmetic.mask(f, length - whole, lanes))
