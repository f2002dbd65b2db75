"""Kernel selection: which call computes an update.

Comes in: a target and a sum whose shapes fit. Goes out: a call on matrices, which `narrow` turns into
BLAS 1 or 2 where extents are 1.
"""

from dataclasses import replace
from functools import reduce

from dlalang.blocked.explicit import keeping_imaginary
from dlalang.blocked.narrow import narrow
from dlalang.blocked.scope import Block, Scope
from dlalang.blocked.terms import Factor, Sum, Term, element_value
from dlalang.kernels.expr import ONE, symbol
from dlalang.kernels.spec import Part
from dlalang.kernels.table import KERNELS
from dlalang.program import scalars
from dlalang.program.calls import make_call, typed_flags
from dlalang.program.ir import Call, Cursor, Loop, Statement
from dlalang.program.scalars import Scalar
from dlalang.program.views import View
from dlalang.syntax.diagnostics import CompileError, Span, error

_GENERAL_FORMS = "C := C + A * B, B := T * B, B := inv(T) * B (also from the right) and B := B + A"


def select(target: Block, value: Sum, scope: Scope, span: Span) -> list[Statement]:
    return _Selector(target, scope, span).select(value)


class _Selector:
    def __init__(self, target: Block, scope: Scope, span: Span) -> None:
        self.target, self.scope, self.span = target, scope, span

    def select(self, value: Sum) -> list[Statement]:
        target = self.target
        if target.is_element:
            return [self.element(value)]
        others = [term for term in value.terms if term.factors and not self.keeps(term)]
        beta = reduce(scalars.add, [0.0, *(term.coefficient for term in value.terms if self.keeps(term))])
        if not others:
            return [self.scale(beta)]
        if target.structure.uplo:
            return [self.on_triangle(others, beta)]
        if len(others) > 1:
            hint = "add one term per update; A * B' + B * A' is one kernel only if the target is a triangle"
            raise self.refusal("a sum of several products or blocks", hint)
        alpha, factors = others[0]
        if len(factors) > 2:
            raise self.refusal("a product of more than two matrices", "multiply two at a time, in several updates")
        if len(factors) == 1:
            return self.add(alpha, factors[0], beta)
        return [self.multiply(alpha, factors[0], factors[1], beta)]

    def refusal(self, what: str, hint: str) -> CompileError:
        return error(self.span, f"no kernel computes {what}", hint)

    def call(self, name: str, flags: str, given: list[Scalar], *read: Block) -> Call:
        self.scope.require_apart(self.target, read, name)
        typed = typed_flags(KERNELS[name], flags, self.scope.dtype)
        return narrow(make_call(name, typed, given, *(b.view for b in read), self.target.view), self.scope.dtype)

    def is_target(self, factor: Factor) -> bool:
        block, mine = factor.block, self.target.structure
        fits = block.structure.stored.contains(mine.stored) if mine.uplo else block.structure.general
        return block.is_at(self.target) and fits and not (factor.transposed or factor.inverted)

    def keeps(self, term: Term) -> bool:
        return len(term.factors) == 1 and self.is_target(term.factors[0])

    def require_diagonal(self) -> None:
        if self.target.structure.unit or self.target.structure.stored is Part.HESSENBERG:
            message = f"this would write elements that {self.target} does not store ({self.target.structure})"
            raise error(self.span, message, "update the blocks beside the diagonal, or declare a plain triangle")

    def element(self, value: Sum) -> Call:
        self.require_diagonal()
        if value.scalar is not None:
            return make_call("inline_set", "", [value.scalar], self.target.view.along())
        products = [term for term in value.terms if term.factors]
        rest = [term.coefficient for term in value.terms if not term.factors]
        factors = products[0].factors
        if len(products) > 1 or len(factors) != 2 or rest not in ([], [element_value(self.target, self.scope)]):
            raise self.refusal("this element in one step", "write a := a + x' * y, and the rest in other updates")
        return self.multiply(products[0].coefficient, factors[0], factors[1], float(bool(rest)))

    def scale(self, beta: Scalar) -> Call:
        self.require_diagonal()
        return self.call("inline_scale", self.target.structure.uplo or "A", [beta])

    def add(self, alpha: Scalar, factor: Factor, beta: Scalar) -> list[Statement]:
        block = factor.block
        if not block.structure.general:
            hint = f"{block} stores one triangle: use it as a factor, or assign it to another {block.structure} block"
            raise self.refusal(f"a full matrix from the {block.structure} block {block}", hint)
        if (alpha, beta) != (1, 0):
            return [self.call("inline_add", factor.flag, [alpha, beta], block)]
        if not factor.transposed:
            return [self.call("lacpy", "A", [], block)]
        self.scope.require_apart(self.target, [block], "copy")
        conjugation = [make_call("inline_conjugate", "", [], self.target.view)] * self.scope.dtype.is_complex
        return [self.transposed_copy(block.view, self.target.view), *conjugation]

    def transposed_copy(self, source: View, target: View) -> Statement:
        """Row by row, as LAPACK does it."""
        if target.extent[0] == ONE:
            return make_call("copy", "", [], source.along(0), target.along(1))
        j = self.scope.fresh("j")
        row = replace(source, start=(source.start[0] + symbol(j), source.start[1]), extent=(ONE, source.extent[1]))
        column = replace(target, start=(target.start[0], target.start[1] + symbol(j)), extent=(target.extent[0], ONE))
        return Loop((Cursor(j, target.extent[1]),), (make_call("copy", "", [], row.along(1), column.along(0)),))

    def multiply(self, alpha: Scalar, left: Factor, right: Factor, beta: Scalar) -> Call:
        special = [factor for factor in (left, right) if not factor.block.structure.general]
        if not special:
            return self.call("gemm", left.flag + right.flag, [alpha, beta], left.block, right.block)
        if len(special) == 2:
            raise self.refusal("a product of two structured matrices", f"the forms are {_GENERAL_FORMS}")
        side, matrix, other = ("L", left, right) if special[0] is left else ("R", right, left)
        structure = matrix.block.structure
        if structure.symmetric:
            if other.transposed:
                hint = f"copy {other} to a 'local' first, and use that in its place"
                raise self.refusal("a symmetric matrix times a transpose", hint)
            return self.call("symm", side + structure.uplo, [alpha, beta], matrix.block, other.block)
        if not structure.triangular:
            raise self.refusal(f"a product with a {structure} matrix", "only trsyl takes one")
        if beta != 0 or not self.is_target(other):
            local = self.scope.unused_name()
            product = f"{matrix} * {local}" if side == "L" else f"{local} * {matrix}"
            raise self.refusal(
                "a product with a triangle anywhere but in place",
                f"with a 'local {local}', write {local} := {other}, then {local} := {product}, "
                f"and put {local} in the place of {left} * {right}",
            )
        flags = side + structure.uplo + matrix.flag + "NU"[structure.unit]
        return self.call("trsm" if matrix.inverted else "trmm", flags, [alpha], matrix.block)

    def on_triangle(self, terms: list[Term], beta: Scalar) -> Call:
        if len(terms) == 1 and (terms[0].coefficient, beta) == (1, 0) and (call := self.whole(terms[0].factors)):
            return call
        self.require_diagonal()
        are_products = all(len(t.factors) == 2 and all(f.block.structure.general for f in t.factors) for t in terms)
        if are_products and (call := self.rank_update(terms, self.real_if_possible(beta))):
            return keeping_imaginary(call, self.target, self.scope)
        hint = "a triangle takes another of its kind as it is, or X * X', X' * X or X * Y' + Y * X' with real factors"
        message = f"{self.target} stores only one triangle ({self.target.structure}), and no kernel keeps to it here"
        raise error(self.span, message, hint)

    def rank_update(self, terms: list[Term], beta: Scalar) -> Call | None:
        alpha, (left, right) = terms[0]
        flags, real_alpha = self.target.structure.uplo + left.flag, self.real_if_possible(alpha)
        if not self.is_real(beta) or left.transposed == right.transposed:
            return None
        if len(terms) == 1 and left.mirrors(right) and self.is_real(real_alpha):
            return self.call("syrk", flags, [real_alpha, beta], left.block)
        if len(terms) == 2:
            second, (third, fourth) = terms[1]
            for first, other in ((alpha, second), (real_alpha, self.real_if_possible(second))):
                twin = scalars.conjugate(first) if self.scope.dtype.is_complex else first
                if other == twin and third.mirrors(right) and fourth.mirrors(left):
                    return self.call("syr2k", flags, [first, beta], left.block, right.block)
        return None

    def real_if_possible(self, value: Scalar) -> Scalar:
        return scalars.with_real_roots(value) if self.scope.dtype.is_complex else value

    def is_real(self, value: Scalar) -> bool:
        return not self.scope.dtype.is_complex or scalars.is_real(value)

    def whole(self, factors: tuple[Factor, ...]) -> Call | None:
        """A triangle that is copied, inverted in place, or multiplied by its own transpose."""
        mine, first = self.target.structure, factors[0]
        theirs = first.block.structure
        in_place = first.block.is_at(self.target)
        if theirs.uplo != mine.uplo or theirs.unit != mine.unit or Part.HESSENBERG in (mine.stored, theirs.stored):
            return None
        if len(factors) == 1 and not first.transposed:
            if first.inverted:
                return self.call("trti2", mine.uplo + "NU"[mine.unit], []) if in_place else None
            return None if mine.unit else self.call("lacpy", mine.uplo, [], first.block)
        is_gram = len(factors) == 2 and first.mirrors(factors[1]) and first.transposed == (mine.uplo == "L")
        plain = all(f.block.structure == theirs and not f.inverted for f in factors) and not mine.unit
        return self.call("lauu2", mine.uplo, []) if is_gram and plain and in_place else None
