"""Access distances in a blocked algorithm: how much memory was touched since an operand was last used.

The caches are taken to be fully associative and to evict what was least recently used. Nothing is assumed
about the order in which a kernel touches its operands, except that a small output outlasts large inputs.
"""

import ctypes
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Array, Ints
from dlalang.kernels.isa import LINE
from dlalang.kernels.spec import Part
from dlalang.native import runtime
from dlalang.program.expand import Trace
from dlalang.program.ir import Program

_WINDOW = 256
"""Accesses that are searched backward."""
_SMALL_OUTPUT = 0.25
"""Of the inputs."""
_BUFFER, _MOMENT, _TOP, _BOTTOM, _LEFT, _RIGHT, _BYTES = range(7)


class Accesses(NamedTuple):
    """Of one batch, in bytes: a row for each access of the call, a column for each execution."""

    sizes: Array
    distances: Array


def footprints(program: Program, values: Mapping[str, Ints], trace: Trace, triangle: float = 1) -> Array:
    """The bytes of all operands, for each problem. A triangle counts as that share of its square."""
    real = {name: np.asarray(value, np.float64) for name, value in values.items()}
    elements = sum(b.size.evaluate(real) * (triangle if b.triangle else 1) for b in program.entry.operands)
    return np.broadcast_to(elements * program.dtype.itemsize, trace.counts.shape)


def access_distances(program: Program, values: Mapping[str, Ints], trace: Trace, split: bool = True) -> list[Accesses]:
    """What was not used within the window, or not at all, is as far away as all operands are large."""
    per_call = np.zeros(int(trace.counts.sum()), np.int64)
    for batch in trace.batches:
        per_call[batch.position] = len(batch.regions)
    first = np.cumsum(per_call) - per_call
    table = np.empty((int(per_call.sum()), 7), np.int32)
    per_line = LINE // program.dtype.itemsize
    buffers: dict[str, int] = {}
    places, sizes = [], []
    for batch in trace.batches:
        accesses = batch.call.accesses()
        written = np.array([access.writes for access in accesses])
        rows = np.empty((7, len(accesses), len(batch.position)), np.int32)
        size = rows[_BYTES].view(np.float32)
        works = batch.nonempty()
        for number, (access, (name, (top, left), (height, width))) in enumerate(
            zip(accesses, batch.regions, strict=True)
        ):
            rows[_BUFFER, number] = buffers.setdefault(name, len(buffers))
            rows[_TOP, number], rows[_BOTTOM, number] = (top // per_line, (top + height + per_line - 1) // per_line)
            rows[_LEFT, number], rows[_RIGHT, number] = left, left + width * works
            share = LINE * (1.0 if access.view.part is Part.FULL else 0.5)
            size[number] = (rows[_BOTTOM, number] - rows[_TOP, number]) * (width * works * share)
        rows[_MOMENT] = 2 * (batch.position + 2 * batch.problem)
        if split:
            rows[_MOMENT, written] += size[written].sum(axis=0) < _SMALL_OUTPUT * size[~written].sum(axis=0)
        place = first[batch.position] + np.argsort(np.argsort(written, kind="stable"))[:, None]
        table[place] = rows.transpose(1, 2, 0)
        places.append(place)
        sizes.append(size.copy())
    distances, scratch = np.empty(len(table), np.float32), np.empty(len(table), np.int32)
    table_at, distances_at, scratch_at = (ctypes.c_void_p(array.ctypes.data) for array in (table, distances, scratch))
    runtime.library().dla_distances(
        table_at, ctypes.c_int64(len(table)), ctypes.c_int64(_WINDOW), distances_at, scratch_at
    )
    whole = footprints(program, values, trace)
    return [
        Accesses(
            size,
            np.where((found := distances[place]) < 0, whole[batch.problem], np.minimum(found, whole[batch.problem])),
        )
        for batch, place, size in zip(trace.batches, places, sizes, strict=True)
    ]
