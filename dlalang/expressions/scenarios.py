"""The problems on which evaluations are compared before any sizes are known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dlalang.blocked.checked import Operation
from dlalang.dtypes import Floats, Ints
from dlalang.kernels.expr import Expr
from dlalang.program.ir import Cursor

_COUNT = 192
_SMALLEST, _USUAL, _LARGEST = 24, 1000, 4096
_BLOCK = 64


class Scenarios(NamedTuple):
    values: dict[str, Ints]
    """An entry for each scenario. In the first, the sizes are alike."""
    repeats: Floats
    """How often the statement runs."""

    @classmethod
    def of(cls, operation: Operation, blocks: Sequence[str]) -> "Scenarios":
        random = np.random.default_rng(0)
        drawn = _SMALLEST * (_LARGEST / _SMALLEST) ** random.random((len(operation.sizes), 16 * _COUNT))
        drawn[:, 0] = _USUAL
        sizes = dict(zip(operation.sizes, drawn.astype(np.int64) // 8 * 8, strict=True))
        unmet = sum((np.asarray(c.margin.evaluate(sizes)) < 0 for c in operation.requires), np.zeros(drawn.shape[1]))
        chosen = np.flatnonzero(unmet == unmet.min())[:_COUNT]
        values = {name: column[chosen] for name, column in sizes.items()}
        return cls(values | {name: np.full(len(chosen), _BLOCK) for name in blocks}, np.ones(len(chosen)))

    def inside(self, cursors: Sequence[Cursor]) -> "Scenarios":
        """At the middle step of each traversal."""
        values, repeats = dict(self.values), self.repeats
        for cursor in cursors:
            limit = cursor.limit.evaluate(values)
            step = np.maximum(np.minimum(cursor.block.evaluate(values), limit), 1)
            values |= {cursor.position: np.maximum(limit - step, 0) // 2, cursor.step: step}
            repeats = repeats * np.maximum(limit / step, 1)
        return Scenarios(values, repeats)

    def size(self, size: Expr) -> Floats:
        return np.asarray(np.maximum(size.evaluate(self.values), np.ones(len(self.repeats))))
