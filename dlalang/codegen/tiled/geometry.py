"""Everything about a tiled product that is known before any code is written."""

import math
from collections.abc import Sequence

from dlalang.codegen.tiled.grid import Grid
from dlalang.codegen.tiled.layout import Lanes, Layout, ceiling, constant
from dlalang.dtypes import DType
from dlalang.kernels.isa import LINE
from dlalang.program.ir import Call

FIRST, SECOND, OUTPUT = range(3)


class Geometry:
    """The first operand always has the vector axis. The second one has it too, or is broadcast."""

    def __init__(self, call: Call, dtype: DType) -> None:
        assert call.tiling
        self.tiling = tiling = call.tiling
        self.lanes = Lanes.of(dtype, tiling.isa)
        self.vector = tiling.vector
        self.layouts = [Layout.of(view, self.lanes) for view in call.operands]
        """In memory."""
        axes = range(len(tiling.blocks))
        self.extents = [max(constant(view.shape[a]) for view in call.operands if view.axes[a]) for a in axes]
        self.blocks = [max(min(block, extent), 1) for block, extent in zip(tiling.blocks, self.extents, strict=True)]
        first, second, output = (set(layout.axes) for layout in self.layouts)
        self.summed = self._fastest_first(set(axes) - output, FIRST, SECOND)
        self.batch = self._fastest_first(first & second & output, FIRST, SECOND, OUTPUT)
        self.rows = self._fastest_first(output - second, FIRST, OUTPUT)
        self.columns = self._fastest_first(output - first, SECOND, OUTPUT)
        # A packed output is complete only after the whole sum.
        order = sorted(tiling.order, key=lambda axis: tiling.packed[OUTPUT] and axis in self.summed)
        self.grid = Grid(self.extents, self.blocks, order, self.summed, tiling.threads)
        groups = [(self.summed, self.rows), (self.summed, self.columns), (self.rows, self.columns)]
        packings = [self._packing(layout, *group) for layout, group in zip(self.layouts, groups, strict=True)]
        self.working = [
            new if chosen else old for (new, _), old, chosen in zip(packings, self.layouts, tiling.packed, strict=True)
        ]
        """As the register tiles see the operands."""
        self.buffer_sizes = [size * chosen for (_, size), chosen in zip(packings, tiling.packed, strict=True)]

    def entries(self, axes: Sequence[int]) -> int:
        """Of a whole block along these axes, where a vector is one entry."""
        return math.prod(
            ceiling(self.blocks[a], self.lanes.elements) if a == self.vector else self.blocks[a] for a in axes
        )

    def is_whole(self, axes: Sequence[int]) -> bool:
        """Whether all blocks have the same extents."""
        return all(self.extents[axis] % self.blocks[axis] == 0 for axis in axes)

    def _fastest_first(self, axes: set[int], *operands: int) -> list[int]:
        """In the memory order of the largest operand that is used in place, after the vector axis."""
        guide = max(
            operands,
            key=lambda o: (not self.tiling.packed[o], math.prod(self.extents[a] for a in self.layouts[o].axes)),
        )
        return sorted(
            axes, key=lambda a: (a != self.vector, self.blocks[a] == 1, abs(self.layouts[guide].stride(a)), a)
        )

    def _packing(self, layout: Layout, inner: list[int], outer: list[int]) -> tuple[Layout, int]:
        lanes, per_line = self.lanes, LINE // self.lanes.real_size
        padded = self.vector if self.vector in layout.axes else None
        strides: list[int | None] = [None] * len(layout.strides)
        size = lanes.parts if padded is None else lanes.reals
        for group in (inner, outer, self.batch):
            for axis in (axis for axis in group if axis in layout.axes):
                strides[axis] = size
                size *= self.entries([axis])
            if size % (8 * per_line) == 0:  # Streams that lie a power of two apart would share cache sets.
                size += per_line
        return Layout(tuple(strides), padded), ceiling(size, per_line) * per_line
