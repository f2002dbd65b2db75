"""Writes a plan as statements of one call each. A value is computed where it is wanted, unless it is shared."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial

from dlalang.blocked.scope import Block
from dlalang.blocked.shapes import SCALAR
from dlalang.blocked.structure import GENERAL, OF_VECTOR, PIVOTS, STRUCTURES
from dlalang.expressions.algebra import Chain, Kind, Term, uninverted
from dlalang.expressions.coefficients import NOTHING, UNITY, Coefficient
from dlalang.expressions.plans import Plan
from dlalang.expressions.reading import HOLE, Reader, part_structure
from dlalang.expressions.statements import Draft, Held, OverwrittenError, Place, Statements
from dlalang.expressions.values import Values
from dlalang.expressions.ways import Step, Way
from dlalang.kernels.expr import ONE
from dlalang.program.views import View
from dlalang.syntax.nodes import substituted
from dlalang.syntax.printer import text

Root = tuple[Block, Term]
_Writing = Callable[[], None]
"""What is left to do once the inputs of a step are there: the statements that write its target."""


def write(reader: Reader, plan: Plan, roots: Sequence[Root]) -> Draft:
    """A target that is still needed when it would be overwritten gets its value by way of a temporary."""
    postponed: set[View] = set()
    while True:
        try:
            return _Writer(reader, plan).whole(reader.scalars, roots, postponed)
        except OverwrittenError as conflict:
            assert conflict.target not in postponed
            postponed.add(conflict.target)


class _Writer:
    def __init__(self, reader: Reader, plan: Plan) -> None:
        self.algebra, self.values = reader.algebra, Values(reader.algebra, plan)
        self.out = Statements(reader.scope, reader.quantities)

    def whole(self, scalars: list[Chain], roots: Sequence[Root], postponed: set[View]) -> Draft:
        for place, chain in [(self.out.temporary(GENERAL, SCALAR), chain) for chain in scalars]:
            self.keep_in(place, chain)
        copies = []
        for block, term in roots:
            target, structure = Place.of(block), block.structure
            if block.view in postponed or structure.unit:
                stand_in = self.out.temporary(GENERAL if structure.unit else structure, block.shape)
                copies.append((target, stand_in.triangle(structure.uplo, True) if structure.unit else stand_in))
                target = stand_in
            if term.chain and term.coefficient == UNITY and self.holds_all_of(target, term.chain):
                self.keep_in(target, term.chain)
            else:
                self.assign(target, term)
        for target, stand_in in copies:
            self.out.update(target, NOTHING, UNITY, Held(stand_in))
        return self.out.draft

    def holds_all_of(self, place: Place, chain: Chain) -> bool:
        traits, structure = self.algebra.traits(chain), place.structure
        if traits.diagonal or self.algebra.is_plain(chain, Kind.BLOCK):
            return False
        if structure.triangular:
            return not (traits.above if structure.uplo == "L" else traits.below)
        return structure.general or (structure.symmetric and traits.symmetric)

    def keep_in(self, place: Place, chain: Chain) -> None:
        traits = self.algebra.traits(chain)
        self.values.shared.discard(self.algebra.canonical(chain))
        self.assign(place, Term(UNITY, chain))
        if traits.triangular and not traits.diagonal and place.shape != SCALAR:
            place = place.triangle("L" if traits.below else "U")
        self.values.keep(chain, Held(place._replace(view=None)))

    # Values in temporaries

    def held(self, chain: Chain) -> Held:
        if not self.values.held(chain):
            self.values.shared.discard(self.algebra.canonical(chain))
            self.store(chain)
        held = self.values.held(chain)
        assert held
        return held

    def store(self, chain: Chain) -> None:
        algebra, base, step = self.algebra, self.algebra.base(chain), self.values.way(chain).step
        straight = (chain[0]._replace(transposed=False),)
        if step is Step.TAKE_PART and base.node:
            whole = self.straight(self.held(base.terms[0].chain)).place
            place = Place(substituted(base.node, {HOLE.text: whole.node}), part_structure(base.node), base.shape)
            self.values.keep(straight, Held(place))
        elif step is Step.FACTORISE and base.kind is Kind.LU:
            place = self.out.temporary(GENERAL, base.shape)
            self.values.keep(straight, Held(place, pivots=self.lu(place, straight)))
        elif step is Step.FACTORISE:
            is_lower = self.values.uplo(chain) == "L"
            place = self.out.temporary(STRUCTURES["spd lower" if is_lower else "spd upper"], base.shape)
            self.keep_in(place, straight if is_lower else algebra.transposed(straight))
        else:
            self.store_shared_inputs(chain)
            chain = algebra.transposed(chain) if self.values.lies_across(chain) else chain
            self.keep_in(self.out.temporary(self.values.storage(Term(UNITY, chain)), algebra.shape(chain)), chain)

    def store_shared_inputs(self, chain: Chain) -> None:
        """How they lie decides how this value is best stored."""
        for needed in self.values.way(chain).inputs(self.algebra):
            if self.values.passing(needed):
                self.store_shared_inputs(needed)
            else:
                self.held(needed)

    def straight(self, held: Held) -> Held:
        """Stored in full, and not transposed."""
        if held.is_straight:
            return held
        copy = self.out.temporary(GENERAL, held.place.shape[::-1] if held.transposed else held.place.shape)
        self.out.update(copy, NOTHING, UNITY, held)
        return Held(copy)

    def full(self, held: Held) -> Held:
        if held.place.structure.general:
            return held
        return self.straight(held._replace(transposed=False)).transpose(held.transposed)

    def full_sides(self, way: Way) -> tuple[Held, Held]:
        left, right = way.sides.values()
        first = self.full(self.held(left))
        return first, first.transpose() if right == self.algebra.transposed(left) else self.full(self.held(right))

    # Sums

    def assign(self, target: Place, term: Term) -> None:
        values = self.values
        terms = values.addends(term)
        own = next((addend for addend in terms if self.is_in(target, addend.chain)), None)
        if target.structure.general and values.halves_well(term):
            self.assign(target.triangle("L"), term)
            below = Held(target.triangle("L", unit=True)._replace(view=None), transposed=True)
            self.out.update(target.triangle("U", unit=True), NOTHING, UNITY, below)
            return
        if own:
            terms.remove(own)
        terms.sort(key=lambda addend: not self.needs_empty_target(addend))
        beta, writings, twins = own.coefficient if own else NOTHING, list[_Writing](), list[Term]()
        for addend in terms:
            if addend in twins:
                continue
            if target.structure.uplo and values.is_rank_update(addend, terms):
                twins.append(self.algebra.transposed_term(addend))
                sides = self.full_sides(values.way(addend.chain))
                writings.append(partial(self.out.update_twice, target, beta, addend.coefficient, *sides))
            else:
                self.share_if_repeated(addend, terms)
                writings.append(self.adding(target, beta, addend))
            beta = UNITY
            if not target.view:  # Nothing else reads a temporary, so it can be written at once.
                writings.pop()()
        for writing in writings:
            writing()
        self.out.scale(target, beta)

    def is_in(self, target: Place, chain: Chain) -> bool:
        block = self.algebra.base(chain).block if self.algebra.is_plain(chain, Kind.BLOCK) else None
        if not block or not target.view or chain[0].transposed:
            return False
        return block.covers(target.view, target.structure)

    def needs_empty_target(self, term: Term) -> bool:
        way = self.values.passing(term.chain)
        return bool(way and (way.step is not Step.MULTIPLY or self.values.special_side(way)))

    def share_if_repeated(self, term: Term, terms: list[Term]) -> None:
        value = self.algebra.canonical(term.chain)
        if sum(self.algebra.canonical(other.chain) == value for other in terms) > 1:
            self.values.shared.add(value)

    def adding(self, target: Place, beta: Coefficient, term: Term) -> _Writing:
        alpha, chain = term
        if not chain:
            return partial(self.out.update, target, beta, alpha)
        way, writing = self.values.passing(chain), None
        if way and way.step is Step.MULTIPLY:
            writing = self.multiplying(target, beta, alpha, way)
        elif way and beta == NOTHING and self.suits(target, way):
            writing = partial(self.in_place, target, alpha, way)
        return writing or partial(self.out.update, target, beta, alpha, self.held(chain))

    # Products

    def multiplying(self, target: Place, beta: Coefficient, alpha: Coefficient, way: Way) -> _Writing | None:
        """None if the product cannot be made in this target."""
        side, structure = self.values.special_side(way), target.structure
        if side:
            return self.applying(target, beta, alpha, way, side)
        if structure.uplo:
            return partial(self.out.update, target, beta, alpha, *self.full_sides(way))
        if way.half or structure.diagonal:
            return None
        left, right = (self.held(chain) for chain in way.sides.values())
        if left.place.structure.symmetric:
            right = self.straight(right)
        elif right.place.structure.symmetric:
            left = self.straight(left)
        else:
            left, right = self.full(left), self.full(right)
        return partial(self.out.update, target, beta, alpha, left, right)

    def applying(self, target: Place, beta: Coefficient, alpha: Coefficient, way: Way, side: str) -> _Writing | None:
        """A triangle, a diagonal or an inverse times another matrix."""
        special, other = way.sides[side], way.sides["R" if side == "L" else "L"]
        on_vector = self.algebra.traits(way.value).diagonal
        if not (target.structure == OF_VECTOR if on_vector else target.structure.general):
            return None
        matrix = self.held(uninverted(special))._replace(inverted=True) if way.solves else self.held(special)
        ready = self.values.held(other)
        if matrix.place.structure.diagonal and ready and ready.is_straight and not self.is_in(target, other):
            return partial(self.out.update, target, beta, alpha, *((matrix, ready) if side == "L" else (ready, matrix)))

        def writing() -> None:
            self.assign(target, Term(alpha, other))
            if on_vector:
                self.out.apply(target.vector(), "L", matrix)
            elif matrix.pivots:
                self.solve_with_lu(target, side, matrix, matrix.pivots)
            else:
                self.out.apply(target, side, matrix)

        return writing if beta == NOTHING else None

    def solve_with_lu(self, target: Place, side: str, factors: Held, pivots: Place) -> None:
        """inv(A) is inv(U) inv(L) P."""
        triangles = [Held(factors.place.triangle(uplo, uplo == "L"), factors.transposed, True) for uplo in "LU"]
        steps = [partial(self.out.apply, target, side, triangle) for triangle in triangles]
        if side == "L" and not factors.transposed:
            steps.insert(0, partial(self.out.call, "laswp", "", target, pivots))
        else:
            steps.insert(0, partial(self.out.call, "lapiv", side + "NC"[factors.transposed], target, pivots))
        for step in steps if (side == "L") != factors.transposed else reversed(steps):
            step()

    # Factorisations and inverses

    def suits(self, target: Place, way: Way) -> bool:
        """Whether a step other than a product can work in the target."""
        traits, base, structure = self.algebra.traits(way.value), self.algebra.base(way.value), target.structure
        if way.step is Step.TAKE_PART:
            part = part_structure(base.node)
            if not part.triangular or part.unit:
                return False
        elif way.step is Step.ADD:
            return False
        elif base.kind is Kind.LU:
            return structure.general and not way.value[0].transposed
        elif traits.diagonal:
            return structure == OF_VECTOR
        elif len(way.value) == 2:
            return bool(structure.uplo)
        return structure.uplo == ("L" if traits.below else "U")

    def in_place(self, target: Place, alpha: Coefficient, way: Way) -> None:
        algebra, base, uplo = self.algebra, self.algebra.base(way.value), target.structure.uplo
        matrix = way.terms[0].chain
        if way.step is Step.TAKE_PART:
            self.assign(target, Term(UNITY, algebra.transposed(matrix) if way.value[0].transposed else matrix))
        elif way.step is Step.FACTORISE:
            self.assign(target, Term(UNITY, matrix))
            self.out.call("potrf", uplo, target, note=self.note(way.value))
            if not algebra.is_plain(matrix, Kind.BLOCK):
                self.out.call("full_rank", uplo, target, note=self.note(way.value))
        elif base.kind is Kind.LU:
            self.out.call("getri", "", target, self.lu_in(target, uninverted(way.value)), note=self.note(way.value))
        elif algebra.traits(way.value).diagonal:
            diagonal = self.held(uninverted(way.value))._replace(inverted=True)
            self.out.update(target, NOTHING, UNITY)
            self.out.apply(target.vector(), "L", diagonal)
        elif len(way.value) == 2:
            self.assign(target, Term(UNITY, matrix if uplo == "L" else algebra.transposed(matrix)))
            self.out.call("potri", uplo, target, note=self.note(way.value))
        else:
            self.assign(target, Term(UNITY, uninverted(way.value)))
            self.out.call("trtri", uplo + "N", target, note=self.note(way.value))
        self.out.scale(target, alpha)

    def lu_in(self, target: Place, factors: Chain) -> Place:
        """Gives the pivots."""
        if self.values.passing(factors):
            return self.lu(target, factors)
        held = self.held(factors)
        assert held.pivots
        self.out.update(target, NOTHING, UNITY, held)
        return held.pivots

    def lu(self, target: Place, factors: Chain) -> Place:
        self.assign(target, self.algebra.base(factors).terms[0])
        pivots = self.out.temporary(PIVOTS, (target.shape[0], ONE))
        self.out.call("getrf", "", target, pivots, note=self.note(factors))
        return pivots

    def note(self, chain: Chain) -> str:
        """What a breakdown calls the matrix."""
        base = self.algebra.base(chain)
        if base.kind is Kind.LU and self.algebra.is_plain(base.terms[0].chain, Kind.BLOCK):
            base = self.algebra.base(base.terms[0].chain)
        if base.kind in (Kind.SUM, Kind.PART) or not base.node:
            return "a triangle that is inverted"
        return textwrap.shorten(text(base.node), 100, placeholder=" ...")
