"""An update as pairs of a target and its new value, whose shapes agree."""

from itertools import combinations
from typing import NamedTuple

from dlalang.blocked.scope import Block, Scope
from dlalang.blocked.select import select
from dlalang.blocked.shapes import Shapes, is_number
from dlalang.blocked.structure import PIVOTS
from dlalang.blocked.terms import NoKernelError, multiply_out
from dlalang.program.ir import Statement
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error


class Assignment(NamedTuple):
    target: Block
    value: tree.Expression
    """With the target in it, for `+=` and `-=`."""


def paired(node: tree.Update) -> list[tuple[tree.Expression, tree.Expression]]:
    values = node.value.values if isinstance(node.value, tree.Several) else (node.value,)
    if len(values) != len(node.targets):
        message = f"this update has {len(node.targets)} on the left and {len(values)} on the right"
        raise error(node.span, message, "give each target one value, or call an operation that has so many outputs")
    return list(zip(node.targets, values, strict=True))


def assignments(node: tree.Update, scope: Scope) -> list[Assignment]:
    found = [_assignment(node, scope.block(target), value, scope) for target, value in paired(node)]
    for (first, _), (second, _) in combinations(found, 2):
        if scope.may_overlap(first.view, second.view):
            raise error(second.node.span, f"{second} overlaps {first}, and both are written", "write each element once")
    return found


def _assignment(node: tree.Update, target: Block, value: tree.Expression, scope: Scope) -> Assignment:
    scope.require_writable(target)
    if target.structure == PIVOTS:
        raise error(target.node.span, f"{target} holds pivots, not numbers", "pivots are written by getf2")
    if node.operator != ":=":
        value = tree.Binary(node.operator[0], target.node, value, span=node.span)
    shapes = Shapes(scope)
    shape = shapes.of(value)
    if shape is None:
        shapes.require_square(target.node, target.shape, "a multiple of I")
    elif not scope.facts.same_shape(target.shape, shape) and not _is_zero(value, scope):
        sides = f"{shapes.said(target.node, target.shape)}, {shapes.said(value, shape)}"
        raise error(node.span, f"the two sides differ in shape: {sides}", "is a block number wrong, or a ' missing?")
    return Assignment(target, value)


def _is_zero(node: tree.Expression, scope: Scope) -> bool:
    return is_number(node) and multiply_out(node, scope).scalar == 0


def in_one_call(parts: list[Assignment], scope: Scope) -> list[Statement] | None:
    (target, value), *others = parts
    try:
        return None if others else select(target, multiply_out(value, scope), scope)
    except NoKernelError:
        return None
