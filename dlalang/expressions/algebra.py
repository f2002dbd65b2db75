"""Matrix expressions in a canonical form, and what follows from it about their structure.

Every value is a chain of factors. A sum, a factorisation and a part of an expression are factors too, kept in a table.
So equal subexpressions are equal tuples, and a value is symmetric if it equals its transpose.
"""

from collections.abc import Hashable, Iterable
from enum import Enum
from typing import NamedTuple

from dlalang.blocked.facts import Facts
from dlalang.blocked.scope import Block
from dlalang.blocked.shapes import SCALAR
from dlalang.expressions.coefficients import NOTHING, UNITY, Coefficient, Quantities
from dlalang.kernels.expr import Expr
from dlalang.syntax import tree

Shape = tuple[Expr, ...]


class Factor(NamedTuple):
    base: int
    """Its place in the table."""
    transposed: bool = False
    inverted: bool = False


Chain = tuple[Factor, ...]


class Term(NamedTuple):
    """Without factors, a scalar or that multiple of the identity."""

    coefficient: Coefficient
    chain: Chain = ()

    def times(self, other: "Term") -> "Term":
        coefficient = self.coefficient.times(other.coefficient)
        return Term(coefficient, self.chain + other.chain) if coefficient.number else Term(NOTHING)


class Traits(NamedTuple):
    below: bool = True
    """Whether there may be anything but zeros below the diagonal."""
    above: bool = True
    symmetric: bool = False
    definite: bool = False
    """At least semidefinite: the rest is a matter of rank."""
    unit: bool = False

    @property
    def diagonal(self) -> bool:
        return not (self.below or self.above)

    @property
    def triangular(self) -> bool:
        """A diagonal matrix is so too."""
        return not (self.below and self.above)


class Kind(Enum):
    BLOCK = "block"
    SUM = "sum"
    CHOLESKY = "the lower Cholesky factor"
    LU = "the LU factors, which stand for their matrix"
    PART = "a slice, a triangle or a diagonal"


class Base(NamedTuple):
    kind: Kind
    shape: Shape
    traits: Traits
    block: Block | None = None
    terms: tuple[Term, ...] = ()
    """Of a sum. A factorisation or a part has one, whose chain is its matrix; a symmetric block has its half."""
    node: tree.Expression | None = None
    """Where the source has it."""


class Algebra:
    def __init__(self, facts: Facts) -> None:
        self.facts, self.quantities = facts, Quantities()
        self.bases: list[Base] = []
        self._places: dict[Hashable, int] = {}
        self._transposes: dict[Chain, Chain] = {}

    def factor(self, key: Hashable, base: Base) -> Factor:
        if key not in self._places:
            self._places[key] = len(self.bases)
            self.bases.append(base)
        return Factor(self._places[key])

    def base(self, chain: Chain) -> Base:
        """Of the first factor."""
        return self.bases[chain[0].base]

    def is_plain(self, chain: Chain, kind: Kind) -> bool:
        """Whether it is a single factor of this kind, and no inverse."""
        return len(chain) == 1 and not chain[0].inverted and self.base(chain).kind is kind

    def transposed(self, chain: Chain) -> Chain:
        if chain not in self._transposes:
            self._transposes[chain] = tuple(
                f if self.bases[f.base].traits.symmetric else Factor(f.base, not f.transposed, f.inverted)
                for f in reversed(chain)
            )
        return self._transposes[chain]

    def transposed_term(self, term: Term) -> Term:
        return Term(self.quantities.conjugate(term.coefficient), self.transposed(term.chain))

    def canonical(self, chain: Chain) -> Chain:
        """The same for a value and its transpose."""
        return min(chain, self.transposed(chain))

    def shape(self, chain: Chain) -> Shape:
        first, last = chain[0], chain[-1]
        return self.bases[first.base].shape[first.transposed], self.bases[last.base].shape[not last.transposed]

    def traits(self, chain: Chain) -> Traits:
        own = [self.bases[factor.base].traits for factor in chain]
        sides = [(t.above, t.below) if f.transposed else (t.below, t.above) for f, t in zip(chain, own, strict=True)]
        symmetric = chain == self.transposed(chain)
        return Traits(
            any(below for below, _ in sides),
            any(above for _, above in sides),
            symmetric,
            symmetric and (len(chain) % 2 == 0 or own[len(chain) // 2].definite),
            all(traits.unit for traits in own),
        )

    def term_traits(self, term: Term) -> Traits:
        traits = self.traits(term.chain)
        return traits._replace(
            symmetric=traits.symmetric and self.quantities.is_real(term.coefficient),
            definite=traits.definite and self.quantities.is_nonnegative(term.coefficient),
            unit=traits.unit and term.coefficient == UNITY,
        )

    def is_scalar(self, chain: Chain) -> bool:
        return self.shape(chain) == SCALAR

    def addends(self, term: Term) -> list[Term]:
        """Its terms if it is a multiple of a sum, else itself."""
        if not self.is_plain(term.chain, Kind.SUM):
            return [term]
        terms: Iterable[Term] = self.base(term.chain).terms
        if term.chain[0].transposed:
            terms = map(self.transposed_term, terms)
        return [Term(term.coefficient).times(inner) for inner in terms]

    def sum(self, terms: Iterable[Term]) -> Term:
        numbers: dict[Term, float] = {}
        for (number, powers), chain in (addend for term in terms for addend in self.addends(term)):
            like = Term(Coefficient(1.0, powers), chain)
            numbers[like] = numbers.get(like, 0.0) + number
        merged = [Term(Coefficient(number)).times(like) for like, number in numbers.items() if number]
        if not any(term.chain for term in merged):
            return Term(self.quantities.sum([term.coefficient for term in merged]))
        return merged[0] if len(merged) == 1 else Term(UNITY, self._as_sum(merged))

    def as_chain(self, term: Term) -> Chain:
        """With the coefficient inside."""
        return term.chain if term.coefficient == UNITY else self._as_sum(self.addends(term))

    def _as_sum(self, terms: list[Term]) -> Chain:
        straight, across = (tuple(sorted(some, key=_order)) for some in (terms, map(self.transposed_term, terms)))
        kept = min(straight, across)
        own = list(map(self.term_traits, kept))
        traits = Traits(
            any(t.below for t in own), any(t.above for t in own), straight == across, all(t.definite for t in own)
        )
        shape = self.shape(next(term.chain for term in kept if term.chain))
        factor = self.factor((Kind.SUM, kept), Base(Kind.SUM, shape, traits, terms=kept))
        return (factor._replace(transposed=kept != straight),)

    def inverse(self, chain: Chain, node: tree.Expression) -> Chain:
        """Square factors are inverted one by one, and anything but a triangle through its factorisation."""
        if len(chain) != 1 and all(self.facts.equal(*self.bases[factor.base].shape) for factor in chain):
            return tuple(inverted for factor in reversed(chain) for inverted in self.inverse((factor,), node))
        traits = self.traits(chain)
        if len(chain) == 1 and self.base(chain).kind is Kind.LU:
            matrix = self.base(chain).terms[0].chain
            return self.transposed(matrix) if chain[0].transposed else matrix
        if len(chain) == 1 and traits.triangular:
            return (chain[0]._replace(inverted=not chain[0].inverted),)
        matrix = self.canonical(chain)
        base = Base(Kind.LU, self.shape(matrix), Traits(symmetric=traits.symmetric), None, (Term(UNITY, matrix),), node)
        if traits.definite:
            place = self.factor((Kind.CHOLESKY, matrix), base._replace(kind=Kind.CHOLESKY, traits=Traits(above=False)))
            return Factor(place.base, True, True), Factor(place.base, False, True)
        return (Factor(self.factor((Kind.LU, matrix), base).base, matrix != chain, True),)


def _order(term: Term) -> tuple[object, ...]:
    return term.chain, term.coefficient


def uninverted(chain: Chain) -> Chain:
    """Of one factor: the triangle or factorisation that it solves with."""
    return (chain[0]._replace(inverted=False),)
