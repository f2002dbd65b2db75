"""All the ways to compute the values in an expression, each one step away from its inputs.

The graph has no cycles, and holds a value and its transpose once.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from enum import Enum
from functools import reduce
from itertools import product
from typing import NamedTuple

from dlalang.expressions.algebra import Algebra, Chain, Kind, Term, uninverted
from dlalang.expressions.coefficients import UNITY, Coefficient

_REWRITING = 2500
"""Ways, after which sums are neither multiplied out nor factored."""
_ORDERING = 5000
"""Ways, after which a chain is cut at one place only."""
_MOST_TERMS = 9
_DEEPEST = 5


class Step(Enum):
    ADD = "add"
    MULTIPLY = "multiply"
    FACTORISE = "factorise"
    INVERT = "invert"
    TAKE_PART = "take a part"


class Way(NamedTuple):
    step: Step
    value: Chain
    terms: tuple[Term, ...] = ()
    """What it adds, or the one matrix that it works on."""
    cut: int = 0
    """A product has so many factors on its left."""
    solves: str = ""
    """The side, `L` or `R`, whose inverse is applied by solving."""
    half: bool = False
    """Whether one triangle of a symmetric product is computed."""
    multiplies_out: bool = False

    @property
    def sides(self) -> dict[str, Chain]:
        return {"L": self.value[: self.cut], "R": self.value[self.cut :]}

    def transposed(self, algebra: Algebra) -> "Way":
        return Way(
            self.step,
            algebra.transposed(self.value),
            tuple(map(algebra.transposed_term, self.terms)) if self.step is Step.ADD else self.terms,
            len(self.value) - self.cut,
            {"L": "R", "R": "L"}.get(self.solves, ""),
            self.half,
        )

    def inputs(self, algebra: Algebra) -> list[Chain]:
        """Without the blocks of operands. A sum needs a term and its transpose once."""
        if self.step is Step.MULTIPLY:
            chains = [uninverted(chain) if side == self.solves else chain for side, chain in self.sides.items()]
        else:
            chains = list(dict.fromkeys(algebra.canonical(term.chain) for term in self.terms))
        return [algebra.canonical(chain) for chain in chains if chain and not algebra.is_plain(chain, Kind.BLOCK)]


def graph_of(algebra: Algebra, roots: Sequence[Chain]) -> "Graph":
    """With as many rewritings inside each other as the limit on its size allows."""
    graph = Graph(algebra, roots, 1)
    for depth in range(2, _DEEPEST + 1):
        if not graph.is_cut_short or (deeper := Graph(algebra, roots, depth)).count >= _REWRITING:
            break
        graph = deeper
    return graph


class Graph:
    def __init__(self, algebra: Algebra, roots: Iterable[Chain], depth: int) -> None:
        self.algebra, self._depth_left, self.is_cut_short = algebra, depth, False
        self.ways: dict[Chain, list[tuple[Way, list[Chain]]]] = {}
        """Of each value, with their inputs. Inputs come before the values that need them."""
        self.count = 0
        self._open: set[Chain] = set()
        self.roots = [algebra.canonical(root) for root in roots if root and not algebra.is_plain(root, Kind.BLOCK)]
        for root in self.roots:
            self._add(root)

    def _add(self, value: Chain) -> bool:
        """False if it can be had only by way of itself."""
        if value in self.ways or value in self._open:
            return value in self.ways
        self._open.add(value)
        found: list[tuple[Way, list[Chain]]] = []
        for way in self._ways(value):
            inputs = way.inputs(self.algebra)
            self.count += 1
            is_rewriting = way.step is Step.ADD and bool(found)
            self._depth_left -= is_rewriting
            if all(map(self._add, inputs)):
                found.append((way, inputs))
            self._depth_left += is_rewriting
        self._open.remove(value)
        if found:
            self.ways[value] = found
        return bool(found)

    def _may_rewrite(self) -> bool:
        self.is_cut_short |= self._depth_left <= 0
        return self.count < _REWRITING and self._depth_left > 0

    def _ways(self, value: Chain) -> Iterator[Way]:
        algebra, base = self.algebra, self.algebra.base(value)
        if len(value) > 1:
            yield from self._products(value)
            yield from self._multiplied_out(value)
            yield from self._by_triangle(value)
        elif value[0].inverted:
            yield Way(Step.INVERT, value, (Term(UNITY, uninverted(value)),))
        elif base.kind is Kind.SUM:
            yield Way(Step.ADD, value, base.terms)
            for terms in _factored(algebra, base.terms):
                if self._may_rewrite():
                    yield Way(Step.ADD, value, (algebra.sum(terms),))
            terms = [part for term in base.terms for part in self._expanded(term, range(len(term.chain)))]
            if len(base.terms) < len(terms) <= _MOST_TERMS and self._may_rewrite():
                yield Way(Step.ADD, value, (algebra.sum(terms),), multiplies_out=True)
        else:
            yield Way(Step.TAKE_PART if base.kind is Kind.PART else Step.FACTORISE, value, base.terms)

    def _products(self, value: Chain) -> Iterator[Way]:
        algebra = self.algebra
        is_symmetric = algebra.traits(value).symmetric and not algebra.is_scalar(value)
        if is_symmetric and len(value) == 2 and value[1].inverted and algebra.traits(value[1:])[:2] == (True, False):
            yield Way(Step.INVERT, value, (Term(UNITY, uninverted(value[1:])),))
            return
        for cut in self._cuts(value):
            way = Way(Step.MULTIPLY, value, cut=cut)
            solving = [side for side, chain in way.sides.items() if len(chain) == 1 and chain[0].inverted]
            yield from (way._replace(solves=side) for side in solving)
            if solving:
                continue
            if is_symmetric and not any(algebra.traits(chain).diagonal for chain in way.sides.values()):
                yield way._replace(half=True)
            yield way

    def _cuts(self, value: Chain) -> Iterator[int]:
        """An inverse is formed only where there is nothing to solve for, since solving is more accurate."""
        cuts = [cut for cut in range(1, len(value)) if not (_are_inverses(value[:cut]) or _are_inverses(value[cut:]))]
        cuts = cuts or list(range(1, len(value)))
        if self.algebra.shape(value)[0].constant == 1:
            cuts.reverse()
        for number, cut in enumerate(cuts):
            if number == 0 or self.count < _ORDERING:
                yield cut

    def _multiplied_out(self, value: Chain) -> Iterator[Way]:
        """Each sum in it alone, and all of them at once."""
        places = [place for place in range(len(value)) if self.algebra.is_plain(value[place : place + 1], Kind.SUM)]
        for chosen in dict.fromkeys([tuple(places), *((place,) for place in places)]) if places else ():
            if self._may_rewrite() and len(terms := self._expanded(Term(UNITY, value), chosen)) > 1:
                yield Way(Step.ADD, value, (self.algebra.sum(terms),), multiplies_out=True)

    def _expanded(self, term: Term, places: Collection[int]) -> list[Term]:
        """With the sums at these places multiplied out, unless that makes too many terms."""
        factors = [Term(UNITY, (factor,)) for factor in term.chain]
        choices = [self.algebra.addends(f) if place in places else [f] for place, f in enumerate(factors)]
        if math.prod(map(len, choices)) > _MOST_TERMS:
            return [term]
        return [reduce(Term.times, choice, Term(term.coefficient)) for choice in product(*choices)]

    def _by_triangle(self, value: Chain) -> Iterator[Way]:
        """With S = T + T', X S X' is X (T X') and its transpose, and a triangle takes half the flops of S."""
        algebra, middle = self.algebra, len(value) // 2
        base = algebra.base(value[middle:])
        is_sandwich = len(value) % 2 == 1 and algebra.traits(value).symmetric and not algebra.is_scalar(value)
        if is_sandwich and base.kind is Kind.BLOCK and base.terms and self._may_rewrite():
            half = Term(UNITY, value[:middle]).times(base.terms[0]).times(Term(UNITY, value[middle + 1 :]))
            yield Way(Step.ADD, value, (half, algebra.transposed_term(half)), multiplies_out=True)


def _are_inverses(chain: Chain) -> bool:
    return len(chain) > 1 and all(factor.inverted for factor in chain)


def _factored(algebra: Algebra, terms: tuple[Term, ...]) -> Iterator[list[Term]]:
    """The terms, with the factors that several of them start or end with taken out."""
    yield from _without_common_start(algebra, list(terms))
    for some in _without_common_start(algebra, list(map(algebra.transposed_term, terms))):
        yield list(map(algebra.transposed_term, some))
    yield from _as_one_pair(algebra, terms)


def _as_one_pair(algebra: Algebra, terms: tuple[Term, ...]) -> Iterator[list[Term]]:
    """X M X' + X Y' + Y X' is X Z' + Z X', with Z = X M / 2 + Y."""
    twins = {term: algebra.transposed_term(term) for term in terms if len(term.chain) > 1}
    for first in dict.fromkeys(term.chain[0] for term in twins):
        halves: dict[Term, Term] = {}
        for term, twin in twins.items():
            if term.chain[0] == first and twin in twins and twin not in halves:
                halves[term] = Term(Coefficient(0.5)).times(term) if twin == term else term
        if any(twins[term] != term for term in halves):
            for (grouped,) in (
                some for some in _without_common_start(algebra, list(halves.values())) if len(some) == 1
            ):
                others = (term for term in terms if term not in halves and twins.get(term) not in halves)
                yield [grouped, algebra.transposed_term(grouped), *others]


def _without_common_start(algebra: Algebra, terms: list[Term]) -> Iterator[list[Term]]:
    for first in dict.fromkeys(term.chain[0] for term in terms if term.chain):
        alike = [term for term in terms if len(term.chain) > 1 and term.chain[0] == first]
        if len(alike) < 2:
            continue
        length = 1
        while all(len(t.chain) > length + 1 and t.chain[length] == alike[0].chain[length] for t in alike):
            length += 1
        rests = [term._replace(chain=term.chain[length:]) for term in alike]
        if not any(all(factor.inverted for factor in rest.chain) for rest in rests):
            grouped = Term(UNITY, alike[0].chain[:length]).times(algebra.sum(rests))
            yield [grouped, *(term for term in terms if term not in alike)]
