"""Cuts that data moves: a step is one shorter where it would halve a 2 x 2 block of a real Schur form.

The work stays the same, but kernels are up to a quarter slower on sizes just below a multiple of their vectors.
"""

from dataclasses import replace

import numpy as np

from dlalang.dtypes import Floats
from dlalang.program.expand import Batch
from dlalang.program.ir import Loop, Program, walk

_MOVED = 0.45
"""The share of such steps in the form of a random matrix: those that pass an odd number of real eigenvalues."""
_ROUND, _SMALLEST = 4, 8


def moves_cuts(program: Program) -> bool:
    statements = (statement for procedure in program.procedures for statement in walk(procedure.body))
    return any(cursor.uncut for loop in statements if isinstance(loop, Loop) for cursor in loop.cursors)


def mixture(batch: Batch) -> list[tuple[Batch, Floats]]:
    """The calls as they stand and with their round sizes one less, each with its weight."""
    shorter = batch.sizes - ((batch.sizes % _ROUND == 0) & (batch.sizes >= _SMALLEST))
    share = _MOVED * (shorter != batch.sizes).any(axis=0)
    more_calls = np.prod(batch.sizes / np.maximum(shorter, 1), axis=0)
    return [(batch, 1 - share), (replace(batch, sizes=shorter), share * more_calls)]
