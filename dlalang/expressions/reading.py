"""From the tree of an expression to the algebra.

Comes in: an expression whose shapes fit. Goes out: a term. Scalar products are set aside, to be computed first.
"""

import math

from dlalang import limits
from dlalang.blocked.scope import Block, Scope
from dlalang.blocked.shapes import Shapes
from dlalang.blocked.structure import DIAGONAL, GENERAL, REAL_DIAGONAL, VIEWS, Structure
from dlalang.blocked.terms import multiply_out
from dlalang.expressions.algebra import Algebra, Base, Chain, Kind, Term, Traits
from dlalang.expressions.coefficients import MINUS, NOTHING, UNITY, Coefficient, Quantity
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.nodes import applied, as_slice
from dlalang.syntax.printer import text

HOLE = tree.Name("#")
"""Stands for the matrix in the node of a part."""


def placeholder(number: int) -> tree.Name:
    """For a temporary that has no name yet. The scalars that are set aside come first."""
    return tree.Name(f"#{number}")


def part_structure(node: tree.Expression | None) -> Structure:
    return VIEWS.get(node.function.text, DIAGONAL) if isinstance(node, tree.Apply) else GENERAL


class Reader:
    def __init__(self, scope: Scope) -> None:
        self.scope, self.shapes, self.algebra = scope, Shapes(scope), Algebra(scope.facts)
        self.quantities = self.algebra.quantities
        self.scalars: list[Chain] = []

    def term(self, node: tree.Expression) -> Term:
        term = self._term(node)
        if not math.isfinite(term.coefficient.number):
            raise error(node.span, "this number is too large", "use numbers that fit in floating point")
        if len(term.chain) > limits.FACTORS:
            raise error(node.span, f"this has more factors than the limit of {limits.FACTORS}", "split it up")
        if term.chain and self.algebra.is_scalar(term.chain):
            return Term(term.coefficient.times(self.set_aside(term.chain)))
        return term

    def _term(self, node: tree.Expression) -> Term:
        if self.scope.is_identity(node):
            return Term(UNITY)
        if self.scope.is_block(node):
            return self.block(self.scope.block(node))
        match node:
            case tree.Number(digits):
                return Term(Coefficient(float(digits)))
            case tree.Name():  # A size.
                return Term(self.quantities.coefficient(Quantity(node, is_real=True, is_nonnegative=True)))
            case tree.Unary("-", operand):
                return Term(MINUS).times(self.term(operand))
            case tree.Unary(_, operand):
                return self.algebra.transposed_term(self.term(operand))
            case tree.Binary("+" | "-" as sign, left, right):
                return self.algebra.sum(
                    [self.term(left), Term(MINUS if sign == "-" else UNITY).times(self.term(right))]
                )
            case tree.Binary("*", left, right):
                return self.term(left).times(self.term(right))
            case tree.Binary("/", left, right):
                return self.term(left).times(self.inverse(right))
            case tree.Binary(_, left, right):
                return Term(self.power(node, self.term(left).coefficient, self.term(right).coefficient))
            case tree.Apply(tree.Name("inv"), (operand,)):
                return self.inverse(operand)
            case tree.Apply(tree.Name("sqrt" | "abs"), (operand,)):
                return Term(self.function(node, self.term(operand).coefficient))
            case tree.Apply(function, (operand,)):
                return self.part(node, applied(function.text, HOLE), self.term(operand))
            case tree.Subscript() | tree.Slice():
                return self.part(node, tree.Slice(HOLE, as_slice(node).indices), self.term(as_slice(node).whole))
        raise AssertionError(f"unchecked expression {text(node)}")

    def block(self, block: Block) -> Term:
        structure, is_real = block.structure, not self.scope.dtype.is_complex
        is_positive = block.view.buffer.name in self.scope.positive and not structure.general
        is_definite = is_positive or structure.name.startswith("spd")
        if block.is_element and structure.unit:
            return Term(UNITY)
        if block.is_element:
            is_definite = is_definite or block.view.buffer.name in self.scope.positive
            quantity = Quantity(block.node, is_real or is_definite or structure.symmetric, is_definite, (block.view,))
            return Term(self.quantities.coefficient(quantity))
        traits = _traits(structure, is_real or is_positive)._replace(definite=is_definite)
        base = Base(Kind.BLOCK, block.shape, traits, block, self.halves(block), block.node)
        return Term(UNITY, (self.algebra.factor((block.view, structure), base),))

    def halves(self, block: Block) -> tuple[Term, ...]:
        """Of a symmetric matrix, the triangle that gives it when its transpose is added."""
        if not block.structure.symmetric:
            return ()
        triangle = self.term(applied("lower" if block.structure.uplo == "L" else "upper", block.node))
        return (self.algebra.sum([triangle, Term(Coefficient(-0.5)).times(self.term(applied("diag", block.node)))]),)

    def inverse(self, node: tree.Expression) -> Term:
        coefficient, chain = self.term(node)
        if not coefficient.number:
            raise error(node.span, "this divides by zero", "divide by something else")
        return Term(coefficient.reciprocal(), self.algebra.inverse(chain, node))

    def set_aside(self, chain: Chain) -> Coefficient:
        canonical, traits = self.algebra.canonical(chain), self.algebra.traits(chain)
        if canonical not in self.scalars:
            self.scalars.append(canonical)
        is_real = traits.symmetric or not self.scope.dtype.is_complex
        name = placeholder(self.scalars.index(canonical))
        coefficient = self.quantities.coefficient(Quantity(name, is_real, traits.definite))
        return coefficient if chain == canonical else self.quantities.conjugate(coefficient)

    def power(self, node: tree.Binary, base: Coefficient, exponent: Coefficient) -> Coefficient:
        quantities = self.quantities
        is_whole = not exponent.powers and exponent.number.is_integer()
        is_nonnegative = quantities.is_nonnegative(base) and quantities.is_real(exponent)
        is_nonnegative |= is_whole and exponent.number % 2 == 0 and quantities.is_real(base)
        is_real = is_nonnegative or (is_whole and quantities.is_real(base)) or not self.scope.dtype.is_complex
        written = tree.Binary("^", quantities.written(base), quantities.written(exponent), span=node.span)
        return self.derived(Quantity(written, is_real, is_nonnegative), base, exponent)

    def function(self, node: tree.Apply, argument: Coefficient) -> Coefficient:
        is_real = node.function.text == "abs" or self.quantities.is_nonnegative(argument)
        is_real = is_real or not self.scope.dtype.is_complex
        written = tree.Apply(node.function, (self.quantities.written(argument),), span=node.span)
        return self.derived(Quantity(written, is_real, is_real), argument)

    def derived(self, quantity: Quantity, *arguments: Coefficient) -> Coefficient:
        if not any(argument.powers for argument in arguments):
            number = multiply_out(quantity.node, self.scope).scalar
            assert isinstance(number, float)
            return Coefficient(number)
        return self.quantities.coefficient(quantity._replace(reads=self.quantities.reads(*arguments)))

    def part(self, node: tree.Expression, template: tree.Expression, whole: Term) -> Term:
        structure = part_structure(template)
        if not whole.chain:
            if structure.general and whole.coefficient != NOTHING:
                raise error(node.span, "the matrices in this cancel", "simplify it")
            return Term(UNITY) if structure.unit else whole
        matrix, traits = self.algebra.as_chain(whole), _traits(structure, not self.scope.dtype.is_complex)
        base = Base(Kind.PART, self.shapes.shaped(node), traits, None, (Term(UNITY, matrix),), template)
        return Term(UNITY, (self.algebra.factor((template, matrix), base),))


def _traits(structure: Structure, is_real: bool) -> Traits:
    if structure.diagonal:
        return Traits(False, False, symmetric=is_real or structure == REAL_DIAGONAL)
    if structure.triangular:
        return Traits(structure.uplo == "L", structure.uplo == "U", unit=structure.unit)
    return Traits(symmetric=structure.symmetric)
