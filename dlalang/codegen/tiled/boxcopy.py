"""Copies a box from one layout to another: by vectors, by squares that are transposed in registers, or,
where one side has no contiguous axis, element by element."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import reduce
from typing import NamedTuple

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Value
from dlalang.codegen.tiled import arithmetic
from dlalang.codegen.tiled.layout import Extent, Lanes, Layout


class Side(NamedTuple):
    pointer: Value
    layout: Layout


class BoxCopy(NamedTuple):
    """target := source + beta target, where a beta of None does not read the target."""

    lanes: Lanes
    extents: Mapping[int, Extent]
    source: Side
    target: Side
    beta: Value | None = None
    stream: bool = False

    def emit(self, f: FunctionBuilder, guide: Layout) -> None:
        """The loops follow the memory order of `guide`."""
        most = [self.extents[a].most if a in self.extents else 1 for a in range(len(guide.strides))]
        along, across = (side.layout.contiguous_axis(self.lanes, most) for side in (self.source, self.target))
        if along is None or across is None:
            with self._loops(f, guide, ()) as (source, target, _):
                value = arithmetic.load(source, self.lanes.parts)
                arithmetic.store(f, target, arithmetic.accumulated(f, target, value, self.beta))
            return
        with self._loops(f, guide, (along, across)) as (source, target, left):
            ragged = {axis: count for axis, count in left.items() if self.extents[axis].is_ragged(self.lanes)}
            if ragged and all(self.extents[axis].most >= self.lanes.elements for axis in ragged):
                with f.when(reduce(Value.__and__, (count >= self.lanes.elements for count in ragged.values()))):
                    self._move(f, source, target, along, across, {})
                with f.otherwise():
                    self._move(f, source, target, along, across, ragged)
            else:
                self._move(f, source, target, along, across, ragged)

    @contextmanager
    def _loops(
        self, f: FunctionBuilder, guide: Layout, vectorised: tuple[int, ...]
    ) -> Iterator[tuple[Value, Value, dict[int, Value]]]:
        """Gives both pointers, and for each vectorised axis the elements that are left."""
        lanes, pointers, left = self.lanes, [self.source.pointer, self.target.pointer], {}

        def step(layout: Layout, axis: int) -> int:
            return layout.vector_stride(axis, lanes) if axis in vectorised else layout.stride(axis)

        with ExitStack() as nest:
            for axis in sorted(self.extents, key=lambda axis: -abs(step(guide, axis))):
                extent = self.extents[axis]
                count = (
                    extent.value
                    if axis not in vectorised
                    else 1
                    if extent.most <= lanes.elements
                    else extent.vectors(lanes)
                )
                i = nest.enter_context(arithmetic.counting(f, "i", count))
                for number, (name, layout) in enumerate((("from", self.source.layout), ("to", self.target.layout))):
                    in_lanes = axis == layout.padded and axis not in vectorised
                    offset = (
                        i // lanes.elements * layout.stride(axis) + i % lanes.elements * lanes.parts
                        if in_lanes
                        else i * step(layout, axis)
                    )
                    pointers[number] = f.let(name, pointers[number] + offset)
                if axis in vectorised:
                    left[axis] = f.let("left", extent.value - i * lanes.elements)
            yield pointers[0], pointers[1], left

    def _move(
        self, f: FunctionBuilder, source: Value, target: Value, along: int, across: int, left: Mapping[int, Value]
    ) -> None:
        lanes = self.lanes

        def count(side: Side, axis: int, other: int, row: int) -> Value | None:
            """The real numbers to touch in one row of the square, if not all."""
            found = (
                low.minimum(left[axis], lanes.elements) * lanes.parts
                if axis in left and axis != side.layout.padded
                else None
            )
            if row and other in left and not isinstance(left[other], low.Const):
                return low.select(left[other] > row, found or lanes.reals, 0)
            return found

        height, width = (
            min(self.extents[axis].most, lanes.elements) if along != across else 1 for axis in (across, along)
        )
        rows: list[Value | None] = [
            f.let(
                "x",
                arithmetic.load(
                    source + row * self.source.layout.stride(across),
                    lanes.reals,
                    count(self.source, along, across, row),
                ),
            )
            for row in range(height)
        ]
        columns = (
            rows
            if along == across
            else arithmetic.transposed(f, rows + [None] * (lanes.elements - height), width, lanes)
        )
        for row, column in enumerate(columns):
            assert column
            place, reals = (target + row * self.target.layout.stride(along), count(self.target, across, along, row))
            arithmetic.store(f, place, arithmetic.accumulated(f, place, column, self.beta, reals), reals, self.stream)
