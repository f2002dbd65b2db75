"""The right-hand side of an update, multiplied out into a sum of products.

Comes in: an expression. Goes out: terms whose shapes fit. Whether a kernel computes them is left open.
"""

import math
from typing import NamedTuple

from dlalang.blocked.scope import Block, Scope
from dlalang.blocked.structure import PIVOTS, VIEWS
from dlalang.errors import respelling
from dlalang.kernels.expr import ONE, Expr
from dlalang.program import scalars
from dlalang.program.scalars import Arithmetic, Element, Scalar
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.printer import text

_MOST_TERMS = 16
_ELEMENT = (ONE, ONE)


class Factor(NamedTuple):
    block: Block
    transposed: bool = False
    inverted: bool = False

    @property
    def flag(self) -> str:
        return "C" if self.transposed else "N"

    def transpose(self) -> "Factor":
        return self if self.block.structure.symmetric else self._replace(transposed=not self.transposed)

    def mirrors(self, other: "Factor") -> bool:
        return self.block.is_at(other.block) and self.transposed != other.transposed

    def __str__(self) -> str:
        spelled = f"inv({self.block})" if self.inverted else str(self.block)
        return spelled + "'" if self.transposed else spelled


class Term(NamedTuple):
    coefficient: Scalar
    factors: tuple[Factor, ...] = ()


class Sum(NamedTuple):
    terms: tuple[Term, ...]
    shape: tuple[Expr, ...]

    @property
    def scalar(self) -> Scalar | None:
        """Its value, if no matrix or vector is involved."""
        return self.terms[0].coefficient if len(self.terms) == 1 and not self.terms[0].factors else None

    def scaled(self, factor: Scalar) -> "Sum":
        return Sum(tuple(Term(scalars.multiply(factor, c), factors) for c, factors in self.terms), self.shape)


def multiply_out(node: tree.Expression, scope: Scope) -> Sum:
    result = _multiply_out(node, scope)
    if len(result.terms) > _MOST_TERMS:
        raise error(node.span, "no kernel computes a sum of so many terms", "split it into several updates")
    if any(isinstance(c, float) and not math.isfinite(c) for c, _ in result.terms):
        raise error(node.span, "this number is too large", "use numbers that fit in floating point")
    return result


def element_value(block: Block, scope: Scope) -> Scalar:
    if block.structure.unit:
        return 1.0
    element = Element(block.view.along())
    return Arithmetic("real", (element,)) if block.structure.symmetric and scope.dtype.is_complex else element


def _scalar(value: Scalar) -> Sum:
    return Sum((Term(value),), _ELEMENT)


def _multiply_out(node: tree.Expression, scope: Scope) -> Sum:
    match node:
        case tree.Number(digits):
            return _scalar(float(digits))
        case tree.Unary("-", operand):
            return multiply_out(operand, scope).scaled(-1.0)
        case tree.Unary(_, operand):
            return _transpose(multiply_out(operand, scope), scope)
        case tree.Binary("^", base, exponent):
            forms = {
                "-1": f"inv({text(base)})",
                "H": text(tree.Unary("'", base)),
                "2": text(tree.Binary("*", base, base)),
            }
            if not scope.dtype.is_complex:
                forms["T"] = forms["H"]
            hint = f"write {forms[text(exponent)]}" if text(exponent) in forms else "write the product out"
            raise error(node.span, "an update has no powers", hint)
        case tree.Binary(sign, left, right):
            combine = {"*": _multiply, "/": _divide}.get(sign, _add)
            return combine(node, multiply_out(left, scope), multiply_out(right, scope), scope)
        case tree.Apply(tree.Name("inv"), (operand,)):
            return _invert(node, multiply_out(operand, scope), scope)
        case tree.Apply(tree.Name("sqrt"), (operand,)):
            value = multiply_out(operand, scope).scalar
            if value is None or (isinstance(value, float) and value < 0):
                hint = "compute the element first, in a traversal 'by 1', then take sqrt(A11)"
                raise error(node.span, "sqrt needs one element or a positive number", hint)
            root = scalars.square_root(value)
            if any(scope.structures[view.buffer.name].symmetric for view in scalars.elements(value)):
                root = (
                    Arithmetic("real_sqrt", (value,)) if scalars.is_real(value) or not scope.dtype.is_complex else root
                )
            return _scalar(root)
        case tree.Apply(function) if function.text not in VIEWS or len(node.arguments) != 1:
            known = ["inv", "sqrt", *VIEWS]
            if function.text in known:
                raise error(node.span, f"{function.text} takes one argument", f"write {function.text}(X)")
            message = f"'{function.text}' is not a function of an update"
            raise error(function.span, message, respelling(function.text, known))
    block = scope.block(node)
    if block.structure == PIVOTS:
        raise error(node.span, f"{block} holds pivots, not numbers", f"apply them with laswp(X, {block})")
    if block.is_element:
        return _scalar(element_value(block, scope))
    return Sum((Term(1.0, (Factor(block),)),), block.shape)


def _transpose(value: Sum, scope: Scope) -> Sum:
    terms = (
        Term(scalars.conjugate(c) if scope.dtype.is_complex else c, tuple(f.transpose() for f in factors[::-1]))
        for c, factors in value.terms
    )
    return Sum(tuple(terms), value.shape[::-1])


def _both_sides(node: tree.Binary, left: Sum, right: Sum, scope: Scope) -> str:
    return f"{text(node.left)} is {scope.describe(left.shape)}, {text(node.right)} is {scope.describe(right.shape)}"


def _add(node: tree.Binary, left: Sum, right: Sum, scope: Scope) -> Sum:
    if not scope.facts.same_shape(left.shape, right.shape):
        message = f"the shapes in this sum differ: {_both_sides(node, left, right, scope)}"
        raise error(node.span, message, "add blocks of the same shape; is a block number wrong, or a ' missing?")
    right = right.scaled(-1.0) if node.operator == "-" else right
    if left.scalar is not None and right.scalar is not None:
        return _scalar(scalars.add(left.scalar, right.scalar))
    return Sum(left.terms + right.terms, left.shape)


def _multiply(node: tree.Binary, left: Sum, right: Sum, scope: Scope) -> Sum:
    if left.scalar is not None:
        return right.scaled(left.scalar)
    if right.scalar is not None:
        return left.scaled(right.scalar)
    if not scope.facts.equal(left.shape[1], right.shape[0]):
        hint = "the columns on the left must be the rows on the right"
        if scope.facts.equal(left.shape[1], right.shape[1]):
            hint = f"{text(tree.Unary(chr(39), node.right))} would fit"
        elif scope.facts.equal(left.shape[0], right.shape[0]):
            hint = f"{text(tree.Unary(chr(39), node.left))} would fit"
        raise error(node.span, f"the shapes in this product differ: {_both_sides(node, left, right, scope)}", hint)
    terms = (Term(scalars.multiply(a, b), f + g) for a, f in left.terms for b, g in right.terms)
    return Sum(tuple(terms), (left.shape[0], right.shape[1]))


def _divide(node: tree.Binary, left: Sum, right: Sum, scope: Scope) -> Sum:
    divisor = right.scalar
    if divisor is None:
        message = f"{text(node.right)} is {scope.describe(right.shape)}, and only a scalar can divide"
        raise error(node.right.span, message, "multiply by inv(X) of a triangle, or traverse 'by 1'")
    if divisor == 0:
        raise error(node.right.span, "this divides by zero", "divide by another number")
    return Sum(tuple(Term(scalars.divide(c, divisor), factors) for c, factors in left.terms), left.shape)


def _invert(node: tree.Apply, value: Sum, scope: Scope) -> Sum:
    (coefficient, factors), *others = value.terms
    if others or len(factors) > 1 or coefficient == 0:
        hint = "invert one triangular block or one element at a time"
        raise error(node.span, f"no kernel inverts {text(node.arguments[0])}", hint)
    if factors and not (block := factors[0].block).structure.triangular:
        is_square = scope.facts.equal(*block.shape)
        hint = "factorise it first, and solve with the triangular factors" if is_square else "it is not square"
        raise error(node.span, f"{block} is {block.structure}, and only a triangle can be inverted", hint)
    inverted = tuple(factor._replace(inverted=not factor.inverted) for factor in factors)
    return Sum((Term(scalars.divide(1.0, coefficient), inverted),), value.shape)
