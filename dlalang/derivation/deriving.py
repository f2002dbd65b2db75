"""All that an operation needs: its algorithms, operations for their sub-problems, and the family that composes them."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

from dlalang import limits
from dlalang.blocked.checked import DERIVED, Operation
from dlalang.blocked.operation import check_operation
from dlalang.derivation.algorithms import Algorithms, Derived
from dlalang.derivation.generalising import Generalisation, with_sides_apart
from dlalang.derivation.partitioning import STEP
from dlalang.derivation.polynomials import Atom, Block
from dlalang.derivation.problems import Equation, Problem, problem_of
from dlalang.derivation.reading import BY_HAND, StoppedError, stop, whole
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
    if is_explicit(operation):
        with suppress(CompileError, StoppedError):
            if (problem := _in_place(operation)) and _multiplies_by_triangle(problem):
                return _Deriver(operation, scope).sections([problem], needs_base=False)
        return []
    try:
        if (problem := _in_place(operation)) and (operation.base or not _has_finer_sizes(problem)):
            return _Deriver(operation, scope).sections([problem], needs_base=not operation.base)
        return _Deriver(operation, scope).wrapped(lambda system: system)
    except StoppedError as stopped:
        with suppress(StoppedError):
            return _Deriver(operation, scope).wrapped(with_sides_apart)
        raise stop(operation, stopped.cause, stopped.hint) from None


def _has_finer_sizes(problem: Problem) -> bool:
    """Whether sizes of one name need not agree, and so can be cut on their own."""
    system = {problem.raw(block): side for block, side in problem.sides.items()}
    return not problem.is_forward and len(Generalisation(system).sizes) > len(problem.operation.sizes)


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

    def wrapped(self, widened: Callable[[System], System]) -> list[Section]:
        """The operations in place are declared for `widened` systems."""
        root, wrapper, calls = self.root, Wrapper(self.root), list[Call]()

        def solver(system: System) -> Call:
            problem = self.declare(widened(system), f"{root.name}_in_place", keeps_names=True)
            calls.append(_instance(problem, system, wrapper.stored))
            return calls[-1]

        source = tree.Algorithm(tree.Name(DERIVED), tree.Name(root.name), wrapper.body(solver))
        sections = self.sections([call.problem for call in calls], needs_base=True)
        try:
            algorithm = Derived("direct", source, FirstEvaluations(root, self.visible)(source), [], (), calls)
        except CompileError as fault:
            hint = f"give the output the structure of the terms without it, or {BY_HAND}"
            raise StoppedError(fault.diagnostics[0].message, hint) from None
        if len(calls) > 1:
            return [Section(root, False, [algorithm], ((self.composed(None, algorithm),),), []), *sections]
        family = tuple((tree.Composition(source.name, (choice,)),) for choice in sections[0].family)
        return [Section(root, False, [algorithm], family, []), *sections]

    def sections(self, mains: list[Problem], needs_base: bool) -> list[Section]:
        """Sub-problems get only what serves the main problems: recursions and a base."""
        waiting = list(mains)
        for problem in waiting:
            is_main = problem in mains
            try:
                self.derived[problem] = self.algorithms(
                    problem, is_main, needs_base if is_main else not problem.operation.base
                )
            except StoppedError as stopped:
                place = "" if is_main else f"in the sub-problem {_spelled(problem)}, "
                raise StoppedError(place + stopped.cause, stopped.hint) from None
            called = (call.problem for algorithm in self.derived[problem].found for call in algorithm.calls)
            waiting += [p for p in dict.fromkeys(called) if p not in waiting and not self.scope.get(p.operation)]
        return [
            Section(p.operation, p.operation not in (self.root, *self.scope), a.found, self.family(p), a.explanation)
            for p, a in self.derived.items()
        ]

    def algorithms(self, problem: Problem, is_main: bool, needs_base: bool) -> Algorithms:
        solvers = Solvers(partial(self.match, problem, problem), partial(self.solver, problem))
        block = "nb" if any("b" in operation.sizes for operation in (self.root, *self.scope)) else "b"
        algorithms = Algorithms(problem, solvers, FirstEvaluations(problem.operation, self.visible), block)
        if is_main:
            algorithms.add_blocked(may_be_direct=needs_base)
        algorithms.add_recursive()
        if needs_base:
            algorithms.add_base()
        return algorithms

    def match(self, user: Problem, problem: Problem, system: System) -> Call | None:
        return matched(problem, system, _stored(user, system))

    def solver(self, user: Problem, system: System) -> Call:
        calls = (self.match(user, problem, system) for problem in self.known)
        if call := next(filter(None, calls), None):
            return call
        return _instance(self.declare(system, f"{self.root.name}_part"), system, _stored(user, system))

    def declare(self, system: System, stem: str, keeps_names: bool = False) -> Problem:
        if len(self.visible) - len(self.scope) > limits.SUB_PROBLEMS:
            raise StoppedError(f"its sub-problems are of more kinds than the limit of {limits.SUB_PROBLEMS}")
        name = next(name for name in (f"{stem}{n if n > 1 else ''}" for n in count(1)) if name not in self.visible)
        node = Generalisation(system).declaration(name, keeps_names, self.root.dtype.is_complex)
        errors = Collector()
        operation = self.visible[name] = check_operation(node, self.root.dtype, errors)
        errors.finish()
        written = (whole(o, operation).block for o in operation.operands if o.intent == "inout")
        sides = (Equation(operation, clause).unknown for clause in operation.ensures)
        self.known.append(Problem(operation, dict(zip(written, sides, strict=True)), is_forward=False))
        return self.known[-1]

    def family(self, problem: Problem) -> tuple[tree.Choice, ...]:
        algorithms = self.derived[problem]
        chosen = algorithms.of_kind("blocked", "recursive", "direct") or algorithms.of_kind("unblocked")[:1]
        return tuple((self.composed(problem, algorithm),) for algorithm in chosen)

    def composed(self, problem: Problem | None, algorithm: Derived) -> tree.Composition:
        arguments = [self.choice(problem, algorithm, call) for call in algorithm.calls]
        while arguments[-1:] == [_BASE]:
            arguments.pop()
        return tree.Composition(algorithm.source.name, tuple(arguments))

    def choice(self, problem: Problem | None, algorithm: Derived, call: Call) -> tree.Choice:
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


def _instance(problem: Problem, system: System, stored: Mapping[Block, Atom]) -> Call:
    if not (call := matched(problem, system, stored)):
        raise StoppedError(f"no operation can be declared for the sub-problem {_spelled(problem)}")
    return call


def _stored(problem: Problem, system: System) -> dict[Block, Atom]:
    return {atom.block: problem.raw(atom.block) for side in system.values() for atom in side.atoms}


def _spelled(problem: Problem) -> str:
    return " and ".join(" == ".join(map(text, clause.values)) for clause in problem.operation.ensures)
