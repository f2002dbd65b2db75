"""A derivation in words: invariants, partitioned expressions and graphs of tasks."""

from collections.abc import Collection, Iterator, Mapping

from dlalang.derivation.invariants import Cut, Invariant
from dlalang.derivation.partitioning import HALVES, cut_into
from dlalang.derivation.polynomials import ONE, Block, Part
from dlalang.derivation.problems import Problem
from dlalang.derivation.tasks import Kind, StuckError, Task
from dlalang.derivation.updates import direction_of, invocation, outputs, statements
from dlalang.derivation.writing import Writer, name_of
from dlalang.syntax import tree
from dlalang.syntax.nodes import applied
from dlalang.syntax.printer import headline, text


def _old(block: Block) -> tree.Expression:
    return applied("old", name_of(block))


def _writer(problem: Problem) -> Writer:
    """For the free variables."""

    def name(block: Block) -> tree.Expression:
        return _old(block) if problem.is_forward and problem.is_variable(problem.raw(block)) else name_of(block)

    return Writer(problem.raw, name)


def equations(problem: Problem, sizes: tuple[str, ...]) -> dict[Block, str]:
    """The postcondition on the quadrants."""
    sides = problem.cut(problem.sides, cut_into(HALVES, sizes))
    return {block: _equation(problem, block, _writer(problem).sum(sides[block], is_matrix=True)) for block in sides}


def on_elements(problem: Problem) -> str:
    writer = _writer(problem)._replace(ones=[Part(size) for size in problem.operation.sizes])
    return " and ".join(_equation(problem, block, writer.sum(side)) for block, side in problem.sides.items())


def _equation(problem: Problem, block: Block, side: tree.Expression) -> str:
    return f"{text(name_of(block))} == {text(side)}" if problem.is_forward else f"{text(side)} == {text(_old(block))}"


def contents(cut: Cut, done: Collection[Task]) -> list[str]:
    """What each quadrant holds once these tasks are done."""
    writer = _writer(cut.problem)
    values = {block: _old(block) for block in cut.equations}
    factors = {path.block: path.factor for path in cut.paths}
    names = {block: name_of(block).text for block in values}
    for task in (task for task in cut.tasks if task in done):
        first, *others = outputs(task.call) if task.call else task.targets
        if task.call:
            values[first] = invocation(task.call, writer, {block: values[block] for block in task.targets})
            names[first] = ", ".join(names.pop(block) for block in (first, *others))
        elif task.multiplies:
            word, number = (factors.pop(first, ONE) * task.value).only
            values[first] = writer.product(word, number, (len(word.chain) * (task.kind is Kind.LEFT), values[first]))
        else:
            values[first] = writer.sum(task.value, values[first] if task.kind is Kind.ADD else None, is_matrix=True)
    return [f"{names[block]} == {text(value)}" for block, value in values.items() if block in names]


def heading_of(problem: Problem, directions: Mapping[str, int]) -> str:
    """The way that the first written operand goes, or else the first that moves."""
    blocks = [*problem.sides, *(atom.block for atom in problem.operands.values())]
    return next(way for block in blocks if (way := direction_of(block, dict(directions))))


def obstacle(problem: Problem, sizes: tuple[str, ...], stuck: StuckError) -> tuple[str, list[str]]:
    """Why a cut has no partitioned expression, and the equations that show it."""
    known = equations(problem, sizes)
    *others, last = (name_of(block).text for block in stuck.blocks)
    names = f"{', '.join(others)} and {last}" if others else last
    return f"with {_listed(sizes)} cut, {names} {stuck.reason}", [known[b] for b in stuck.blocks if b in known]


def _listed(sizes: tuple[str, ...]) -> str:
    return " and ".join(sizes)


def explanation(cut: Cut, invariants: list[tuple[Invariant, str]]) -> Iterator[str]:
    """Each invariant comes with the name of its algorithm, or with why it has none."""
    yield f"{cut.problem.operation.name}, with {_listed(cut.sizes)} cut in two"
    yield from _section("The postcondition, multiplied out", equations(cut.problem, cut.sizes).values())
    yield from _section("The partitioned expression", contents(cut, cut.tasks))
    writer = Writer(cut.problem.raw)
    updates = ["; ".join(map(headline, statements(step, writer))) for step in cut.steps]
    lines = []
    for number, (task, update) in enumerate(zip(cut.tasks, updates, strict=True), 1):
        earlier = ", ".join(map(str, cut.numbers(frozenset(cut.graph.predecessors(task)))))
        lines.append(f"{number:>2}  {update:<{max(map(len, updates))}}" + f"   <- {earlier}" * bool(earlier))
    yield from _section("Its tasks, and those that each waits for", lines)
    sets = [f"{heading_of(cut.problem, i.directions):<10} {{{_numbers(cut, i)}}}" for i, _ in invariants]
    lines = [f"{done:<{max(map(len, sets))}}   {outcome}" for done, (_, outcome) in zip(sets, invariants, strict=True)]
    title = "The invariants: sets of finished tasks that cost nothing at the start, and leave nothing at the end"
    yield from _section(title, lines or ["none"])


def _numbers(cut: Cut, invariant: Invariant) -> str:
    return ", ".join(map(str, cut.numbers(invariant.done)))


def _section(title: str, lines: Collection[str]) -> Iterator[str]:
    yield from ("", f"{title}:")
    yield from (f"    {line}".rstrip() for line in lines)
