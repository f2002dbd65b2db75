"""Solves an operation's equations where every operand is one number."""

from fractions import Fraction
from itertools import count, islice
from typing import NamedTuple

from dlalang.derivation.polynomials import ONE, ZERO, Atom, Polynomial, Word
from dlalang.derivation.problems import Problem
from dlalang.derivation.writing import Writer
from dlalang.syntax import tree
from dlalang.syntax.nodes import applied, joined, number

_MOST_UNKNOWNS = 4


class _System(NamedTuple):
    """The two matrices of Cramer's rule."""

    above: list[list[Polynomial]]
    below: list[list[Polynomial]]

    def written(self, writer: Writer) -> tree.Expression:
        """Each equation is divided by the size of its coefficients, or their products could overflow."""
        scales = [joined("+", [applied("abs", writer.sum(entry)) for entry in row if entry]) for row in self.below]

        def scaled(row: list[Polynomial], scale: tree.Expression) -> list[tree.Expression | None]:
            return [tree.Binary("/", writer.sum(entry), scale) if entry else None for entry in row]

        above, below = (_written_determinant(list(map(scaled, matrix, scales))) for matrix in self)
        assert above and below
        return tree.Binary("/", above, below)


class Solution(NamedTuple):
    """A root of a quotient, in which an atom stands for what its operand holds before."""

    above: Polynomial
    below: Polynomial = ONE
    root: int = 1
    system: "_System | None" = None
    """Whose determinants they are, if it has several unknowns."""

    def written(self, writer: Writer) -> tree.Expression:
        if self.system and len(self.below) > 1:
            return self.system.written(writer)
        if len(self.below) == 1:
            node = writer.sum(self.above * self.below.inverse())
        else:
            reciprocal = tree.Binary("/", number(1.0), writer.sum(self.below))  # It need not wait for the last update.
            node = tree.Binary("*", reciprocal, writer.sum(self.above))
        if self.root > 2:
            return tree.Binary("^", node, tree.Binary("/", number(1.0), number(float(self.root))))
        return applied("sqrt", node) if self.root == 2 else node


def updates(solutions: dict[Atom, Solution], writer: Writer, taken: set[str]) -> tuple[tree.Statement, ...]:
    """One update with several targets may have its factors reordered, so scaled solutions pass through locals."""
    targets = [writer.name(atom.block) for atom in solutions]
    values = [solution.written(writer) for solution in solutions.values()]
    if len(values) > 1 and not any(solution.system for solution in solutions.values()):
        return (tree.Update(tuple(targets), ":=", tree.Several(tuple(values))),)
    names = (tree.Name(name) for name in ("solved" + "_" * n for n in count()) if name not in taken)
    held = list(islice(names, max(len(values) - 1, 0)))
    pairs = zip([*held, *targets[-1:], *targets[:-1]], [*values, *held], strict=True)
    return tuple(tree.Update((target,), ":=", value) for target, value in pairs)


def element(problem: Problem, atom: Atom) -> Polynomial:
    """As a factor that commutes."""
    if atom.structure.unit:
        return ONE
    raw = problem.raw(atom.block)
    raw = raw._replace(hermitian=raw.hermitian or not problem.operation.dtype.is_complex)
    return Polynomial([(Word((), (raw.like(atom),)), Fraction(1))])


def equations(problem: Problem) -> dict[Atom, Polynomial]:
    """A unit diagonal needs none."""
    stored = ((problem.raw(block), side) for block, side in problem.sides.items())
    return {
        element(problem, raw).atoms[0]: side.substituted(lambda atom: element(problem, atom))
        for raw, side in stored
        if not raw.structure.unit
    }


def solutions(problem: Problem) -> dict[Atom, Solution] | None:
    """For the operands that change. None unless the equations are linear, or one power."""
    sides = equations(problem)
    if problem.is_forward:
        found = {atom: Solution(side) for atom, side in sides.items()}
    elif all(_is_linear(problem, word) for side in sides.values() for word, _ in side):
        found = {atom: _by_cramer(problem, sides, atom) for atom in sides}
    elif len(sides) == 1:
        found = {atom: _root(problem, atom, side) for atom, side in sides.items()}
    else:
        return None
    if not all(solution.below for solution in found.values()):
        return None
    return {atom: found[atom] for atom in found if found[atom] != Solution(_scalar(atom))}


def _is_linear(problem: Problem, word: Word) -> bool:
    return [atom.inverted for atom in word.atoms if problem.is_variable(atom)] == [False]


def _scalar(*atoms: Atom) -> Polynomial:
    return Polynomial([(Word((), tuple(sorted(atoms))), Fraction(1))])


_NONE = Solution(ZERO, ZERO)


def _root(problem: Problem, unknown: Atom, side: Polynomial) -> Solution:
    """Of x x' the positive one, and of a power the principal one."""
    powers = {tuple(filter(problem.is_variable, word.atoms)) for word, _ in side}
    power = powers.pop()
    if powers or not power:
        return _NONE
    factor = side * _scalar(*power).inverse()
    if power == (unknown.inverse(),):
        return Solution(factor, _scalar(unknown))
    if set(power) == {unknown} or power == (unknown, unknown.transpose()):
        return Solution(_scalar(unknown), factor, len(power))
    return _NONE


def _by_cramer(problem: Problem, sides: dict[Atom, Polynomial], wanted: Atom) -> Solution:
    """A conjugate is an unknown of its own, with the conjugate equation."""
    rows = {atom.transpose(): side.transpose() for atom, side in sides.items()} | sides
    unknowns = [wanted]
    for unknown in unknowns:
        unknowns += [a for a in rows.get(unknown, ZERO).atoms if problem.is_variable(a) and a not in unknowns]
    if len(unknowns) > _MOST_UNKNOWNS or not rows.keys() >= set(unknowns):
        return _NONE
    unknowns.sort()
    matrix = [[rows[row].having(column.__eq__) * _scalar(column.inverse()) for column in unknowns] for row in unknowns]
    place = unknowns.index(wanted)
    replaced = [[*row[:place], _scalar(atom), *row[place + 1 :]] for row, atom in zip(matrix, unknowns, strict=True)]
    return Solution(_determinant(replaced), _determinant(matrix), 1, _System(replaced, matrix) if matrix[1:] else None)


def _determinant(matrix: list[list[Polynomial]]) -> Polynomial:
    total = ZERO if matrix else ONE
    for place, row in enumerate(matrix):
        minor = row[0] * _determinant([other[1:] for other in matrix[:place] + matrix[place + 1 :]])
        total = total - minor if place % 2 else total + minor
    return total


def _written_determinant(matrix: list[list[tree.Expression | None]]) -> tree.Expression | None:
    """None stands for zero."""
    if len(matrix) == 1:
        return matrix[0][0]
    total: tree.Expression | None = None
    for place, row in enumerate(matrix):
        minor = _written_determinant([other[1:] for other in matrix[:place] + matrix[place + 1 :]])
        if row[0] and minor:
            term, sign = tree.Binary("*", row[0], minor), "-" if place % 2 else "+"
            total = tree.Binary(sign, total, term) if total else tree.Unary("-", term) if place % 2 else term
    return total
