"""Checks `requires`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.sizes import size_expression
from dlalang.blocked.structure import PIVOTS
from dlalang.kernels.expr import Expr, maximum
from dlalang.program.conditions import Condition
from dlalang.program.views import View
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.nodes import names_in
from dlalang.syntax.printer import text


def check_requires(clause: tree.Clause, operation: Operation) -> Iterator[Condition]:
    """One for each inequality in it."""
    for left, sign, right in zip(clause.values, clause.comparisons, clause.values[1:], strict=False):
        message = f"{operation.name} requires {text(left)} {sign} {text(right)}"
        span = left.span._replace(end=right.span.end)
        if sign in ("<", "<="):
            left, sign, right = right, sign.replace("<", ">"), left
        named = [operand for operand in operation.operands if operand.name in names_in((left, right))]
        if named:
            yield Condition(message, positive=_positive(named, tree.Binary(sign, left, right, span=span)))
            continue
        for margin in _margins(sign, size_expression(left, operation.sizes) - size_expression(right, operation.sizes)):
            if not margin.symbols() and margin.evaluate({}) < 0:
                raise error(span, "this never holds", "compare sizes, as in m >= n")
            yield Condition(message, margin)


def _margins(sign: str, difference: Expr) -> list[Expr]:
    if sign == "==":
        return [difference, -difference]
    if sign == "!=":
        return [maximum(difference, -difference) - 1]
    return [difference - 1 if sign == ">" else difference]


def _positive(named: Sequence[Operand], comparison: tree.Binary) -> View:
    operand = named[0]
    is_plain = (text(comparison.left), comparison.operator, text(comparison.right)) == (operand.name, ">", "0")
    has_entries = operand.structure != PIVOTS and (operand.rank < 2 or operand.structure.diagonal)
    if not (is_plain and has_entries) or operand.intent == "out":
        hint = "the one condition on values is 'x > 0', for an input that is a scalar, a vector or diagonal"
        raise error(comparison.span, f"this cannot be required of {operand.name}", hint)
    return replace(operand.buffer.whole(), part=operand.structure.stored)
