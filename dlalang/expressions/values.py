"""What a plan implies for its values: which are made on the way to another, and how the others are best stored."""

from collections.abc import Iterator

from dlalang.blocked.structure import DIAGONAL, GENERAL, STRUCTURES, Structure
from dlalang.expressions.algebra import Algebra, Chain, Kind, Term
from dlalang.expressions.plans import Plan
from dlalang.expressions.statements import Held, Place
from dlalang.expressions.ways import Step, Way
from dlalang.kernels.expr import ONE


class Values:
    def __init__(self, algebra: Algebra, plan: Plan) -> None:
        self.algebra, self.plan = algebra, plan
        self.shared = {value for value, uses in plan.uses.items() if uses > 1}
        self._held: dict[Chain, Held] = {}

    def keep(self, chain: Chain, held: Held) -> None:
        canonical = self.algebra.canonical(chain)
        self._held[canonical] = held.transpose(chain != canonical)

    def held(self, chain: Chain) -> Held | None:
        """If it is an operand, or has been computed."""
        if self.algebra.is_plain(chain, Kind.BLOCK) and (block := self.algebra.base(chain).block):
            return Held(Place.of(block), chain[0].transposed)
        canonical = self.algebra.canonical(chain)
        return self._held[canonical].transpose(chain != canonical) if canonical in self._held else None

    def way(self, chain: Chain) -> Way:
        way = self.plan.ways[self.algebra.canonical(chain)]
        return way if way.value == chain else way.transposed(self.algebra)

    def passing(self, chain: Chain) -> Way | None:
        """Its way, if only one step needs it, so that it can be computed right where that step wants it."""
        if not chain or self.held(chain) or self.algebra.canonical(chain) in self.shared:
            return None
        return self.way(chain)

    def addends(self, term: Term) -> list[Term]:
        """With sums in it opened. A term beside its transpose stays whole, since it is needed twice."""
        way = self.passing(term.chain)
        if not way or way.step is not Step.ADD:
            return [term] if term.coefficient.number else []
        values = [self.algebra.canonical(inner.chain) for inner in way.terms]
        found: list[Term] = []
        for inner, value in zip(way.terms, values, strict=True):
            scaled = Term(term.coefficient).times(inner)
            opened = self.addends(scaled)
            found += [scaled] if values.count(value) > 1 and len(opened) > 1 else opened
        return found

    def special_side(self, way: Way) -> str:
        """The side of a product that is applied to the other in place, if there is one."""
        if way.solves or way.half:
            return way.solves
        traits = {side: self.algebra.traits(chain) for side, chain in way.sides.items()}
        sides = [side for side in traits if traits[side].diagonal] or [s for s in traits if traits[s].triangular]
        return sides[0] if sides else ""

    def is_rank_update(self, term: Term, terms: list[Term]) -> bool:
        """Whether it is a plain product whose transpose is among the terms."""
        way, twin = self.passing(term.chain), self.algebra.transposed_term(term)
        if not way or way.step is not Step.MULTIPLY or twin.chain == term.chain or self.special_side(way):
            return False
        return twin in terms and sum(other.chain in (term.chain, twin.chain) for other in terms) == 2

    def halves_well(self, term: Term) -> bool:
        """Whether it is symmetric, and one triangle of it is less work."""
        terms = self.addends(term)
        is_symmetric = self.algebra.term_traits(term).symmetric
        is_symmetric = is_symmetric or sorted(terms) == sorted(map(self.algebra.transposed_term, terms))
        if not is_symmetric or not term.chain or self.algebra.is_scalar(term.chain):
            return False
        ways = [self.passing(addend.chain) for addend in terms]
        is_saving = any(way.half or (way.step is Step.INVERT and len(way.value) == 2) for way in ways if way)
        return is_saving or any(self.is_rank_update(addend, terms) for addend in terms)

    def uplo(self, chain: Chain) -> str:
        """For a symmetric value, the triangle that its first symmetric term has."""
        for structure in self._structures(chain):
            if structure.symmetric:
                return structure.uplo
        return "L"

    def _structures(self, chain: Chain) -> Iterator[Structure]:
        base = self.algebra.base(chain) if len(chain) == 1 else None
        if base and base.block:
            yield base.block.structure
        for term in base.terms if base else ():
            yield from self._structures(term.chain)

    def storage(self, term: Term) -> Structure:
        """Of a temporary for a value that is not shared."""
        traits, way = self.algebra.traits(term.chain), self.way(term.chain)
        if self.algebra.is_scalar(term.chain):
            return GENERAL
        if traits.diagonal:
            return DIAGONAL
        if traits.triangular and way.step is not Step.MULTIPLY:
            return STRUCTURES["lower" if traits.below else "upper"]
        only_adds = way.step is Step.ADD and not any(self.passing(addend.chain) for addend in self.addends(term))
        if self.halves_well(term) or (traits.symmetric and only_adds):
            return STRUCTURES["symmetric lower" if self.uplo(term.chain) == "L" else "symmetric upper"]
        return GENERAL

    def lies_across(self, chain: Chain) -> bool:
        """Whether its transpose is easier to store: that is a column, or spares a transposing copy."""
        rows, columns = self.algebra.shape(chain)
        if ONE in (rows, columns):
            return columns != ONE
        if held := self.held(chain):
            return held.transposed and not held.place.structure.symmetric
        way = self.way(chain)
        if way.step is Step.ADD:
            return any(self.lies_across(term.chain) for term in way.terms[-1:] if term.chain)
        if way.step is not Step.MULTIPLY:
            return chain[0].transposed and len(chain) == 1
        sides = way.sides
        special = self.special_side(way) or next((s for s in sides if self.algebra.traits(sides[s]).symmetric), "")
        return bool(special) and self.lies_across(sides["R" if special == "L" else "L"])
