"""Layouts: the classes of leading dimensions that kernels tell apart, and the one that stands for each in a model."""

import numpy as np

from dlalang.dtypes import DType, Ints
from dlalang.kernels.isa import LINE

_ALIGNMENTS = ("aligned", "half-aligned", "unaligned", "conflicting")
"""Each column starts a cache line, or every other one does, or fewer, or all fall into a few sets of the cache."""
_SHORT = "short-"
_NEAR = "near-conflicting"
"""So close to a multiple of a page that neighbouring columns fall into the same sets."""
_DRIFTING = "drifting"
"""Of a block that starts at any row. Neither its columns nor their parts below the diagonal favour cache lines."""
LAYOUTS = (*_ALIGNMENTS, *(_SHORT + alignment for alignment in _ALIGNMENTS), _NEAR, _DRIFTING, _SHORT + _DRIFTING)
"""Short columns share their pages. A call on them needs fewer address translations, and takes up to a fifth less."""
LONG_COLUMN = 1024
"""Matrices are measured inside taller ones, as blocks are. Unless their layout is short, at least so tall."""
_OFFSET_ELEMENTS = {"unaligned": 3, _DRIFTING: 2}
_CONFLICT_BYTES = 2048
_PAGE, _NEAR_BYTES = 4096, 40
_OFFSET_BYTES = {"half-aligned": LINE // 2, _NEAR: 24}
_SHORT_BYTES = 3328
_SHORT_COLUMNS = (34 * LINE, 54 * LINE)
"""Their small multiples keep clear of the multiples of a page, where loads and stores would alias."""
_TALL = 4096
"""Long columns get a power of two as their length, or a multiple of this."""
_SLACK = 80
"""Added to a power of two, a leading dimension of whole cache lines that spreads over all sets."""


def layout_of(leading: Ints, dtype: DType) -> Ints:
    """Indices into `LAYOUTS`, for leading dimensions in elements."""
    size = leading * dtype.itemsize
    is_conflicting = (size % _CONFLICT_BYTES == 0) & (size > 0)
    alignment: Ints = np.select([is_conflicting, size % LINE == 0, size % LINE == LINE // 2], [3, 0, 1], 2)
    is_short, gap = size <= _SHORT_BYTES, np.minimum(size % _PAGE, -size % _PAGE)
    is_near = ~is_short & (gap > 0) & (gap <= _NEAR_BYTES)
    return np.where(is_near, LAYOUTS.index(_NEAR), alignment + len(_ALIGNMENTS) * is_short)


def leading_dimension(layout: str, rows: int, dtype: DType) -> int:
    """At which an operand with so many rows is measured."""
    alignment = layout.removeprefix(_SHORT)
    is_conflicting = alignment in ("conflicting", _NEAR)
    offset = _OFFSET_ELEMENTS.get(alignment, _OFFSET_BYTES.get(alignment, 0) // dtype.itemsize)
    if layout.startswith(_SHORT):
        for size in (_CONFLICT_BYTES,) if is_conflicting else _SHORT_COLUMNS:
            if (height := size // dtype.itemsize + offset) >= rows:
                return height
    height, slack = LONG_COLUMN, 0 if is_conflicting else _SLACK
    while height + slack < rows:
        height += min(height, _TALL)
    return height + slack + offset


def drifting(layout: str) -> str:
    """For a block that may start at any row. Conflicts weigh more than that."""
    if layout.removeprefix(_SHORT) in ("conflicting", _NEAR):
        return layout
    return _SHORT + _DRIFTING if layout.startswith(_SHORT) else _DRIFTING


def first_row(layout: str) -> int:
    """Of the taller matrix, at which an operand starts."""
    return int(layout.endswith(_DRIFTING))


def coarse(layout: str) -> str:
    """Among the three that the first release knew."""
    alignment = layout.removeprefix(_SHORT)
    return alignment if alignment in ("aligned", "conflicting") else "unaligned"
