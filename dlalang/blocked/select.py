"""Kernel selection: which call computes an update.

Comes in: a target and a sum whose shapes fit. Goes out: a call on matrices, which `narrow` turns into
BLAS 1 or 2 where extents are 1; or NoKernelError.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

from dlalang.blocked.explicit import keeping_imaginary
from dlalang.blocked.narrow import narrow
from dlalang.blocked.scope import Block, Scope
from dlalang.blocked.terms import Factor, NoKernelError, Sum, Term, element_value
from dlalang.kernels.expr import ONE, symbol
from dlalang.kernels.spec import Part
from dlalang.kernels.table import KERNELS
from dlalang.program import scalars
from dlalang.program.calls import make_call, typed_flags
from dlalang.program.ir import Call, Cursor, Loop, Statement
from dlalang.program.scalars import Scalar
from dlalang.program.views import View
from dlalang.syntax import tree


def select(target: Block, value: Sum, scope: Scope) -> list[Statement]:
    return _Selector(target, scope).select(value)


class _Selector:
    def __init__(self, target: Block, scope: Scope) -> None:
        self.target, self.scope = target, scope

    def select(self, value: Sum) -> list[Statement]:
        target = self.target
        for factors in (term.factors for term in value.terms if term.factors):
            _require(self.scope.facts.same_shape((factors[0].shape[0], factors[-1].shape[1]), target.shape))
        if target.is_element:
            return [self.element(value)]
        others = [term for term in value.terms if term != Term(0.0) and not self.keeps(term)]
        beta = reduce(scalars.add, [0.0, *(term.coefficient for term in value.terms if self.keeps(term))])
        if not others:
            return [self.scale(beta)]
        alpha, factors = others[0]
        if len(others) == 1 and not factors:
            self.require_diagonal()
            return [self.call("inline_identity", [target.structure.storage], [alpha, beta])]
        if target.structure.uplo:
            return [self.on_triangle(others, beta)]
        _require(len(others) == 1 and len(factors) <= (1 if target.structure.diagonal else 2))
        if len(factors) == 1:
            return self.add(alpha, factors[0], beta)
        return [self.multiply(alpha, factors[0], factors[1], beta)]

    def require_apart(self, *read: Block) -> None:
        _require(not any(self.scope.may_overlap(self.target.view, block.view) for block in read))

    def call(self, name: str, flags: Iterable[str], given: list[Scalar], *read: Block) -> Call:
        self.require_apart(*read)
        typed = typed_flags(KERNELS[name], flags, self.scope.dtype)
        return narrow(make_call(name, typed, given, *(b.view for b in read), self.target.view), self.scope.dtype)

    def is_target(self, factor: Factor) -> bool:
        is_there = factor.block.covers(self.target.view, self.target.structure)
        return is_there and not (factor.transposed or factor.inverted)

    def keeps(self, term: Term) -> bool:
        return len(term.factors) == 1 and self.is_target(term.factors[0])

    def require_diagonal(self) -> None:
        _require(not self.target.structure.unit and self.target.structure.stored is not Part.HESSENBERG)

    def element(self, value: Sum) -> Call:
        self.require_diagonal()
        if value.scalar is not None:
            return make_call("inline_set", "", [value.scalar], self.target.view.along())
        products = [term for term in value.terms if term.factors]
        rest = [term.coefficient for term in value.terms if not term.factors]
        factors = products[0].factors
        _require(len(products) == 1 and len(factors) == 2 and rest in ([], [element_value(self.target, self.scope)]))
        return self.multiply(products[0].coefficient, factors[0], factors[1], float(bool(rest)))

    def scale(self, beta: Scalar) -> Call:
        self.require_diagonal()
        if self.target.structure.diagonal:
            return self.call("inline_identity", [self.target.structure.storage], [0.0, beta])
        return self.call("inline_scale", self.target.structure.uplo or "A", [beta])

    def merge(self, alpha: Scalar, factor: Factor, beta: Scalar) -> Call:
        mine, theirs = self.target.structure, factor.block.structure
        _require(not factor.inverted and mine.stored is not Part.HESSENBERG)
        is_alike = theirs.triangular and (theirs.uplo == mine.uplo) != factor.transposed
        if mine.unit:
            _require(is_alike and theirs.unit and (alpha, beta) == (1, 0))
        _require(self.takes_its_part() or theirs.diagonal or (bool(mine.uplo) and (is_alike or theirs.symmetric)))
        return self.call("inline_merge", [theirs.storage, factor.flag, mine.storage], [alpha, beta], factor.block)

    def takes_its_part(self) -> bool:
        """Of any matrix: it is stored in full, or symmetric by the author's word, or a view that names the part."""
        structure = self.target.structure
        return structure.general or structure.symmetric or isinstance(self.target.node, tree.Apply)

    def add(self, alpha: Scalar, factor: Factor, beta: Scalar) -> list[Statement]:
        block = factor.block
        if not (block.structure.general and self.target.structure.general):
            return [self.merge(alpha, factor, beta)]
        is_panel = ONE in block.shape or not all(size.symbols() <= set(self.scope.sizes) for size in block.shape)
        if (alpha, beta) != (1, 0) or (factor.transposed and not is_panel):
            return [self.call("inline_add", factor.flag, [alpha, beta], block)]
        if not factor.transposed:
            return [self.call("lacpy", "A", [], block)]
        self.require_apart(block)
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
        _require(len(special) == 1)
        side, matrix, other = ("L", left, right) if special[0] is left else ("R", right, left)
        structure = matrix.block.structure
        _require(not other.transposed)
        if structure.symmetric:
            return self.call("symm", side + structure.uplo, [alpha, beta], matrix.block, other.block)
        if structure.diagonal:
            return self.rescale(side, [alpha, beta], matrix, other)
        _require(structure.triangular and beta == 0 and self.is_target(other))
        flags = side + structure.uplo + matrix.flag + "NU"[structure.unit]
        return self.call("trsm" if matrix.inverted else "trmm", flags, [alpha], matrix.block)

    def rescale(self, side: str, given: list[Scalar], diagonal: Factor, other: Factor) -> Call:
        self.require_apart(diagonal.block)
        if not self.is_target(other):
            self.require_apart(other.block)
        flags = [side, diagonal.block.structure.storage, diagonal.flag, "-1" if diagonal.inverted else "1"]
        typed = typed_flags(KERNELS["inline_rescale"], flags, self.scope.dtype)
        return make_call("inline_rescale", typed, given, diagonal.block.view, other.block.view, self.target.view)

    def on_triangle(self, terms: list[Term], beta: Scalar) -> Call:
        alpha, factors = terms[0]
        if len(terms) == 1 and (alpha, beta) == (1, 0) and (call := self.whole(factors)):
            return call
        if len(terms) == 1 and len(factors) == 1:
            return self.merge(alpha, factors[0], beta)
        self.require_diagonal()
        _require(all(len(t.factors) == 2 and all(f.block.structure.general for f in t.factors) for t in terms))
        if call := self.rank_update(terms, self.real_if_possible(beta)):
            return keeping_imaginary(call, self.target, self.scope)
        _require(len(terms) == 1 and self.takes_its_part())
        flags = self.target.structure.uplo + factors[0].flag + factors[1].flag
        return self.call("gemmt", flags, [alpha, beta], factors[0].block, factors[1].block)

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


def _require(condition: bool) -> None:
    if not condition:
        raise NoKernelError
