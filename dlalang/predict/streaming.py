"""Problems that wait for memory: they pass over more than the last cache holds, and do little with each byte."""

from collections.abc import Mapping

import numpy as np

from dlalang.dtypes import Floats, Ints
from dlalang.predict.distances import footprints
from dlalang.program.expand import Batch, Trace
from dlalang.program.ir import Program

_CACHE_SHARES = 0.4, 0.7
"""Of the last cache: up to the first, operands stay there between uses, and from the second they are gone."""
_INTENSITIES = 8, 16
"""Flops for each byte: up to the first a problem makes about one pass, and from the second arithmetic hides it."""


def streamed_shares(program: Program, values: Mapping[str, Ints], trace: Trace, cache: int) -> Floats:
    """For each problem, the share of its calls' operands that comes from memory."""
    used = footprints(program, values, trace, triangle=0.5)
    gone: Floats = np.interp(used / cache, _CACHE_SHARES, (0, 1))
    if not gone.any():
        return gone
    flops = trace.total(Batch.flops, program.dtype)
    waiting: Floats = np.interp(flops / np.maximum(used, 1), _INTENSITIES, (1, 0))
    return gone * waiting
