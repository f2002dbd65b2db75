"""The search for plans: one way for each value that is needed, where a value that is needed twice is paid once."""

from collections import Counter
from collections.abc import Hashable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Floats
from dlalang.expressions.algebra import Chain
from dlalang.expressions.choice import sensible
from dlalang.expressions.costs import Costs
from dlalang.expressions.scenarios import Scenarios
from dlalang.expressions.ways import Graph, Step, Way

_KEPT = 3
"""Partial plans for each value."""
_WORK = 24_000
"""Ways times scenarios."""
_FEWEST_SCENARIOS, _MOST_SCENARIOS = 3, 48
_AS_WRITTEN = 0.004
"""The share of the whole that multiplying out a sum must save, since A * (x - y) is more accurate as it stands."""
_MATTERS = 0.04
"""The share of the whole from which a step tells plans apart."""

_Partial = tuple[float, int]
"""The cost, and a bit for each way."""


class Plan(NamedTuple):
    ways: dict[Chain, Way]
    uses: Counter[Chain]
    cost: Floats
    """In each scenario."""


def search(graph: Graph, sources: list[Chain], scenarios: Scenarios) -> list[Plan]:
    """The sensible ones, the best on the whole first. `sources` are the chains as they were written."""
    finder = _Finder(graph, sources, scenarios)
    count = int(np.clip(_WORK // max(len(finder.ways) * len(finder.biases), 1), _FEWEST_SCENARIOS, _MOST_SCENARIOS))
    views = (costs * bias for costs in finder.costs.T[:count] for bias in finder.biases)
    found = dict.fromkeys(bits for costs in views for bits in finder.best(costs.tolist()))
    plans = [finder.plan(bits) for bits in found]
    outline = cache(lambda plan, case: finder.outline(plans[plan], case))
    chosen = sensible(np.array([plan.cost for plan in plans]), outline)
    return [plans[place]._replace(cost=plans[place].cost * scenarios.repeats) for place in chosen]


def _places(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


class _Finder:
    def __init__(self, graph: Graph, sources: list[Chain], scenarios: Scenarios) -> None:
        self.graph, algebra, costs = graph, graph.algebra, Costs(graph.algebra, scenarios)
        self.ways = [pair for pairs in graph.ways.values() for pair in pairs]
        self.costs = np.array([costs.of(way) for way, _ in self.ways]).reshape(len(self.ways), len(scenarios.repeats))
        self.places = {way: place for place, (way, _) in enumerate(self.ways)}
        numbers = {value: number for number, value in enumerate(graph.ways)}
        self.by_value = [
            [(self.places[way], [numbers[value] for value in inputs]) for way, inputs in pairs]
            for pairs in graph.ways.values()
        ]
        self.roots = [numbers[root] for root in graph.roots]
        self.costs[[way.multiplies_out for way, _ in self.ways]] += _AS_WRITTEN * self.without_sharing()
        pieces = (chain[i:j] for chain in sources for i in range(len(chain)) for j in range(i + 2, len(chain) + 1))
        occurrences = Counter(map(algebra.canonical, pieces))
        counts = np.array([max(occurrences[way.value], 1) for way, _ in self.ways])
        self.biases = [np.ones(len(counts)), 1 / counts] if (counts > 1).any() else [np.ones(len(counts))]
        """A value is searched for on its own, so a second search spreads the cost of what repeats over its uses."""

    def without_sharing(self) -> Floats:
        """The least cost in each scenario."""
        least: list[Floats] = []
        for ways in self.by_value:
            least.append(np.min([sum((least[i] for i in inputs), self.costs[place]) for place, inputs in ways], axis=0))
        return sum((least[root] for root in self.roots), np.zeros(self.costs.shape[1]))

    def best(self, costs: list[float]) -> list[int]:
        shared = cache(lambda bits: sum(costs[place] for place in _places(bits)))
        best: list[list[_Partial]] = []

        def joined(partials: list[_Partial], inputs: list[int]) -> list[_Partial]:
            for value in inputs:
                unions = {
                    bits | more: cost + extra - shared(bits & more)
                    for cost, bits in partials
                    for extra, more in best[value]
                }
                partials = sorted(zip(unions.values(), unions, strict=True))[
                    : 2 * _KEPT if inputs is self.roots else _KEPT
                ]
            return partials

        for ways in self.by_value:
            found: list[_Partial] = []
            for place, inputs in ways:
                least = costs[place] + max((best[value][0][0] for value in inputs), default=0)
                if len(found) < _KEPT or least < found[-1][0]:
                    found = sorted(found + joined([(costs[place], 1 << place)], inputs))[:_KEPT]
            best.append(found)
        return [bits for _, bits in joined([(0.0, 0)], self.roots)]

    def plan(self, bits: int) -> Plan:
        """Two halves of a plan may have reached one value in two ways. One of them is dropped."""
        offered = {self.ways[place][0].value: place for place in _places(bits)}
        uses, waiting = Counter(self.graph.roots), list(dict.fromkeys(self.graph.roots))
        for value in waiting:
            inputs = self.ways[offered[value]][1]
            waiting += [needed for needed in dict.fromkeys(inputs) if needed not in uses]
            uses.update(inputs)
        places = [offered[value] for value in waiting]
        return Plan(
            {v: self.ways[p][0] for v, p in zip(waiting, places, strict=True)}, uses, 1 + self.costs[places].sum(0)
        )

    def outline(self, plan: Plan, scenario: int) -> Hashable:
        """The kinds and sizes of the steps that matter."""
        algebra, steps = self.graph.algebra, []
        for way in plan.ways.values():
            if self.costs[self.places[way], scenario] > _MATTERS * plan.cost[scenario]:
                chains = way.sides.values() if way.step is Step.MULTIPLY else [way.value]
                sizes = sorted(size for chain in chains for size in algebra.shape(chain))
                steps.append((way.step, way.half, bool(way.solves), *sizes))
        return frozenset(Counter(steps).items())
