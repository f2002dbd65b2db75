"""The two forms of a postcondition that are solved in place.

In one the old values are polynomials in the new ones, as in A = L L'. In the other it is the reverse, as in A := L' L.
Whatever an operand holds on the way is then a polynomial in the same free variables.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

from dlalang.blocked.checked import Operation
from dlalang.derivation.partitioning import Cuts, partitioned, pieces
from dlalang.derivation.polynomials import ZERO, Atom, Block, Polynomial, split_at
from dlalang.derivation.reading import Reader, whole
from dlalang.syntax import tree

State = Mapping[Block, Polynomial]
"""What each written block holds."""


@dataclass(frozen=True, eq=False)
class Problem:
    operation: Operation
    sides: State
    """For each written operand, the polynomial: its old value, or else its new one."""
    is_forward: bool
    """Whether the free variables are the old values."""

    @cached_property
    def operands(self) -> dict[str, Atom]:
        return {operand.name: whole(operand, self.operation) for operand in self.operation.operands}

    def is_variable(self, atom: Atom) -> bool:
        return self.operands[atom.block.operand].block in self.sides

    def raw(self, block: Block) -> Atom:
        """A block as it is stored."""
        atom = self.operands[block.operand]
        return atom._replace(block=block) if block.rows == block.columns else Atom(block)

    def is_stored(self, block: Block) -> bool:
        structure = self.operands[block.operand].structure
        side = "L" if block.rows > block.columns else "U"
        return structure.general or block.is_square or structure.uplo == side

    @property
    def ends(self) -> tuple[State, State]:
        """On entry, and on exit."""
        variables = {block: Polynomial.of(self.raw(block)) for block in self.sides}
        return (variables, self.sides) if self.is_forward else (self.sides, variables)

    def cut(self, state: State, cuts: Cuts) -> State:
        finer: dict[Block, Polynomial] = {}
        for (name, rows, columns), value in state.items():
            grid = partitioned(value, rows, cuts)
            blocks = (Block(name, row, column) for row in pieces(rows, cuts) for column in pieces(columns, cuts))
            finer |= {block: grid.get((block.rows, block.columns), ZERO) for block in blocks if self.is_stored(block)}
        return finer


class Equation:
    """A clause, with the terms that have new values on one side."""

    def __init__(self, operation: Operation, clause: tree.Clause, unknowns: Collection[str] = ()) -> None:
        """By default all outputs are `unknowns`."""
        self.written = unknowns or {operand.name for operand in operation.operands if operand.intent != "in"}
        difference = Reader(operation).equation(clause)
        self.unknown = difference.having(self.is_new)
        self.known = self.unknown - difference
        news = [atom for atom in self.unknown.atoms if self.is_new(atom)]
        olds = [atom for atom in self.known.atoms if atom.old]
        is_across = olds[0].transposed if _is_multiple(self.known) and olds else all(a.transposed for a in news)
        if is_across:
            self.unknown, self.known = self.unknown.transpose(), self.known.transpose()

    def is_new(self, atom: Atom) -> bool:
        return atom.block.operand in self.written and not atom.old


def _is_multiple(value: Polynomial) -> bool:
    """Of one atom, by a number."""
    return len(value) == 1 and len(value.only[0].atoms) == 1 and not value.atoms[0].inverted


def problem_of(operation: Operation) -> Problem | None:
    """None if it takes more than the storage of its operands, or a step beforehand."""
    equations = [Equation(operation, clause) for clause in operation.ensures]
    outputs = [whole(operand, operation) for operand in operation.operands if operand.intent == "inout"]
    if len(equations) != len(outputs) or any(operand.intent == "out" for operand in operation.operands):
        return None
    if len(outputs) == 1 and (problem := _solved_for_new(operation, equations[0], outputs[0])):
        return problem
    sides = {}
    for equation in equations:
        for output in outputs:
            is_old_output = _is_multiple(equation.known) and equation.known.atoms == [output._replace(old=True)]
            if is_old_output and not any(atom.old for atom in equation.unknown.atoms):
                sides[output.block] = equation.unknown * Polynomial.number(1 / equation.known.only[1])
    if len(sides) != len(outputs):
        return None
    return Problem(operation, {output.block: sides[output.block] for output in outputs}, is_forward=False)


def _solved_for_new(operation: Operation, equation: Equation, output: Atom) -> Problem | None:
    """Where the new value is one factor of one term. Inverses of inputs go to the other side."""
    split = split_at(equation.unknown, equation.is_new)
    if not split or split.atom != output:
        return None
    formula = (split.factor * split.left).inverse() * equation.known * split.right.inverse()
    inverses = [atom for atom in formula.atoms if atom.inverted and atom.block.is_square]
    if not all(atom.is_easily_inverted for atom in inverses) or not any(atom.old for atom in formula.atoms):
        return None
    if all(atom.old for atom in inverses):
        return Problem(operation, {output.block: formula.renamed(lambda a: a._replace(old=False))}, is_forward=True)
    old = split_at(formula, lambda atom: atom.old)
    if old and old.atom == output._replace(old=True) and not old.factor.atoms:
        side = (old.factor * old.left).inverse() * Polynomial.of(output) * old.right.inverse()
        if not any(atom.inverted for atom in side.atoms):
            return Problem(operation, {output.block: side}, is_forward=False)
    return None
