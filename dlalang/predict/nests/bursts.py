"""Times a short call as one of many in a row, each of which finds its operands where the first one does.

Alone, a call of some nanoseconds cannot be timed: the timer waits for misses that overlap in the real loop.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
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
    """All that it touches of the operands that move, by buffer."""


def burst(site: Site, call: Invocation, far: Mapping[Box, int], near: Sequence[Box], dtype: DType) -> Burst:
    """The `far` operands are new to each call, and may cover so many elements. The `near` ones follow the innermost
    loop over and over. Any others stay."""
    wanted = min([int(_BURST / guess_seconds(call, dtype)), *(room // box.size for box, room in far.items())])
    if wanted < 2 or call.tiling:
        return Burst(call, 1, {})
    ways = {box: [*_directions(site, box, dtype), Direction(1, 0)][:2] for box in far}
    loop = site.around[-1]
    for box in (box for box in near if loop.name in box.loops):
        ways[box] = [Direction(loop.trips, box.stride_of(loop.name)), Direction(wanted, 0)]
    inner = min([wanted, *(first.slices for first, _ in ways.values())])
    outer = min([wanted // inner, *(second.slices for _, second in ways.values())])
    loops = {
        box.buffer: ((outer if second.stride else 1, inner), (second.stride, first.stride))
        for box, (first, second) in ways.items()
    }

    operands = []
    for operand in call.operands:
        extents, strides = loops.get(operand.buffer, ((1, 1), (0, 0)))
        operands.append(operand._replace(extents=extents + operand.extents, strides=strides + operand.strides))
    boxes = {b.buffer: Box(b.buffer, loops[b.buffer][0] + b.extents, loops[b.buffer][1] + b.strides, ()) for b in ways}
    return Burst(Repeat(outer, (Repeat(inner, (call._replace(operands=tuple(operands)),)),)), outer * inner, boxes)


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
