"""Kernels for a matrix times a few vectors, where the matrix is contiguous along the output.

A register tile would spend more on its edges than on its few terms. Here the factors of some terms stay in registers,
and the output passes by them while the matrix is read in as many long streams.
"""

from typing import NamedTuple

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Operand, Value
from dlalang.codegen.strided.records import Ahead, Record
from dlalang.codegen.tiled import arithmetic
from dlalang.codegen.tiled.layout import Lanes

MOST_COLUMNS = 3
_MOST_STREAMS = 8


def streams_function(name: str, columns: int, lanes: Lanes, registers: int) -> low.Function:
    """Without columns it only sums. The job's outer sweep goes from one run of the rows to the next."""
    f = FunctionBuilder(name)
    job = Record.parameter(f, "dla_tiles")
    ahead, runs = Ahead(f, job), job.follow("outer", "dla_sweep").held(f)
    streams = _MOST_STREAMS
    while streams > 1 and (streams + 1) * columns * lanes.parts + 2 > registers:
        streams //= 2
    with f.loop("batch", job.field("batches")) as number, f.loop("i", runs.field("count")) as i:
        batch = job.follow("batch", "dla_place").element(number).held(f)
        row = job.follow("rows", "dla_place").element(i * runs.field("first")).held(f)
        first, second, output = (job.address(operand) + batch.field(operand) for operand in "abc")
        places = [job.follow("columns", "dla_place").element(column) for column in range(max(columns, 1))]
        run = _Run(
            f,
            lanes,
            job,
            ahead,
            f.let("a", first + row.field("a")),
            [f.let("b", second + place.field("b")) for place in places[:columns]],
            [f.let("c", output + row.field("c") + place.field("c")) for place in places],
        )
        ahead.start_round()
        run.emit(streams)
        ahead.finish_round()
    return f.finish(exported=True)


class _Run(NamedTuple):
    f: FunctionBuilder
    lanes: Lanes
    job: Record
    ahead: Ahead
    first: Value
    seconds: list[Value]
    outputs: list[Value]

    def emit(self, streams: int) -> None:
        """All terms: so many at a time, and then fewer."""
        f = self.f
        count, done = f.let("steps", self.job.field("step_count")), low.value(0)
        while streams:
            end = f.let("end", count // streams * streams)
            with f.loop("k", end, done, streams) as k:
                self._terms(k, streams)
            done, streams = end, streams // 2

    def _reals(self, pointer: Value) -> Value:
        return pointer.cast(self.lanes.real.pointer())

    def _terms(self, k: Value, count: int) -> None:
        f, lanes, job = self.f, self.lanes, self.job
        steps = [job.follow("steps", "dla_step").element(k + n) for n in range(count)]
        streams = [f.let("stream", self._reals(self.first + step.field("first"))) for step in steps]
        factors = [[self._factor(second + step.field("second")) for second in self.seconds] for step in steps]
        adds = f.let("adds", job.field("accumulate").ne(0) | (k > 0))
        length = f.let("length", job.field("run"))
        whole = f.let("whole", length // lanes.reals * lanes.reals)
        with f.loop("i", whole, step=lanes.reals) as i:
            self.ahead.some(count, count)
            self._vector(i, streams, factors, adds, None)
        with f.when(whole < length):
            self._vector(whole, streams, factors, adds, arithmetic.mask(f, length - whole, lanes))

    def _factor(self, place: Value) -> list[Value]:
        return [self.f.let("y", part) for part in arithmetic.broadcast_parts(self._reals(place), self.lanes)]

    def _vector(
        self, at: Value, streams: list[Value], factors: list[list[list[Value]]], adds: Value, mask: Operand | None
    ) -> None:
        f, lanes = self.f, self.lanes
        zero, parts = low.Const(lanes.real.vector(lanes.reals), 0), lanes.parts if self.seconds else 1
        sums = [[f.variable("sum", zero) for _ in range(parts)] for _ in self.outputs]
        for stream, of_step in zip(streams, factors, strict=True):
            vector = f.let("x", vectors.load(stream + at, lanes.reals, mask))
            if not self.seconds:
                f.assign(sums[0][0], sums[0][0] + vector)
            for factor, column in zip(of_step, sums, strict=False):
                arithmetic.multiply_add(f, [vector], factor, [column])
        for output, column in zip(self.outputs, sums, strict=True):
            result = f.variable("result", arithmetic.crossed(f, *column) if parts == 2 else column[0])
            place = self._reals(output) + at
            with f.when(adds):
                f.assign(result, result + arithmetic.load(place, lanes.reals, mask))
            arithmetic.store(f, place, result, mask)
