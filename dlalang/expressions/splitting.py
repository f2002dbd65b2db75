"""From an algorithm as it is written to the algorithms that it stands for.

Comes in: any algorithm. Goes out: checked ones, each with one call in every statement.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dlalang.blocked.algorithm import Checker, check_algorithm
from dlalang.blocked.assignments import Assignment, in_one_call
from dlalang.blocked.checked import Algorithm, Operation
from dlalang.blocked.scope import Scope
from dlalang.blocked.structure import Structure
from dlalang.dtypes import Floats
from dlalang.expressions import declaring, plans, writer
from dlalang.expressions.choice import sensible
from dlalang.expressions.reading import Reader
from dlalang.expressions.scenarios import Scenarios
from dlalang.expressions.statements import Draft
from dlalang.expressions.targets import require_fit
from dlalang.expressions.ways import graph_of
from dlalang.expressions.workspace import Pool, Workspace
from dlalang.program.ir import Statement
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Caution, CompileError, Diagnostic
from dlalang.syntax.nodes import names_in, within

_Picks = dict[int, int]
"""For the identity of each split statement, the number of a draft."""


class _Split(NamedTuple):
    drafts: list[Draft]
    costs: Floats
    """A row for each draft, and a column for each scenario."""
    scope: Scope


_Memory = dict[object, _Split]
"""By a statement and all that it can see."""


def algorithms_of(node: tree.Algorithm, operation: Operation, visible: Mapping[str, Operation]) -> list[Algorithm]:
    """The best on the whole first. If there are several, their names end in a number."""
    try:
        return [check_algorithm(node, operation, visible)]
    except CompileError:
        splitter = _split(node, operation, visible, {})
    bodies = list(dict.fromkeys(map(splitter.assembled, splitter.combinations())))
    found = []
    for number, body in enumerate(bodies, 1):
        name = replace(node.name, text=f"{node.name.text}_{number}") if len(bodies) > 1 else node.name
        algorithm = check_algorithm(replace(node, name=name, body=body), operation, visible)
        found.append(replace(algorithm, written=node, warnings=(*algorithm.warnings, *splitter.unread())))
    return found


class FirstEvaluations:
    """For many algorithms of one operation. A statement that several of them have is split once."""

    def __init__(self, operation: Operation, visible: Mapping[str, Operation]) -> None:
        self.operation, self.visible, self.memory = operation, visible, _Memory()

    def __call__(self, node: tree.Algorithm) -> tree.Algorithm:
        """With the evaluation of each statement that is best on the whole."""
        splitter = _split(node, self.operation, self.visible, self.memory)
        split = replace(node, body=splitter.assembled(dict.fromkeys(splitter.splits, 0)))
        return check_algorithm(split, self.operation, self.visible).source


def _split(
    node: tree.Algorithm, operation: Operation, visible: Mapping[str, Operation], memory: _Memory
) -> "_Splitter":
    """A new local takes the structure of its first value. Where a later line cannot do with that, it gets the next."""
    skipped: Counter[str] = Counter()
    furthest: CompileError | None = None
    while True:
        splitter = _Splitter(node, operation, visible, skipped, memory)
        try:
            splitter.whole_body()
            return splitter
        except CompileError as fault:
            span = fault.diagnostics[0].span
            if furthest is None or span.line > furthest.diagnostics[0].span.line:
                furthest = fault
            line = span.source.text.split("\n")[span.line - 1]
            words = re.findall(r"\w+", line)
            suspects = [name for word in words for name in (word, word.rstrip("012")) if name in splitter.inferred]
            if not suspects:
                raise furthest from None
            skipped[suspects[0]] += 1


class _Splitter(Checker):
    def __init__(
        self,
        node: tree.Algorithm,
        operation: Operation,
        visible: Mapping[str, Operation],
        skipped: Counter[str],
        memory: _Memory,
    ) -> None:
        super().__init__(node, operation, visible)
        self.skipped, self.memory, self.scenarios = skipped, memory, Scenarios.of(operation, self.blocks)
        self.taken = {*names_in(node), *names_in(operation.source.operands)}
        self.assigned: list[tree.Name] = []
        self.inferred: set[str] = set()
        """The new locals that have a structure."""
        self.lines: dict[int, list[tree.Statement]] = {}
        self.splits: dict[int, _Split] = {}

    def simplified(self, node: tree.Statement, scope: Scope) -> list[tree.Statement]:
        lines = [node]
        if isinstance(node, tree.Update) and not node.schedule:
            if isinstance(node.value, tree.Apply) and (operation := self.callee(node.value)):
                lines = declaring.with_plain_arguments(node, node.value, operation, scope, self.fresh)
            elif any(declaring.is_new(target, scope) for target in node.targets) and not self.solved(node):
                lines[:0] = declaring.new_locals(node, scope, self.choose)
                self.assigned += [line.name for line in lines if isinstance(line, tree.Local)]
        self.lines[id(node)] = lines
        return lines

    def fresh(self, wish: str) -> tree.Name:
        name = next(name for name in (wish + "_" * n for n in range(1, len(self.taken) + 2)) if name not in self.taken)
        self.taken.add(name)
        return tree.Name(name)

    def choose(self, name: str, structures: list[Structure]) -> Structure:
        if self.skipped[name] < len(structures) - 1:
            self.inferred.add(name)
        return structures[min(self.skipped[name], len(structures) - 1)]

    def computed(self, node: tree.Update, parts: list[Assignment], scope: Scope) -> list[Statement]:
        statements = in_one_call(parts, scope)
        are_inferred = [target.view.buffer.name.rstrip("_") in self.inferred for target, _ in parts]
        if statements is not None and not any(are_inferred):
            return statements
        reader = Reader(scope)
        terms = [reader.term(value) for _, value in parts]
        for (target, value), term, is_inferred in zip(parts, terms, are_inferred, strict=True):
            require_fit(reader.algebra, target, term, value, is_inferred)
        if statements is None:
            roots = [(part.target, term) for part, term in zip(parts, terms, strict=True)]
            key = (node, node.span, *scope.views.items(), *scope.structures.items(), *self.cursors)
            if key not in self.memory:
                self.memory[key] = self.split(reader, [roots[place] for place in _writing_order(parts)], scope)
            self.splits[id(node)] = self.memory[key]
        return []

    def split(self, reader: Reader, roots: list[writer.Root], scope: Scope) -> _Split:
        chains = [*reader.scalars, *(term.chain for _, term in roots)]
        sources = chains + [term.chain for base in reader.algebra.bases for term in base.terms]
        found = plans.search(graph_of(reader.algebra, chains), sources, self.scenarios.inside(self.cursors))
        return _Split([writer.write(reader, plan, roots) for plan in found], np.array([p.cost for p in found]), scope)

    def combinations(self) -> list[_Picks]:
        """Of the best draft of each statement in some scenario, and the best on the whole with one draft changed."""
        if not self.splits:
            return [{}]
        splits = list(self.splits.values())
        rows = [tuple(column) for column in np.array([split.costs.argmin(axis=0) for split in splits]).T.tolist()]
        for place, split in enumerate(splits):
            rows += [
                tuple(n if other == place else 0 for other in range(len(splits))) for n in range(len(split.drafts))
            ]
        rows = sorted(set(rows))
        costs = np.array([sum(split.costs[n] for split, n in zip(splits, row, strict=True)) for row in rows])
        chosen = sensible(costs, lambda row, scenario: row) if len(splits) > 1 else range(len(rows))
        return [dict(zip(self.splits, rows[row], strict=True)) for row in chosen]

    def assembled(self, picks: _Picks) -> tuple[tree.Statement, ...]:
        workspace = Workspace(self.taken)

        def block(nodes: tuple[tree.Statement, ...], pool: Pool) -> Iterator[tree.Statement]:
            for line in (line for node in nodes for line in self.lines[id(node)]):
                if split := self.splits.get(id(line)):
                    yield from workspace.placed(split.drafts[picks[id(line)]], pool, split.scope, line.span)
                elif isinstance(line, tree.Compound):
                    yield replace(line, body=tuple(block(line.body, dict(pool))))
                else:
                    yield line

        return tuple(block(self.node.body, {}))

    def unread(self) -> Iterator[Diagnostic]:
        names = Counter(node.text for node in within(self.node.body) if isinstance(node, tree.Name))
        for name in self.assigned:
            if names[name.text] == 1:
                yield Caution(name.span, f"this declares {name.text}, which nothing reads", "is its name misspelled?")


def _writing_order(parts: list[Assignment]) -> list[int]:
    """Targets that other values read come last."""

    def readers(place: int) -> int:
        names = set(names_in(parts[place].target.node))
        return sum(not names.isdisjoint(names_in(part.value)) for other, part in enumerate(parts) if other != place)

    return sorted(range(len(parts)), key=readers)
