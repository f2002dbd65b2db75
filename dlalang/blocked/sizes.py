"""Arithmetic on sizes as the source writes it: in shapes, and in flop counts."""

import operator
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np

from dlalang import limits
from dlalang.errors import suggestion
from dlalang.kernels.expr import ZERO, Expr, expr, maximum, minimum, symbol
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error

Extents = Callable[[tree.Expression], tuple[Expr, ...]]

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
_MOST_TERMS = 16


def whole_number(node: tree.Number, least: int) -> int:
    if not node.text.isdigit() or len(node.text) > 10 or not least <= int(node.text) <= limits.SIZE:
        raise error(node.span, f"{node.text} cannot be a size", f"use a whole number from {least} to {limits.SIZE}")
    return int(node.text)


def size_expression(node: tree.Expression, known: Collection[str] | None, extents: Extents | None = None) -> Expr:
    """With `known` None, any name is a size. `extents` gives the shape of a block, for `rows` and `cols`."""

    def convert(part: tree.Expression) -> Expr:
        match part:
            case tree.Name(name):
                _require_known(part, known)
                return symbol(name)
            case tree.Number():
                return expr(whole_number(part, 0))
            case tree.Binary("+" | "-" | "*" as sign, left, right):
                result: Expr = _OPERATORS[sign](convert(left), convert(right))
                if len(result.terms) <= _MOST_TERMS and all(abs(f) <= limits.SIZE for _, f in result.terms):
                    return result
                raise error(part.span, "this size is too large or too complicated", "simplify it")
            case tree.Binary("/" | "%" as sign, left, tree.Number() as right):
                dividend, divisor = convert(left), whole_number(right, 1)
                if any(factor < 0 for _, factor in dividend.terms):
                    dividend = maximum(dividend, ZERO)  # C and Python round negative quotients differently.
                return dividend // divisor if sign == "/" else dividend - dividend // divisor * divisor
            case tree.Apply(tree.Name("min" | "max" as name), (left, right)):
                return (minimum if name == "min" else maximum)(convert(left), convert(right))
            case tree.Apply(tree.Name("rows" | "cols" as name), (block,)) if extents:
                return extents(block)[name == "cols"]
        forms = "size names, whole numbers, +, -, *, / and % by a number, min(a, b)" + (
            ", rows(X), cols(X)" if extents else ""
        )
        raise error(part.span, "this is not a size", f"a size is made of {forms} and max(a, b)")

    return convert(node)


def evaluate_formula(node: tree.Expression, sizes: Mapping[str, Any]) -> Any:
    """A flop count, in floating point and elementwise."""
    match node:
        case tree.Name(name):
            _require_known(node, sizes)
            return np.asarray(sizes[name], np.float64)
        case tree.Number(text):
            return np.float64(text)
        case tree.Unary("-", operand):
            return -evaluate_formula(operand, sizes)
        case tree.Binary(sign, left, right) if sign in _OPERATORS:
            with np.errstate(all="ignore"):
                return _OPERATORS[sign](evaluate_formula(left, sizes), evaluate_formula(right, sizes))
        case tree.Apply(tree.Name("min" | "max" as name), arguments) if arguments:
            pick = np.minimum if name == "min" else np.maximum
            return reduce(pick, (evaluate_formula(argument, sizes) for argument in arguments))
    raise error(node.span, "this is not a flop count", "use sizes, numbers, +, -, *, /, ^, min and max")


def _require_known(name: tree.Name, known: Collection[str] | None) -> None:
    if known is not None and name.text not in known:
        raise error(name.span, f"'{name.text}' is not a size", suggestion(name.text, known))
