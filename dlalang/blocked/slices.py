"""Slices, from 0 and half open. As in NumPy they end where the matrix does, and negative numbers count from its end."""

from collections.abc import Callable

from dlalang.blocked.facts import Facts
from dlalang.kernels.expr import ONE, ZERO, Expr, maximum, minimum
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.printer import text

Pair = tuple[Expr, ...]
_ALL = tree.Range(None, None)


def sliced(node: tree.Slice, shape: Pair, facts: Facts, size: Callable[[tree.Expression], Expr]) -> tuple[Pair, Pair]:
    """The start and the extent of the slice."""
    indices = node.indices
    if len(indices) == 1 and ONE in shape:
        indices = (indices[0], _ALL) if shape[1] == ONE else (_ALL, indices[0])
    if len(indices) != 2:
        hint = f"write {text(node.whole)}[0:n, :] for rows of a matrix; a vector takes one index"
        raise error(node.span, f"this has {len(indices)} of the 2 indices that {text(node.whole)} needs", hint)

    def position(bound: tree.Expression, length: Expr) -> Expr:
        if isinstance(bound, tree.Unary) and bound.operator == "-":
            offset = size(bound.operand)
            if offset.constant is not None:
                return length - offset if offset != ZERO else ZERO
        return size(bound)

    starts, extents = [], []
    for index, length in zip(indices, shape, strict=True):
        if isinstance(index, tree.Range):
            start = _between(position(index.start, length), ZERO, length, facts) if index.start else ZERO
            stop = _between(position(index.stop, length), start, length, facts) if index.stop else length
        else:
            start = position(index, length)
            stop = start + 1
            if not (facts.at_most(ZERO, start) and facts.at_most(stop, length)):
                hint = f"rule that out with 'requires', or with 'if nonempty({text(node.whole)}):'"
                raise error(index.span, f"{text(node.whole)} may be too short for the index {text(index)}", hint)
        starts.append(start)
        extents.append(stop - start)
    return tuple(starts), tuple(extents)


def _between(value: Expr, least: Expr, most: Expr, facts: Facts) -> Expr:
    if not facts.at_most(least, value):
        value = maximum(value, least)
    return value if facts.at_most(value, most) else minimum(value, most)
