"""The right-hand side of an update, multiplied out into a sum of products.

Comes in: an expression whose shapes fit. Goes out: its terms. One without factors is a scalar, or that multiple of I.
"""

import math
from typing import NamedTuple

from dlalang.blocked.scope import Block, Scope
from dlalang.kernels.expr import Expr
from dlalang.program import scalars
from dlalang.program.scalars import Arithmetic, Element, Scalar
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error

_MOST_TERMS = 16


class NoKernelError(Exception):
    """An update that takes more than one call."""


class Factor(NamedTuple):
    block: Block
    transposed: bool = False
    inverted: bool = False

    @property
    def flag(self) -> str:
        return "C" if self.transposed else "N"

    @property
    def shape(self) -> tuple[Expr, ...]:
        return self.block.shape[::-1] if self.transposed else self.block.shape

    def transpose(self) -> "Factor":
        return self if self.block.structure.symmetric else self._replace(transposed=not self.transposed)

    def mirrors(self, other: "Factor") -> bool:
        return self.block.is_at(other.block) and self.transposed != other.transposed


class Term(NamedTuple):
    coefficient: Scalar
    factors: tuple[Factor, ...] = ()


class Sum(NamedTuple):
    terms: tuple[Term, ...]

    @property
    def scalar(self) -> Scalar | None:
        """Its value, if no matrix or vector is involved."""
        return self.terms[0].coefficient if len(self.terms) == 1 and not self.terms[0].factors else None

    def scaled(self, factor: Scalar) -> "Sum":
        return Sum(tuple(Term(scalars.multiply(factor, c), factors) for c, factors in self.terms))


def multiply_out(node: tree.Expression, scope: Scope) -> Sum:
    result = _multiply_out(node, scope)
    if len(result.terms) > _MOST_TERMS:
        raise NoKernelError
    if any(isinstance(c, float) and not math.isfinite(c) for c, _ in result.terms):
        raise error(node.span, "this number is too large, or not real", "use numbers that fit in floating point")
    return result


def element_value(block: Block, scope: Scope) -> Scalar:
    if block.structure.unit:
        return 1.0
    element = Element(block.view.along())
    return Arithmetic("real", (element,)) if block.structure.symmetric and scope.dtype.is_complex else element


def _scalar(value: Scalar) -> Sum:
    return Sum((Term(value),))


def _of_scalar(node: tree.Expression, scope: Scope) -> Scalar:
    if (value := multiply_out(node, scope).scalar) is None:
        raise NoKernelError
    return value


def _multiply_out(node: tree.Expression, scope: Scope) -> Sum:
    if scope.is_identity(node):
        return _scalar(1.0)
    if scope.is_block(node):
        block = scope.block(node)
        return _scalar(element_value(block, scope)) if block.is_element else Sum((Term(1.0, (Factor(block),)),))
    match node:
        case tree.Number(digits):
            return _scalar(float(digits))
        case tree.Name(size):
            return _scalar(scalars.Size(size))
        case tree.Unary("-", operand):
            return multiply_out(operand, scope).scaled(-1.0)
        case tree.Unary(_, operand):
            return _transpose(multiply_out(operand, scope), scope)
        case tree.Binary("^", base, exponent):
            return _scalar(scalars.power(_of_scalar(base, scope), _of_scalar(exponent, scope)))
        case tree.Binary("/", left, right):
            return _divide(multiply_out(left, scope), _divisor(right, _of_scalar(right, scope)))
        case tree.Binary("*", left, right):
            return _multiply(multiply_out(left, scope), multiply_out(right, scope))
        case tree.Binary(sign, left, right):
            return _add(multiply_out(left, scope), multiply_out(right, scope).scaled(-1.0 if sign == "-" else 1.0))
        case tree.Apply(tree.Name("inv"), (operand,)):
            return _invert(operand, multiply_out(operand, scope))
        case tree.Apply(tree.Name("abs"), (operand,)):
            return _scalar(scalars.absolute(_of_scalar(operand, scope)))
        case tree.Apply(tree.Name("sqrt"), (operand,)):
            return _scalar(_root(node, _of_scalar(operand, scope), scope))
    raise NoKernelError


def _root(node: tree.Apply, value: Scalar, scope: Scope) -> Scalar:
    if isinstance(value, float) and value < 0:
        raise error(node.span, "sqrt needs one element or a positive number", "take the root of a positive number")
    of_symmetric = any(scope.structures[view.buffer.name].symmetric for view in scalars.elements(value))
    if of_symmetric and (scalars.is_real(value) or not scope.dtype.is_complex):
        return Arithmetic("real_sqrt", (value,))
    return scalars.square_root(value)


def _transpose(value: Sum, scope: Scope) -> Sum:
    terms = (
        Term(scalars.conjugate(c) if scope.dtype.is_complex else c, tuple(f.transpose() for f in factors[::-1]))
        for c, factors in value.terms
    )
    return Sum(tuple(terms))


def _add(left: Sum, right: Sum) -> Sum:
    if left.scalar is not None and right.scalar is not None:
        return _scalar(scalars.add(left.scalar, right.scalar))
    return Sum(left.terms + right.terms)


def _multiply(left: Sum, right: Sum) -> Sum:
    if left.scalar is not None:
        return right.scaled(left.scalar)
    if right.scalar is not None:
        return left.scaled(right.scalar)
    return Sum(tuple(Term(scalars.multiply(a, b), f + g) for a, f in left.terms for b, g in right.terms))


def _divisor(node: tree.Expression, value: Scalar) -> Scalar:
    if value == 0:
        raise error(node.span, "this divides by zero", "divide by another number")
    return value


def _divide(left: Sum, divisor: Scalar) -> Sum:
    return Sum(tuple(Term(scalars.divide(c, divisor), factors) for c, factors in left.terms))


def _invert(node: tree.Expression, value: Sum) -> Sum:
    (coefficient, factors), *others = value.terms
    if (
        others
        or len(factors) > 1
        or not all(f.block.structure.triangular or f.block.structure.diagonal for f in factors)
    ):
        raise NoKernelError
    inverted = tuple(factor._replace(inverted=not factor.inverted) for factor in factors)
    return Sum((Term(scalars.divide(1.0, _divisor(node, coefficient)), inverted),))
