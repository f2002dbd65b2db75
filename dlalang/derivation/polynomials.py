"""Polynomials in blocks of matrices, which do not commute.

The blocks are free variables, so two values are equal exactly if their polynomials are.
"""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from dlalang.blocked.structure import STRUCTURES, Structure


class Part(NamedTuple):
    """A size, or a piece of one. Labels sort from the top left."""

    size: str
    label: str = ""


SINGLE = Part("")
"""The axis that a vector or a scalar lacks."""


class Block(NamedTuple):
    operand: str
    rows: Part
    columns: Part

    @property
    def is_square(self) -> bool:
        """In an operand with a structure, such a block lies on the diagonal."""
        return self.rows == self.columns != SINGLE


class Atom(NamedTuple):
    block: Block
    view: str = "general"
    """The structure as which the block is read."""
    hermitian: bool = False
    transposed: bool = False
    inverted: bool = False
    old: bool = False
    """Only a postcondition tells old values from new ones. Further on, the free variables are of one kind."""

    @property
    def structure(self) -> Structure:
        return STRUCTURES[self.view]

    @property
    def shape(self) -> tuple[Part, Part]:
        _, rows, columns = self.block
        if self.view == "diagonal":
            return rows, rows
        return (columns, rows) if self.transposed else (rows, columns)

    @property
    def is_easily_inverted(self) -> bool:
        return self.structure.triangular or self.structure.diagonal

    @property
    def plain(self) -> "Atom":
        return self._replace(transposed=False, inverted=False)

    def transpose(self) -> "Atom":
        return self if self.hermitian else self._replace(transposed=not self.transposed)

    def inverse(self) -> "Atom":
        return self._replace(inverted=not self.inverted)

    def like(self, other: "Atom") -> "Atom":
        """Transposed and inverted once more, where the other is."""
        atom = self.transpose() if other.transposed else self
        return atom.inverse() if other.inverted else atom


Chain = tuple[Atom, ...]


class Word(NamedTuple):
    """A product. Without a chain, it is a multiple of the identity."""

    chain: Chain = ()
    scalars: Chain = ()
    """Sorted."""

    def times(self, other: "Word") -> "Word":
        left, right = self.chain, other.chain
        while left and right and left[-1].inverse() == right[0]:
            left, right = left[:-1], right[1:]
        scalars = list(self.scalars)
        for scalar in other.scalars:
            if scalar.inverse() in scalars:
                scalars.remove(scalar.inverse())
            else:
                scalars.append(scalar)
        return Word(left + right, tuple(sorted(scalars)))

    def mirrored(self, change: Callable[[Atom], Atom]) -> "Word":
        return Word(tuple(map(change, reversed(self.chain))), tuple(sorted(map(change, self.scalars))))

    @property
    def atoms(self) -> Chain:
        return self.scalars + self.chain


Term = tuple[Word, Fraction]


class Polynomial:
    """Its terms keep the order in which they came, which equality ignores."""

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        sums: dict[Word, Fraction] = {}
        for word, number in terms:
            sums[word] = sums[word] + number if word in sums else number
        self.terms = {word: number for word, number in sums.items() if number}

    @classmethod
    def of(cls, *atoms: Atom) -> "Polynomial":
        """Their product."""
        chain = tuple(atom for atom in atoms if atom.shape != (SINGLE, SINGLE))
        return cls([(Word(chain, tuple(sorted(atom for atom in atoms if atom not in chain))), Fraction(1))])

    @classmethod
    def number(cls, value: Fraction | int) -> "Polynomial":
        return cls([(Word(), Fraction(value))])

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms.items())

    def __len__(self) -> int:
        return len(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms))

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial([*self, *other])

    def __neg__(self) -> "Polynomial":
        return Polynomial((word, -number) for word, number in self)

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + -other

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial((left.times(right), a * b) for left, a in self for right, b in other)

    def transpose(self) -> "Polynomial":
        return Polynomial((word.mirrored(Atom.transpose), number) for word, number in self)

    def inverse(self) -> "Polynomial":
        """Of a single term."""
        word, number = self.only
        return Polynomial([(word.mirrored(Atom.inverse), 1 / number)])

    @property
    def only(self) -> Term:
        (term,) = self
        return term

    @property
    def atoms(self) -> list[Atom]:
        return list(dict.fromkeys(atom for word in self.terms for atom in word.atoms))

    def having(self, is_meant: Callable[[Atom], bool]) -> "Polynomial":
        """The terms with such an atom."""
        return Polynomial((word, number) for word, number in self if any(map(is_meant, word.atoms)))

    def substituted(self, value: Callable[[Atom], "Polynomial"]) -> "Polynomial":
        terms: list[Term] = []
        for word, number in self:
            product = Polynomial.number(number)
            for atom in word.atoms:
                product *= value(atom)
            terms += product
        return Polynomial(terms)

    def renamed(self, change: Callable[[Atom], Atom]) -> "Polynomial":
        return self.substituted(lambda atom: Polynomial.of(change(atom)))


ZERO, ONE = Polynomial(), Polynomial.number(1)


class Split(NamedTuple):
    """A single term, as `factor * left * atom * right`."""

    factor: Polynomial
    left: Polynomial
    atom: Atom
    right: Polynomial


def split_at(value: Polynomial, is_meant: Callable[[Atom], bool]) -> Split | None:
    """None unless it is a single term with one such atom, which is not a scalar."""
    if len(value) != 1:
        return None
    (chain, scalars), number = value.only
    places = [place for place, atom in enumerate(chain) if is_meant(atom)]
    if len(places) != 1 or any(map(is_meant, scalars)):
        return None
    left, atom, right = chain[: places[0]], chain[places[0]], chain[places[0] + 1 :]
    return Split(Polynomial([(Word((), scalars), number)]), Polynomial.of(*left), atom, Polynomial.of(*right))
