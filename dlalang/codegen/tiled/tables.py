"""The rows or the columns of a block as a table of offsets, so that a register tile may span several axes.

The table is padded to whole tiles by repeating its last entry. Repeated entries compute and store the same
value again, which costs less than a kernel for every edge.
"""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from itertools import product
from typing import NamedTuple

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Operand, Value
from dlalang.codegen.tiled.arithmetic import counting
from dlalang.codegen.tiled.geometry import OUTPUT, Geometry
from dlalang.codegen.tiled.layout import Extent, ceiling


class Entry(NamedTuple):
    input: Value
    output: Value
    reals: Value
    """Of the vector that lie within the block."""


class Table:
    def __init__(self, geometry: Geometry, axes: list[int], operand: int, tile: int) -> None:
        self.geometry, self.axes, self.operand = geometry, axes, operand
        self.tile = min(tile, geometry.entries(axes))
        self.tiles = ceiling(geometry.entries(axes), self.tile)
        self.is_constant = self.tiles == 1 and geometry.is_whole(axes)
        """Then it needs no memory."""
        self.length = 0 if self.is_constant else len(Entry._fields) * self.tiles * self.tile

    def _counts(self, extents: Mapping[int, Extent]) -> list[Value]:
        geometry = self.geometry
        return [extents[a].vectors(geometry.lanes) if a == geometry.vector else extents[a].value for a in self.axes]

    def _entry(self, index: Mapping[int, Operand], extents: Mapping[int, Extent]) -> Entry:
        vector, lanes = self.geometry.vector, self.geometry.lanes
        source, target = (
            sum(
                (i * (layout.vector_stride(a, lanes) if a == vector else layout.stride(a)) for a, i in index.items()),
                low.value(0),
            )
            for layout in (self.geometry.working[self.operand], self.geometry.working[OUTPUT])
        )
        inside = (
            low.minimum(extents[vector].value - index[vector] * lanes.elements, lanes.elements)
            if vector in index
            else lanes.elements
        )
        return Entry(low.value(source), low.value(target), low.value(inside * lanes.parts))

    def tile_count(self, extents: Mapping[int, Extent]) -> Value:
        return (math.prod(self._counts(extents), start=low.value(1)) + (self.tile - 1)) // self.tile

    def fill(self, f: FunctionBuilder, memory: Value, extents: Mapping[int, Extent]) -> None:
        if self.is_constant:
            return
        width, end = len(Entry._fields), f.variable("end", 0)
        with ExitStack() as nest:
            outermost_first = zip(self.axes[::-1], self._counts(extents)[::-1], strict=True)
            index = {axis: nest.enter_context(counting(f, "i", count)) for axis, count in outermost_first}
            for field, value in enumerate(self._entry(index, extents)):
                f.store(memory, end + field, value)
            f.assign(end, end + width)
        with f.loop("i", self.tile_count(extents) * (self.tile * width), start=end) as i:
            f.store(memory, i, memory[i - width])

    def entries(self, f: FunctionBuilder, memory: Value, tile: Value, extents: Mapping[int, Extent]) -> list[Entry]:
        """Those of one tile. They are read where they are used, which leaves the registers to the sum."""
        if self.is_constant:
            indices = product(*(range(self.geometry.entries([axis])) for axis in self.axes[::-1]))
            return [self._entry(dict(zip(self.axes[::-1], index, strict=True)), extents) for index in indices]
        width = len(Entry._fields)
        start = f.let("entries", memory + tile * (self.tile * width))
        return [Entry(*(start[number * width + field] for field in range(width))) for number in range(self.tile)]
