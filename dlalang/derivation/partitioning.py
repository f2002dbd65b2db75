"""Puts blocks in the place of the matrices of a polynomial, and multiplies out."""

from collections.abc import Mapping

from dlalang.derivation.polynomials import ZERO, Atom, Block, Part, Polynomial, Word

Cuts = Mapping[Part, tuple[Part, ...]]
"""A part that is not named stays whole."""
Grid = dict[tuple[Part, Part], Polynomial]
"""A matrix of blocks, without those that are zero."""

HALVES, THIRDS = "ab", "012"
STEP = THIRDS[1]


def pieces(part: Part, cuts: Cuts) -> tuple[Part, ...]:
    return cuts.get(part, (part,))


def cut_into(labels: str, sizes: tuple[str, ...]) -> Cuts:
    return {Part(size): tuple(Part(size, label) for label in labels) for size in sizes}


def partitioned(value: Polynomial, rows: Part, cuts: Cuts) -> Grid:
    total: Grid = {}
    for word, number in value:
        factor = Polynomial([(Word((), word.scalars), number)])
        grid = {(part, part): factor for part in pieces(rows, cuts)}
        for atom in word.chain:
            grid = _product(grid, _of_atom(atom, cuts))
        for place, block in grid.items():
            total[place] = total.get(place, ZERO) + block
    return {place: block for place, block in total.items() if block}


def _product(left: Grid, right: Grid) -> Grid:
    product: Grid = {}
    for (row, inner), first in left.items():
        for (other, column), second in right.items():
            if inner == other:
                product[row, column] = product.get((row, column), ZERO) + first * second
    return product


def _of_atom(atom: Atom, cuts: Cuts) -> Grid:
    rows, columns = (pieces(part, cuts) for part in atom.plain.shape)
    if (rows, columns) == tuple((part,) for part in atom.plain.shape):
        return {atom.shape: Polynomial.of(atom)}
    blocks = {(row, column): _block(atom.plain, row, column) for row in rows for column in columns}
    grid = {place: Polynomial.of(block) for place, block in blocks.items() if block}
    if atom.inverted:
        grid = _inverse(grid, rows if atom.structure.uplo == "L" else rows[::-1])
    if atom.transposed:
        grid = {(column, row): block.transpose() for (row, column), block in grid.items()}
    return grid


def _block(atom: Atom, row: Part, column: Part) -> Atom | None:
    """Blocks on the diagonal inherit the structure."""
    name, structure = atom.block.operand, atom.structure
    if structure.general:
        return atom._replace(block=Block(name, row, column))
    if row == column:
        return atom._replace(block=Block(name, row, column if atom.block.is_square else atom.block.columns))
    if structure.uplo == ("L" if row > column else "U"):
        return Atom(Block(name, row, column), old=atom.old)
    return Atom(Block(name, column, row), transposed=True, old=atom.old) if structure.symmetric else None


def _inverse(triangle: Grid, order: tuple[Part, ...]) -> Grid:
    """By substitution, which goes through the rows in this order."""
    inverse: Grid = {}
    for place, row in enumerate(order):
        inverse[row, row] = triangle[row, row].inverse()
        known = {(row, inner): triangle[row, inner] for inner in order[:place] if (row, inner) in triangle}
        for (_, column), block in _product(known, inverse).items():
            inverse[row, column] = -(inverse[row, row] * block)
    return inverse
