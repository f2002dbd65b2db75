"""Finds where each task gets its factors, and so the order of the tasks.

A factor is an input, or what a block holds at some time. A task that reads a block comes after the tasks that give the
block that content, and before those that overwrite it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise, product
from typing import NamedTuple

import networkx as nx

from dlalang.derivation.polynomials import ONE, Atom, Block, Chain, Polynomial, Word
from dlalang.derivation.problems import Problem
from dlalang.derivation.tasks import Kind, Path, StuckError, Task

_MOST_READINGS = 6
"""Of one product."""
_MOST_TRIALS = 2000

Edge = tuple[Task, Task]


class _Version(NamedTuple):
    """A block that holds a single product."""

    block: Block
    chain: Chain
    number: Fraction
    done: frozenset[Task]
    waiting: frozenset[Task]


class _Reading(NamedTuple):
    """A product, as `number` times what these blocks hold."""

    chain: Chain = ()
    number: Fraction = Fraction(1)
    versions: tuple[_Version, ...] = ()

    def edges(self, task: Task) -> set[Edge]:
        earlier = {(other, task) for version in self.versions for other in version.done}
        return earlier | {(task, other) for version in self.versions for other in version.waiting}


class _Need(NamedTuple):
    task: Task
    word: Word
    readings: list[_Reading]


class Schedule:
    def __init__(self, problem: Problem, paths: Sequence[Path]) -> None:
        """Raises StuckError if there is no order."""
        self.problem, self.paths = problem, paths
        self.tasks = list(dict.fromkeys(task for path in paths for task in path.tasks))
        self.versions = [version for path in paths for version in self._versions(path)]
        self.needs = [_Need(task, word, self._readings(task, word)) for task in self.tasks for word in _words(task)]
        self.needs.sort(key=lambda need: len(need.readings))
        self.graph = self._within_blocks()
        self.trials = 0
        self.chosen: dict[tuple[Task, Word], _Reading] = {}
        if not self._choose(0):
            blocks = [block for need in self.needs[: len(self.chosen) + 1] for block in need.task.targets]
            raise StuckError(blocks[-1:], "needs a value that is overwritten, or not yet there")

    def _within_blocks(self) -> "nx.DiGraph[Task]":
        graph: nx.DiGraph[Task] = nx.DiGraph()
        graph.add_nodes_from(self.tasks)
        for path in self.paths:
            for earlier, later in pairwise(path.stages):
                graph.add_edges_from(product(earlier, later))
        return graph

    def necessary(self) -> "nx.DiGraph[Task]":
        """The dependencies that hold wherever the tasks get their factors."""
        graph = self._within_blocks()
        for task, _, readings in self.needs:
            graph.add_edges_from(set.intersection(*(reading.edges(task) for reading in readings)))
        return graph

    def steps(self) -> list[Task]:
        """In order. In their values, an atom now stands for what its block holds at that time."""
        order = list(nx.lexicographical_topological_sort(self.graph, self.tasks.index))
        factors = {self._carrier(path, order): path.factor for path in self.paths if path.factor != ONE}
        return [replace(task, value=factors.get(task, ONE) * self._value(task)) for task in order]

    def _value(self, task: Task) -> Polynomial:
        readings = ((word, number, self.chosen[task, word]) for word, number in task.value)
        return Polynomial((word._replace(chain=found.chain), number * found.number) for word, number, found in readings)

    def _carrier(self, path: Path, order: list[Task]) -> Task:
        """The scalar goes with the last multiplication, unless something counts on it before."""
        tasks = [task for task in order if task.multiplies and task.targets == (path.block,)]
        read = (version.done for reading in self.chosen.values() for version in reading.versions)
        is_read = any(tasks[0] in done and tasks[-1] not in done for done in read)
        return tasks[0] if is_read or [tasks[0]] in path.stages else tasks[-1]

    def _versions(self, path: Path) -> Iterator[_Version]:
        is_full = self.problem.raw(path.block).structure.general
        for done in path.milestones():
            if len(content := path.content(done)) == 1:
                (chain, scalars), number = content.only
                if not scalars and (is_full or len(chain) == number == 1):
                    yield _Version(path.block, chain, number, done, frozenset(path.tasks) - done)

    def _readings(self, task: Task, word: Word) -> list[_Reading]:
        """The best first: with few factors, without a change of sign, and from early contents."""
        found = list(self._parsed(task, word.chain))
        if task.call:  # It takes its arguments as they are.
            found = [reading for reading in found if reading.chain == word.chain and reading.number == 1]
        number = task.value.terms.get(word, Fraction(1))
        found.sort(key=lambda r: (len(r.chain), r.number * number < 0, sum(len(v.done) for v in r.versions)))
        return found[:_MOST_READINGS]

    def _parsed(self, task: Task, chain: Chain) -> Iterator[_Reading]:
        if not chain:
            yield _Reading()
            return
        for length, head in self._heads(task, chain):
            for tail in self._parsed(task, chain[length:]):
                yield _Reading(head.chain + tail.chain, head.number * tail.number, head.versions + tail.versions)

    def _heads(self, task: Task, chain: Chain) -> Iterator[tuple[int, _Reading]]:
        """The ways to read the start of a chain from one block, each with the number of atoms that it covers."""
        first = chain[0]
        if not self.problem.is_variable(first) or (task.kind is Kind.ASSIGN and first.block in task.targets):
            yield 1, _Reading((first,))
        for version in (version for version in self.versions if version.block not in task.targets):
            raw = self.problem.raw(version.block)
            if version.chain == (raw,):
                atoms = [first] if first.block == version.block and (version.number == 1 or first.plain == raw) else []
            elif version.chain == (raw.inverse(),):
                atoms = [first.inverse()] if first.plain == raw else []
            else:
                forms = ((raw, version.chain), (raw.transpose(), Word(version.chain).mirrored(Atom.transpose).chain))
                atoms = [atom for atom, held in forms if chain[: len(held)] == held]
            for atom in atoms:
                number = version.number if atom.inverted else 1 / version.number
                yield len(version.chain), _Reading((atom,), number, (version,))

    def _choose(self, place: int) -> bool:
        if place == len(self.needs):
            return True
        task, word, readings = self.needs[place]
        for reading in readings:
            self.trials += 1
            new = [edge for edge in reading.edges(task) if not self.graph.has_edge(*edge)]
            self.graph.add_edges_from(new)
            if self.trials < _MOST_TRIALS and not (new and self._is_circular(task)):
                self.chosen[task, word] = reading
                if self._choose(place + 1):
                    return True
            self.graph.remove_edges_from(new)
        return False

    def _is_circular(self, task: Task) -> bool:
        return not nx.descendants(self.graph, task).isdisjoint(self.graph.predecessors(task))


def _words(task: Task) -> list[Word]:
    if task.call:
        return [Word((atom,)) for atom in task.call.arguments.values() if atom.block not in task.targets]
    return list(task.value.terms)
