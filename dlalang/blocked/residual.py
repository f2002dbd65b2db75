"""Evaluates postconditions, as the ratio |left - right| / (n eps scale) that LAPACK's tests use.

The scale allows for rounding errors in the input alone. A product with an input counts with the product of
the norms, as |A| |X| for A X = B. A product of outputs counts with its own norm, as |L L'| for Cholesky.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dlalang.blocked.checked import Operation
from dlalang.blocked.ensures import BANDS
from dlalang.blocked.matrices import meaning
from dlalang.blocked.sizes import size_expression
from dlalang.blocked.structure import VIEWS
from dlalang.dtypes import Array
from dlalang.syntax import tree
from dlalang.syntax.nodes import as_slice
from dlalang.syntax.printer import text

THRESHOLD = 30.0


class _Value(NamedTuple):
    matrix: Array
    """Without dimensions, a multiple of the identity."""
    scale: float
    from_input: bool = False


def residual(operation: Operation, before: Mapping[str, Array], after: Mapping[str, Array]) -> float | None:
    """The worst ratio of the postconditions; None if there are none. Vectors come as columns."""
    order = max((max(array.shape) for array in after.values()), default=1)
    evaluator = Evaluator(operation, before, after)
    ratios = []
    for clause in operation.ensures:
        try:
            with np.errstate(all="ignore"):
                difference = evaluator.value(tree.Binary("-", *clause.values))
                error = _norm(difference.matrix)
                ratios.append(error and error / np.float64(difference.scale * order * operation.dtype.eps))
        except (np.linalg.LinAlgError, IndexError):  # A singular result, or pivots out of range.
            ratios.append(np.inf)
    return float(np.nan_to_num(np.max(ratios), nan=np.inf, posinf=np.inf)) if ratios else None


def _norm(matrix: Array) -> float:
    return float(np.abs(np.atleast_2d(matrix)).sum(axis=0).max(initial=0))


def _exact(matrix: Any, from_input: bool = False) -> _Value:
    return _Value(np.asarray(matrix), _norm(matrix), from_input)


class Evaluator:
    def __init__(self, operation: Operation, before: Mapping[str, Array], after: Mapping[str, Array]) -> None:
        self.operands = {operand.name: operand for operand in operation.operands}
        self.before, self.after = before, after
        pairs = ((o.buffer.shape, after[o.name].shape) for o in operation.operands)
        self.sizes = {size.symbol: n for shapes in pairs for size, n in zip(*shapes, strict=True) if size.symbol}
        self.precise = np.complex128 if operation.dtype.is_complex else np.float64

    def operand(self, name: str, old: bool) -> _Value:
        operand = self.operands[name]
        old = old or operand.intent == "in"
        stored = (self.before if old else self.after)[name]
        return _exact(meaning(stored.astype(self.precise, copy=False), operand.structure), old)

    def value(self, node: tree.Expression) -> _Value:
        match node:
            case tree.Number(digits):
                return _exact(float(digits))
            case tree.Name(name):
                return self.operand(name, old=False) if name in self.operands else self.number(name)
            case tree.Unary("-", operand):
                inner = self.value(operand)
                return inner._replace(matrix=-inner.matrix)
            case tree.Unary(_, operand):
                inner = self.value(operand)
                return inner._replace(matrix=inner.matrix.conj().T)
            case tree.Binary(sign, left, right):
                return _combine(sign, self.value(left), self.value(right))
            case tree.Apply(function, arguments):
                return self.function(function.text, arguments)
            case tree.Subscript() | tree.Slice():
                inner = self.value(as_slice(node).whole)
                return inner._replace(
                    matrix=np.atleast_2d(inner.matrix)[tuple(map(self.range, as_slice(node).indices))]
                )
        raise AssertionError(f"unchecked postcondition {text(node)}")

    def number(self, name: str) -> _Value:
        """A size, or I."""
        return _exact(float(self.sizes.get(name, 1)))

    def size(self, node: tree.Expression) -> int:
        if isinstance(node, tree.Unary):
            return -self.size(node.operand)
        return max(int(size_expression(node, self.sizes).evaluate(self.sizes)), 0)

    def range(self, index: tree.Expression | tree.Range) -> slice:
        if isinstance(index, tree.Range):
            return slice(*(bound and self.size(bound) for bound in index))
        return slice(self.size(index), self.size(index) + 1 or None)

    def function(self, name: str, arguments: tuple[tree.Expression, ...]) -> _Value:
        if name == "old":
            return self.operand(text(arguments[0]), old=True)
        inner = self.value(arguments[0])
        if name == "swapped" and not inner.matrix.ndim:
            inner = inner._replace(matrix=inner.matrix * np.eye(len(self.after[text(arguments[1])])))
        inner = inner._replace(matrix=np.atleast_2d(inner.matrix))
        if name == "inv":
            inverse = np.linalg.inv(inner.matrix)
            return _Value(inverse, _norm(inverse) ** 2 * inner.scale, inner.from_input)
        if name == "sqrt":
            return _combine("^", inner, _exact(0.5))
        if name == "abs":
            return inner._replace(matrix=np.abs(inner.matrix))
        if name == "diag":
            return inner._replace(
                matrix=np.diagflat(inner.matrix if 1 in inner.matrix.shape else inner.matrix.diagonal())
            )
        if name in BANDS:
            below, above = BANDS[name]
            return _exact(np.tril(np.triu(inner.matrix, -below), above or inner.matrix.shape[1]), inner.from_input)
        if name in VIEWS:
            return self.triangle(name, arguments[0], inner)
        vector = self.after[text(arguments[1])][:, 0]
        if name == "reflectors":
            return _exact(_reflectors(inner.matrix, vector, *map(self.size, arguments[2:])))
        order = np.arange(len(inner.matrix))
        for row, other in enumerate(vector):
            order[[row, other]] = order[[other, row]]
        return inner._replace(matrix=inner.matrix[order])

    def triangle(self, name: str, argument: tree.Expression, inner: _Value) -> _Value:
        size = min(inner.matrix.shape)
        matrix = meaning(inner.matrix[:, :size] if name.endswith("lower") else inner.matrix[:size], VIEWS[name])
        if isinstance(argument, tree.Binary):
            return inner._replace(matrix=matrix)
        return _exact(matrix, inner.from_input)


def _combine(sign: str, left: _Value, right: _Value) -> _Value:
    from_input = left.from_input or right.from_input
    a, b = (matrix.reshape(()) if matrix.size == 1 else matrix for matrix in (left.matrix, right.matrix))
    if sign == "/":
        return _Value(a / b, float(left.scale * right.scale / np.abs(b) ** 2), from_input)
    if sign == "^":
        result = np.asarray(np.emath.power(a, b))
        lost = left.scale / np.abs(a) * max(float(np.abs(b)), 1) if a else 1
        return _Value(result, float(np.abs(result) * lost), from_input)
    if sign == "*":
        product = a @ b if a.ndim and b.ndim else a * b
        return _Value(product, left.scale * right.scale, True) if from_input else _exact(product)
    if a.ndim != b.ndim:
        identity = np.eye(*(a.shape or b.shape))
        a, b = (a, b * identity) if a.ndim else (a * identity, b)
    return _Value(a + b if sign == "+" else a - b, max(left.scale, right.scale), from_input)


def _reflectors(packed: Array, tau: Array, order: int | None = None) -> Array:
    """The leading columns of the product of the Householder reflectors below the diagonal.

    With an order, the square product, which acts on the last rows.
    """
    whole = np.eye(len(packed), len(tau), dtype=packed.dtype) if order is None else np.eye(order, dtype=packed.dtype)
    q = whole[len(whole) - len(packed) :, len(whole) - len(packed) :]
    width = 64
    for start in reversed(range(0, len(tau), width)):
        scales = tau[start : start + width]
        v = np.tril(packed[start:, start : start + len(scales)], -1)
        np.fill_diagonal(v, 1)
        # The block reflector is I - V T V', and T solves (I + diag(tau) strict_upper(V'V)) T = diag(tau).
        t = np.linalg.solve(np.eye(len(scales)) + scales[:, None] * np.triu(v.conj().T @ v, 1), np.diag(scales))
        q[start:, start:] -= v @ (t @ (v.conj().T @ q[start:, start:]))
    return whole
