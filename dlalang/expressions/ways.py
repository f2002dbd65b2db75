"""All the ways to compute the values in an expression, each one step away from its inputs.

The graph has no cycles, and holds a value and its transpose once.
"""

import math
from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import product
from typing import NamedTuple

from dlalang.expressions.algebra import Algebra, Chain, Kind, Term, uninverted
from dlalang.expressions.coefficients import UNITY

_REWRITING = 2500
"""Ways, after which sums are neither multiplied out nor factored."""
_ORDERING = 5000
"""Ways, after which a chain is cut at one place only."""
_MOST_TERMS = 9
_DEEPEST = 60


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


class Graph:
    def __init__(self, algebra: Algebra, roots: Iterable[Chain]) -> None:
        self.algebra = algebra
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
        found = []
        for way in self._ways(value):
            inputs = way.inputs(self.algebra)
            self.count += 1
            if all(map(self._add, inputs)):
                found.append((way, inputs))
        self._open.remove(value)
        if found:
            self.ways[value] = found
        return bool(found)

    def _may_rewrite(self) -> bool:
        return self.count < _REWRITING and len(self._open) < _DEEPEST

    def _ways(self, value: Chain) -> Iterator[Way]:
        algebra, base = self.algebra, self.algebra.base(value)
        if len(value) > 1:
            yield from self._products(value)
            yield from self._multiplied_out(value)
        elif value[0].inverted:
            yield Way(Step.INVERT, value, (Term(UNITY, uninverted(value)),))
        elif base.kind is Kind.SUM:
            yield Way(Step.ADD, value, base.terms)
            for terms in _factored(algebra, base.terms):
                if self._may_rewrite():
                    yield Way(Step.ADD, value, (algebra.sum(terms),))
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
            factors = [Term(UNITY, (factor,)) for factor in value]
            choices = [self.algebra.addends(f) if place in chosen else [f] for place, f in enumerate(factors)]
            if self._may_rewrite() and math.prod(map(len, choices)) <= _MOST_TERMS:
                yield Way(Step.ADD, value, (self.algebra.sum(map(_product, product(*choices))),))


def _are_inverses(chain: Chain) -> bool:
    return len(chain) > 1 and all(factor.inverted for factor in chain)


def _product(factors: Iterable[Term]) -> Term:
    result = Term(UNITY)
    for factor in factors:
        result = result.times(factor)
    return result


def _factored(algebra: Algebra, terms: tuple[Term, ...]) -> Iterator[list[Term]]:
    """The terms, with the factors that several of them start or end with taken out."""
    yield from _without_common_start(algebra, list(terms))
    for some in _without_common_start(algebra, list(map(algebra.transposed_term, terms))):
        yield list(map(algebra.transposed_term, some))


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
