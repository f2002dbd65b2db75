"""Searches for good tilings of a product with the cost model. Nothing here knows any particular contraction."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from dlalang.contractions.tile_costs import CYCLE, FIRST, OUTPUT, SECOND, Cost, Hardware, Model, Shape
from dlalang.program.tiling import Tiling

_POINTERS = 12
"""General registers that a tile may use for the addresses of its rows and columns."""
_STREAMED_RUN = 1536
"""Bytes. At the ends of a run, streaming writes parts of lines, which is very slow."""
_PARALLEL_FROM = 1e5
"""Cycles."""


class Proposal(NamedTuple):
    seconds: float
    swapped: bool
    """Whether the right input is the tiling's first operand."""
    tiling: Tiling


def propose(shape: Shape, hardware: Hardware, effort: int) -> list[Proposal]:
    """The best first. `effort` is the number of basic choices for which block sizes are searched."""
    models = sorted(_models(shape, hardware), key=lambda choice: _at_best(choice[1]))[:effort]
    found = [proposal for swapped, model in models for proposal in _Search(model).proposals(swapped)]
    return sorted(found, key=lambda proposal: proposal.seconds)


def _models(shape: Shape, hardware: Hardware) -> Iterator[tuple[bool, Model]]:
    lanes = hardware.isa.width // shape.itemsize
    contiguous = [a for operand in (OUTPUT, FIRST, SECOND) for a, s in enumerate(shape.strides[operand]) if s == 1]
    fullest = sorted(range(len(shape.extents)), key=lambda a: (-shape.extents[a] / (-(-shape.extents[a] // lanes) * lanes), -shape.extents[a]))
    for vector in dict.fromkeys(contiguous + fullest[:2]):
        swapped = shape.strides[FIRST][vector] is None
        oriented = shape.swapped() if swapped else shape
        needed = [strides[vector] not in (None, 1) for strides in oriented.strides]
        for first, second in product(*({True, must} for must in needed[:2])):
            yield swapped, Model(oriented, hardware, vector, (first, second, needed[OUTPUT]))


def _at_best(model: Model) -> float:
    """With generous blocks and no regard for the caches: enough to tell hopeless choices."""
    blocks = [min(extent, 128) for extent in model.shape.extents]
    packing = (
        model.box(o, blocks).vectors * 2.2 * math.prod(model.shape.extents[a] / blocks[a] for a in model.operand_axes[o])
        for o in range(3)
        if model.packed[o]
    )
    return min(model.work(blocks, tile) for tile in _tiles(model)) + sum(packing)


def _tiles(model: Model) -> list[tuple[int, int]]:
    """For each number of rows, the two widest tiles that fit the registers."""
    registers, parts, extents = model.hardware.isa.registers, model.shape.parts, model.shape.extents
    most_rows, most_columns = (math.prod(model.entries(a, extents[a]) for a in axes) for axes in (model.rows, model.columns))
    found = []
    for rows in range(1, min(most_rows, 8) + 1):
        columns = min((registers - rows - parts) // (rows * parts), _POINTERS - rows, most_columns)
        found += [(rows, count) for count in (columns, columns - 1, columns - 2) if count > 0 and (count > 3 or count == columns)]
    largest = max(rows * columns for rows, columns in found)
    return [(rows, columns) for rows, columns in found if rows * columns >= largest / 2]


class _Search:
    def __init__(self, model: Model) -> None:
        self.model, self.extents = model, model.shape.extents

    def proposals(self, swapped: bool) -> Iterator[Proposal]:
        model = self.model
        tiles = _tiles(model)
        start = min(tiles, key=lambda tile: model.work([min(extent, 384) for extent in self.extents], tile))
        blocks, order = min(((self.grow(order, start), order) for order in self.orders()), key=lambda way: self.cost(*way, start).cycles)
        tile = min(tiles, key=lambda tile: self.cost(blocks, order, tile).cycles)
        for streamed in {False, self.streams(blocks)}:
            cost = model.cost(blocks, order, tile, streamed)
            first, second, third = model.packed
            threads = model.hardware.threads if cost.cycles * model.hardware.threads > _PARALLEL_FROM else 1
            tiling = Tiling(
                model.hardware.isa.name,
                threads,
                model.vector,
                *tile,
                tuple(order),
                tuple(blocks),
                (first, second, third),
                cost.prefetched,
                streamed,
                self.rows_inner(blocks, tile),
            )
            yield Proposal(cost.cycles * CYCLE, swapped, tiling)

    def streams(self, blocks: Sequence[int]) -> bool:
        model = self.model
        if model.box(OUTPUT, blocks).run < _STREAMED_RUN:
            return False
        return model.may_stream and (model.packed[OUTPUT] or all(blocks[a] == self.extents[a] for a in model.summed))

    def cost(self, blocks: Sequence[int], order: Sequence[int], tile: tuple[int, int]) -> Cost:
        return self.model.cost(blocks, order, tile, streamed=False)

    def orders(self) -> list[list[int]]:
        """The output's block stays while the sum runs, or else the smaller input's block stays."""
        model = self.model
        by_size = sorted(range(3), key=lambda operand: -model.sizes[operand])

        def outermost_first(axes: list[int]) -> list[int]:
            def stride(axis: int) -> int:
                return next(abs(s) for operand in by_size if (s := model.shape.strides[operand][axis]) is not None)

            return sorted(axes, key=stride, reverse=True)

        small, large = (model.columns, model.rows) if model.sizes[SECOND] <= model.sizes[FIRST] else (model.rows, model.columns)
        found = [outermost_first(model.batch + small + large) + outermost_first(model.summed)]
        if not model.packed[OUTPUT] and math.prod(self.extents[a] for a in model.summed) > 128:
            found.append([a for group in (model.batch, small, model.summed, large) for a in outermost_first(group)])
        return found

    def ladder(self, axis: int, tile: tuple[int, int]) -> list[int]:
        """Block sizes that cut the axis evenly, each about half as large again as the one before."""
        model, extent = self.model, self.extents[axis]
        contiguous = any(strides[axis] == 1 for strides in model.shape.strides)
        grain = model.lanes if axis == model.vector or contiguous else 1
        tiled = grain * tile[0] if axis == model.vector and axis in model.rows else grain
        if model.columns == [axis] or (model.rows == [axis] and axis != model.vector):
            tiled = math.lcm(grain, tile[axis in model.columns])
        sizes, aim = {extent}, float(grain)
        while aim < min(extent, 1 << 16):
            step = tiled if aim >= tiled else grain
            even = -(-extent // max(round(extent / aim), 1))
            sizes.add(min(-(-even // step) * step, extent))
            aim *= 1.6
        return sorted(sizes)

    def grow(self, order: Sequence[int], tile: tuple[int, int]) -> list[int]:
        """From the smallest block, always enlarge where that gains most for the room it takes."""
        ladders = [self.ladder(axis, tile) for axis in range(len(self.extents))]
        rungs = [0] * len(ladders)
        blocks = [ladder[0] for ladder in ladders]
        current = self.cost(blocks, order, tile)
        while True:
            moves = []
            for axis, ladder in enumerate(ladders):
                for rung in sorted({rungs[axis] + 1, rungs[axis] + 2, len(ladder) - 1} & {*range(rungs[axis] + 1, len(ladder))}):
                    cost = self.cost([*blocks[:axis], ladder[rung], *blocks[axis + 1 :]], order, tile)
                    if cost.cycles < 0.998 * current.cycles:
                        gain = math.log(current.cycles / cost.cycles) / max(math.log(cost.room / current.room), 0.05)
                        moves.append((gain, axis, rung, cost))
            if not moves:
                return blocks
            _, axis, rungs[axis], current = max(moves)
            blocks[axis] = ladders[axis][rungs[axis]]

    def rows_inner(self, blocks: Sequence[int], tile: tuple[int, int]) -> bool:
        """Tiles follow the memory of a large output. Otherwise the operand that is cheaper to read again moves."""
        model = self.model
        run, continues = 1, False
        for axis in model.operand_axes[OUTPUT]:
            run *= model.entries(axis, blocks[axis])
            if run > tile[0] or axis not in model.rows:
                continues = axis in model.rows
                break
        terms = math.prod(blocks[a] for a in model.summed)
        return continues if model.sizes[OUTPUT] >= max(model.sizes[:OUTPUT]) or terms < 32 else False
