"""How a generated kernel walks its operands. Axes are numbered as in the views of its call."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tiling:
    """A transposition needs only the first two fields."""

    isa: str
    threads: int = 1
    vector: int = 0
    """The axis that runs along the lanes."""
    rows: int = 1
    """The register tile has so many entries of the first operand,"""
    columns: int = 1
    """times so many of the second."""
    order: tuple[int, ...] = ()
    """Of the loops over cache blocks, the outermost first."""
    blocks: tuple[int, ...] = ()
    """The extent of a cache block along each axis."""
    packed: tuple[bool, bool, bool] = (False, False, False)
    """Which operands pass through a buffer that holds one block in the order of use."""
    prefetched: tuple[bool, bool, bool] = (False, False, False)
    """Of which operands the next block is fetched during the work on this one."""
    streamed: bool = False
    """Whether the output is stored around the caches."""
    rows_inner: bool = False
    """Whether one tile follows another along the rows rather than along the columns."""
