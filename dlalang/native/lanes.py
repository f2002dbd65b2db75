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
from dlalang.program.expand import expand
from dlalang.program.ir import Program

_UNROLLED = 2500
"""Flops, up to which no loop is left."""


class InLanes(NamedTuple):
    address: int
    owner: object
    lanes: int


@lru_cache(maxsize=256)
def compiled_in_lanes(program: Program, sizes: tuple[tuple[str, int], ...], blas: Blas, backend: str) -> InLanes | None:
    """None if the problems are too large, or the program has no such form. `sizes` include the block sizes."""
    known, isa = dict(sizes), cpu.vector_isa()
    if not all(0 < extent.evaluate(known) <= LARGEST for buffer in program.entry.operands for extent in buffer.shape):
        return None
    unrolls = _flops(program, known) <= _UNROLLED
    count = lane_count(program, isa, splits=backend == "jit" and not unrolls)
    try:
        function = lane_function(PACKED_ENTRY, program, count, known, unrolls)
    except NoLanesError:
        return None
    module = low.Module(program.name, (function._replace(has_plain_loops=True),))
    return InLanes(*backends.load(module, PACKED_ENTRY, blas, backend), count)


def _flops(program: Program, sizes: dict[str, int]) -> float:
    batches = expand(program, {name: np.array([size]) for name, size in sizes.items()}).batches
    counts = (b.call.kernel.count_flops(b.call.flags, b.named_sizes(), program.dtype) + 0 * b.problem for b in batches)
    return float(sum(np.sum(count) for count in counts))
