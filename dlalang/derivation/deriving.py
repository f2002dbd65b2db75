"""All that an operation needs: its algorithms, operations for their sub-problems, and the family that composes them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

from dlalang import limits
from dlalang.blocked.checked import DERIVED, Operation
from dlalang.blocked.operation import check_operation
from dlalang.derivation.algorithms import Algorithms, Derived
from dlalang.derivation.generalising import Generalisation
from dlalang.derivation.partitioning import STEP
from dlalang.derivation.polynomials import Atom, Block
from dlalang.derivation.problems import Equation, Problem, problem_of
from dlalang.derivation.reading import StoppedError, stop, whole
from dlalang.derivation.subproblems import Call, System, matched
from dlalang.derivation.tasks import Solvers
from dlalang.derivation.wrapping import Wrapper
from dlalang.expressions.formulas import is_explicit
from dlalang.expressions.splitting import FirstEvaluations
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Collector, CompileError
from dlalang.syntax.printer import text

_BASE: tree.Choice = (tree.Composition(tree.Name("base"), ()),)


class Section(NamedTuple):
    """What is derived for one operation."""

    operation: Operation
    is_new: bool
    """Whether the derivation declares it."""
    algorithms: list[Derived]
    family: tuple[tree.Choice, ...]
    explanation: list[str]

    @property
    def declaration(self) -> tree.Operation:
        """With a base, if it lacks one and its loops need one."""
        node, bases = self.operation.source, [a.name for a in self.algorithms if a.kind in ("direct", "unblocked")]
        if self.operation.base or not bases or not any(algorithm.sizes for algorithm in self.algorithms):
            return node
        return replace(node, clauses=(*node.clauses, tree.Clause("base", (tree.Name(bases[0]),))))


def derive(operation: Operation, scope: Mapping[Operation, tree.Composition | None]) -> list[Section]:
    """The operation's own section comes first. A formula that gains nothing from loops has none.

    `scope` has the other operations, each with its algorithm for large problems if it has one.
    """
    deriver = _Deriver(operation, scope)
    if not is_explicit(operation):
        return deriver.implicit()
    with suppress(CompileError):
        if (problem := _in_place(operation)) and _multiplies_by_triangle(problem):
            return deriver.sections(problem, needs_base=False)
    return []


def _multiplies_by_triangle(problem: Problem) -> bool:
    words = (word for side in problem.sides.values() for word, _ in side.having(problem.is_variable))
    return any(atom.structure.triangular and (word.chain[1:] or atom.inverted) for word in words for atom in word.chain)


def _in_place(operation: Operation) -> Problem | None:
    """If the operation can solve its own sub-problems, and its blocks have names of their own."""
    problem, names = problem_of(operation), [operand.name for operand in operation.operands]
    are_like_blocks = any(re.fullmatch(rf"{whole_name}\d+", name) for whole_name in names for name in names)
    if not problem or operation.requires or are_like_blocks:
        return None
    named = {atom.block.operand for side in problem.sides.values() for atom in side.atoms}
    return problem if named == set(names) else None


class _Deriver:
    def __init__(self, root: Operation, scope: Mapping[Operation, tree.Composition | None]) -> None:
        self.root, self.scope = root, scope
        self.visible = {operation.name: operation for operation in (*scope, root)}
        self.known: list[Problem] = []
        """What a sub-problem may be an instance of."""
        for operation in scope:
            with suppress(CompileError):
                self.known += [p for p in [_in_place(operation)] if p and not p.is_forward]
        self.derived: dict[Problem, Algorithms] = {}

    def implicit(self) -> list[Section]:
        root, problem = self.root, _in_place(self.root)
        if problem and not problem.is_forward and not root.base:
            system = {problem.raw(block): side for block, side in problem.sides.items()}
            problem = problem if len(Generalisation(system).sizes) <= len(root.sizes) else None
        if problem:
            return self.sections(problem, needs_base=not root.base)
        wrapper, calls = Wrapper(root), list[Call]()

        def solver(system: System) -> Call:
            calls.append(self.declare(system, wrapper.stored, f"{root.name}_in_place", keeps_names=True))
            return calls[0]

        source = tree.Algorithm(tree.Name(DERIVED), tree.Name(root.name), wrapper.body(solver))
        sections = self.sections(calls[0].problem, needs_base=True)
        try:
            algorithm = Derived("direct", source, FirstEvaluations(root, self.visible)(source), [], (), calls)
        except CompileError as fault:
            raise stop(root, fault.diagnostics[0].message, fault.diagnostics[0].hint) from None
        family = tuple((tree.Composition(source.name, (choice,)),) for choice in sections[0].family)
        return [Section(root, False, [algorithm], family, []), *sections]

    def sections(self, main: Problem, needs_base: bool) -> list[Section]:
        """Sub-problems get only what serves the main problem: recursions and a base."""
        waiting = [main]
        for problem in waiting:
            algorithms = self.derived[problem] = self.algorithms(problem, problem is main, needs_base)
            called = (call.problem for algorithm in algorithms.found for call in algorithm.calls)
            waiting += [p for p in dict.fromkeys(called) if p not in waiting and not self.scope.get(p.operation)]
        return [
            Section(p.operation, p.operation not in (self.root, *self.scope), a.found, self.family(p), a.explanation)
            for p, a in self.derived.items()
        ]

    def algorithms(self, problem: Problem, is_main: bool, needs_base: bool) -> Algorithms:
        solvers = Solvers(partial(self.match, problem, problem), partial(self.solver, problem))
        try:
            algorithms = Algorithms(problem, solvers, FirstEvaluations(problem.operation, self.visible))
            if is_main:
                algorithms.add_blocked()
            algorithms.add_recursive()
            if needs_base if is_main else not problem.operation.base:
                algorithms.add_base()
        except StoppedError as stopped:
            place = "" if is_main else f"in the sub-problem {_spelled(problem)}, "
            raise stop(self.root, place + stopped.cause, stopped.hint) from None
        return algorithms

    def match(self, user: Problem, problem: Problem, system: System) -> Call | None:
        return matched(problem, system, _stored(user, system))

    def solver(self, user: Problem, system: System) -> Call:
        calls = (self.match(user, problem, system) for problem in self.known)
        return next(filter(None, calls), None) or self.declare(system, _stored(user, system), f"{self.root.name}_part")

    def declare(self, system: System, stored: Mapping[Block, Atom], stem: str, keeps_names: bool = False) -> Call:
        if len(self.visible) - len(self.scope) > limits.SUB_PROBLEMS:
            raise stop(self.root, f"its sub-problems are of more kinds than the limit of {limits.SUB_PROBLEMS}")
        name = next(name for name in (f"{stem}{n if n > 1 else ''}" for n in count(1)) if name not in self.visible)
        node = Generalisation(system).declaration(name, keeps_names)
        errors = Collector()
        operation = self.visible[name] = check_operation(node, self.root.dtype, errors)
        errors.finish()
        written = (whole(o, not operation.dtype.is_complex).block for o in operation.operands if o.intent == "inout")
        sides = (Equation(operation, clause).unknown for clause in operation.ensures)
        self.known.append(Problem(operation, dict(zip(written, sides, strict=True)), is_forward=False))
        if not (call := matched(self.known[-1], system, stored)):
            raise stop(self.root, f"no operation can be declared for the sub-problem {_spelled(self.known[-1])}")
        return call

    def family(self, problem: Problem) -> tuple[tree.Choice, ...]:
        algorithms = self.derived[problem]
        chosen = algorithms.of_kind("blocked", "recursive", "direct") or algorithms.of_kind("unblocked")[:1]
        return tuple((self.composed(problem, algorithm),) for algorithm in chosen)

    def composed(self, problem: Problem, algorithm: Derived) -> tree.Composition:
        arguments = [self.choice(problem, algorithm, call) for call in algorithm.calls]
        while arguments[-1:] == [_BASE]:
            arguments.pop()
        return tree.Composition(algorithm.source.name, tuple(arguments))

    def choice(self, problem: Problem, algorithm: Derived, call: Call) -> tree.Choice:
        """A panel goes to the loops that run along it, anything larger to a recursion, and a block to the base."""
        large = tuple(size for size, part in call.sizes.items() if part.label != STEP or algorithm.kind != "blocked")
        if not large or algorithm.kind == "unblocked":
            return _BASE
        if written := self.scope.get(call.problem.operation):
            return (written,)
        offered = self.derived[call.problem]
        if call.problem is problem and len(algorithm.sizes) == 1 == len(large):
            along = [a for a in offered.of_kind("blocked") if a.sizes == large and len(a.calls) == 1]
            if along:
                return tuple(tree.Composition(other.source.name, ()) for other in along)
        return tuple(self.composed(call.problem, other) for other in offered.of_kind("recursive")[:1]) or _BASE


def _stored(problem: Problem, system: System) -> dict[Block, Atom]:
    return {atom.block: problem.raw(atom.block) for side in system.values() for atom in side.atoms}


def _spelled(problem: Problem) -> str:
    return " and ".join(" == ".join(map(text, clause.values)) for clause in problem.operation.ensures)
