"""The operation that solves a system in place, with an operand for each block."""

from collections.abc import Hashable, Iterator
from itertools import chain, count

from networkx.utils import UnionFind

from dlalang.derivation.polynomials import SINGLE, Atom, Polynomial, Word
from dlalang.derivation.subproblems import System
from dlalang.derivation.writing import Writer
from dlalang.syntax import tree
from dlalang.syntax.nodes import applied

_KNOWN, _UNKNOWN, _SIZES = "ABCDEFGHJKLMNPQRST", "XYZW", "mnklpqrstuvw"


def _operand_of(atom: Atom) -> Atom:
    """What must be passed for it. That is the vector itself for the diagonal matrix of one."""
    return atom.plain if atom.block.rows == atom.block.columns else Atom(atom.block)


def with_sides_apart(system: System) -> System:
    """A matrix on the right of an unknown becomes another than on its left, so that they can be cut in other places."""
    unknown = {atom.block for atom in system}

    def apart(word: Word) -> Word:
        first = next((place for place, atom in enumerate(word.chain) if atom.block in unknown), len(word.chain))
        right = (
            atom
            if atom.block in unknown
            else atom._replace(block=atom.block._replace(operand=f"{atom.block.operand}0"))
            for atom in word.chain[first:]
        )
        return word._replace(chain=(*word.chain[:first], *right))

    return {target: Polynomial((apart(word), number) for word, number in side) for target, side in system.items()}


class Generalisation:
    """Its sizes agree only where the equations need that."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.unknown = {atom.block: atom for atom in system}
        atoms = (self.operand(atom) for side in system.values() for atom in side.atoms)
        self.operands = [*dict.fromkeys(atom for atom in atoms if atom not in system), *system]
        self.axes: UnionFind[Hashable] = UnionFind()
        for target, side in system.items():
            for word, _ in side:
                ends = [(target, 0), *chain.from_iterable(map(self.ends, word.chain)), (target, 1)]
                for left, right in zip(ends[::2], ends[1::2], strict=True):
                    self.axes.union(left, right)
        for atom in chain(system, *(side.atoms for side in system.values())):
            if atom.block.is_square and (atom.view != "general" or atom.inverted):
                self.axes.union((self.operand(atom), 0), (self.operand(atom), 1))

    def operand(self, atom: Atom) -> Atom:
        return self.unknown.get(atom.block) or _operand_of(atom)

    def ends(self, atom: Atom) -> list[tuple[Atom, int]]:
        axes = (0, 0) if atom.structure.diagonal else (1, 0) if atom.transposed else (0, 1)
        return [(self.operand(atom), axis) for axis in axes]

    def groups(self, atom: Atom) -> list[Hashable]:
        return [self.axes[atom, axis] for axis, part in enumerate(atom.shape) if part != SINGLE]

    @property
    def sizes(self) -> list[Hashable]:
        return list(dict.fromkeys(group for atom in (*self.system, *self.operands) for group in self.groups(atom)))

    def declaration(self, name: str, keeps_names: bool, is_complex: bool) -> tree.Operation:
        """Among complex data, a real scalar is a positive one."""
        names = dict(self._names(keeps_names))
        sizes: dict[Hashable, tree.Name] = {}
        for atom in (*self.system, *self.operands):
            for group, part in zip(self.groups(atom), (part for part in atom.shape if part != SINGLE), strict=True):
                wishes = [part.size] * keeps_names + [*_SIZES[len(self.sizes) == 1 :]]
                free = (wish for wish in wishes if wish not in names.values() and tree.Name(wish) not in sizes.values())
                sizes.setdefault(group, tree.Name(next(free)))
        operands = []
        for atom in self.operands:
            words = atom.view.split() if atom.view != "general" else [] if self.groups(atom) else ["scalar"]
            shape: list[tree.Expression] = [sizes[group] for group in self.groups(atom)]
            shape[:0] = [tree.Number("1")] * (atom.shape[0] == SINGLE != atom.shape[1])
            layout = tree.Layout(tuple(map(tree.Name, words)), tuple(shape))
            operands.append(tree.Operand("inout" if atom in self.system else "in", tree.Name(names[atom]), layout))
        formals = {atom: atom.block._replace(operand=names[atom]) for atom in self.operands}
        stored = {block: atom for atom, block in formals.items()}
        writer, clauses = Writer(stored.__getitem__, lambda block: tree.Name(block.operand)), []
        for atom in self.operands:
            if is_complex and atom.hermitian and not self.groups(atom):
                clauses.append(tree.Clause("requires", (tree.Name(names[atom]), tree.Number("0")), (">",)))
        for target, side in self.system.items():
            left = writer.sum(side.renamed(lambda atom: atom._replace(block=formals[self.operand(atom)])))
            clauses.append(tree.Clause("ensures", (left, applied("old", tree.Name(names[target])))))
        return tree.Operation(tree.Name(name), tuple(operands), tuple(clauses))

    def _names(self, keeps_names: bool) -> Iterator[tuple[Atom, str]]:
        """None ends in a digit, so that it is not taken for a block of another."""
        taken: set[str] = set()
        for atom in self.operands:
            letters = _UNKNOWN if atom in self.system else _KNOWN
            own = atom.block.operand.rstrip("0123456789")
            wishes = chain([own] * (keeps_names or not self.groups(atom)), letters, (own + "_" * n for n in count(1)))
            name = next(wish for wish in wishes if wish not in taken)
            taken.add(name)
            yield atom, name
