"""Algorithms that need no loop: the whole equation is a few multiplications, or one that a kernel solves."""

from collections.abc import Iterator
from itertools import product

from dlalang.blocked.operation import check_operation
from dlalang.derivation.polynomials import Atom, Polynomial, split_at
from dlalang.derivation.problems import Problem, problem_of
from dlalang.derivation.subproblems import matched
from dlalang.derivation.updates import Body
from dlalang.derivation.writing import Writer, name_of
from dlalang.dtypes import DType
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Collector
from dlalang.syntax.nodes import applied
from dlalang.syntax.parser import parse

_OF_TRSYL = """
operation solved(in A: quasi upper [m, m], in B: quasi upper [n, n], inout C: [m, n]):
    ensures A{} * C {} C * B{} == old(C)
"""
"""The one kernel that takes 2 x 2 blocks into account."""


def has_schur_form(problem: Problem) -> bool:
    return any(atom.view == "quasi upper" for atom in problem.operands.values())


def direct(problem: Problem) -> Body | None:
    if len(problem.sides) != 1:
        return None
    return _by_trsyl(problem) if has_schur_form(problem) else _by_multiplying(problem)


def _by_multiplying(problem: Problem) -> Body | None:
    ((block, side),) = problem.sides.items()
    split = split_at(side, problem.is_variable)
    if not split or split.atom != Atom(block):
        return None
    if not problem.is_forward:
        if not all(atom.is_easily_inverted for atom in split.left.atoms + split.right.atoms):
            return None
        side = (split.factor * split.left).inverse() * Polynomial.of(split.atom) * split.right.inverse()
    return (tree.Update((name_of(block),), ":=", Writer(problem.raw).sum(side)),)


def _by_trsyl(problem: Problem) -> Body | None:
    """A symmetric solution is found in full."""
    ((block, side),) = problem.sides.items()
    raw, full = problem.raw(block), Atom(block)
    if problem.is_forward or not (raw.structure.general or raw.structure.symmetric):
        return None
    side = side.renamed(lambda atom: full if atom == raw else atom)
    stored = {atom.block: problem.raw(atom.block) for atom in side.atoms}
    for (flags, kernel), is_negated in product(_of_trsyl(problem.operation.dtype), (False, True)):
        if call := matched(kernel, {full: -side if is_negated else side}, stored):
            name = name_of(block)
            place = tree.Name(max(problem.operands, key=len) + "_full") if raw != full else name
            triangles = (Writer(problem.raw).atom(call.arguments[operand]) for operand in "AB")
            layout = tree.Layout((), (tree.Name(block.rows.size),) * 2)
            value = tree.Unary("-", name) if is_negated else name
            return (
                *[tree.Local(place, layout)] * (place != name),
                *[tree.Update((place,), ":=", value)] * (place != value),
                applied("trsyl", *flags, *triangles, place),
                *[tree.Update((name,), ":=", place)] * (place != name),
            )
    return None


def _of_trsyl(dtype: DType) -> Iterator[tuple[tuple[tree.Expression, ...], Problem]]:
    for first, sign, second in product(("", "'"), "+-", ("", "'")):
        (node,) = parse("trsyl", _OF_TRSYL.format(first, sign, second))
        assert isinstance(node, tree.Operation)
        problem = problem_of(check_operation(node, dtype, Collector()))
        assert problem
        one = tree.Number("1")
        flags = (tree.Name("C" if prime else "N") for prime in (first, second))
        yield (*flags, one if sign == "+" else tree.Unary("-", one)), problem
