"""Test input on which a linear equation has a solution of modest size.

The diagonals of generated triangles are all alike, so that A X - X B or A X A' - X would be nearly singular.
"""

from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import product

import numpy as np

from dlalang.blocked.checked import Operation
from dlalang.derivation.polynomials import Atom, Polynomial, Split, split_at
from dlalang.derivation.problems import Equation
from dlalang.dtypes import Array
from dlalang.syntax.diagnostics import CompileError

_SAMPLES = 32
_SAFE = 0.1
_FACTORS = (-1, 8)


def separate_spectra(operation: Operation, arrays: Mapping[str, Array], generated: Collection[str]) -> None:
    """Scales one of the generated matrices, if that is needed and helps."""
    terms = _terms(operation)
    if not terms or not all(array.size for array in arrays.values()) or _regularity(terms, arrays, {}) >= _SAFE:
        return
    known = (atom for row in terms for split in row for atom in split.left.atoms + split.right.atoms)
    names = [atom.block.operand for atom in known if atom.block.operand in generated and not atom.structure.unit]
    for factor, name in product(_FACTORS, dict.fromkeys(names)):
        if _regularity(terms, arrays, {name: factor}) >= _SAFE:
            arrays[name][...] *= factor
            return


@lru_cache(maxsize=256)
def _terms(operation: Operation) -> list[list[Split]]:
    """Of each equation. There are none unless all is linear, with triangles, and has terms that can cancel."""
    try:
        equations = [Equation(operation, clause) for clause in operation.ensures]
    except CompileError:
        return []
    rows = [[split_at(Polynomial([term]), e.is_new) for term in e.unknown] for e in equations]
    splits = [split for row in rows for split in row if split]
    if len(splits) != sum(map(len, rows)) or len(splits) <= len(rows):
        return []
    factors = (atom for split in splits for atom in split.left.atoms + split.right.atoms)
    if len({split.atom.block for split in splits}) != len(rows) or any(atom.structure.general for atom in factors):
        return []
    return [[split for split in row if split] for row in rows]


def _regularity(terms: list[list[Split]], arrays: Mapping[str, Array], factors: Mapping[str, int]) -> float:
    """The least determinant of the equations for one element, over what it would be without cancellation."""

    def diagonal(atom: Atom) -> Array:
        matrix = arrays[atom.block.operand]
        values = matrix.diagonal() if matrix.shape[1] > 1 else matrix[:, 0]
        values = np.resize(values[:_SAMPLES], _SAMPLES) * factors.get(atom.block.operand, 1)
        values = np.ones(_SAMPLES) if atom.structure.unit else values.conj() if atom.transposed else values
        return 1 / values if atom.inverted else values

    def value(term: Polynomial) -> Array:
        word, number = term.only
        return np.asarray(np.prod([np.full(_SAMPLES, float(number)), *map(diagonal, word.atoms)], axis=0))

    unknowns = list(dict.fromkeys(split.atom.block for row in terms for split in row))
    systems = np.zeros((_SAMPLES, _SAMPLES, len(terms), len(terms)), complex)
    bounds = np.zeros((_SAMPLES, _SAMPLES, len(terms)))
    with np.errstate(all="ignore"):
        for place, row in enumerate(terms):
            for factor, left, atom, right in row:
                coefficients = np.outer(value(factor * left), value(right))
                systems[:, :, place, unknowns.index(atom.block)] += coefficients
                bounds[:, :, place] += np.abs(coefficients)
        return float((np.abs(np.linalg.det(systems)) / bounds.prod(axis=2)).min())
