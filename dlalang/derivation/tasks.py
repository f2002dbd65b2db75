"""The tasks that take each block from one state to another.

The terms with a block's own variable decide what is to be done with it: nothing, multiplications, or a sub-problem.
All other terms are added or subtracted, where they are shortest.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from itertools import combinations
from typing import NamedTuple

import networkx as nx

from dlalang.derivation.partitioning import STEP
from dlalang.derivation.polynomials import ONE, ZERO, Atom, Block, Part, Polynomial, Term, Word, split_at
from dlalang.derivation.problems import Problem, State
from dlalang.derivation.subproblems import Call, System


class Kind(Enum):
    ADD = "adds its value"
    LEFT = "multiplies by its value from the left"
    RIGHT = "multiplies by its value from the right"
    ASSIGN = "computes its value"
    SOLVE = "calls an operation"


@dataclass(frozen=True, eq=False)
class Task:
    kind: Kind
    targets: tuple[Block, ...]
    value: Polynomial = ZERO
    call: Call | None = None

    @property
    def multiplies(self) -> bool:
        return self.kind in (Kind.LEFT, Kind.RIGHT)

    def works_without(self, empty: Collection[Part]) -> bool:
        """Whether it has anything to do if these parts are empty."""
        if any(part in empty for block in self.targets for part in block[1:]):
            return False
        return self.kind is not Kind.ADD or any(_parts(word).isdisjoint(empty) for word, _ in self.value)


def _parts(word: Word) -> frozenset[Part]:
    return frozenset(part for atom in word.chain for part in atom.shape)


@dataclass
class Path:
    """The tasks of one block. Those of a stage commute, and come after those of the stage before."""

    block: Block
    start: Polynomial
    stages: list[list[Task]] = field(default_factory=list)
    factor: Polynomial = ONE
    """A scalar that goes with the first multiplication."""
    solved: Polynomial = ZERO
    """What the block holds right after its sub-problem."""

    @property
    def tasks(self) -> list[Task]:
        return [task for stage in self.stages for task in stage]

    def content(self, done: Collection[Task]) -> Polynomial:
        value, factor = self.start, self.factor
        for task in (task for task in self.tasks if task in done):
            if task.multiplies:
                value, factor = factor * (task.value * value if task.kind is Kind.LEFT else value * task.value), ONE
            else:
                value = value + task.value if task.kind is Kind.ADD else self.solved
        return value

    def milestones(self) -> Iterator[frozenset[Task]]:
        """The sets of finished tasks at which another block may read this one."""
        done = frozenset[Task]()
        yield done
        for stage in self.stages:
            if len(stage) == 2 and stage[0].multiplies:
                yield from (done | {task} for task in stage)
            done |= set(stage)
            yield done


class StuckError(Exception):
    """These blocks cannot be computed, for this reason."""

    def __init__(self, blocks: Sequence[Block], reason: str) -> None:
        self.blocks, self.reason = blocks, reason


def knots(problem: Problem, equations: State) -> list[tuple[Block, ...]]:
    """The sets of blocks that must be computed together, each after those that it needs."""
    graph: nx.DiGraph[Block] = nx.DiGraph()
    graph.add_nodes_from(equations)
    for block, side in equations.items():
        graph.add_edges_from((atom.block, block) for atom in side.atoms if atom.block in equations)
    merged, place = nx.condensation(graph), {block: number for number, block in enumerate(equations)}
    members = {node: tuple(sorted(blocks, key=place.__getitem__)) for node, blocks in merged.nodes(data="members")}
    found = [members[node] for node in nx.lexicographical_topological_sort(merged, lambda n: place[members[n][0]])]
    for knot in found:
        for first, second in combinations(knot, 2):
            are_mirrored = (first.rows, first.columns) == (second.columns, second.rows)
            if problem.is_forward or (first.operand == second.operand and not are_mirrored):
                raise StuckError(knot, "need each other")
    return found[::-1] if problem.is_forward else found


class Solvers(NamedTuple):
    itself: Callable[[System], Call | None]
    any: Callable[[System], Call]


def paths(
    problem: Problem, order: Iterable[tuple[Block, ...]], before: State, after: State, solvers: Solvers
) -> list[Path]:
    return [path for knot in order for path in _Knot(problem, knot, before, after).paths(solvers)]


class _Knot:
    def __init__(self, problem: Problem, blocks: tuple[Block, ...], before: State, after: State) -> None:
        self.problem, self.blocks, self.before, self.after = problem, blocks, before, after

    def is_own(self, atom: Atom) -> bool:
        return atom.block in self.blocks

    def own(self, state: State) -> System:
        return {self.problem.raw(block): state[block].having(self.is_own) for block in self.blocks}

    def paths(self, solvers: Solvers) -> list[Path]:
        first, last = self.own(self.before), self.own(self.after)
        if not all([*first.values(), *last.values()]):
            raise StuckError(self.blocks, "is not in its own equation")
        if first == last:
            return [Path(b, self.before[b], self.additions(b, self.after[b] - self.before[b])) for b in self.blocks]
        system, other = (last, first) if self.problem.is_forward else (first, last)
        is_whole = all(value == Polynomial.of(atom) for atom, value in other.items())
        call = solvers.itself(system) if is_whole else None
        if not call and (path := self.multiplied()):
            return [path]
        if not is_whole:
            raise StuckError(self.blocks, "would be left half solved")
        if call or not self.problem.is_forward:
            task = Task(Kind.SOLVE, self.blocks, call=call or solvers.any(system))
        else:
            task = Task(Kind.ASSIGN, self.blocks, self.after[self.blocks[0]].having(self.is_own))
        return [self.around(task, atom.block, first[atom], last[atom]) for atom in system]

    def around(self, task: Task, block: Block, unsolved: Polynomial, solved: Polynomial) -> Path:
        earlier = self.additions(block, unsolved - self.before[block])
        later = self.additions(block, self.after[block] - solved)
        return Path(block, self.before[block], [*earlier, [task], *later], solved=solved)

    def additions(self, block: Block, value: Polynomial) -> list[list[Task]]:
        """A stage, or none. Terms that read the same blocks make one task, as the two halves of a rank-2 update do."""
        groups: dict[object, list[Term]] = {}
        for word, number in value:
            read = frozenset(atom.block for atom in word.atoms if self.problem.is_variable(atom))
            groups.setdefault((read, _parts(word)), []).append((word, number))
        return [[Task(Kind.ADD, (block,), Polynomial(terms)) for terms in groups.values()]] if groups else []

    def multiplied(self) -> Path | None:
        """If the block's own term only gains or loses square factors, of which no hard one is inverted."""
        block, raw = self.blocks[0], self.problem.raw(self.blocks[0])
        first, last = (split_at(state[block].having(self.is_own), self.is_own) for state in (self.before, self.after))
        if len(self.blocks) > 1 or not (first and last and first.atom == last.atom == raw and raw.structure.general):
            return None
        factor = last.factor * first.factor.inverse()
        left, right = last.left * first.left.inverse(), first.right.inverse() * last.right
        for atom in left.atoms + right.atoms:
            if atom.shape[0] != atom.shape[1] or (atom.inverted and not atom.is_easily_inverted):
                return None
        tasks = [
            Task(kind, (block,), value) for kind, value in ((Kind.LEFT, left), (Kind.RIGHT, right)) if value != ONE
        ]
        tasks = sorted(tasks, key=_is_small) or [Task(Kind.LEFT, (block,), ONE)]
        rest = self.after[block] - factor * left * self.before[block] * right
        return Path(block, self.before[block], self.staged(tasks, factor, rest), factor)

    def staged(self, multiplications: list[Task], factor: Polynomial, rest: Polynomial) -> list[list[Task]]:
        """`rest` is what must be added after them. A term goes before those that would cancel in it."""
        terms: dict[tuple[Task, ...], Polynomial] = {}
        for term in (Polynomial([term]) for term in rest):
            pending = tuple(task for task in multiplications if _length(_before(term, [task])) < _length(term))
            if len(pending) == 1 < len(multiplications) and any(len(o) == 1 and o != pending for o in terms):
                pending = () if self.problem.is_forward else tuple(multiplications)
            term = _before(term, pending) * (factor.inverse() if len(pending) == len(multiplications) else ONE)
            terms[pending] = terms.get(pending, ZERO) + term
        block, everything = self.blocks[0], tuple(multiplications)
        middle = [multiplications]
        for pending in (pending for pending in terms if 0 < len(pending) < len(everything)):
            earlier = [task for task in everything if task not in pending]
            middle = [earlier, *self.additions(block, terms[pending]), list(pending)]
        return [
            *self.additions(block, terms.get(everything, ZERO)),
            *middle,
            *self.additions(block, terms.get((), ZERO)),
        ]


def _is_small(task: Task) -> bool:
    """A solve with the current diagonal block goes last, which keeps the residual small."""
    return any(atom.block.rows.label == STEP for atom in task.value.atoms)


def _before(term: Polynomial, multiplications: Iterable[Task]) -> Polynomial:
    for task in multiplications:
        term = task.value.inverse() * term if task.kind is Kind.LEFT else term * task.value.inverse()
    return term


def _length(term: Polynomial) -> int:
    return len(term.only[0].chain)
