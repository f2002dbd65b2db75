"""The loop invariants for one way to cut the sizes, and the updates that keep each of them.

The tasks on quadrants are the partitioned expression. An invariant is a set of them, so a content for each quadrant.
On the thirds before and after a step these contents differ, and the tasks between them are the loop's body.
"""

from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import networkx as nx

from dlalang import limits
from dlalang.derivation.ordering import Schedule
from dlalang.derivation.partitioning import HALVES, THIRDS, Cuts, cut_into
from dlalang.derivation.polynomials import Part
from dlalang.derivation.problems import Problem, State
from dlalang.derivation.tasks import Kind, Solvers, StuckError, Task, knots, paths

Directions = dict[str, int]
"""For each size that is cut, 1 from the top or the left, or else -1."""


class Invariant(NamedTuple):
    cut: "Cut"
    directions: Directions
    done: frozenset[Task]
    steps: list[Task]
    flaw: str = ""
    """Why no loop keeps it. There are no steps then."""


class Cut:
    def __init__(self, problem: Problem, sizes: tuple[str, ...], solvers: Solvers) -> None:
        """Raises StuckError if there is no partitioned expression."""
        self.problem, self.sizes, self.solvers = problem, sizes, solvers
        halves, thirds = cut_into(HALVES, sizes), cut_into(THIRDS, sizes)
        self.equations = problem.cut(problem.sides, halves)
        first, last = (problem.cut(state, halves) for state in problem.ends)
        self.paths = paths(problem, knots(problem, self.equations), first, last, solvers)
        schedule = Schedule(problem, self.paths)
        self.tasks = list(nx.lexicographical_topological_sort(schedule.graph, schedule.tasks.index))
        self.steps = schedule.steps()
        """The tasks again, as they are run."""
        self.graph = nx.transitive_reduction(schedule.necessary())
        self.order = knots(problem, problem.cut(problem.sides, thirds))
        self.first, self.last = (problem.cut(state, thirds) for state in problem.ends)

    def invariants(self) -> list[Invariant] | None:
        """For each direction, the laziest first. None if there are more than the limit."""
        found = []
        for signs in product((1, -1), repeat=len(self.sizes)):
            directions = dict(zip(self.sizes, signs, strict=True))
            sets = islice(self._candidates(directions), limits.INVARIANTS + 1)
            found += [(directions, done) for done in sorted(sets, key=self._rank)]
        return None if len(found) > limits.INVARIANTS else [self._invariant(*pair) for pair in found]

    def numbers(self, tasks: frozenset[Task]) -> list[int]:
        return [number for number, task in enumerate(self.tasks, 1) if task in tasks]

    def _rank(self, done: frozenset[Task]) -> tuple[int, list[int]]:
        return len(done), self.numbers(done)

    def _candidates(self, directions: Directions) -> Iterator[frozenset[Task]]:
        """They hold their own predecessors, take no work at the start, and leave none at the end.

        A direction must follow the data. Else, where the first corner waits for another, a size is cut in vain.
        """
        behind, ahead = ({Part(size, HALVES[::sign][side]) for size, sign in directions.items()} for side in (0, 1))
        needed = frozenset(task for task in self.tasks if task.works_without(ahead))
        barred = frozenset(task for task in self.tasks if task.works_without(behind))
        earlier, later = self._closed(needed), barred.union(*(nx.descendants(self.graph, task) for task in barred))
        if not earlier.isdisjoint(later) or (later != barred if self.problem.is_forward else earlier != needed):
            return
        free = self.graph.subgraph(set(self.tasks) - earlier - later)
        for latest in nx.antichains(nx.quotient_graph(free, self._go_together)):
            yield earlier | self._closed(frozenset().union(*latest))

    def _closed(self, tasks: frozenset[Task]) -> frozenset[Task]:
        return tasks.union(*(nx.ancestors(self.graph, task) for task in tasks))

    def _go_together(self, first: Task, second: Task) -> bool:
        """Blocks that are solved together get their updates from one quadrant together."""
        if first.targets == second.targets or first.kind is not Kind.ADD or second.kind is not Kind.ADD:
            return first is second
        are_coupled = any({*first.targets, *second.targets} <= set(task.targets) for task in self.tasks)
        return are_coupled and set(self.graph.predecessors(first)) == set(self.graph.predecessors(second))

    def _invariant(self, directions: Directions, done: frozenset[Task]) -> Invariant:
        state = {path.block: path.content(done) for path in self.paths}
        before, after = (self.problem.cut(state, _boundary(directions, has_moved)) for has_moved in (False, True))
        if self._undoes(before, after):
            return Invariant(self, directions, done, [], "a step would undo work")
        try:
            steps = Schedule(self.problem, paths(self.problem, self.order, before, after, self.solvers)).steps()
        except StuckError:
            return Invariant(self, directions, done, [], "no updates in place keep it")
        return Invariant(self, directions, done, steps)

    def _undoes(self, before: State, after: State) -> bool:
        """Whether a block gets back a term that it had on entry, or loses one that it will have on exit."""
        for block in before:
            had, has = before[block].terms.keys(), after[block].terms.keys()
            if (has - had) & self.first[block].terms.keys() or (had - has) & self.last[block].terms.keys():
                return True
        return False


def _boundary(directions: Directions, has_moved: bool) -> Cuts:
    """The thirds in each half. The middle one changes sides in a step."""
    cuts = {}
    for size, sign in directions.items():
        first = 1 + (has_moved == (sign > 0))
        for half, labels in zip(HALVES, (THIRDS[:first], THIRDS[first:]), strict=True):
            cuts[Part(size, half)] = tuple(Part(size, label) for label in labels)
    return cuts
