"""A rough model of a generated kernel, in cycles. It only has to find the few tilings worth measuring."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

from dlalang.kernels.isa import LINE, Isa, Rates

CYCLE = 1 / 3.0e9
"""Seconds."""
FIRST, SECOND, OUTPUT = range(3)
_SET_PERIOD = 64 << 10
"""Addresses this far apart compete for one set of the second-level cache."""
_STREAMS = 8
"""That the processor's own prefetcher follows."""
_LINES_PER_STEP = 3.5
"""That a kernel can prefetch."""


class Weights(NamedTuple):
    """Fitted to some thousand timed tilings on one processor. Cycles, or factors on the machine's rates."""

    from_outer: float = 0.8
    from_memory: float = 0.83
    writing: float = 1.0
    streaming: float = 2.5
    run_prefetched: float = 0.67
    run_unaided: float = 4.6
    run_streamed: float = 8.0
    many_streams: float = 2.6
    overlap: float = 0.43
    unaided_overlap: float = 1.1
    copy: float = 3.3
    copy_run: float = 1.8
    transpose: float = 1.6
    square: float = 5.2
    element: float = 1.3
    spill: float = 2.5
    refetch: float = 0.92
    half_full: float = 1.1
    half_full_first: float = 4.6
    crowding: float = 0.65
    packing_spill: float = 0.85
    in_place: float = 0.013
    load: float = 0.022
    prefetch: float = 0.43
    latency: float = 3.0
    short_loop: float = 16.0
    store: float = 2.1
    masked_store: float = 3.0
    reduction: float = 1.5
    entry: float = 0.86
    tile: float = 2.6
    block: float = 64.0


WEIGHTS = Weights()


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
    rates: Rates

    def line_cycles(self, working_set: int) -> float:
        """To bring in one line of data that is this large and was used by the previous call."""
        if working_set < 0.7 * self.caches[1]:
            return 0.0
        if working_set < 0.4 * self.caches[-1]:
            return WEIGHTS.from_outer * self.rates.outer_line
        return WEIGHTS.from_memory * self.rates.memory_line

    @property
    def fma_cycles(self) -> float:
        return self.rates.fma


class Box(NamedTuple):
    """The block of one operand."""

    runs: int
    run: int
    """Contiguous bytes."""
    room: float
    """Bytes of cache that it blocks."""
    used: float
    """The share of it that the average block has, given the edges."""
    packing: float
    buffer: int
    """Bytes when packed."""


class Work(NamedTuple):
    """Of the register tiles, for the whole product."""

    cycles: float
    steps: int


class Traffic(NamedTuple):
    """What moving the blocks of one operand costs, in cycles."""

    hidden: float
    """Behind the arithmetic."""
    exposed: float
    prefetching: float
    packing: float
    room: float
    """Bytes of cache."""
    is_prefetched: bool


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
        self.rows, self.columns = ([a for a in output if a not in second], [a for a in output if a not in first])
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
        whole = bool(runs) and shape.extents[runs[0]] % self.lanes == 0 and self.vector not in self.summed
        return shape.overwrites and aligned and whole and self.sizes[OUTPUT] > self.hardware.caches[-1] // 2

    def entries(self, axes: Sequence[int], extents: Sequence[int]) -> int:
        """Along the vector axis, a vector is one entry."""
        count = 1
        for axis in axes:
            count *= -(-extents[axis] // self.lanes) if axis == self.vector else extents[axis]
        return count

    def tiles(self, axes: list[int], blocks: Sequence[int], tile: int) -> int:
        """Over all blocks, with the padding of each."""
        key = (tile, *axes, *[blocks[a] for a in axes])
        if key not in self._tiles:
            kinds = []
            for axis in axes:
                (whole, rest), grain = (
                    divmod(self.shape.extents[axis], blocks[axis]),
                    self.lanes if axis == self.vector else 1,
                )
                kinds.append([(-(-blocks[axis] // grain), whole), (-(-rest // grain), 1)][: 1 + (rest > 0)])
            self._tiles[key] = sum(
                -(-math.prod(k[0] for k in kind) // tile) * math.prod(k[1] for k in kind) for kind in product(*kinds)
            )
        return self._tiles[key]

    def box(self, operand: int, blocks: Sequence[int]) -> Box:
        axes = self.operand_axes[operand]
        key = (operand, *[blocks[a] for a in axes])
        if key not in self._boxes:
            strides, itemsize, extents = self.shape.strides[operand], self.shape.itemsize, self.shape.extents
            run, runs, places = 1, 1, 1
            for axis in axes:
                if strides[axis] == run and runs == 1:
                    run *= blocks[axis]
                elif strides[axis] and blocks[axis] > 1:
                    runs *= blocks[axis]
                    places *= min(blocks[axis], _SET_PERIOD // math.gcd(_SET_PERIOD, (strides[axis] or 0) * itemsize))
            room = max(runs * (run * itemsize + 0.75 * LINE), (runs / places - 4) * _SET_PERIOD / 2)
            used = math.prod(extents[a] / blocks[a] / -(-extents[a] // blocks[a]) for a in axes)
            buffer = self.entries(axes, blocks) * itemsize * (self.lanes if self.vector in axes else 1)
            self._boxes[key] = Box(runs, run * itemsize, room, used, self._packing(operand, blocks), buffer)
        return self._boxes[key]

    def _packing(self, operand: int, blocks: Sequence[int]) -> float:
        axes, lanes = self.operand_axes[operand], self.lanes
        elements = math.prod(blocks[a] for a in axes)
        along = next((a for a in axes if self.shape.strides[operand][a] == 1), None)
        across = self.vector if self.vector in axes else next((a for a in self.summed if a in axes), along)
        if along is None or across is None:
            return WEIGHTS.element * elements
        vectors = [-(-blocks[a] // lanes) for a in (along, across)]
        if along == across:
            return elements / blocks[along] * (vectors[0] * WEIGHTS.copy + WEIGHTS.copy_run)
        rows = min(blocks[along], lanes) + min(blocks[across], lanes)
        square = rows * WEIGHTS.transpose * (0.4 + 0.2 * math.log2(lanes)) + WEIGHTS.square
        return elements / blocks[along] / blocks[across] * vectors[0] * vectors[1] * square

    def work(self, blocks: Sequence[int], tile: tuple[int, int]) -> Work:
        shape, parts, vector, w = self.shape, self.shape.parts, self.vector, WEIGHTS
        rows, columns = (
            min(tile[0], self.entries(self.rows, blocks)),
            min(tile[1], self.entries(self.columns, blocks)),
        )
        tiles = (
            self.tiles(self.rows, blocks, rows)
            * self.tiles(self.columns, blocks, columns)
            * self.tiles(self.batch, blocks, 1)
        )
        steps, terms = self.tiles(self.summed, blocks, 1), self.entries(self.summed, blocks)
        passes = math.prod([-(-shape.extents[a] // blocks[a]) for a in self.summed])
        # A vector that is used in place is seldom aligned, so it takes two loads.
        loads = rows * (1.1 if self.packed[FIRST] else 2) + columns * (
            0.55 * parts if shape.strides[SECOND][vector] is None else 2
        )
        step = (
            max(max(rows * columns * parts, loads) * self.hardware.fma_cycles, w.latency * (terms > 16))
            + w.load * loads
        )
        step *= 1 + w.in_place * sum(
            [not self.packed[o] and self.sizes[o] > self.hardware.caches[0] for o in (FIRST, SECOND)]
        )
        inner = (
            self.entries([vector], blocks)
            if vector in self.summed
            else max([blocks[a] for a in self.summed], default=1)
        )
        masked = shape.extents[vector] % self.lanes != 0 and not self.packed[OUTPUT]
        each = w.store * (1 + (passes > 1)) + (w.reduction if vector in self.summed else w.masked_store * masked)
        has_tables = rows < self.entries(self.rows, blocks) or columns < self.entries(self.columns, blocks)
        finish = rows * columns * parts * each + (w.entry * (rows + columns) + w.tile) * (1 if has_tables else 0.2)
        return Work(
            tiles * (steps * (step + (w.short_loop / inner if terms > inner else 0)) + passes * finish), tiles * steps
        )

    def cost(
        self,
        blocks: Sequence[int],
        order: Sequence[int],
        tile: tuple[int, int],
        streamed: bool,
        prefetched: Sequence[bool] | None = None,
    ) -> Cost:
        """Unless told what is prefetched, it takes what comes from afar with every block and will stay."""
        visits, total = self._visits(blocks, order)
        work, parts = self.work(blocks, tile), []
        for operand, count in enumerate(visits):
            told = prefetched[operand] if prefetched else None
            parts.append(self._traffic(operand, blocks, tile, count, total, work, streamed and operand == OUTPUT, told))
            work = Work(work.cycles + parts[-1].prefetching, work.steps)
        hidden, exposed, _, packing, room, _ = map(math.fsum, zip(*parts, strict=True))
        crowding = room / (room + WEIGHTS.half_full_first * self.hardware.caches[0])
        packing = (packing + WEIGHTS.block * total) * (1 + WEIGHTS.packing_spill * crowding)
        arithmetic = _overlapped(self._arithmetic(work, hidden, room, crowding), hidden, WEIGHTS.overlap)
        cycles = self._shared(packing + _overlapped(arithmetic, exposed, WEIGHTS.unaided_overlap), blocks)
        first, second, output = (part.is_prefetched for part in parts)
        return Cost(cycles + 300, room, (first, second, output))

    def _visits(self, blocks: Sequence[int], order: Sequence[int]) -> tuple[list[int], int]:
        """How often each operand gets a new block, and how often any does."""
        shape, visits, total = self.shape, [1, 1, 1], 1
        for axis in order:
            if blocks[axis] < shape.extents[axis]:
                total *= -(-shape.extents[axis] // blocks[axis])
                visits = [
                    n if strides[axis] is None else total for n, strides in zip(visits, shape.strides, strict=True)
                ]
        return visits, total

    def _traffic(
        self,
        operand: int,
        blocks: Sequence[int],
        tile: tuple[int, int],
        visits: int,
        total: int,
        work: Work,
        streamed: bool,
        prefetched: bool | None,
    ) -> Traffic:
        w, box, packed, is_output = WEIGHTS, self.box(operand, blocks), self.packed[operand], operand == OUTPUT
        runs = visits * box.used * box.runs
        lines, reach = runs * (box.run / LINE + 0.75), _LINES_PER_STEP * work.steps
        each = self.line_cycles[operand] * (w.streaming if streamed else w.writing if is_output else 1)
        if prefetched is None:
            is_dear = (visits == total > 1 or (packed and is_output)) and lines * each > 0.01 * work.cycles
            prefetched = is_dear and not streamed and box.room < 0.3 * self.hardware.caches[1] and lines < reach
        reached = min(reach / lines, 1) if prefetched else 0.0
        hidden, exposed = (lines + runs * w.run_prefetched) * each * reached, 0.0
        if streamed:
            hidden += (lines + runs * w.run_streamed) * each
        else:
            unaided = lines + runs * w.run_unaided if packed else self._in_place(operand, blocks, tile, lines, runs)
            exposed = unaided * each * (1 - reached)
        packing, room = (visits * box.used * box.packing, box.buffer) if packed else (0.0, 0)
        if prefetched:
            return Traffic(
                hidden, exposed, w.prefetch * min(max(work.steps, lines), reach), packing, room + 1.6 * box.room, True
            )
        is_reused = visits < total or (
            not is_output and self.entries((self.columns, self.rows)[operand], blocks) > tile[1 - operand]
        )
        return Traffic(hidden, exposed, 0.0, packing, box.room if is_reused and not packed else room, False)

    def _arithmetic(self, work: Work, hidden: float, room: float, crowding: float) -> float:
        """Cycles. The fuller the cache, the more of what was fetched or packed is gone again before it is used."""
        w, cache = WEIGHTS, self.hardware.caches[1]
        missing = 1 / (1 + (w.half_full * cache / (room + 1)) ** 2)
        delays = missing * (w.spill * work.steps + w.refetch * hidden) + w.crowding * work.steps * crowding
        return (work.cycles + delays) * (1 + 0.1 * max(room / cache - 1, 0))

    def _shared(self, cycles: float, blocks: Sequence[int]) -> float:
        """Cycles of the thread that has most to do."""
        threads = self.hardware.threads
        if threads == 1 or cycles <= 1e5:
            return cycles
        pieces = min(math.prod(-(-self.shape.extents[a] // blocks[a]) for a in self.operand_axes[OUTPUT]), 8 * threads)
        return cycles * (-(-pieces // threads) + 0.15) / pieces + 2e4

    def _in_place(self, operand: int, blocks: Sequence[int], tile: tuple[int, int], lines: float, runs: float) -> float:
        """Lines' worth of time, for an operand that the tiles walk with only the processor's prefetcher to help."""
        strides = self.shape.strides[operand]
        if operand == OUTPUT:  # Stores to several columns by turns wait for each other.
            return (lines + runs * WEIGHTS.run_unaided) * (
                WEIGHTS.many_streams if min(tile[1], self.entries(self.columns, blocks)) > 1 else 1
            )
        whole_rows = operand == FIRST and self.entries(self.rows, blocks) <= tile[0]
        if (
            whole_rows
            or any(strides[axis] == 1 for axis in self.summed)
            or self.entries(self.summed, blocks) <= _STREAMS
        ):
            return lines + runs * WEIGHTS.run_unaided
        return lines + max(runs, lines / (tile[0] if operand == FIRST else 1)) * WEIGHTS.run_unaided


def _overlapped(first: float, second: float, share: float) -> float:
    return max(first, second) + share * min(first, second)
