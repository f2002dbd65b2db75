"""From polynomials back to syntax trees."""

from collections.abc import Callable, Collection
from fractions import Fraction
from typing import NamedTuple

from dlalang.derivation.partitioning import HALVES
from dlalang.derivation.polynomials import SINGLE, Atom, Block, Part, Polynomial, Word
from dlalang.syntax import tree
from dlalang.syntax.nodes import applied, joined, number, primed

_ROWS, _COLUMNS = (dict(zip(HALVES, letters, strict=True)) for letters in ("TB", "LR"))


def name_of(block: Block) -> tree.Name:
    """A third as a traversal exposes it, such as A21, and a quadrant as A_BL."""
    quadrant = _ROWS.get(block.rows.label, "") + _COLUMNS.get(block.columns.label, "")
    return tree.Name(block.operand + (f"_{quadrant}" if quadrant else block.rows.label + block.columns.label))


class Writer(NamedTuple):
    raw: Callable[[Block], Atom]
    """How a block is stored. Any other view of it is spelled out."""
    name: Callable[[Block], tree.Expression] = name_of
    ones: Collection[Part] = ()
    """The parts of length 1."""

    def is_element(self, atom: Atom) -> bool:
        return all(part == SINGLE or part in self.ones for part in atom.shape)

    def atom(self, atom: Atom) -> tree.Expression:
        node = self.name(atom.block)
        if atom.view != self.raw(atom.block).view and not self.is_element(atom):
            node = applied("diag" if atom.structure.diagonal else atom.view.replace(" ", "_"), node)
        node = applied("inv", node) if atom.inverted else node
        return primed(node) if atom.transposed else node

    def product(
        self, word: Word, factor: Fraction, inner: tuple[int, tree.Expression] | None = None
    ) -> tree.Expression:
        """`inner` is a further factor, with its place in the chain."""
        above: list[tree.Expression] = []
        below: list[tree.Expression] = []
        for place, atom in enumerate(word.atoms, -len(word.scalars)):
            if inner and place == inner[0]:
                above.append(inner[1])
            if self.is_element(atom) and atom.structure.unit:
                continue
            if self.is_element(atom) and atom.inverted:
                below.append(self.atom(atom.inverse()))
            else:
                above.append(self.atom(atom))
        if inner and inner[0] == len(word.chain):
            above.append(inner[1])
        size = abs(factor)
        if Fraction(repr(float(size))) != size:
            size, below = Fraction(size.numerator), [number(float(size.denominator)), *below]
        if size != 1 or not above:
            above.insert(0, number(float(size)))
        if factor < 0:
            above[0] = tree.Unary("-", above[0])
        return joined("/", [joined("*", above), *below])

    def sum(self, value: Polynomial, first: tree.Expression | None = None, is_matrix: bool = False) -> tree.Expression:
        """It goes on from `first`. In a matrix, a term without a chain is a multiple of I."""
        total = first
        for word, factor in value if first else sorted(value, key=lambda term: term[1] < 0):
            identity = (0, tree.Name("I")) if is_matrix and not word.chain else None
            if total is None:
                total = self.product(word, factor, identity)
            else:
                total = tree.Binary("-" if factor < 0 else "+", total, self.product(word, abs(factor), identity))
        return total or number(0.0)
