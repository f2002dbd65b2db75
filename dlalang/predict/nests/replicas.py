"""Keeps micro-benchmarks short: a call that would take long is timed on part of its operands."""

import math
from collections.abc import Callable
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.kernels.spec import choose
from dlalang.predict.nests.benchmarks import Invocation, Operand, Repeat, timed_part
from dlalang.predict.nests.sites import Box, Node
from dlalang.program import ir

_LONGEST = 0.015


class Replica(NamedTuple):
    timed: Repeat | Invocation
    factor: float
    """From its time to that of the whole call."""
    trim: Callable[[Box], Box]
    """Cuts an operand of the call down to the part that is used."""


def axis_labels(call: Invocation) -> list[tuple[object, ...]]:
    """For the axes of each operand, labels that are equal where the extents must be."""
    if call.tiling:
        return [tuple(range(len(call.operands[0].extents)))] * len(call.operands)
    shapes = [choose(operand.shape, call.kernel.named_flags(call.flags)) for operand in call.kernel.operands]
    return [*shapes, *[()] * (len(call.operands) - len(shapes))]


def _extents(call: Invocation) -> dict[object, int]:
    found: dict[object, int] = {}
    for labels, operand in zip(axis_labels(call), call.operands, strict=True):
        for name, extent in zip(labels[::-1], operand.extents[::-1], strict=False):
            found[name] = max(found.get(name, 1), extent)
    return found


def guess_seconds(part: Repeat | Invocation, dtype: DType) -> float:
    """Good to a factor of a few."""
    if isinstance(part, Repeat):
        return part.trips * sum(guess_seconds(child, dtype) for child in part.body)
    seconds = 1.5e-8 + math.prod(_extents(part).values()) * dtype.flop_factor * dtype.real.itemsize * 6e-12
    for labels, operand in zip(axis_labels(part), part.operands, strict=True):
        own = slice(len(operand.extents) - len(labels), None)
        seconds += math.prod(operand.extents[own]) * (dtype.itemsize * 4e-11 if 1 in operand.strides[own] else 2e-9)
    return seconds


def affordable(node: Node, dtype: DType) -> Replica:
    """A generated kernel loses its outermost blocks, any other call half of its longest axis, until it is short."""
    call = timed_part(node)
    assert isinstance(call, Invocation) and isinstance(node, ir.Call)
    whole = _extents(call)
    extents, short = dict(whole), call
    while guess_seconds(short, dtype) > _LONGEST:
        axis, grain = _next_cut(call, extents)
        extents[axis] = -(-extents[axis] // (2 * grain)) * grain
        short = call._replace(
            operands=tuple(
                _within(o, labels, extents) for o, labels in zip(call.operands, axis_labels(call), strict=True)
            )
        )
    parts = {operand.buffer: operand for operand in short.operands}

    def trim(box: Box) -> Box:
        if short is call:
            return box
        _, kept, strides, _ = parts[box.buffer]
        return Box(box.buffer, kept, tuple(stride or 0 for stride in strides), (None,) * len(kept))

    return Replica(short, math.prod(whole.values()) / math.prod(extents.values()), trim)


def _next_cut(call: Invocation, extents: dict[object, int]) -> tuple[object, int]:
    tiling = call.tiling
    for spare in (2 * tiling.threads, 1) if tiling else ():
        assert tiling
        for axis in tiling.order:
            if extents[axis] > tiling.blocks[axis] * (spare if axis == tiling.order[-1] else 1):
                return axis, tiling.blocks[axis]
    longest = max(extents, key=lambda axis: extents[axis])
    return longest, 8 if extents[longest] > 16 else 1


def _within(operand: Operand, labels: tuple[object, ...], extents: dict[object, int]) -> Operand:
    return operand._replace(
        extents=tuple(min(extent, extents[name]) for extent, name in zip(operand.extents, labels, strict=True))
    )
