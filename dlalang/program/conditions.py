"""What an operation requires of its sizes and values, and sizes that meet it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dlalang.errors import InputError
from dlalang.kernels.expr import ZERO, Expr
from dlalang.program.views import View

_FURTHEST = 1 << 13
_MOST_MOVES = 40


class Condition(NamedTuple):
    message: str
    margin: Expr = ZERO
    """It must not be negative."""
    positive: View | None = None
    """A scalar, vector or diagonal whose elements must be real and above zero."""


def holds(conditions: Sequence[Condition], sizes: Mapping[str, int]) -> bool:
    return all(condition.margin.evaluate(sizes) >= 0 for condition in conditions)


def require(conditions: Sequence[Condition], sizes: Mapping[str, object]) -> None:
    """A size may be an array, with an entry for each problem."""
    for message, margin, _ in conditions:
        if np.any(unmet := np.atleast_1d(margin.evaluate(sizes) < 0)):
            values = {name: np.broadcast_to(np.asarray(sizes[name]), unmet.shape) for name in sorted(margin.symbols())}
            given = " ".join(f"{name}={column[unmet.argmax()]}" for name, column in values.items())
            raise InputError(f"{message}, and here {given}")


def nearby(conditions: Sequence[Condition], sizes: Mapping[str, int]) -> dict[str, int] | None:
    """Sizes that meet the conditions, found by moving one at a time as little as possible, and rather up than down."""
    found, distances = dict(sizes), np.arange(1, _FURTHEST)
    for _ in range(_MOST_MOVES):
        margin = next((c.margin for c in conditions if c.margin.evaluate(found) < 0), None)
        if margin is None:
            return found
        moves = []
        for name in sorted(margin.symbols()):
            values = np.concatenate([found[name] + distances, found[name] - distances])
            if (fits := (margin.evaluate(found | {name: values}) >= 0) & (values > 0)).any():
                moves.append((int(fits.argmax()), name, int(values[fits.argmax()])))
        if not moves:
            break
        _, name, found[name] = min(moves)
    return None
