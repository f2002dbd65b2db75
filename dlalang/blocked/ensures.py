"""Checks the names and shapes of a postcondition. `residual` evaluates it."""

from collections.abc import Iterator, Sequence

from dlalang.blocked.checked import Operand
from dlalang.blocked.scope import Scope
from dlalang.blocked.shapes import FUNCTIONS, SCALAR, Shape, Shapes, hint_for_function, is_number
from dlalang.blocked.sizes import size_expression
from dlalang.blocked.slices import sliced
from dlalang.blocked.structure import PIVOTS, VIEWS
from dlalang.errors import suggestion
from dlalang.kernels.expr import ONE, Expr, minimum
from dlalang.program.conditions import Condition
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.nodes import names_in
from dlalang.syntax.printer import text

BANDS = {"hessenberg": (1, None), "tridiagonal": (1, 1)}
"""How many diagonals they keep below and above the main one."""
_FORMS = {
    "swapped": "swapped(X, pivots)",
    "reflectors": "reflectors(V, tau), or reflectors(V, tau, m) for the square one",
    **{name: f"{name}(X)" for name in ("old", *BANDS, *FUNCTIONS)},
}
_ARGUMENTS = {"swapped": (2,), "reflectors": (2, 3)}


def check_ensures(clause: tree.Clause, operands: Sequence[Operand], scope: Scope) -> list[Condition]:
    """Gives the conditions on sizes without which it means nothing."""
    left, right = clause.values
    shapes = PostconditionShapes(operands, scope)
    shapes.of(tree.Binary("-", left, right, span=left.span._replace(end=right.span.end)))
    if not shapes.operands.keys() & names_in(clause.values):
        raise error(left.span, "this postcondition names no operand", "say what the outputs must satisfy")
    return shapes.conditions


class PostconditionShapes(Shapes):
    """Beyond an update's, it has more functions, triangles of any shape, and numbers as multiples of the identity."""

    def __init__(self, operands: Sequence[Operand], scope: Scope) -> None:
        super().__init__(scope)
        self.operands = {operand.name: operand for operand in operands}
        self.conditions: list[Condition] = []

    def is_leaf(self, node: tree.Expression) -> bool:
        return isinstance(node, tree.Name)

    def leaf(self, node: tree.Expression) -> Shape:
        return self.operand(node, pivots=False).buffer.shape

    def operand(self, node: tree.Expression, pivots: bool) -> Operand:
        if text(node) not in self.operands:
            raise error(node.span, f"{text(node)} is not an operand", suggestion(text(node), self.operands))
        operand = self.operands[text(node)]
        if (operand.structure == PIVOTS) != pivots:
            message = f"{operand.name} holds {'numbers, not pivots' if pivots else 'pivots, not numbers'}"
            raise error(node.span, message, "pivots are applied with swapped(X, pivots)")
        return operand

    def sum(self, node: tree.Binary, left: Shape, right: Shape) -> Shape:
        if "0" in (text(node.left), text(node.right)):
            return right if text(node.left) == "0" else left
        if left != right:
            left, right = None if is_number(node.left) else left, None if is_number(node.right) else right
        return super().sum(node, left, right)

    def size(self, node: tree.Expression) -> Expr:
        return size_expression(node, self.scope.sizes)

    def slice(self, node: tree.Slice) -> Shape:
        shape = self.shaped(node.whole)
        if len(node.indices) == 1 and shape[0] == ONE and shape != SCALAR:
            raise error(node.span, "a row takes two indices here", f"write {text(node.whole)}[:, 0:n]")
        return sliced(node, shape, self.scope.facts, self.size)[1]

    def function(self, node: tree.Apply) -> Shape:
        name, arguments = node.function.text, node.arguments
        if name not in _FORMS:
            raise error(
                node.function.span, f"'{name}' is not a function of a postcondition", hint_for_function(name, _FORMS)
            )
        if len(arguments) not in _ARGUMENTS.get(name, (1,)):
            raise error(node.span, f"{name} is applied to the wrong arguments", f"write {_FORMS[name]}")
        if name == "inv":
            self.conditions += self.of_full_rank(arguments[0])
        if name in FUNCTIONS and name not in VIEWS:
            return super().function(node)
        if name == "swapped" and self.of(arguments[0]) is None:
            return (self.operand(arguments[1], pivots=True).buffer.shape[0],) * 2
        shape = rows, columns = self.shaped(arguments[0])
        if name == "old" and self.operand(arguments[0], pivots=False).intent == "out":
            raise error(node.span, f"{text(arguments[0])} has no value on entry", "declare it 'inout'")
        if name in _ARGUMENTS:
            return self.transformed(node, rows, columns)
        if name in VIEWS:
            return (rows, minimum(rows, columns)) if name.endswith("lower") else (minimum(rows, columns), columns)
        return shape

    def transformed(self, node: tree.Apply, rows: Expr, columns: Expr) -> Shape:
        """By pivots or by reflectors."""
        name, (_, vector, *order) = node.function.text, node.arguments
        length, width = self.operand(vector, pivots=name == "swapped").buffer.shape
        most = rows if name == "swapped" else minimum(rows, columns)
        if width.constant != 1 or not self.scope.facts.at_most(length, most):
            raise error(vector.span, f"this must be a vector of at most {most} elements", f"write {_FORMS[name]}")
        if not order:
            return rows, columns if name == "swapped" else length
        if not self.scope.facts.at_most(rows, self.size(order[0])):
            raise error(
                order[0].span, f"this order may be less than {rows}", "give at least the rows of the reflectors"
            )
        return (self.size(order[0]),) * 2

    def of_full_rank(self, node: tree.Expression) -> Iterator[Condition]:
        """A product has no inverse if it passes through a size below its order."""
        shape = self.of(node)
        for inner in self.inner_sizes(node):
            if shape and not self.scope.facts.at_most(shape[0], inner):
                yield Condition(f"{text(node)} has an inverse only if {inner} >= {shape[0]}", inner - shape[0])

    def inner_sizes(self, node: tree.Expression) -> Iterator[Expr]:
        if isinstance(node, tree.Binary) and node.operator == "*" and self.of(node) != SCALAR:
            left, right = self.of(node.left), self.of(node.right)
            if left and right and SCALAR not in (left, right):
                yield left[1]
            yield from self.inner_sizes(node.left)
            yield from self.inner_sizes(node.right)
