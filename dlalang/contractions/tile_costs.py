"""A rough model of a generated kernel, in cycles. It only has to find the few tilings worth measuring."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

from dlalang.kernels.isa import Isa

LINE = 64
CYCLE = 1 / 3.3e9
"""Seconds."""
FIRST, SECOND, OUTPUT = range(3)
_SET_PERIOD = 64 << 10
"""Addresses this far apart compete for one set of the second-level cache."""
_RUN_START = 2.0
"""Lines' worth of time to get a run of memory going."""


class Shape(NamedTuple):
    """A product as a kernel sees it. Strides are in elements, and None where an operand lacks the axis."""

    extents: tuple[int, ...]
    strides: tuple[tuple[int | None, ...], ...]
    itemsize: int
    parts: int
    overwrites: bool

    def axes(self, operand: int) -> list[int]:
        """In the order of memory."""
        strides = self.strides[operand]
        return sorted((a for a, s in enumerate(strides) if s is not None), key=lambda a: abs(strides[a] or 1 << 62))

    def size(self, operand: int) -> int:
        return self.itemsize * math.prod(e for e, s in zip(self.extents, self.strides[operand], strict=True) if s)

    def swapped(self) -> "Shape":
        return self._replace(strides=(self.strides[SECOND], self.strides[FIRST], self.strides[OUTPUT]))


class Hardware(NamedTuple):
    isa: Isa
    caches: tuple[int, ...]
    threads: int

    def line_cycles(self, working_set: int) -> float:
        """To bring in one line of data that is this large and was used by the previous call."""
        return 1.0 if working_set < 0.7 * self.caches[1] else 3.5 if working_set < 0.4 * self.caches[-1] else 11.0

    @property
    def fma_cycles(self) -> float:
        return 0.9 if self.isa.width == 64 else 0.5


class Box(NamedTuple):
    """The block of one operand."""

    transfer: float
    """Lines, with the start of each run."""
    room: float
    """Bytes of cache that it blocks."""
    vectors: float
    """To move when it is packed."""
    run: int
    """Contiguous bytes."""


class Cost(NamedTuple):
    cycles: float
    room: float
    prefetched: tuple[bool, bool, bool]


class Model:
    """For one choice of vector axis and of the operands to pack."""

    def __init__(self, shape: Shape, hardware: Hardware, vector: int, packed: Sequence[bool]) -> None:
        self.shape, self.hardware, self.vector, self.packed = shape, hardware, vector, packed
        self.lanes = hardware.isa.width // shape.itemsize
        self.operand_axes = [shape.axes(operand) for operand in range(3)]
        first, second, output = self.operand_axes
        self.rows, self.columns = [a for a in output if a not in second], [a for a in output if a not in first]
        self.batch = [a for a in output if a in first and a in second]
        self.summed = [a for a in dict.fromkeys(first + second) if a not in output]
        self.sizes = [shape.size(operand) for operand in range(3)]
        self.line_cycles = [hardware.line_cycles(min(sum(self.sizes), 4 * size)) for size in self.sizes]
        self._boxes: dict[tuple[int, ...], Box] = {}
        self._tiles: dict[tuple[int, ...], int] = {}

    @cached_property
    def may_stream(self) -> bool:
        shape = self.shape
        aligned = all((stride or 0) * shape.itemsize % 16 == 0 for stride in shape.strides[OUTPUT] if stride != 1)
        runs = [a for a in self.operand_axes[OUTPUT][:1] if shape.strides[OUTPUT][a] == 1]
        whole = bool(runs) and (shape.extents[runs[0]] % self.lanes == 0 or shape.extents[runs[0]] > 64 * self.lanes)
        return shape.overwrites and aligned and whole and self.sizes[OUTPUT] > self.hardware.caches[-1] // 2

    def entries(self, axis: int, extent: int) -> int:
        return -(-extent // self.lanes) if axis == self.vector else extent

    def tiles(self, axes: list[int], blocks: Sequence[int], tile: int) -> int:
        """Over all blocks, with the padding of each."""
        key = (tile, *axes, *(blocks[a] for a in axes))
        if key not in self._tiles:
            parts = ((a, *divmod(self.shape.extents[a], blocks[a])) for a in axes)
            kinds = ([(self.entries(a, blocks[a]), whole), (self.entries(a, rest), 1)][: 1 + (rest > 0)] for a, whole, rest in parts)
            self._tiles[key] = sum(-(-math.prod(k[0] for k in kind) // tile) * math.prod(k[1] for k in kind) for kind in product(*kinds))
        return self._tiles[key]

    def box(self, operand: int, blocks: Sequence[int]) -> Box:
        axes = self.operand_axes[operand]
        key = (operand, *(blocks[a] for a in axes))
        if key not in self._boxes:
            strides, itemsize = self.shape.strides[operand], self.shape.itemsize
            run, runs, period = 1, 1, _SET_PERIOD
            for axis in axes:
                if strides[axis] == run and runs == 1:
                    run *= blocks[axis]
                elif strides[axis] and blocks[axis] > 1:
                    runs, period = runs * blocks[axis], math.gcd(period, (strides[axis] or 0) * itemsize)
            length = run * itemsize + 0.75 * LINE
            room = runs * max(length, period if runs > 8 else 0)
            self._boxes[key] = Box(runs * (length / LINE + _RUN_START), room, self._packing(operand, blocks), run * itemsize)
        return self._boxes[key]

    def _packing(self, operand: int, blocks: Sequence[int]) -> float:
        axes = self.operand_axes[operand]
        elements = math.prod(blocks[a] for a in axes)
        along = next((a for a in axes if self.shape.strides[operand][a] == 1), None)
        across = self.vector if self.vector in axes else next((a for a in self.summed if a in axes), along)
        if along is None or across is None:
            return 0.6 * elements
        filled = [blocks[a] / (-(-blocks[a] // self.lanes) * self.lanes) for a in (along, across)]
        if along == across:
            return elements / self.lanes / filled[0] * (1 + 1 / -(-blocks[along] // self.lanes))
        return elements / self.lanes * (0.5 + 0.2 * math.log2(self.lanes)) * (1 / filled[0] + 1 / filled[1])

    def cost(self, blocks: Sequence[int], order: Sequence[int], tile: tuple[int, int], streamed: bool) -> Cost:
        shape, hardware, extents = self.shape, self.hardware, self.shape.extents
        visits, total, innermost = [1.0, 1.0, 1.0], 1.0, -1
        for axis in order:
            if blocks[axis] < extents[axis]:
                innermost, counted = axis, -(-extents[axis] // blocks[axis])
                for operand in range(3):
                    if shape.strides[operand][axis] is not None:
                        visits[operand] = total * counted
                total *= counted
        work = self.work(blocks, tile) + 60 * total
        room, memory, fresh = 0.0, [], []
        for operand in range(3):
            box = self.box(operand, blocks)
            used = math.prod(extents[a] / blocks[a] / -(-extents[a] // blocks[a]) for a in self.operand_axes[operand])
            each = self.line_cycles[operand] * (1.0 if operand != OUTPUT else 1.5)
            memory.append(visits[operand] * box.transfer * each * used)
            fresh.append(innermost >= 0 and shape.strides[operand][innermost] is not None)
            if self.packed[operand]:
                work += visits[operand] * box.vectors * 2.2 * used
                room += shape.itemsize * self._padded(operand, blocks)
                # It is fetched during its own sum if it is the output, and not at all if it would not stay.
                fresh[-1] = (fresh[-1] or operand == OUTPUT) and box.room < 0.3 * hardware.caches[1]
            if not (operand == OUTPUT and streamed) and (fresh[-1] or not self.packed[operand]):
                room += box.room * (1 + 0.6 * fresh[-1])
        spare = 0.6 * hardware.caches[1]
        if room > spare:  # What does not fit is read from the next cache, once for each sweep of tiles.
            sweeps = min(math.prod(blocks[a] for a in self.columns) / tile[1], 4) + 1
            work += total * (room - spare) / LINE * 3.0 * sweeps * (1 if room < 4 * spare else room / spare / 4)
        slow = [cycles > 2 and part > 0.01 * work and changes for cycles, part, changes in zip(self.line_cycles, memory, fresh, strict=True)]
        hidden = sum(part for part, chosen in zip(memory, slow, strict=True) if chosen)
        cycles = max(work, hidden) + 0.25 * min(work, hidden) + 0.8 * (sum(memory) - hidden)
        if hardware.threads > 1 and cycles > 1e5:
            pieces = min(math.prod(-(-extents[a] // blocks[a]) for a in self.operand_axes[OUTPUT]), 8 * hardware.threads)
            cycles = cycles * (-(-pieces // hardware.threads) + 0.15) / pieces + 2e4
        return Cost(cycles + 300, room, (slow[FIRST], slow[SECOND], slow[OUTPUT] and not streamed))

    def _padded(self, operand: int, blocks: Sequence[int]) -> int:
        return math.prod(self.entries(a, blocks[a]) * (self.lanes if a == self.vector else 1) for a in self.operand_axes[operand])

    def work(self, blocks: Sequence[int], tile: tuple[int, int]) -> float:
        shape, parts = self.shape, self.shape.parts
        rows, columns = (min(t, math.prod(self.entries(a, blocks[a]) for a in axes)) for t, axes in zip(tile, (self.rows, self.columns), strict=True))
        tiles = self.tiles(self.rows, blocks, rows) * self.tiles(self.columns, blocks, columns) * self.tiles(self.batch, blocks, 1)
        steps = self.tiles(self.summed, blocks, 1)
        passes = math.prod(-(-shape.extents[a] // blocks[a]) for a in self.summed)
        is_broadcast = shape.strides[SECOND][self.vector] is None
        # A vector that is used in place is seldom aligned, so it takes two loads.
        loads = rows * (1.1 if self.packed[FIRST] else 2) + columns * (0.55 * parts if is_broadcast else 2)
        sums = rows * columns * parts * self.hardware.fma_cycles
        step = max(sums, loads * self.hardware.fma_cycles, 4.0) + 0.12 * loads + 0.3
        terms = math.prod(self.entries(a, blocks[a]) for a in self.summed)
        for operand in (FIRST, SECOND):
            if not self.packed[operand] and terms > 1:
                step *= 1.02 if self.sizes[operand] < self.hardware.caches[1] // 4 else 1.06
        inner = self.entries(self.vector, blocks[self.vector]) if self.vector in self.summed else max((blocks[a] for a in self.summed), default=1)
        finish = rows * columns * parts * (2 + 5 * (self.vector in self.summed) + 1.5 * (passes > 1)) + 3 * (rows + columns) + 8
        return tiles * (steps * (step + (4 / inner if terms > inner else 0)) + passes * finish)
