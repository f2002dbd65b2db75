"""A rough cost of each way, in flops. It only picks the evaluations that the models then rank."""

from functools import cache

from dlalang.dtypes import Floats
from dlalang.expressions.algebra import Algebra, Chain, Kind
from dlalang.expressions.scenarios import Scenarios
from dlalang.expressions.ways import Step, Way

_ELEMENT = 16.0
"""For each one that a step moves."""
_CALL = 2000.0
_HALF = 1.1
"""Half a product takes a little more than half the time."""
_CUBES = {Kind.CHOLESKY: 0.45, Kind.LU: 0.95}
"""Times n^3, with what a factorisation loses against gemm."""


class Costs:
    def __init__(self, algebra: Algebra, scenarios: Scenarios) -> None:
        self.algebra, self.size = algebra, cache(scenarios.size)

    def of(self, way: Way) -> Floats:
        if way.step is Step.MULTIPLY:
            return self.product(way) + _CALL
        if way.step is Step.ADD:  # A product is added as it is made.
            added = sum(len(term.chain) < 2 for term in way.terms) if len(way.terms) > 1 else 0
            return added * (2 * _ELEMENT * self.elements(way.value) + _CALL)
        moving = 2 * _ELEMENT * self.elements(way.value) + _CALL
        if way.step is Step.TAKE_PART or self.algebra.traits(way.value).diagonal:
            return moving
        kind, cube = self.algebra.base(way.value).kind, self.size(self.algebra.shape(way.value)[0]) ** 3
        if way.step is Step.FACTORISE:
            return _CUBES[kind] * cube + moving
        return (2 * _CUBES[kind] if kind is Kind.LU else len(way.value) * _CUBES[Kind.CHOLESKY]) * cube + moving

    def elements(self, chain: Chain) -> Floats:
        rows, columns = map(self.size, self.algebra.shape(chain))
        return rows if self.algebra.traits(chain).diagonal else rows * columns

    def product(self, way: Way) -> Floats:
        algebra, (left, right) = self.algebra, way.sides.values()
        moving = _ELEMENT * (self.elements(left) + self.elements(right) + self.elements(way.value))
        traits = algebra.traits(left), algebra.traits(right)
        if traits[0].diagonal or traits[1].diagonal:
            return moving
        (m, k), n = map(self.size, algebra.shape(left)), self.size(algebra.shape(right)[1])
        if way.half:
            return _HALF * m * n * k + moving
        with_triangle = traits[way.solves == "R"].triangular if way.solves else any(t.triangular for t in traits)
        return (1 if with_triangle else 2) * m * n * k + moving
