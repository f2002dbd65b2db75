"""Tasks as statements, and invariants as loops."""

from collections.abc import Callable, Mapping
from fractions import Fraction

from dlalang.blocked.traversal import DIRECTIONS
from dlalang.derivation.invariants import Directions, Invariant
from dlalang.derivation.polynomials import Block, Chain, Part, Word
from dlalang.derivation.problems import Problem
from dlalang.derivation.subproblems import Call
from dlalang.derivation.tasks import Kind, Task
from dlalang.derivation.writing import Writer
from dlalang.syntax import tree
from dlalang.syntax.nodes import applied

Body = tuple[tree.Statement, ...]

_NAMED = {signs: name for name, signs in DIRECTIONS.items()}


def statements(task: Task, writer: Writer) -> Body:
    if task.call:
        return (tree.Update(tuple(map(writer.name, outputs(task.call))), ":=", invocation(task.call, writer, {})),)
    if task.multiplies:
        return _multiplications(task, writer)
    target = _target(task, writer)
    if task.kind is Kind.ASSIGN:
        return (tree.Update((target,), ":=", writer.sum(task.value)),)
    is_negative = all(number < 0 for _, number in task.value)
    value = writer.sum(-task.value if is_negative else task.value, is_matrix=True)
    return (tree.Update((target,), "-=" if is_negative else "+=", value),)


def outputs(call: Call) -> list[Block]:
    return [call.arguments[block.operand].block for block in call.problem.sides]


def invocation(call: Call, writer: Writer, values: Mapping[Block, tree.Expression]) -> tree.Apply:
    """A triangle is spelled out even of one element, since the operation takes nothing else."""
    spelling = writer._replace(ones=())
    arguments = (values.get(atom.block) or spelling.atom(atom) for atom in call.arguments.values())
    return applied(call.problem.operation.name, *arguments)


def _target(task: Task, writer: Writer) -> tree.Expression:
    """A triangle takes a symmetric value as it is. Of any other, the part has to be named."""
    raw = writer.raw(task.targets[0])
    node = writer.name(raw.block)
    is_plain = not raw.structure.triangular or writer.is_element(raw) or task.value == task.value.transpose()
    return node if is_plain else applied(raw.view.replace(" ", "_"), node)


def _multiplications(task: Task, writer: Writer) -> Body:
    """One for each factor. The last takes the scalar."""
    (chain, scalars), number = task.value.only
    target, is_left = writer.name(task.targets[0]), task.kind is Kind.LEFT
    factors: list[Chain] = [(atom,) for atom in (chain[::-1] if is_left else chain)] or [()]
    terms = [(Word(factor), Fraction(1)) for factor in factors[:-1]] + [(Word(factors[-1], scalars), number)]
    values = (writer.product(word, number, (len(word.chain) * is_left, target)) for word, number in terms)
    return tuple(tree.Update((target,), ":=", value) for value in values if value != target)


def direction_of(block: Block, directions: Directions) -> str:
    """Empty if it is not cut."""
    return _NAMED.get((directions.get(block.rows.size, 0), directions.get(block.columns.size, 0)), "")


class Loops:
    """Writes the loops of one algorithm, from the outside in."""

    def __init__(self, problem: Problem, names: Mapping[str, str] | None = None, ones: frozenset[Part] = frozenset()):
        """`names` are those of the blocks that an outer loop has put in the place of the operands."""
        self.problem, self.names, self.ones = problem, names or {name: name for name in problem.operands}, ones
        self.writer = Writer(problem.raw, self._name, ones)

    def _name(self, block: Block) -> tree.Name:
        return tree.Name(self.names[block.operand] + block.rows.label + block.columns.label)

    def traversal(
        self,
        invariant: Invariant,
        strides: tuple[tree.Stride, ...],
        crossover: tree.Name | None = None,
        inner: Callable[["Loops"], Body] | None = None,
    ) -> tree.Traverse:
        """`inner` takes the place of the operation's calls of itself."""
        steps = {Part(size, "1") for size in invariant.directions if strides[0].block.text == "1"}
        loops = Loops(self.problem, self.names, self.ones | steps)
        body: list[tree.Statement] = []
        for task in invariant.steps:
            if inner and task.call and task.call.problem is self.problem:
                body += inner(loops._inside(task.call))
            else:
                body += statements(task, loops.writer)
        moves = ((name, direction_of(atom.block, invariant.directions)) for name, atom in self.problem.operands.items())
        movers = tuple(tree.Mover(tree.Name(self.names[name]), tree.Name(way)) for name, way in moves if way)
        return tree.Traverse(movers, strides, crossover, tuple(body))

    def _inside(self, call: Call) -> "Loops":
        names = {name: self._name(atom.block).text for name, atom in call.arguments.items()}
        return Loops(
            self.problem, names, frozenset(Part(size) for size, part in call.sizes.items() if part in self.ones)
        )
