"""A contraction of two tensors, checked."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.kernels.expr import Expr, expr, product
from dlalang.program.scalars import Scalar
from dlalang.program.views import Buffer, dense_strides
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.nodes import joined, number

LEFT, RIGHT, SUMMED, BATCH = "left", "right", "summed", "batch"
"""The kinds of index: in the output and one input, not in the output, or in all three tensors."""


class Tensor(NamedTuple):
    indices: tuple[str, ...]
    buffer: Buffer

    @property
    def name(self) -> str:
        return self.buffer.name

    def stride(self, index: str) -> Expr:
        return self.buffer.strides[self.indices.index(index)]

    def extent(self, index: str) -> Expr:
        return self.buffer.shape[self.indices.index(index)]

    def is_run(self, indices: Iterable[str]) -> bool:
        """Whether these indices, the fastest first, walk through memory like a single one."""
        return all(self.stride(b) == self.stride(a) * self.extent(a) for a, b in pairwise(indices))

    def among(self, indices: Iterable[str]) -> tuple[str, ...]:
        """Those that the tensor has, in its own order."""
        chosen = set(indices)
        return tuple(index for index in self.indices if index in chosen)

    def subscript(self, fixed: Iterable[str] | None = None) -> tree.Subscript:
        """With colons for the indices that are not fixed. By default all are."""
        named = set(self.indices if fixed is None else fixed)
        return tree.Subscript(tree.Name(self.name), tuple(tree.Name(i if i in named else ":") for i in self.indices))


def dense_tensor(name: str, indices: Iterable[str], extents: Mapping[str, Expr], writable: bool) -> Tensor:
    order = tuple(indices)
    shape = tuple(extents[index] for index in order)
    return Tensor(order, Buffer(name, shape, dense_strides(shape), writable))


@dataclass(frozen=True)
class Contraction:
    """output := alpha left right + beta output. Each tensor lists its fastest index first."""

    name: str
    dtype: DType
    left: Tensor
    right: Tensor
    output: Tensor
    alpha: Scalar = 1.0
    beta: Scalar = 0.0

    @property
    def tensors(self) -> tuple[Tensor, Tensor, Tensor]:
        return self.left, self.right, self.output

    @cached_property
    def extents(self) -> dict[str, Expr]:
        return {index: t.extent(index) for t in (self.output, self.left, self.right) for index in t.indices}

    @property
    def sizes(self) -> tuple[str, ...]:
        return tuple(extent.symbol for extent in self.extents.values() if extent.symbol)

    def kind(self, index: str) -> str:
        if index not in self.output.indices:
            return SUMMED
        return RIGHT if index not in self.left.indices else BATCH if index in self.right.indices else LEFT

    def of_kind(self, kind: str, among: Iterable[str] | None = None) -> tuple[str, ...]:
        return tuple(index for index in (self.extents if among is None else among) if self.kind(index) == kind)

    def shared(self) -> tuple[str, ...]:
        """The summed indices that both inputs have."""
        return self.left.among(self.right.among(self.of_kind(SUMMED)))

    def volume(self, indices: Iterable[str]) -> Expr:
        return product(self.extents[index] for index in indices)

    def flops(self, sizes: Mapping[str, int]) -> float:
        return 2.0 * self.volume(self.extents).evaluate(sizes) * self.dtype.flop_factor  # type: ignore[no-any-return]

    def with_sizes(self, sizes: Mapping[str, int]) -> "Contraction":
        values = {name: expr(int(size)) for name, size in sizes.items()}
        left, right, output = (t._replace(buffer=t.buffer.substitute(values)) for t in self.tensors)
        return replace(self, left=left, right=right, output=output)

    def declaration(self) -> tree.Contraction:
        return declaration(self.name, self.tensors, self.alpha, self.beta)


def declaration(name: str, tensors: Sequence[Tensor], alpha: Scalar, beta: Scalar) -> tree.Contraction:
    *inputs, output = (tensor.subscript() for tensor in tensors)
    return tree.Contraction(tree.Name(name), output, "+=" if beta == 1 else ":=", written_product(alpha, inputs))


def written_product(coefficient: Scalar, factors: Sequence[tree.Expression]) -> tree.Expression:
    """A coefficient that is given at run time is not written."""
    if not isinstance(coefficient, float) or coefficient == 1:
        return joined("*", list(factors))
    size = number(abs(coefficient))
    return joined("*", [tree.Unary("-", size) if coefficient < 0 else size, *factors])


def read_product(node: tree.Expression) -> tuple[float, list[tree.Subscript]]:
    """The coefficient and the factors."""
    coefficient, factors = 1.0, []
    match node:
        case tree.Subscript():
            factors = [node]
        case tree.Number(digits):
            coefficient = float(digits)
        case tree.Unary("-", operand):
            coefficient, factors = read_product(operand)
            coefficient = -coefficient
        case tree.Binary("*" | "/" as sign, left, right):
            (first, factors), (second, others) = read_product(left), read_product(right)
            if sign == "/" and (others or not second):
                raise error(right.span, "only a number other than 0 can divide here", "multiply tensors and numbers")
            coefficient, factors = first * second if sign == "*" else first / second, factors + others
        case _:
            hint = "multiply tensors such as A[i,j] and numbers; a scalar tensor is written s[]"
            raise error(node.span, "this is not a factor of a contraction", hint)
    if not math.isfinite(coefficient):
        raise error(node.span, "this number is too large", "use numbers that fit in floating point")
    return coefficient, factors
