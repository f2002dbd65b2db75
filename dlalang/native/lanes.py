"""A program compiled for fixed sizes, with one problem in each lane of a vector."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dlalang.codegen import low
from dlalang.codegen.entries import PACKED_ENTRY
from dlalang.codegen.lanes.lower import LARGEST, lane_count, lane_function
from dlalang.codegen.lanes.numbers import NoLanesError
from dlalang.native import backends, cpu
from dlalang.native.blas import Blas
from dlalang.program.expand import Batch, expand
from dlalang.program.ir import Program

_UNROLLED = 2500
"""Flops, up to which no loop is left."""


class InLanes(NamedTuple):
    address: int
    owner: object
    lanes: int


def written_in_lanes(
    name: str, program: Program, sizes: dict[str, int], may_split: bool
) -> tuple[low.Function, int] | None:
    """With its lanes. None if the problems are too large, or the program has no such form. `sizes` include blocks."""
    if not all(0 < extent.evaluate(sizes) <= LARGEST for buffer in program.entry.operands for extent in buffer.shape):
        return None
    unrolls = _flops(program, sizes) <= _UNROLLED
    count = lane_count(program, cpu.vector_isa(), splits=may_split and not unrolls)
    try:
        return lane_function(name, program, count, sizes, unrolls)._replace(has_plain_loops=True), count
    except NoLanesError:
        return None


@lru_cache(maxsize=256)
def compiled_in_lanes(program: Program, sizes: tuple[tuple[str, int], ...], blas: Blas, backend: str) -> InLanes | None:
    if not (written := written_in_lanes(PACKED_ENTRY, program, dict(sizes), may_split=backend == "jit")):
        return None
    function, count = written
    return InLanes(*backends.load(low.Module(program.name, (function,)), PACKED_ENTRY, blas, backend), count)


def _flops(program: Program, sizes: dict[str, int]) -> float:
    trace = expand(program, {name: np.array([size]) for name, size in sizes.items()})
    return float(trace.total(Batch.flops, program.dtype)[0])
