"""Operands as NumPy arrays: generating well-conditioned ones, and reading what they store."""

from __future__ import annotations  # numpy.random is imported only when it is used.

from enum import Enum

import numpy as np

from dlalang.blocked.structure import DOMINANT, GENERAL, PIVOTS, Structure
from dlalang.dtypes import Array, DType
from dlalang.kernels.schur import make_schur_form
from dlalang.kernels.spec import Part


def stored_mask(shape: tuple[int, ...], part: Part) -> Array:
    rows, columns = shape
    if part is Part.FULL:
        return np.ones(shape, bool)
    if part is Part.DIAGONAL:
        return np.eye(rows, columns, dtype=bool)
    if part in (Part.LOWER, Part.STRICT_LOWER):
        return np.tri(rows, columns, -(part is Part.STRICT_LOWER), bool)
    return np.tri(columns, rows, {Part.UPPER: 0, Part.STRICT_UPPER: -1, Part.HESSENBERG: 1}[part], bool).T


def uniform(shape: tuple[int, ...], dtype: DType, random: np.random.Generator) -> Array:
    """Column-major, with real and imaginary parts between -1 and 1."""
    parts = random.random((*shape[::-1], 1 + dtype.is_complex), dtype.real.numpy)
    parts *= 2
    parts -= 1
    return parts.view(dtype.numpy)[..., 0].T


class Spread(Enum):
    """How much of what a structure allows goes into test input."""

    TAME = "tame"
    """As the next, but square matrices are dominant, symmetric ones definite, and vectors short."""
    USUAL = "usual"
    """The diagonals of triangles lie to the right of zero, so that neither they nor their sums are ill-conditioned."""
    FULL = "full"
    """They have any sign or phase. Other matrices are well-conditioned too, so that an inverse hides no error."""


def generate(
    structure: Structure,
    shape: tuple[int, int],
    dtype: DType,
    random: np.random.Generator,
    spread: Spread = Spread.USUAL,
) -> Array:
    """Test input, with NaN where nothing is stored. Pivots count from 0."""
    n = shape[0]
    if structure == PIVOTS:
        return random.integers(np.arange(n), max(n, 1)).reshape(shape)
    matrix = uniform(shape, dtype, random)
    if spread is Spread.FULL and (structure == GENERAL or structure.name.startswith("symmetric")):
        matrix = _well_conditioned(matrix + matrix.conj().T if structure.symmetric else matrix, structure, random)
    if spread is Spread.TAME and structure == GENERAL and shape == (n, n):
        structure = DOMINANT
    if structure == GENERAL:
        return matrix / (4 * n**0.5) if spread is Spread.TAME and shape[1] == 1 < n else matrix
    # The spectral norm of a random matrix grows as the root of n. A diagonal just above that keeps the
    # condition number small, yet leaves the other elements large enough for a wrong update to show.
    weight = 1.5 * n if structure == DOMINANT else 2.5 * np.sqrt(n * (1 + dtype.is_complex)) + 1
    if spread is Spread.TAME or not structure.name.startswith("symmetric"):
        matrix /= max(weight, 1)
        sizes = 1 + random.random(n)
        np.fill_diagonal(matrix, sizes if structure.symmetric else sizes * _phases(n, dtype, random, spread))
    elif dtype.is_complex:
        np.fill_diagonal(matrix, matrix.diagonal().real)
    if structure.stored is Part.HESSENBERG:
        make_schur_form(matrix, random)
    np.copyto(matrix, np.nan, where=~stored_mask(shape, structure.stored))
    return matrix


def _well_conditioned(matrix: Array, structure: Structure, random: np.random.Generator) -> Array:
    """With the same singular vectors, and singular values between 1 and 2."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False, hermitian=structure.symmetric)
    return np.asarray((left * (1 + random.random(len(values)))) @ right, matrix.dtype, "F")


def _phases(count: int, dtype: DType, random: np.random.Generator, spread: Spread) -> Array:
    if dtype.is_complex:
        widest = np.pi if spread is Spread.FULL else np.pi / 3
        return np.asarray(np.exp(1j * random.uniform(-widest, widest, count)))
    return random.choice([-1, 1], count) if spread is Spread.FULL else np.ones(count)


def meaning(stored: Array, structure: Structure) -> Array:
    """The full matrix that an array stands for."""
    if structure.stored is Part.FULL:
        return stored
    matrix = np.where(stored_mask(stored.shape, structure.stored), stored, 0)
    if structure.stored is Part.HESSENBERG:
        below = np.arange(1, len(matrix))
        matrix[below, below - 1] = np.nan_to_num(matrix[below, below - 1])
    if structure.symmetric:
        diagonal = matrix.diagonal().real.copy()
        matrix = matrix + matrix.conj().T
        np.fill_diagonal(matrix, diagonal)
    if structure.unit:
        np.fill_diagonal(matrix, 1)
    return matrix
