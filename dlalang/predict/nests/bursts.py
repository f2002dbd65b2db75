"""Times a short call as one of many in a row, each of which finds its operands where the first one does.

Alone, a call of some nanoseconds cannot be timed: the timer waits for misses that overlap in the real loop.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.kernels.isa import LINE
from dlalang.predict.nests.benchmarks import Invocation, Repeat
from dlalang.predict.nests.replicas import guess_seconds
from dlalang.predict.nests.sites import Box, Site

_BURST = 1e-4
_MOST_BYTES = 64 << 20


class Direction(NamedTuple):
    """A way to further slices like the first, on cache lines of their own."""

    slices: int
    stride: int


class Burst(NamedTuple):
    timed: Repeat | Invocation
    calls: int
    boxes: dict[str, Box]
    """All that it touches of the operands that move."""


def burst(site: Site, call: Invocation, moving: Mapping[Box, int], dtype: DType) -> Burst:
    """The operands in `moving` are new to each call, and may cover so many elements. The others stay."""
    wanted = min([int(_BURST / guess_seconds(call, dtype)), *(room // box.size for box, room in moving.items())])
    if wanted < 2 or call.tiling:
        return Burst(call, 1, {})
    ways = {box.buffer: list(_directions(site, box, dtype))[:2] for box in moving}
    inner = min([wanted, *(first.slices for first, *_ in ways.values())])
    outer = min([wanted // inner, *(rest[0].slices if rest else 1 for _, *rest in ways.values())])
    counts = (outer, inner)
    strides = {name: (way[-1].stride, way[0].stride) for name, way in ways.items()}
    operands = tuple(
        operand._replace(
            extents=(*(counts if operand.buffer in ways else (1, 1)), *operand.extents),
            strides=(*strides.get(operand.buffer, (0, 0)), *operand.strides),
        )
        for operand in call.operands
    )
    boxes = {
        box.buffer: Box(box.buffer, (*counts, *box.extents), (*strides[box.buffer], *box.strides), ()) for box in moving
    }
    return Burst(Repeat(outer, (Repeat(inner, (call._replace(operands=operands),)),)), outer * inner, boxes)


def _directions(site: Site, box: Box, dtype: DType) -> Iterator[Direction]:
    """The loops that move the operand, from the inside. Then copies of all that they cover."""
    per_line, covered = LINE // dtype.itemsize, box
    for loop in reversed(site.around):
        if stride := abs(box.stride_of(loop.name)):
            steps = math.ceil(per_line / stride)
            covered = covered.joined(loop.name, loop.trips)
            if loop.trips >= 2 * steps:
                yield Direction(loop.trips // steps, stride * steps)
    span = 1 + sum((extent - 1) * abs(stride) for extent, stride in zip(covered.extents, covered.strides, strict=True))
    span += -span % per_line
    yield Direction(max(_MOST_BYTES // (span * dtype.itemsize), 1), span)
