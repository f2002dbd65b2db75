"""A generated product: the walk over cache blocks, with packing and prefetching around each block's product."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import INDEX, VOID, Value
from dlalang.codegen.tiled.arithmetic import STREAM_BYTES
from dlalang.codegen.tiled.block import BlockProduct
from dlalang.codegen.tiled.boxcopy import BoxCopy, Side
from dlalang.codegen.tiled.geometry import FIRST, OUTPUT, SECOND, Geometry
from dlalang.codegen.tiled.grid import Place, kernel_function
from dlalang.codegen.tiled.layout import Extent
from dlalang.codegen.tiled.prefetch import Lines, Prefetcher
from dlalang.codegen.tiled.tables import Table
from dlalang.codegen.tiled.variants import for_each_way
from dlalang.dtypes import DType
from dlalang.program.ir import Call

BORROW = low.Signature("dla_borrow", VOID.pointer(), (INDEX,), "runtime")
RETURN = low.Signature("dla_return", VOID, (VOID.pointer(),), "runtime")
_ON_STACK = 32 << 10
"""Bytes of scratch memory up to which none is borrowed."""


def product_function(call: Call, dtype: DType, module: ModuleBuilder) -> low.Signature:
    geometry, data = Geometry(call, dtype), low.data_type(dtype)
    parameters = {"alpha": data, "A": data.pointer(True), "B": data.pointer(True), "beta": data, "C": data.pointer()}

    def work(f: FunctionBuilder, given: dict[str, Value], task: Value) -> None:
        known = {
            name: low.Const(data, s)
            for name, s in zip(call.kernel.scalars, call.scalars, strict=True)
            if isinstance(s, float)
        }
        _Task(f, geometry, given | known, module).emit(task)

    return kernel_function(
        f"dla_{dtype.letter}product", parameters, geometry.grid if all(geometry.extents) else None, work, module
    )


class _Task:
    def __init__(self, f: FunctionBuilder, geometry: Geometry, given: dict[str, Value], module: ModuleBuilder) -> None:
        self.f, self.geometry, self.given, self.module = f, geometry, given, module
        tiling, lanes = geometry.tiling, geometry.lanes
        self.tensors = [f.let("tensor", given[name].cast(lanes.real.pointer(name != "C"))) for name in "ABC"]
        self.tables = (
            Table(geometry, geometry.rows, FIRST, tiling.rows),
            Table(geometry, geometry.columns, SECOND, tiling.columns),
        )
        self.lines = {
            side: Lines.of(geometry.layouts[side], geometry.blocks, lanes)
            for side in range(3)
            if tiling.prefetched[side]
        }

    def emit(self, task: Value) -> None:
        f, geometry = self.f, self.geometry
        with self._scratch() as (buffers, lists):
            memories, line_tables = lists[:2], dict(zip(self.lines, lists[2:], strict=True))
            for side, lines in self.lines.items():
                lines.fill(f, line_tables[side])
            held = [f.variable("held", -1) for _ in range(4)]
            with geometry.grid.walk(f, task) as place:
                for table, memory, key in zip(self.tables, memories, held[2:], strict=True):
                    with self._on_change(key, {axis: place.extents[axis].value - 1 for axis in table.axes}):
                        table.fill(f, memory, place.extents)
                starts = [f.let("start", self._start(side, place.here)) for side in range(3)]
                for side in (side for side in (FIRST, SECOND) if geometry.tiling.packed[side]):
                    with self._on_change(held[side], {axis: place.here[axis] for axis in geometry.layouts[side].axes}):
                        sides = (
                            Side(starts[side], geometry.layouts[side]),
                            Side(buffers[side], geometry.working[side]),
                        )
                        BoxCopy(geometry.lanes, self._box(side, place), *sides).emit(f, geometry.layouts[side])
                pointers = [
                    buffer if packed else start
                    for buffer, start, packed in zip(buffers, starts, geometry.tiling.packed, strict=True)
                ]
                self._multiply(place, pointers, memories, line_tables)
                if geometry.tiling.packed[OUTPUT]:
                    self._unpack(place, buffers[OUTPUT], starts[OUTPUT])
            if geometry.tiling.streamed:
                f.emit(low.Hint("fence"))

    @contextmanager
    def _scratch(self) -> Iterator[tuple[list[Value], list[Value]]]:
        """The three packing buffers, then the two tables and the lists of lines."""
        f, lanes = self.f, self.geometry.lanes
        sizes = self.geometry.buffer_sizes
        lengths = [table.length for table in self.tables] + [lines.length for lines in self.lines.values()]
        total = sum(sizes) * lanes.real_size + 8 * sum(lengths)
        reals: Value
        integers: Value
        if total <= _ON_STACK:
            reals, integers = (
                f.array("buffers", lanes.real, sum(sizes) + 1),
                f.array("tables", INDEX, sum(lengths) + 1),
            )
        else:
            reals = f.let("buffers", BORROW(total).cast(lanes.real.pointer()))
            with f.when(reals.eq(0)):
                f.store(self.given["failed"], 0, 1)
                f.leave()
            integers = f.let("tables", (reals + sum(sizes)).cast(INDEX.pointer()))
        yield ([reals + sum(sizes[:n]) for n in range(3)], [integers + sum(lengths[:n]) for n in range(len(lengths))])
        if total > _ON_STACK:
            f.do(RETURN(reals))

    @contextmanager
    def _on_change(self, held: low.Var, digits: dict[int, Value]) -> Iterator[None]:
        """Runs its body when one of the digits, each less than its axis's extent, is not what it was."""
        key = self.f.let("key", reduce(lambda key, a: key * self.geometry.extents[a] + digits[a], digits, low.value(0)))
        with self.f.when(held.ne(key)):
            self.f.assign(held, key)
            yield

    def _start(self, side: int, positions: dict[int, Value]) -> Value:
        return self.tensors[side] + self.geometry.layouts[side].offset(positions.items())

    def _box(self, side: int, place: Place) -> dict[int, Extent]:
        return {axis: place.extents[axis] for axis in self.geometry.layouts[side].axes}

    def _multiply(
        self, place: Place, pointers: list[Value], memories: list[Value], line_tables: dict[int, Value]
    ) -> None:
        """In a function of its own, where the compiler has all registers for the tile."""
        geometry, packs_output = self.geometry, self.geometry.tiling.packed[OUTPUT]
        inner = FunctionBuilder(self.module.reserve(self.f.name.removesuffix("task") + "block"))
        arguments: list[Value] = []

        def passed(name: str, value: Value) -> Value:
            if isinstance(value, low.Const):
                return value
            arguments.append(value)
            return inner.parameter(name, value.type)

        beta = low.Const(self.given["beta"].type, 0) if packs_output else self.given["beta"]
        if (done := sum((place.here[axis] for axis in geometry.summed), low.value(0))) != low.value(0):
            beta = low.select(done.eq(0), beta, 1)
        tables = [(table, passed("table", memory)) for table, memory in zip(self.tables, memories, strict=True)]
        extents = {
            axis: extent._replace(value=passed("extent", extent.value)) for axis, extent in place.extents.items()
        }
        scalars = passed("alpha", self.given["alpha"]), passed("beta", beta)
        operands = [passed(name, pointer) for name, pointer in zip("ABC", pointers, strict=True)]
        steps = geometry.entries(geometry.batch + geometry.summed) * self.tables[0].tiles * self.tables[1].tiles
        prefetchers = []
        for side, lines in self.lines.items():
            # A packed output is needed when this block is done, everything else when the next one starts.
            ahead = self._start(side, place.here if side == OUTPUT and packs_output else place.following)
            prefetchers.append(
                Prefetcher(inner, passed("ahead", ahead), passed("lines", line_tables[side]), lines.length, steps)
            )
        BlockProduct(inner, geometry, extents, tables, *scalars, prefetchers).emit(operands)
        self.f.do(self.module.add(inner.finish(inline=False))(*arguments))

    def _unpack(self, place: Place, buffer: Value, start: Value) -> None:
        f, geometry = self.f, self.geometry
        layout = geometry.layouts[OUTPUT]
        sides = Side(buffer, geometry.working[OUTPUT]), Side(start, layout)
        may_stream = geometry.tiling.streamed and layout.allows_streaming(
            geometry.lanes, STREAM_BYTES, geometry.extents
        )

        def write(beta: Value | None, stream: bool) -> None:
            BoxCopy(geometry.lanes, self._box(OUTPUT, place), *sides, beta, stream).emit(f, layout)

        ends = (geometry.extents[a] - place.here[a] - place.extents[a].value for a in geometry.summed)
        with f.when(sum(ends, low.value(0)).eq(0)):
            for_each_way(f, self.given["beta"], start, may_stream, write)
