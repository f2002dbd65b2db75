"""Kernels that move a block from one layout to another. They do no arithmetic, so only sizes matter, not types.

Each makes `rounds` passes over a table of units. A unit is a piece of fixed size, a contiguous run, or a matrix
that is transposed in registers, square by square.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import INDEX, Value
from dlalang.codegen.strided.records import Ahead, Record
from dlalang.codegen.tiled import arithmetic
from dlalang.codegen.tiled.layout import Lanes

_FLOAT = low.Type("real", 32)
_DOUBLE = low.Type("real", 64)


@contextmanager
def _units(f: FunctionBuilder, job: Record, ahead: Ahead | None) -> Iterator[tuple[Value, Value]]:
    """Gives the addresses of each unit. With `ahead`, each pass is a round of prefetching."""
    rounds, units = job.follow("rounds", "dla_sweep").held(f), job.follow("units", "dla_step").held(f)
    count = f.let("units", job.field("unit_count"))
    with f.loop("round", rounds.field("count")) as number:
        source = f.let("from", job.address("from") + number * rounds.field("first"))
        target = f.let("to", job.address("to") + number * rounds.field("second"))
        if ahead:
            ahead.start_round()
            ahead.finish_round()
        with f.loop("unit", count) as unit:
            step = units.element(unit)
            yield f.let("from", source + step.field("first")), f.let("to", target + step.field("second"))


def pieces_function(name: str, size: int) -> low.Function:
    """For units of `size` bytes."""
    f = FunctionBuilder(name)
    job = Record.parameter(f, "dla_moves")
    real = _FLOAT if size == 4 else _DOUBLE
    with _units(f, job, Ahead(f, job)) as (source, target):
        piece = arithmetic.load(source.cast(real.pointer()), 8 * size // real.bits)
        arithmetic.store(f, target.cast(real.pointer()), piece)
    return f.finish(exported=True)


def runs_function(name: str, width: int) -> low.Function:
    """For units of `along` times four bytes, in vectors of `width` bytes."""
    f = FunctionBuilder(name)
    job, lanes = Record.parameter(f, "dla_moves"), width // 4
    ahead, run = Ahead(f, job), f.let("run", job.field("along"))
    short = f.let("mask", vectors.mask(low.minimum(run, lanes), _FLOAT.vector(lanes)))
    with _units(f, job, None) as pointers:
        source, target = (pointer.cast(_FLOAT.pointer()) for pointer in pointers)
        ahead.start_round()
        with f.when(run < lanes):
            arithmetic.store(f, target, vectors.load(source, lanes, short), short)
        with f.otherwise():
            with f.loop("i", run - lanes, step=lanes) as i:
                ahead.some(2)
                arithmetic.store(f, target + i, vectors.load(source + i, lanes))
            arithmetic.store(f, target + (run - lanes), vectors.load(source + (run - lanes), lanes))
        ahead.finish_round()
    return f.finish(exported=True)


def squares_function(name: str, size: int, width: int) -> low.Function:
    """For elements of `size` bytes. A unit has `along` of them in each row that is read, and `across` rows.

    The tables of rows and columns are padded to whole squares with their last entries.
    """
    f = FunctionBuilder(name)
    job = Record.parameter(f, "dla_moves")
    ahead = Ahead(f, job)
    lanes = Lanes(_FLOAT if size == 4 else _DOUBLE, 2 if size == 16 else 1, width // size)
    outer, inner = (job.follow(name, "dla_sweep").held(f) for name in ("outer", "inner"))
    with (
        _units(f, job, None) as (source, target),
        f.loop("i", outer.field("count")) as i,
        f.loop("j", inner.field("count")) as j,
    ):
        row, column = (f.let("first", i * outer.field(step) + j * inner.field(step)) for step in ("first", "second"))
        rows = f.let("rows", job.field("rows").cast(INDEX.pointer()) + row)
        columns = f.let("columns", job.field("columns").cast(INDEX.pointer()) + column)
        reading, writing = f.let("from", source + column * size), f.let("to", target + row * size)
        along, across = f.let("along", job.field("along") - column), f.let("across", job.field("across") - row)

        def move(read: Value | None, written: Value | None) -> None:
            starts = ((reading + rows[n]).cast(lanes.real.pointer()) for n in range(lanes.elements))
            loaded = [f.let("x", vectors.load(start, lanes.reals, read)) for start in starts]
            turned = arithmetic.transposed(f, loaded, lanes.elements, lanes)
            for n in reversed(range(lanes.elements)):  # Backwards, so that the last column overwrites its padding.
                arithmetic.store(f, (writing + columns[n]).cast(lanes.real.pointer()), turned[n], written)

        ahead.start_round()
        ahead.finish_round()
        with f.when((along >= lanes.elements) & (across >= lanes.elements)):
            move(None, None)
        with f.otherwise():
            move(*(arithmetic.mask(f, low.minimum(n, lanes.elements) * lanes.parts, lanes) for n in (along, across)))
    return f.finish(exported=True)
