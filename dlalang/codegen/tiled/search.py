"""Searches for good tilings of a product with the cost model. Nothing here knows any particular contraction."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from dlalang.codegen.tiled.costs import CYCLE, FIRST, OUTPUT, SECOND, Hardware, Model, Shape
from dlalang.program.tiling import Tiling

_POINTERS = 12
"""General registers that a tile may use for the addresses of its rows and columns."""
_LONGEST_BLOCK = 1 << 16
_LONGEST_CHAIN = 2048
"""Additions to one register, beyond which rounding errors pile up."""
_PARALLEL_FROM = 1e5
"""Cycles."""


class Proposal(NamedTuple):
    seconds: float
    swapped: bool
    """Whether the right input is the tiling's first operand."""
    tiling: Tiling


def propose(shape: Shape, hardware: Hardware, effort: int) -> list[Proposal]:
    """The best first. `effort` is the number of basic choices for which block sizes are searched."""
    ranked = sorted(_models(shape, hardware), key=lambda choice: _at_best(choice[1]))
    # Whether the smaller input is packed matters least, so other choices come first.
    kinds = [
        (model.vector, model.packed[model.sizes[SECOND] > model.sizes[FIRST]], model.packed[OUTPUT])
        for _, model in ranked
    ]
    models = [ranked[n] for n in sorted(range(len(ranked)), key=lambda n: n + 3 * kinds[:n].count(kinds[n]))[:effort]]
    found = [proposal for swapped, model in models for proposal in _Search(model).proposals(swapped)]
    return sorted(found, key=lambda proposal: proposal.seconds)


def _models(shape: Shape, hardware: Hardware) -> Iterator[tuple[bool, Model]]:
    lanes = hardware.isa.width // shape.itemsize
    contiguous = [a for operand in (OUTPUT, FIRST, SECOND) for a, s in enumerate(shape.strides[operand]) if s == 1]
    fullest = sorted(
        range(len(shape.extents)),
        key=lambda a: (-shape.extents[a] / (-(-shape.extents[a] // lanes) * lanes), -shape.extents[a]),
    )
    for vector in dict.fromkeys(contiguous + fullest[:2]):
        swapped = shape.strides[FIRST][vector] is None
        oriented = shape.swapped() if swapped else shape
        needed = [strides[vector] not in (None, 1) for strides in oriented.strides]
        is_short_sum = shape.size(OUTPUT) > max(4 * shape.size(FIRST), 4 * shape.size(SECOND), hardware.caches[1])
        for packed in product(
            {True, needed[FIRST]}, {True, needed[SECOND]}, {needed[OUTPUT], needed[OUTPUT] or is_short_sum}
        ):
            yield swapped, Model(oriented, hardware, vector, packed)


def _at_best(model: Model) -> float:
    """With generous blocks and no regard for the caches: enough to tell hopeless choices."""
    extents = model.shape.extents
    blocks = [min(extent, 128) for extent in extents]
    packing = (
        model.box(o, blocks).packing * math.prod(extents[a] / blocks[a] for a in model.operand_axes[o])
        for o in range(3)
        if model.packed[o]
    )
    return min(model.work(blocks, tile).cycles for tile in _tiles(model)) + sum(packing)


def _tiles(model: Model) -> list[tuple[int, int]]:
    """For each number of rows, the two widest tiles that fit the registers."""
    registers, parts, extents = model.hardware.isa.registers, model.shape.parts, model.shape.extents
    most_rows, most_columns = (model.entries(axes, extents) for axes in (model.rows, model.columns))
    found = []
    for rows in range(1, min(most_rows, 8) + 1):
        columns = min((registers - rows - parts) // (rows * parts), _POINTERS - rows, most_columns)
        found += [
            (rows, count)
            for count in (columns, columns - 1, columns - 2)
            if count > 0 and (count > 3 or count == columns)
        ]
    largest = max(rows * columns for rows, columns in found)
    return [(rows, columns) for rows, columns in found if rows * columns >= largest / 2]


class _Search:
    def __init__(self, model: Model) -> None:
        self.model, self.extents = model, model.shape.extents

    def proposals(self, swapped: bool) -> Iterator[Proposal]:
        model = self.model
        tiles = _tiles(model)
        start = min(tiles, key=lambda tile: model.work([min(extent, 384) for extent in self.extents], tile).cycles)
        is_short = model.entries(model.summed, self.extents) <= _LONGEST_CHAIN
        for streamed in {False, model.may_stream and is_short}:
            grown = ((self.grow(order, start, streamed), order) for order in self.orders()[: 1 if streamed else 2])
            blocks, order = min(grown, key=lambda way: model.cost(way[0], way[1], start, streamed).cycles)
            tile = min(tiles, key=lambda tile: model.cost(blocks, order, tile, streamed).cycles)
            cost = model.cost(blocks, order, tile, streamed)
            first, second, third = model.packed
            tiling = Tiling(
                model.hardware.isa.name,
                model.hardware.threads if cost.cycles * model.hardware.threads > _PARALLEL_FROM else 1,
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

    def orders(self) -> list[list[int]]:
        """The output's block stays while the sum runs, or else the smaller input's block stays."""
        model = self.model
        by_size = sorted(range(3), key=lambda operand: -model.sizes[operand])

        def outermost_first(axes: list[int]) -> list[int]:
            def stride(axis: int) -> int:
                return next(abs(s) for operand in by_size if (s := model.shape.strides[operand][axis]) is not None)

            return sorted(axes, key=stride, reverse=True)

        small, large = (
            (model.columns, model.rows) if model.sizes[SECOND] <= model.sizes[FIRST] else (model.rows, model.columns)
        )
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
        sizes, aim = {min(extent, _LONGEST_BLOCK)}, float(grain)
        while aim < min(extent, _LONGEST_BLOCK):
            step = tiled if aim >= tiled else grain
            even = -(-extent // max(round(extent / aim), 1))
            sizes.add(min(-(-even // step) * step, extent))
            aim *= 1.6
        return sorted(sizes)

    def grow(self, order: Sequence[int], tile: tuple[int, int], streamed: bool) -> list[int]:
        """From the smallest block, always enlarge where that gains most for the room it takes."""
        ladders = [self.ladder(axis, tile) for axis in range(len(self.extents))]
        for axis in self.model.summed if streamed and not self.model.packed[OUTPUT] else ():
            ladders[axis] = [self.extents[axis]]  # Only a finished sum can be streamed.
        rungs = [0] * len(ladders)
        blocks = [ladder[0] for ladder in ladders]
        current = self.model.cost(blocks, order, tile, streamed)
        while True:
            moves = []
            for axis, ladder in enumerate(ladders):
                for rung in sorted(
                    {rungs[axis] + 1, rungs[axis] + 2, len(ladder) - 1} & {*range(rungs[axis] + 1, len(ladder))}
                ):
                    larger = [*blocks[:axis], ladder[rung], *blocks[axis + 1 :]]
                    if axis in self.model.summed and self.model.entries(self.model.summed, larger) > _LONGEST_CHAIN:
                        continue
                    cost = self.model.cost(larger, order, tile, streamed)
                    if cost.cycles < 0.996 * current.cycles:
                        gain = math.log(current.cycles / cost.cycles) / max(
                            math.log((cost.room + 4096) / (current.room + 4096)), 0.05
                        )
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
            run *= model.entries([axis], blocks)
            if run > tile[0] or axis not in model.rows:
                continues = axis in model.rows
                break
        terms = math.prod(blocks[a] for a in model.summed)
        return continues if model.sizes[OUTPUT] >= max(model.sizes[:OUTPUT]) or terms < 32 else False
