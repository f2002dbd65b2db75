"""Checks the names and shapes of a postcondition. `residual` evaluates it."""

from collections.abc import Sequence

from dlalang.blocked.checked import Operand
from dlalang.blocked.scope import Scope
from dlalang.blocked.structure import PIVOTS, VIEWS
from dlalang.errors import respelling, suggestion
from dlalang.kernels.expr import Expr, minimum
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.printer import text

_FORMS = {
    "old": "old(X)",
    "inv": "inv(X)",
    "swapped": "swapped(X, pivots)",
    "reflectors": "reflectors(V, tau)",
    **{name: f"{name}(X)" for name in VIEWS},
}

_Shape = tuple[Expr, ...] | None
"""None for a number or a multiple of the identity, which take the shape they need."""


def check_ensures(clause: tree.Clause, operands: Sequence[Operand], scope: Scope) -> None:
    left, right = clause.values
    shapes = _Shapes(operands, scope)
    if shapes.of(tree.Binary("-", left, right, span=left.span._replace(end=right.span.end))) is None:
        raise error(left.span, "this postcondition names no operand", "say what the outputs must satisfy")


def is_number(node: tree.Expression) -> bool:
    match node:
        case tree.Unary(_, operand):
            return is_number(operand)
        case tree.Binary(_, left, right):
            return is_number(left) and is_number(right)
    return isinstance(node, tree.Number)


class _Shapes:
    def __init__(self, operands: Sequence[Operand], scope: Scope) -> None:
        self.operands, self.scope = {operand.name: operand for operand in operands}, scope

    def of(self, node: tree.Expression) -> _Shape:
        match node:
            case tree.Number():
                return None
            case tree.Name("I") if "I" not in self.operands:
                return None
            case tree.Name():
                return self.operand(node, pivots=False).buffer.shape
            case tree.Unary(sign, operand):
                shape = self.of(operand)
                return shape[::-1] if shape and sign == "'" else shape
            case tree.Binary("+" | "-" | "*"):
                return self.binary(node)
            case tree.Binary("/", left, right) if is_number(right):
                return self.of(left)
            case tree.Apply():
                return self.function(node)
        hint = f"use operands, I, numbers, +, -, *, ' and {', '.join(_FORMS.values())}"
        raise error(node.span, "a postcondition cannot say this", hint)

    def operand(self, node: tree.Expression, pivots: bool) -> Operand:
        if text(node) not in self.operands:
            raise error(node.span, f"{text(node)} is not an operand", suggestion(text(node), self.operands))
        operand = self.operands[text(node)]
        if (operand.structure == PIVOTS) != pivots:
            message = f"{operand.name} holds {'numbers, not pivots' if pivots else 'pivots, not numbers'}"
            raise error(node.span, message, "pivots are applied with swapped(X, pivots)")
        return operand

    def square(self, node: tree.Expression, shape: _Shape, why: str) -> None:
        if shape and not self.scope.facts.equal(*shape):
            raise error(node.span, f"{text(node)} is {self.scope.describe(shape)}", f"{why} needs a square matrix")

    def binary(self, node: tree.Binary) -> _Shape:
        left, right = self.of(node.left), self.of(node.right)
        if left is None or right is None:
            shapeless, other = (node.left, node.right) if left is None else (node.right, node.left)
            if node.operator != "*" and text(shapeless) != "0":
                self.square(other, left or right, "adding or equating a multiple of I")
            return left or right
        if node.operator == "*" and self.scope.facts.equal(left[1], right[0]):
            return left[0], right[1]
        if node.operator != "*" and self.scope.facts.same_shape(left, right):
            return left
        sides = f"{text(node.left)} is {self.scope.describe(left)}, {text(node.right)} is {self.scope.describe(right)}"
        raise error(node.span, f"the shapes differ: {sides}", "is a ' missing?")

    def function(self, node: tree.Apply) -> _Shape:
        name, arguments = node.function.text, node.arguments
        if name not in _FORMS:
            raise error(node.function.span, f"'{name}' is not a function of a postcondition", respelling(name, _FORMS))
        shape = self.of(arguments[0]) if len(arguments) == _FORMS[name].count(",") + 1 else None
        if shape is None:
            raise error(node.span, f"{name} is applied to the wrong arguments", f"write {_FORMS[name]}")
        rows, columns = shape
        if name == "old" and self.operand(arguments[0], pivots=False).intent == "out":
            raise error(node.span, f"{text(arguments[0])} has no value on entry", "declare it 'inout'")
        if name == "inv":
            self.square(arguments[0], shape, "inv")
        if name in ("swapped", "reflectors"):
            length, width = self.operand(arguments[1], pivots=name == "swapped").buffer.shape
            most = rows if name == "swapped" else minimum(rows, columns)
            if width.constant != 1 or not self.scope.facts.at_most(length, most):
                raise error(
                    arguments[1].span, f"this must be a vector of at most {most} elements", f"write {_FORMS[name]}"
                )
            return shape if name == "swapped" else (rows, length)
        if name in VIEWS:
            return (rows, minimum(rows, columns)) if name.endswith("lower") else (minimum(rows, columns), columns)
        return shape
