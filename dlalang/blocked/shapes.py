"""Checks the names and shapes in an expression.

Comes in: any expression. Goes out: its shape. Whether a kernel computes it is left open.
"""

from collections.abc import Iterable

from dlalang.blocked.scope import PARTS, Scope
from dlalang.blocked.slices import sliced
from dlalang.blocked.structure import PIVOTS
from dlalang.errors import respelling
from dlalang.kernels.expr import ONE, Expr
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.nodes import as_slice, primed
from dlalang.syntax.printer import text

Shape = tuple[Expr, ...] | None
"""None for a multiple of the identity, which takes the shape that it needs."""
SCALAR = (ONE, ONE)
FUNCTIONS = ("inv", "sqrt", "abs", *PARTS)
ELSEWHERE = {
    "norm": "write sqrt(x' * x) for a vector",
    "dot": "write x' * y",
    "solve": "write inv(A) * B, which is computed by solving",
    **dict.fromkeys(("eye", "identity"), "write I"),
    **dict.fromkeys(("transpose", "conj"), "write A'"),
    "zeros": "declare a 'local', and assign 0 to it",
    "tril": "write lower(A)",
    "triu": "write upper(A)",
}
"""Functions that other languages have."""


def hint_for_function(name: str, known: Iterable[str]) -> str:
    return ELSEWHERE.get(name) or respelling(name, known)


def is_number(node: tree.Expression) -> bool:
    match node:
        case tree.Unary(_, operand):
            return is_number(operand)
        case tree.Binary(_, left, right):
            return is_number(left) and is_number(right)
    return isinstance(node, tree.Number)


class Shapes:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._known: dict[int, tuple[tree.Expression, Shape]] = {}
        """By the identity of a node, which is kept alive."""

    def of(self, node: tree.Expression) -> Shape:
        if id(node) not in self._known:
            self._known[id(node)] = node, self._checked(node)
        return self._known[id(node)][1]

    def _checked(self, node: tree.Expression) -> Shape:
        if self.scope.is_identity(node):
            return None
        if self.scope.is_size(node):
            return SCALAR
        if self.is_leaf(node):
            return self.leaf(node)
        match node:
            case tree.Number():
                return SCALAR
            case tree.Unary(sign, operand):
                shape = self.of(operand)
                return shape[::-1] if shape and sign == "'" else shape
            case tree.Binary("+" | "-"):
                return self.sum(node, self.of(node.left), self.of(node.right))
            case tree.Binary("*"):
                return self.product(node, self.of(node.left), self.of(node.right))
            case tree.Binary("/", left, right):
                self.require_scalar(right, "only a scalar can divide", "multiply by inv() of it, or traverse 'by 1'")
                return self.of(left)
            case tree.Binary("^", base, exponent):
                self.require_scalar(base, "only a scalar has powers", self.instead_of_power(base, exponent))
                self.require_scalar(exponent, "only a scalar can be an exponent", "use a number or a scalar")
                return SCALAR
            case tree.Apply():
                return self.function(node)
            case tree.Subscript() | tree.Slice():
                return self.slice(as_slice(node))
        raise error(node.span, "this is not a matrix, a vector or a scalar", "use +, -, *, /, ^, ' and functions")

    def is_leaf(self, node: tree.Expression) -> bool:
        return self.scope.is_block(node)

    def leaf(self, node: tree.Expression) -> Shape:
        block = self.scope.block(node)
        if block.structure == PIVOTS:
            raise error(node.span, f"{block} holds pivots, not numbers", f"apply them with laswp(X, {block})")
        return block.shape

    def said(self, node: tree.Expression, shape: Shape) -> str:
        return f"{text(node)} is {self.scope.describe(shape) if shape else 'a multiple of I'}"

    def require_scalar(self, node: tree.Expression, why: str, hint: str) -> None:
        if (shape := self.of(node)) != SCALAR:
            raise error(node.span, f"{self.said(node, shape)}, and {why}", hint)

    def require_square(self, node: tree.Expression, shape: Shape, why: str) -> None:
        if shape and not self.scope.facts.equal(*shape):
            raise error(node.span, self.said(node, shape), f"{why} needs a square matrix")

    def shaped(self, node: tree.Expression) -> tuple[Expr, ...]:
        if (shape := self.of(node)) is None:
            raise error(
                node.span, f"nothing here gives {text(node)} a size", "assign it to a 'local' of that size first"
            )
        return shape

    def instead_of_power(self, base: tree.Expression, exponent: tree.Expression) -> str:
        forms = {"-1": f"inv({text(base)})", "H": text(primed(base)), "2": text(tree.Binary("*", base, base))}
        if not self.scope.dtype.is_complex:
            forms["T"] = forms["H"]
        return f"write {forms[text(exponent)]}" if text(exponent) in forms else "write the product out"

    def sum(self, node: tree.Binary, left: Shape, right: Shape) -> Shape:
        if left is None or right is None:
            self.require_square(node.right if left is None else node.left, left or right, "adding a multiple of I")
            return left or right
        if not self.scope.facts.same_shape(left, right):
            hint = "add blocks of the same shape; is a block number wrong, or a ' missing?"
            if SCALAR in (left, right):
                hint = "a scalar s is added to a diagonal as s * I"
            sides = f"{self.said(node.left, left)}, {self.said(node.right, right)}"
            raise error(node.span, f"the shapes in this sum differ: {sides}", hint)
        return left

    def product(self, node: tree.Binary, left: Shape, right: Shape) -> Shape:
        if SCALAR in (left, right):
            return right if left == SCALAR else left
        if left is None or right is None:
            return left or right
        equal = self.scope.facts.equal
        if not equal(left[1], right[0]):
            hint = "the columns on the left must be the rows on the right"
            if equal(left[1], right[1]):
                hint = f"{text(primed(node.right))} would fit"
            elif equal(left[0], right[0]):
                hint = f"{text(primed(node.left))} would fit"
            sides = f"{self.said(node.left, left)}, {self.said(node.right, right)}"
            raise error(node.span, f"the shapes in this product differ: {sides}", hint)
        return left[0], right[1]

    def slice(self, node: tree.Slice) -> Shape:
        return sliced(node, self.shaped(node.whole), self.scope.facts, self.scope.size)[1]

    def function(self, node: tree.Apply) -> Shape:
        name = node.function.text
        if name not in FUNCTIONS:
            raise error(
                node.function.span, f"'{name}' is not a function of an update", hint_for_function(name, FUNCTIONS)
            )
        if len(node.arguments) != 1:
            raise error(node.span, f"{name} takes one argument", f"write {name}(X)")
        (argument,) = node.arguments
        if name in ("sqrt", "abs"):
            self.require_scalar(argument, f"{name} needs one element", "use a scalar, or traverse 'by 1'")
            return SCALAR
        shape = self.of(argument) if name == "inv" else self.shaped(argument)
        if name == "diag" and shape and ONE in shape:
            return (shape[0] * shape[1],) * 2
        self.require_square(argument, shape, name)
        return shape
