"""Real Schur forms as test data. Their 2 x 2 blocks decide how long a solver takes."""

from __future__ import annotations  # numpy.random is imported only when it is used.

import numpy as np

from dlalang.dtypes import Array


def make_schur_form(matrix: Array, random: np.random.Generator) -> None:
    """Each 2 x 2 block gets equal diagonal elements, and opposite signs beside them.

    As in the form of a random matrix, about sqrt(2n / pi) eigenvalues stay real (Edelman, Kostlan and Shub, 1994).
    """
    order = min(matrix.shape)
    below = np.arange(1, order)
    matrix[below, below - 1] = 0
    pairs = max(round((order - np.sqrt(2 * order / np.pi)) / 2), 0)
    widths = random.permutation([2] * pairs + [1] * (order - 2 * pairs))
    second = np.cumsum(widths, dtype=int)[widths == 2] - 1
    matrix[second, second] = matrix[second - 1, second - 1]
    matrix[second, second - 1] = -matrix[second - 1, second]
