"""An operation that is not in place, as one that is: compute the right sides, solve, and copy the results out."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.structure import STRUCTURES
from dlalang.derivation.polynomials import SINGLE, Atom, Polynomial
from dlalang.derivation.problems import Equation
from dlalang.derivation.reading import stop, whole
from dlalang.derivation.subproblems import Call, System
from dlalang.derivation.updates import Body, invocation, outputs
from dlalang.derivation.writing import Writer, name_of
from dlalang.syntax import tree
from dlalang.syntax.nodes import names_in, within
from dlalang.syntax.printer import text


class _Home(NamedTuple):
    """Where one equation is solved: in its unknown, or in a local."""

    place: Atom
    equation: Equation
    unknowns: list[Atom]

    @property
    def is_local(self) -> bool:
        return self.place.block != self.unknowns[0].block


class Wrapper:
    def __init__(self, operation: Operation) -> None:
        self.operation = operation
        self.stored = {a.block: a for a in (whole(o, not operation.dtype.is_complex) for o in operation.operands)}
        self.afterwards = list(_formulas(operation))
        given = {text(output) for _, output, _ in self.afterwards}
        clauses = [clause for clause in operation.ensures if all(clause is not c for c, _, _ in self.afterwards)]
        unknowns = [operand for operand in operation.operands if operand.intent != "in" and operand.name not in given]
        pairs = self._paired([Equation(operation, clause) for clause in clauses], unknowns)
        self.homes = [self._home(equation, atoms) for equation, atoms in pairs]
        moved = {atom.block: home.place.block for home in self.homes for atom in home.unknowns}

        def in_place(atom: Atom) -> Atom:
            return atom._replace(old=False) if atom.old else atom._replace(block=moved.get(atom.block, atom.block))

        self.system: System = {home.place: home.equation.unknown.renamed(in_place) for home in self.homes}

    def body(self, solver: Callable[[System], Call]) -> Body:
        writer, call = Writer(self.stored.__getitem__), solver(self.system)
        lines: list[tree.Statement] = [_declared(home.place) for home in self.homes if home.is_local]
        sides = [(name_of(h.place.block), writer.sum(h.equation.known, is_matrix=True)) for h in self.homes]
        lines += _together([(place, value) for place, value in sides if place != value])
        lines.append(tree.Update(tuple(map(name_of, outputs(call))), ":=", invocation(call, writer, {})))
        for home in (home for home in self.homes if home.is_local):
            for atom in home.unknowns:
                value = writer.atom(atom._replace(block=home.place.block))
                lines.append(tree.Update((writer.atom(atom),), ":=", value))
        return (*lines, *(tree.Update((output,), ":=", formula) for _, output, formula in self.afterwards))

    def _paired(self, equations: list[Equation], unknowns: list[Operand]) -> list[tuple[Equation, list[Atom]]]:
        """One unknown for each equation, or triangles that fill the matrix of a single one."""
        views = {o.name: list(dict.fromkeys(_views(equations, o.name))) for o in unknowns}
        for name in (name for name, found in views.items() if not found):
            raise stop(
                self.operation, f"no equation says what {name} becomes", f"name {name} in 'ensures', without old()"
            )
        if len(equations) == 1 < len(unknowns):
            atoms = [atom for found in views.values() for atom in found]
            if all(_lie_apart(*pair) for pair in combinations(atoms, 2)):
                return [(equations[0], atoms)]
        if len(equations) == len(unknowns):
            for order in permutations(views.values()):
                if all(map(_may_hold, equations, order)):
                    return list(zip(equations, order, strict=True))
        cause = f"its equations do not pair off with {', '.join(views)}"
        raise stop(self.operation, cause, "give each output one equation of its own shape that has it")

    def _home(self, equation: Equation, unknowns: list[Atom]) -> _Home:
        own = self.stored[unknowns[0].block]
        view = _structure(equation.unknown, unknowns)
        if unknowns[0].structure.symmetric and equation.unknown != equation.unknown.transpose():
            name = own.block.operand
            cause = (
                f"{name} is symmetric, and its equation is not, so that it has more conditions than {name} has elements"
            )
            raise stop(self.operation, cause, f"declare {name} general, or give it a formula, such as {name} == inv(B)")
        is_alone = all(atom.block == own.block for atom in unknowns)
        if is_alone and view == own.view and not any(atom.old for atom in equation.unknown.atoms):
            return _Home(own, equation, unknowns)
        names = {block.operand for block in self.stored}
        name = next(name for name in ("W" + "_" * n for n in range(len(names) + 1)) if name not in names)
        place = Atom(own.block._replace(operand=name), view, STRUCTURES[view].symmetric)
        self.stored[place.block] = place
        return _Home(place, equation, unknowns)


def _formulas(operation: Operation) -> Iterator[tuple[tree.Clause, tree.Expression, tree.Expression]]:
    """Outputs that follow from the others, and that nothing else names."""
    written = {operand.name for operand in operation.operands if operand.intent != "in"}
    names = [node.text for node in within(operation.ensures) if isinstance(node, tree.Name)]
    for clause in operation.ensures if len(operation.ensures) > 1 else ():
        for output, formula in (clause.values, clause.values[::-1]):
            if text(output) in written and names.count(text(output)) == 1 and "old" not in names_in(formula):
                yield clause, output, formula
                break


def _views(equations: Sequence[Equation], name: str) -> Iterator[Atom]:
    atoms = (atom for equation in equations for atom in equation.unknown.atoms)
    return (atom.plain for atom in atoms if atom.block.operand == name and not atom.old)


def _lie_apart(first: Atom, second: Atom) -> bool:
    if not (first.is_easily_inverted and second.is_easily_inverted and first.block.is_square):
        return False
    mine, theirs = first.structure, second.structure
    return first.block[1:] == second.block[1:] and mine.uplo != theirs.uplo and (mine.unit or theirs.unit)


def _may_hold(equation: Equation, views: list[Atom]) -> bool:
    chain = next((word.chain for word, _ in equation.unknown if word.chain), None)
    is_there = any(atom.block == views[0].block and not atom.old for atom in equation.unknown.atoms)
    return bool(chain and is_there and (chain[0].shape[0], chain[-1].shape[1]) == views[0].block[1:])


def _structure(side: Polynomial, unknowns: list[Atom]) -> str:
    """Of the matrix that holds the right side at first, and then the unknowns."""
    triangles = {atom.structure.uplo for atom in unknowns if not atom.structure.diagonal}
    if triangles not in ({"L"}, {"U"}):
        return "diagonal" if not triangles and all(atom.structure.diagonal for atom in side.atoms) else "general"
    name = "lower" if triangles == {"L"} else "upper"
    if side == side.transpose():
        return f"symmetric {name}"
    return unknowns[0].view if len(unknowns) == 1 else name


def _declared(place: Atom) -> tree.Local:
    words = tuple(map(tree.Name, place.view.split())) if place.view != "general" else ()
    shape = tuple(tree.Name(part.size) for part in place.shape if part != SINGLE)
    return tree.Local(name_of(place.block), tree.Layout(words, shape))


def _together(pairs: Sequence[tuple[tree.Expression, tree.Expression]]) -> list[tree.Statement]:
    if not pairs:
        return []
    targets, values = zip(*pairs, strict=True)
    return [tree.Update(targets, ":=", tree.Several(values) if len(values) > 1 else values[0])]
