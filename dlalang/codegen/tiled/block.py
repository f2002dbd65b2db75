"""The product of one cache block, register tile by register tile.

The vector runs along rows (the second operand is broadcast), along a batch axis (both operands are vectors)
or along a summed axis (the lanes are added at the end).
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Value, Var
from dlalang.codegen.tiled import arithmetic
from dlalang.codegen.tiled.arithmetic import STREAM_BYTES, counting
from dlalang.codegen.tiled.geometry import FIRST, OUTPUT, SECOND, Geometry
from dlalang.codegen.tiled.layout import Extent
from dlalang.codegen.tiled.prefetch import Prefetcher
from dlalang.codegen.tiled.tables import Entry, Table
from dlalang.codegen.tiled.variants import for_each_way

_LONG_SUM = 48
"""From so many terms on, a tile fetches its part of the output while it sums."""


class BlockProduct(NamedTuple):
    f: FunctionBuilder
    geometry: Geometry
    extents: Mapping[int, Extent]
    tables: Sequence[tuple[Table, Value]]
    """Of the rows and of the columns, each with its memory."""
    alpha: Value
    beta: Value
    prefetchers: Sequence[Prefetcher]

    def emit(self, pointers: Sequence[Value]) -> None:
        f, geometry, lanes = self.f, self.geometry, self.geometry.lanes
        reals: Value | None = None
        with ExitStack() as nest:
            for axis in reversed(geometry.batch):
                extent, by_vectors = self.extents[axis], axis == geometry.vector
                i = nest.enter_context(counting(f, "i", extent.vectors(lanes) if by_vectors else extent.value))
                pointers = self._advanced(pointers, axis, i)
                if by_vectors and extent.is_ragged(lanes):
                    reals = f.let("reals", low.minimum(extent.value - i * lanes.elements, lanes.elements) * lanes.parts)
            entries = {}
            for side in (1, 0) if geometry.tiling.rows_inner else (0, 1):
                table, memory = self.tables[side]
                tile = nest.enter_context(counting(f, "tile", table.tile_count(self.extents)))
                entries[side] = table.entries(f, memory, tile, self.extents)
            ragged = geometry.vector in geometry.rows and self.extents[geometry.vector].is_ragged(lanes)
            self._tile(pointers, entries[0], entries[1], [row.reals if ragged else reals for row in entries[0]])

    def _advanced(self, pointers: Sequence[Value], axis: int, count: Value) -> list[Value]:
        geometry = self.geometry
        steps = (
            w.vector_stride(axis, geometry.lanes) if axis == geometry.vector else w.stride(axis)
            for w in geometry.working
        )
        return [self.f.let("p", pointer + count * step) for pointer, step in zip(pointers, steps, strict=True)]

    def _tile(
        self, pointers: Sequence[Value], rows: list[Entry], columns: list[Entry], reals: list[Value | None]
    ) -> None:
        f, geometry, lanes = self.f, self.geometry, self.geometry.lanes
        tiling, vector = geometry.tiling, geometry.vector
        firsts = [f.let("a", pointers[FIRST] + row.input) for row in rows]
        seconds = [f.let("b", pointers[SECOND] + column.input) for column in columns]
        reals = [count and f.let("reals", count) for count in reals]
        places = [[pointers[OUTPUT] + (row.output + column.output) for row in rows] for column in columns]
        if geometry.entries(geometry.summed) >= _LONG_SUM and not (tiling.streamed or tiling.packed[OUTPUT]):
            for place in (place for column in places for place in column):
                f.emit(low.Hint("prefetch", place))
        zero = low.Const(lanes.real.vector(lanes.reals), 0)
        sums = [[[f.variable("sum", zero) for _ in range(lanes.parts)] for _ in rows] for _ in columns]
        with ExitStack() as nest:
            offsets = [low.value(0), low.value(0)]
            for axis in (axis for axis in reversed(geometry.summed) if axis != vector):
                i = nest.enter_context(counting(f, "k", self.extents[axis].value))
                offsets = [
                    f.let("at", at + i * layout.stride(axis))
                    for at, layout in zip(offsets, geometry.working, strict=False)
                ]
            if vector in geometry.summed:
                self._along_vector(firsts, seconds, offsets, sums)
            else:
                masks = [[None if tiling.packed[side] else count for count in reals] for side in (FIRST, SECOND)]
                self._step(firsts, seconds, offsets, sums, masks[FIRST], masks[SECOND][0])
        self._finish(pointers[OUTPUT], places, sums, [None if tiling.packed[OUTPUT] else count for count in reals])

    def _along_vector(
        self, firsts: list[Value], seconds: list[Value], offsets: list[Value], sums: list[list[list[Var]]]
    ) -> None:
        f, geometry, lanes = self.f, self.geometry, self.geometry.lanes
        extent = self.extents[geometry.vector]

        def step(i: Value, reals: Value | None) -> None:
            moved = [
                at + i * w.vector_stride(geometry.vector, lanes)
                for at, w in zip(offsets, geometry.working, strict=False)
            ]
            self._step(firsts, seconds, moved, sums, [reals] * len(firsts), reals)

        whole, rest = extent.value // lanes.elements, extent.value % lanes.elements
        with counting(f, "k", whole) as i:
            step(i, None)
        if extent.is_ragged(lanes):
            with f.when(rest > 0):
                step(whole, rest * lanes.parts)

    def _step(
        self,
        firsts: list[Value],
        seconds: list[Value],
        offsets: list[Value],
        sums: list[list[list[Var]]],
        first_reals: list[Value | None],
        second_reals: Value | None,
    ) -> None:
        """One term of every sum of the tile."""
        f, lanes = self.f, self.geometry.lanes
        for prefetcher in self.prefetchers:
            prefetcher.step()
        loaded = [
            f.let("x", vectors.load(p + offsets[FIRST], lanes.reals, n))
            for p, n in zip(firsts, first_reals, strict=True)
        ]
        for pointer, column in zip(seconds, sums, strict=True):
            if self.geometry.vector in self.geometry.layouts[SECOND].axes:
                factors = arithmetic.vector_parts(f, pointer + offsets[SECOND], lanes, second_reals)
            else:
                factors = arithmetic.broadcast_parts(pointer + offsets[SECOND], lanes)
            arithmetic.multiply_add(f, loaded, factors, column)

    def _finish(
        self, output: Value, places: list[list[Value]], sums: list[list[list[Var]]], reals: list[Value | None]
    ) -> None:
        f, geometry, lanes = self.f, self.geometry, self.geometry.lanes
        results = []
        for column_places, column in zip(places, sums, strict=True):
            for place, parts, count in zip(column_places, column, reals, strict=True):
                value = arithmetic.crossed(f, *parts) if lanes.parts == 2 else parts[0]
                value = arithmetic.total(f, value, lanes) if geometry.vector in geometry.summed else value
                results.append((place, arithmetic.scaled(f, value, self.alpha), count))

        def write(beta: Value | None, stream: bool) -> None:
            # All loads come before all stores, since a padded tile has some entries twice.
            located = [(f.let("c", place), value, count) for place, value, count in results]
            updated = [arithmetic.accumulated(f, place, value, beta, count) for place, value, count in located]
            for (place, _, count), value in zip(located, updated, strict=True):
                arithmetic.store(f, place, value, count, stream)

        in_place = geometry.tiling.streamed and not geometry.tiling.packed[OUTPUT]
        aligned = geometry.layouts[OUTPUT].allows_streaming(lanes, STREAM_BYTES, geometry.extents)
        for_each_way(f, self.beta, output, in_place and aligned, write)
