"""Recognises a system of equations as an instance of an operation."""

from collections.abc import Iterator, Mapping
from itertools import islice, permutations
from typing import NamedTuple

from dlalang.derivation.polynomials import SINGLE, Atom, Block, Part, Polynomial, Term, Word
from dlalang.derivation.problems import Problem

System = Mapping[Atom, Polynomial]
"""For each unknown block, as it is stored, the polynomial that belongs to it."""

_MOST_BINDINGS = 200


class Call(NamedTuple):
    problem: Problem
    arguments: dict[str, Atom]
    """For each operand, in their order."""
    sizes: dict[str, Part]


def matched(problem: Problem, system: System, stored: Mapping[Block, Atom]) -> Call | None:
    """`stored` has the known blocks of the system."""
    for targets in permutations(system) if len(problem.sides) == len(system) else ():
        pairs = list(zip(problem.sides.items(), targets, strict=True))
        if any(len(side) != len(system[target]) for (_, side), target in pairs):
            continue
        outputs = {block.operand: target for (block, _), target in pairs}
        terms = [(term, system[target]) for (_, side), target in pairs for term in side]
        for found in islice(_bindings(problem, terms, outputs, stored), _MOST_BINDINGS):
            arguments = {name: found[name] for name in problem.operands}
            if (sizes := _sizes(problem, arguments)) is not None and _is_instance(problem, arguments, system):
                return Call(problem, arguments, sizes)
    return None


def _bindings(
    problem: Problem,
    terms: list[tuple[Term, Polynomial]],
    known: dict[str, Atom],
    stored: Mapping[Block, Atom],
    used: tuple[tuple[Word, Polynomial], ...] = (),
) -> Iterator[dict[str, Atom]]:
    """Arguments with which each term is a term of its polynomial."""
    if not terms:
        yield known
        return
    (word, number), side = terms[0]
    for other, factor in side:
        if (factor, len(other.chain), len(other.scalars)) != (number, len(word.chain), len(word.scalars)):
            continue
        for scalars in permutations(other.scalars) if (other, side) not in used else ():
            found = dict(known)
            if all(
                _bind(problem, *pair, found, stored) for pair in zip(word.atoms, scalars + other.chain, strict=True)
            ):
                yield from _bindings(problem, terms[1:], found, stored, (*used, (other, side)))


def _bind(problem: Problem, formal: Atom, actual: Atom, known: dict[str, Atom], stored: Mapping[Block, Atom]) -> bool:
    declared = problem.raw(formal.block)
    if actual.like(formal) != actual.plain:
        return False
    if formal.hermitian and formal.shape == (SINGLE, SINGLE) and not actual.hermitian:
        return False
    argument = actual.plain if formal.view == declared.view else stored[actual.block]
    fits = declared.view == argument.view or (declared.view, argument.view) == ("quasi upper", "upper")
    return fits and known.setdefault(formal.block.operand, argument) == argument


def _sizes(problem: Problem, arguments: Mapping[str, Atom]) -> dict[str, Part] | None:
    sizes = {SINGLE.size: SINGLE}
    for name, formal in problem.operands.items():
        for mine, theirs in zip(formal.shape, arguments[name].shape, strict=True):
            if sizes.setdefault(mine.size, theirs) != theirs:
                return None
    return {size: part for size, part in sizes.items() if size}


def _is_instance(problem: Problem, arguments: Mapping[str, Atom], system: System) -> bool:
    def actual(atom: Atom) -> Atom:
        argument = arguments[atom.block.operand]
        if atom.view != problem.raw(atom.block).view:
            argument = argument._replace(view=atom.view, hermitian=atom.hermitian)
        return argument.like(atom)

    return all(side.renamed(actual) == system[arguments[block.operand]] for block, side in problem.sides.items())
