"""The algorithms of one operation: a loop for each invariant, recursions, and a base if it has none."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

from dlalang import limits
from dlalang.blocked.checked import DERIVED, DERIVED_RECURSIVE, DERIVED_UNBLOCKED
from dlalang.derivation import bases, elements, explaining
from dlalang.derivation.invariants import Cut, Invariant
from dlalang.derivation.partitioning import HALVES, STEP, cut_into, partitioned
from dlalang.derivation.polynomials import SINGLE, Part
from dlalang.derivation.problems import Problem
from dlalang.derivation.reading import BY_HAND, StoppedError
from dlalang.derivation.subproblems import Call
from dlalang.derivation.tasks import Solvers, StuckError
from dlalang.derivation.updates import Body, Loops
from dlalang.derivation.writing import name_of
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import CompileError
from dlalang.syntax.nodes import names_in

_NONE = "no invariant: no direction follows the order in which the quadrants need each other"
_AGAINST_CYCLES = (
    "factors must be triangles that fit together: declare them so or take a part, as in lower(A), "
    f"or try the other triangle; else give the output a formula with inv(), or {BY_HAND}"
)


class Derived(NamedTuple):
    kind: str
    """blocked, recursive, unblocked or direct."""
    source: tree.Algorithm
    compiled: tree.Algorithm
    """With one call in each statement."""
    invariant: list[str]
    sizes: tuple[str, ...]
    """Those that it cuts."""
    calls: list[Call]
    """One for each slot, but for a recursion's last."""

    @property
    def name(self) -> str:
        return self.source.name.text


Compile = Callable[[tree.Algorithm], tree.Algorithm]


class Algorithms:
    def __init__(self, problem: Problem, solvers: Solvers, compile: Compile, block: str) -> None:
        self.problem, self.operation, self.solvers, self.compile = problem, problem.operation, solvers, compile
        self.block = block
        self.found: list[Derived] = []
        self.explanation: list[str] = []
        self.obstacles: dict[tuple[str, ...], tuple[str, list[str]]] = {}
        self.counts: Counter[str] = Counter()
        self.fault: CompileError | None = None
        _require_storable(problem)
        self.loops = {(size,): self._invariants((size,)) for size in self.operation.sizes}

    def of_kind(self, *kinds: str) -> list[Derived]:
        return [algorithm for algorithm in self.found if algorithm.kind in kinds]

    def add_blocked(self, may_be_direct: bool) -> None:
        sizes = self.operation.sizes
        for cut in (cut for count in range(1, limits.CUT_SIZES + 1) for cut in combinations(sizes, count)):
            if invariants := self.loops[cut] if cut in self.loops else self._invariants(cut):
                outcomes = [(invariant, invariant.flaw or self._blocked(invariant)) for invariant in invariants]
                self.explanation += [*explaining.explanation(invariants[0].cut, outcomes), ""]
            elif cut in self.obstacles:
                cause, equations = self.obstacles[cut]
                self.explanation += [f"{self.operation.name}: {cause}", *(f"    {line}" for line in equations), ""]
        if not self.of_kind("blocked") and not (may_be_direct and bases.direct(self.problem)):
            raise self.refusal(next(iter(self.loops), ()))

    def add_recursive(self) -> None:
        """With each size outermost. The eager invariants have the largest updates."""
        eager = {size: nestable[-1] for size in self.operation.sizes if (nestable := self._nestable(size))}
        half = (tree.Stride(None, tree.Name("half")),)
        for first in eager if len(eager) == len(self.operation.sizes) else ():
            nest = [eager[first], *(invariant for size, invariant in eager.items() if size != first)]
            if all(map(self._recurs, nest)):
                body = self._nested(nest, half, tree.Name(self.block), None, Loops(self.problem))
                self._add("recursive", DERIVED_RECURSIVE, body, nest)

    def add_base(self) -> None:
        if body := bases.direct(self.problem):
            self._add("direct", DERIVED, body, [])
        if not bases.has_schur_form(self.problem):
            self._add_unblocked()
        elif not body:
            cause = "the 2 x 2 blocks of a Schur form leave an equation that no kernel solves"
            raise StoppedError(cause, "declare it 'upper' and use complex Schur forms, or give a 'base'")
        if not self.of_kind("direct", "unblocked"):
            raise self.refusal(next((cut for cut in self.loops if not self._nestable(cut[0])), ()))

    def refusal(self, cut: tuple[str, ...]) -> StoppedError:
        if cut not in self.obstacles:
            cause = self.fault.diagnostics[0].message if self.fault else "no loop keeps any of its invariants"
            return StoppedError(cause)
        cause, equations = self.obstacles[cut]
        shown = "".join(f"\n      {line}" for line in equations[:4])
        return StoppedError(cause + ":" * bool(shown) + shown, _AGAINST_CYCLES if equations[1:] else BY_HAND)

    def _invariants(self, sizes: tuple[str, ...]) -> list[Invariant]:
        try:
            invariants = Cut(self.problem, sizes, self.solvers).invariants()
        except StuckError as stuck:
            self.obstacles[sizes] = explaining.obstacle(self.problem, sizes, stuck)
            return []
        if not invariants:
            count = _NONE if invariants == [] else f"more than the limit of {limits.INVARIANTS} invariants"
            self.obstacles[sizes] = f"with {' and '.join(sizes)} cut, it has {count}", []
        return invariants or []

    def _blocked(self, invariant: Invariant) -> str:
        """Gives the algorithm's name, or why there is none."""
        sizes = invariant.cut.sizes
        own = tuple(tree.Stride(tree.Name(size), tree.Name(self.block + size)) for size in sizes)
        loop = Loops(self.problem).traversal(invariant, own if own[1:] else (tree.Stride(None, tree.Name(self.block)),))
        stem = f"{DERIVED}_{explaining.heading_of(self.problem, invariant.directions)}"
        return self._add("blocked", stem, (loop,), [invariant])

    def _add_unblocked(self) -> None:
        """For each invariant of one size. The best first: it touches the fewest rows, whose elements lie apart."""
        sizes, one = self.operation.sizes, (tree.Stride(None, tree.Number("1")),)
        best = {size: min(nestable, key=_rows_touched) for size in sizes if (nestable := self._nestable(size))}
        for outer in sorted((invariant for size in sizes for invariant in self._nestable(size)), key=_rows_touched):
            nest = [outer]
            for size in (size for size in sizes if size not in outer.directions):
                nest += [best[size]] if size in best and self._recurs(nest[-1]) else []
            if len(nest) == len(sizes) or not self._recurs(nest[-1]):
                body = self._nested(nest, one, None, self._of_elements, Loops(self.problem))
                self._add("unblocked", DERIVED_UNBLOCKED, body, nest)

    def _of_elements(self, loops: Loops) -> Body:
        if (solutions := elements.solutions(self.problem)) is None:
            shown = explaining.on_elements(self.problem)
            hint = "it must be linear and regular, or a single power; else give the operation a 'base'"
            raise StoppedError(f"the 1 x 1 equation {shown} has no solution formula", hint)
        return elements.updates(solutions, loops.writer, {*names_in(self.problem.operation.source), self.block})

    def _nested(
        self,
        nest: Sequence[Invariant],
        strides: tuple[tree.Stride, ...],
        crossover: tree.Name | None,
        innermost: Callable[[Loops], Body] | None,
        loops: Loops,
    ) -> Body:
        inner = partial(self._nested, nest[1:], strides, crossover, innermost) if nest[1:] else innermost
        return (loops.traversal(nest[0], strides, crossover, inner),)

    def _own_calls(self, invariant: Invariant) -> list[Call]:
        return [task.call for task in invariant.steps if task.call and task.call.problem is self.problem]

    def _recurs(self, invariant: Invariant) -> bool:
        return bool(self._own_calls(invariant))

    def _nestable(self, size: str) -> list[Invariant]:
        """Those that call the operation itself only on the current block of this size, and the whole of the others."""
        wanted = {other: Part(other, STEP * (other == size)) for other in self.operation.sizes}
        invariants = (invariant for invariant in self.loops[(size,)] if not invariant.flaw)
        return [i for i in invariants if all(call.sizes == wanted for call in self._own_calls(i))]

    def _slots(self, nest: Sequence[Invariant], keeps_own: bool) -> Iterator[Call]:
        for call in (task.call for task in (nest[0].steps if nest else ()) if task.call):
            if keeps_own or call.problem is not self.problem:
                yield call
            else:
                yield from self._slots(nest[1:], keeps_own)

    def _add(self, kind: str, stem: str, body: Body, nest: Sequence[Invariant]) -> str:
        number = self.counts[stem] + 1
        name = f"{stem}{number}" if kind == "blocked" or number > 1 else stem
        source = tree.Algorithm(tree.Name(name), tree.Name(self.operation.name), body)
        try:
            compiled = self.compile(source)
        except CompileError as fault:
            self.fault = fault
            return f"its updates do not compile: {fault.diagnostics[0].message}"
        self.counts[stem] += 1
        invariant = explaining.contents(nest[0].cut, nest[0].done) if nest else []
        sizes = tuple(size for loop in nest for size in loop.directions)
        self.found.append(Derived(kind, source, compiled, invariant, sizes, list(self._slots(nest, kind == "blocked"))))
        return name


def _rows_touched(invariant: Invariant) -> int:
    blocks = (block for task in invariant.steps for block in (*task.targets, *(a.block for a in task.value.atoms)))
    return sum(block.rows.label == STEP and block.columns.label != STEP and block.columns != SINGLE for block in blocks)


def _require_storable(problem: Problem) -> None:
    """The equation must say nothing more where an operand stores nothing."""
    for block, side in () if problem.is_forward else problem.sides.items():
        structure, name = problem.raw(block).structure, block.operand
        if structure.symmetric and side != side.transpose():
            hint = f"declare {name} general; for complex data, a scalar or a diagonal need not be real"
            raise StoppedError(f"old({name}) is symmetric, and the other side need not be", hint)
        grid = partitioned(side, block.rows, cut_into(HALVES, problem.operation.sizes))
        for quadrant in (block._replace(rows=row, columns=column) for row, column in grid):
            if not structure.symmetric and not problem.is_stored(quadrant):
                cause = f"old({name}) is {structure}, and the other side is not zero in {name_of(quadrant).text}"
                raise StoppedError(cause, f"declare {name} symmetric or general, and name its triangles")
