"""Fetching the next block of an operand, in the order of its addresses, during the work on this one."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Value
from dlalang.codegen.tiled.arithmetic import counting
from dlalang.codegen.tiled.layout import Lanes, Layout, ceiling
from dlalang.kernels.isa import LINE

_FRACTION_BITS = 12
_MOST_PER_STEP = 4


class Lines(NamedTuple):
    """The cache lines of a whole block: runs of contiguous memory, repeated along some axes."""

    run: int
    repeats: tuple[tuple[int, int], ...]
    """Extent and stride, the outermost first."""
    per_line: int

    @classmethod
    def of(cls, layout: Layout, blocks: Sequence[int], lanes: Lanes) -> "Lines":
        run, repeats = lanes.parts, list[tuple[int, int]]()
        for axis in sorted(
            (axis for axis in layout.axes if blocks[axis] > 1 and layout.stride(axis)),
            key=lambda a: abs(layout.stride(a)),
        ):
            if layout.stride(axis) == run and not repeats:
                run *= blocks[axis]
            else:
                repeats.insert(0, (blocks[axis], layout.stride(axis)))
        return cls(run, tuple(repeats), LINE // lanes.real_size)

    @property
    def per_run(self) -> int:
        """A run that is not aligned reaches into one more."""
        return ceiling(self.run - 1, self.per_line) + 1

    @property
    def length(self) -> int:
        return self.per_run * math.prod(extent for extent, _ in self.repeats)

    def fill(self, f: FunctionBuilder, table: Value) -> None:
        with ExitStack() as nest:
            entry = start = low.value(0)
            for extent, stride in self.repeats:
                i = nest.enter_context(counting(f, "i", extent))
                entry, start = entry * extent + i, start + i * stride
            with f.loop("line", self.per_run) as line:
                f.store(table, entry * self.per_run + line, start + low.minimum(line * self.per_line, self.run - 1))


class Prefetcher:
    """Spreads the lines evenly over a known number of steps."""

    def __init__(self, f: FunctionBuilder, base: Value, table: Value, lines: int, steps: int) -> None:
        self.f, self.base, self.table = f, base, table
        self.per_step = min(ceiling(lines, steps), _MOST_PER_STEP)
        self.rate = min((lines << _FRACTION_BITS) // (steps * self.per_step), 1 << _FRACTION_BITS)
        self.progress = f.variable("fetched", 0)

    def step(self) -> None:
        for _ in range(self.per_step):
            self.f.emit(
                low.Hint("prefetch_far", self.base + self.table[low.binary(">>", self.progress, _FRACTION_BITS)])
            )
            self.f.assign(self.progress, self.progress + self.rate)
