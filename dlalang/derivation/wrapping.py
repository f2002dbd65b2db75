"""An operation that is not in place, by means of some that are: compute the right sides, solve, and copy out."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import networkx as nx

from dlalang.blocked.checked import Operation
from dlalang.blocked.structure import STRUCTURES
from dlalang.derivation.polynomials import SINGLE, Atom, Block
from dlalang.derivation.problems import Equation
from dlalang.derivation.reading import StoppedError, whole
from dlalang.derivation.subproblems import Call, System
from dlalang.derivation.updates import Body, invocation, outputs
from dlalang.derivation.writing import Writer, name_of
from dlalang.syntax import tree
from dlalang.syntax.nodes import names_in, within
from dlalang.syntax.printer import text


class _Pair(NamedTuple):
    clause: tree.Clause
    unknowns: list[Atom]
    """The views of the outputs that it is solved for."""

    @property
    def names(self) -> set[str]:
        return {atom.block.operand for atom in self.unknowns}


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
        self.stored = {a.block: a for a in (whole(o, operation) for o in operation.operands)}
        self.formulas = dict(_formulas(operation))

    def body(self, solver: Callable[[System], Call]) -> Body:
        solves = (line for stage in self._stages(self._pairs()) for line in self._solved(stage, solver))
        return (*solves, *self.formulas.values())

    def _pairs(self) -> list[_Pair]:
        """One unknown for each equation, or triangles that fill the matrix of a single one."""
        clauses = [clause for clause in self.operation.ensures if clause not in self.formulas]
        equations = [Equation(self.operation, clause) for clause in clauses]
        given = {text(update.targets[0]) for update in self.formulas.values()}
        names = [o.name for o in self.operation.operands if o.intent != "in" and o.name not in given]
        views = {name: list(dict.fromkeys(_views(equations, name))) for name in names}
        for name in (name for name, found in views.items() if not found):
            hint = f"name {name} in 'ensures' without old(), in terms that do not cancel"
            raise StoppedError(f"no equation says what {name} becomes", hint)
        if len(equations) == 1 < len(names):
            atoms = [atom for found in views.values() for atom in found]
            if all(_lie_apart(*pair) for pair in combinations(atoms, 2)):
                return [_Pair(clauses[0], atoms)]
            hint = "only triangles and a diagonal that do not overlap can share one, such as a unit lower and an upper"
            raise StoppedError(f"one equation does not determine {' and '.join(names)}", hint)
        for order in permutations(views.values()) if len(equations) == len(names) else ():
            if all(map(_may_hold, equations, order)):
                return list(map(_Pair, clauses, order))
        hint = "give each output one equation of its own shape that has it, or else a formula"
        raise StoppedError(f"its equations do not pair off with {', '.join(names)}", hint)

    def _stages(self, pairs: list[_Pair]) -> list[list[_Pair]]:
        """An equation comes after those whose results it needs, and before those that overwrite what it needs."""
        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(len(pairs)))
        for (mine, pair), (theirs, other) in permutations(enumerate(pairs), 2):
            equation = Equation(self.operation, pair.clause)
            for atom in equation.unknown.atoms + equation.known.atoms:
                if atom.block.operand in other.names:
                    graph.add_edge(*((mine, theirs) if atom.old else (theirs, mine)))
        merged = nx.condensation(graph)
        members = {node: sorted(places) for node, places in merged.nodes(data="members")}
        order = nx.lexicographical_topological_sort(merged, members.__getitem__)
        return [[pairs[place] for place in members[node]] for node in order]

    def _solved(self, stage: list[_Pair], solver: Callable[[System], Call]) -> Iterator[tree.Statement]:
        names = {name for pair in stage for name in pair.names}
        homes = [self._home(Equation(self.operation, pair.clause, names), pair.unknowns) for pair in stage]
        if not any(home.equation.known for home in homes):
            hint = f"the value of {min(names)} on entry is old({min(names)})"
            raise StoppedError("every term has an unknown, so that zero is a solution", hint)
        places = {atom.block: home.place for home in homes for atom in home.unknowns}
        call = solver({h.place: h.equation.unknown.renamed(lambda a: _moved(a, places)) for h in homes})
        writer = Writer(self.stored.__getitem__)
        yield from (_declared(home.place) for home in homes if home.is_local)
        sides = [(name_of(home.place.block), writer.sum(home.equation.known, is_matrix=True)) for home in homes]
        yield from _together([(place, value) for place, value in sides if place != value])
        yield tree.Update(tuple(map(name_of, outputs(call))), ":=", invocation(call, writer, {}))
        for atom in (atom for home in homes if home.is_local for atom in home.unknowns):
            yield tree.Update((writer.atom(atom),), ":=", writer.atom(_moved(atom, places)))

    def _home(self, equation: Equation, unknowns: list[Atom]) -> _Home:
        own = self.stored[unknowns[0].block]
        view = _structure(equation, unknowns)
        is_alone = all(atom.block == own.block for atom in unknowns)
        if is_alone and view == own.view and not any(atom.old for atom in equation.unknown.atoms):
            return _Home(own, equation, unknowns)
        names = {block.operand for block in self.stored}
        wishes = (letter + "_" * n for n in range(len(names) + 1) for letter in "WZY")
        name = next(name for name in wishes if name not in names)
        place = Atom(Block(name, *unknowns[0].shape), view, STRUCTURES[view].symmetric)
        self.stored[place.block] = place
        return _Home(place, equation, unknowns)


def _moved(atom: Atom, places: dict[Block, Atom]) -> Atom:
    """The diagonal of a Hermitian matrix is real."""
    if atom.old or atom.block not in places:
        return atom._replace(old=False)
    place = places[atom.block]
    if place.hermitian and atom.structure.diagonal:
        atom = atom._replace(hermitian=True, transposed=False)
    return atom._replace(block=place.block)


def _formulas(operation: Operation) -> Iterator[tuple[tree.Clause, tree.Update]]:
    """For outputs that follow from the others, and that nothing else names."""
    written = {operand.name for operand in operation.operands if operand.intent != "in"}
    names = [node.text for node in within(operation.ensures) if isinstance(node, tree.Name)]
    for clause in operation.ensures if len(operation.ensures) > 1 else ():
        for output, formula in (clause.values, clause.values[::-1]):
            if text(output) in written and names.count(text(output)) == 1 and "old" not in names_in(formula):
                yield clause, tree.Update((output,), ":=", formula)
                break


def _views(equations: Sequence[Equation], name: str) -> Iterator[Atom]:
    atoms = (atom for equation in equations for atom in equation.unknown.atoms)
    return (atom.plain for atom in atoms if atom.block.operand == name and not atom.old)


def _lie_apart(first: Atom, second: Atom) -> bool:
    mine, theirs = first.structure, second.structure
    are_parts = first.is_easily_inverted and second.is_easily_inverted and first.shape == second.shape
    return are_parts and mine.uplo != theirs.uplo and (mine.unit or theirs.unit)


def _may_hold(equation: Equation, views: list[Atom]) -> bool:
    chain = next((word.chain for word, _ in equation.unknown if word.chain), None)
    is_there = any(atom.block == views[0].block and not atom.old for atom in equation.unknown.atoms)
    return bool(chain and is_there and (chain[0].shape[0], chain[-1].shape[1]) == views[0].shape)


def _structure(equation: Equation, unknowns: list[Atom]) -> str:
    """Of the matrix that holds the right side at first, and then the unknowns."""
    triangles = {atom.structure.uplo for atom in unknowns if not atom.structure.diagonal}
    if triangles not in ({"L"}, {"U"}):
        is_diagonal = all(atom.structure.diagonal for atom in equation.unknown.atoms)
        return "diagonal" if is_diagonal else "general"
    triangle, name = "lower" if triangles == {"L"} else "upper", unknowns[0].block.operand
    side = equation.unknown.renamed(lambda a: _moved(a, {u.block: u._replace(hermitian=True) for u in unknowns}))
    if side != side.transpose() and unknowns[0].structure.symmetric:
        cause = f"{name} is symmetric and its equation is not, so there are more conditions than unknowns"
        raise StoppedError(cause, f"declare {name} general, or give it a formula, such as {name} == inv(B)")
    if side != side.transpose():
        return unknowns[0].view if len(unknowns) == 1 else triangle
    if equation.known != equation.known.transpose():
        given = " and ".join(dict.fromkeys(atom.block.operand for atom in equation.known.atoms))
        cause = f"the terms with {name} are symmetric, and those with {given} need not be"
        raise StoppedError(cause, "declare what is symmetric as 'symmetric lower', or 'spd lower' if it is definite")
    return f"symmetric {triangle}"


def _declared(place: Atom) -> tree.Local:
    words = tuple(map(tree.Name, place.view.split())) if place.view != "general" else ()
    shape = tuple(tree.Name(part.size) for part in place.shape if part != SINGLE)
    return tree.Local(name_of(place.block), tree.Layout(words, shape))


def _together(pairs: Sequence[tuple[tree.Expression, tree.Expression]]) -> list[tree.Statement]:
    if not pairs:
        return []
    targets, values = zip(*pairs, strict=True)
    return [tree.Update(targets, ":=", tree.Several(values) if len(values) > 1 else values[0])]
