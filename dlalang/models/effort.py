"""What measuring a call would cost, and how a call that costs too much is scaled down."""

import numpy as np

from dlalang.dtypes import DType, Floats, Ints
from dlalang.kernels.spec import choose
from dlalang.models.cases import Case
from dlalang.models.layouts import LONG_COLUMN

LONGEST = 0.2
"""Seconds for one call."""
_MOST_BYTES = 768 << 20
FOR_KERNELS = 0.06, 200 << 20
"""Seconds and bytes at which a kernel has its final rate."""


def _shapes(case: Case, points: Ints) -> list[list[Floats]]:
    kernel = case.spec
    sizes = dict(zip(kernel.sizes, points.astype(np.float64), strict=True))
    shapes = (choose(operand.shape, kernel.named_flags(case.flags)) for operand in kernel.operands)
    return [[size.evaluate(sizes) for size in shape] for shape in shapes]


def operand_bytes(case: Case, points: Ints) -> Floats:
    elements = sum(np.prod(shape, axis=0) for shape in _shapes(case, points))
    return np.full(points.shape[1], elements * DType(case.dtype).itemsize)


def guess_seconds(case: Case, points: Ints) -> Floats:
    """On an ordinary core, good to a factor of a few."""
    kernel, dtype = case.spec, DType(case.dtype)
    flops = kernel.count_flops(case.flags, dict(zip(kernel.sizes, points, strict=True)), dtype)
    rate = (40e9 if kernel.efficient else 15e9 if kernel.is_inline else 3e9) * 8 / dtype.real.itemsize
    return np.full(points.shape[1], 1e-7 + np.maximum(flops, 0) / rate + operand_bytes(case, points) / 20e9)


def _bytes(case: Case, points: Ints) -> Floats:
    columns = LONG_COLUMN if "large" in case.increments else 1
    rooms = (
        np.maximum(s[0], LONG_COLUMN) * s[1] if len(s) == 2 else s[0] * columns for s in _shapes(case, points) if s
    )
    return np.zeros(points.shape[1]) + sum(rooms) * DType(case.dtype).itemsize


def affordable(case: Case, points: Ints, longest: float = LONGEST, most: int = _MOST_BYTES) -> tuple[Ints, Floats]:
    """Points that can be measured in a moment, and the factor from their times to those asked for.

    The largest size is halved until the call is short enough. At such sizes a kernel runs at its final
    rate, so its time grows as its leading term does.
    """
    smaller = points.copy()
    large = np.arange(points.shape[1] if len(points) else 0)
    while len(large):
        chosen = smaller[:, large]
        large = large[(guess_seconds(case, chosen) > longest) | (_bytes(case, chosen) > most)]
        smaller[smaller[:, large].argmax(axis=0), large] //= 2
    factor = np.ones(points.shape[1])
    if len(changed := np.flatnonzero((smaller != points).any(axis=0))):
        factor[changed] = guess_seconds(case, points[:, changed]) / guess_seconds(case, smaller[:, changed])
    return smaller, factor
