"""Which kernels are made for an instruction set, and the table by which the runtime finds them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from dlalang.codegen import low
from dlalang.codegen.strided import copies, products, streams
from dlalang.codegen.strided.records import FIELDS
from dlalang.codegen.tiled.layout import Lanes
from dlalang.dtypes import DType
from dlalang.kernels.isa import Isa

_LARGEST_SIDE = 8
_POINTERS = 11
"""General registers that a tile may use for the addresses of its rows and columns."""


class Entry(NamedTuple):
    name: str
    slot: str
    """Its place in a `dla_kernels`, as C designates it."""
    generate: Callable[[str], low.Function]


def entries(isa: Isa) -> Iterator[Entry]:
    for dtype in DType:
        lanes = Lanes.of(dtype, isa.name)
        for tile in _tiles(isa, lanes.parts):
            name = f"dla_{isa.name}_{dtype.letter}_{tile.along}_{tile.rows}x{tile.columns}"
            slot = f".tiles[DLA_{dtype.name}][DLA_{tile.along.upper()}][{tile.rows}][{tile.columns}]"
            yield Entry(name, slot, partial(products.tiles_function, tile=tile, lanes=lanes))
        for kind in streams.KINDS:
            name = f"dla_{isa.name}_{dtype.letter}_streams_{kind.along}_{kind.columns}"
            slot = f".streams[DLA_{dtype.name}][DLA_{kind.along.upper()}][{kind.columns}]"
            yield Entry(name, slot, partial(streams.streams_function, kind=kind, lanes=lanes, registers=isa.registers))
    yield Entry(f"dla_{isa.name}_runs", ".runs", partial(copies.runs_function, width=isa.width))
    sizes = [size for size in (4, 8, 16, 32, 64) if size <= isa.width]
    for place, size in enumerate(sizes):
        yield Entry(f"dla_{isa.name}_pieces_{size}", f".pieces[{place}]", partial(copies.pieces_function, size=size))
        for wide, width in enumerate(sizes):
            if size <= 16 <= width and size < width:
                generate = partial(copies.squares_function, size=size, width=width)
                yield Entry(f"dla_{isa.name}_squares_{size}_{width}", f".squares[{place}][{wide}]", generate)


def _tiles(isa: Isa, parts: int) -> Iterator[products.Tile]:
    """All that fit the registers. Every smaller shape is there too, for the edges of a block."""
    for along in ("rows", "batch", "sum"):
        for rows in range(1, _LARGEST_SIDE + 1):
            for columns in range(along == "batch", _LARGEST_SIDE + 1):
                registers = rows * (max(columns * parts, 1) + 1) + parts
                if registers <= isa.registers and rows + columns <= _POINTERS and _is_useful(along, rows, columns):
                    yield products.Tile(along, rows, columns)


def _is_useful(along: str, rows: int, columns: int) -> bool:
    """A long and thin tile reads many streams of a matrix at once, which a product with a vector needs."""
    if along == "rows":
        return rows <= 4 or columns <= 3
    return max(rows, columns) <= 4 or (along == "sum" and min(rows, columns) <= 1)


def table_source(isas: Sequence[Isa]) -> str:
    """C that defines `dla_kernel_sets`, and does not compile if kernels.h and the generator disagree."""
    lines = ['#include "contract/kernels.h"']
    for kind, fields in FIELDS.items():
        checks = [f"offsetof({kind}, {field}) == {8 * place}" for place, field in enumerate(fields)]
        checks.append(f"sizeof({kind}) == {8 * len(fields)}")
        lines.append(f"typedef char {kind}_agrees[{' && '.join(checks)} ? 1 : -1];")
    sets = []
    for isa in isas:
        listed = list(entries(isa))
        for entry in listed:
            lines.append(
                f"{'dla_tiler' if entry.slot.startswith(('.tiles', '.streams')) else 'dla_mover'} {entry.name};"
            )
        slots = "".join(f"{entry.slot} = {entry.name},\n" for entry in listed)
        sets.append(f'{{.name = "{isa.name}", .width = {isa.width},\n{slots}}},')
    return "\n".join([*lines, "const dla_kernels dla_kernel_sets[] = {", *sets, "{.name = NULL}};\n"])
