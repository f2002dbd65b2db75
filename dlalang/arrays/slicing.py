"""Cuts an einsum into slices, so that its converted operands and intermediate results stay small."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dlalang.arrays.door import Labels

_COSY = 4 << 20
"""Bytes that stay in cache and that the allocator reuses. Temporaries shrink to this where it is nearly free."""
_LEAST = 64 << 10
"""Bytes below which no limit is heeded, since the slices would never end."""
_NEARLY_FREE = 1.1
_PER_ELEMENT = 8
_PER_STEP = 100_000
"""Like the one before, in the time of one multiplication."""
_SHORT_RUN = 64


class Work(NamedTuple):
    passes: Sequence[Sequence[Labels]]
    """The tensors of each step and of each conversion, with their fastest axes last."""
    temporaries: Sequence[Labels]
    itemsize: int
    extents: Mapping[int, int]

    def memory(self, chunks: Mapping[int, int]) -> int:
        return self.itemsize * sum(math.prod(chunks[label] for label in term) for term in self.temporaries)

    def cost(self, chunks: Mapping[int, int]) -> float:
        """Every slice makes every pass, even one that the slicing does not touch."""
        each = 0.0
        for terms in self.passes:
            each += _PER_STEP + math.prod(chunks[label] for label in set(b"".join(terms)))
            for term in filter(None, terms):
                is_cut = chunks[term[-1]] < self.extents[term[-1]]
                waste = 1 + is_cut * _SHORT_RUN / chunks[term[-1]]
                each += _PER_ELEMENT * waste * math.prod(chunks[label] for label in term)
        return each * math.prod(self.extents[label] / chunk for label, chunk in chunks.items())


def chunks_for(work: Work, limit: int) -> dict[int, int]:
    """The length of a slice along each label that is cut. The temporaries of one take at most `limit` bytes."""
    chunks, limit = dict(work.extents), max(limit, _LEAST)
    if work.memory(chunks) <= min(limit, _COSY):
        return {}
    bearable = _NEARLY_FREE * work.cost(chunks)
    while (memory := work.memory(chunks)) > min(limit, _COSY):
        largest = max(work.temporaries, key=lambda term: math.prod(chunks[label] for label in term))
        halved = [chunks | {label: -(-chunks[label] // 2)} for label in largest if chunks[label] > 1]
        best = min(halved, key=work.cost, default=None)
        if best is None or (memory <= limit and work.cost(best) > bearable):
            break
        chunks = best
    return {label: chunk for label, chunk in chunks.items() if chunk < work.extents[label]}
