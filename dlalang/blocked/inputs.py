"""Test input that fits what an operation says of it beyond its structures."""

from __future__ import annotations  # numpy.random is imported only when it is used.

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from dlalang.blocked.checked import Operation
from dlalang.blocked.residual import Evaluator
from dlalang.dtypes import Array
from dlalang.syntax import tree
from dlalang.syntax.nodes import names_in, within
from dlalang.syntax.printer import text


def make_admissible(
    operation: Operation, arrays: Mapping[str, Array], generated: Collection[str], random: np.random.Generator
) -> None:
    """Changes the generated ones among the arrays, which are matrices."""
    for name in _real_factors(operation) & set(generated):
        arrays[name][...] = arrays[name].real
    for name in (condition.positive.buffer.name for condition in operation.requires if condition.positive):
        if name in generated:
            arrays[name][...] = 1 + np.abs(arrays[name])
    for vectors, name in dict(_reflector_pairs(operation)).items():
        if name in generated:
            matrix = np.atleast_2d(Evaluator(operation, arrays, arrays).value(vectors).matrix)
            tau = arrays[name][:, 0]
            squares = 1 + (np.abs(np.tril(matrix[:, : len(tau)], -1)) ** 2).sum(axis=0)
            turns = np.exp(1j * random.uniform(-2, 2, len(tau))) if operation.dtype.is_complex else 1
            tau[...] = (1 + turns) / squares


def _real_factors(operation: Operation) -> set[str]:
    """The scalars and diagonals in the formula of a Hermitian output, which is Hermitian only if they are real."""
    hermitian = {o.name for o in operation.operands if o.structure.symmetric and o.intent != "in"}
    factors = {o.name for o in operation.operands if o.rank == 0 or o.structure.diagonal}
    found: set[str] = set()
    for clause in operation.ensures:
        if hermitian & set(map(text, clause.values)):
            diagonals = [
                node for node in within(clause) if isinstance(node, tree.Apply) and node.function.text == "diag"
            ]
            found |= (factors & set(names_in(clause))) | set(names_in(tuple(diagonals)))
    return found


def _reflector_pairs(operation: Operation) -> Iterator[tuple[tree.Expression, str]]:
    """Reflectors are orthogonal only with the right tau."""
    for node in within(operation.ensures):
        if isinstance(node, tree.Apply) and node.function.text == "reflectors":
            yield node.arguments[0], text(node.arguments[1])
