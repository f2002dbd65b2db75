"""A contraction of two tensors, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from dlalang import limits
from dlalang.dtypes import DType
from dlalang.kernels.expr import Expr, expr, product, symbol
from dlalang.program.scalars import Scalar
from dlalang.program.views import Buffer, dense_strides
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error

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
        inputs = self.left.subscript(), self.right.subscript()
        return tree.Contraction(tree.Name(self.name), self.output.subscript(), "+=" if self.beta == 1 else ":=", inputs)


def check_contraction(node: tree.Contraction, dtype: DType) -> Contraction:
    subscripts = (*node.inputs, node.output)
    if node.operator == "-=":
        raise error(node.output.span, "a contraction cannot subtract", "write ':=' or '+='")
    for number, subscript in enumerate(subscripts):
        name = subscript.tensor
        if any(name == earlier.tensor for earlier in subscripts[:number]):
            hint = "name the three tensors differently; both inputs may still be the same array"
            raise error(name.span, f"'{name.text}' is used twice", hint)
        for place, index in enumerate(subscript.indices):
            if index.text == ":":
                raise error(index.span, "a contraction names all its indices", "colons belong in its algorithms")
            if index in subscript.indices[:place]:
                hint = "take the diagonal beforehand; dlalang.einsum does so itself"
                raise error(index.span, f"{name.text} has the index {index.text} twice", hint)
    known = {index.text for subscript in node.inputs for index in subscript.indices}
    for index in (index for index in node.output.indices if index.text not in known):
        raise error(index.span, f"no input has the index {index.text}", "each index of the output comes from an input")
    if len(known) > limits.INDICES:
        raise error(node.name.span, f"{len(known)} indices are more than the limit of {limits.INDICES}", "fuse some")
    extents = {index: symbol(index) for index in known}
    left, right, output = (
        dense_tensor(s.tensor.text, (index.text for index in s.indices), extents, s is node.output) for s in subscripts
    )
    return Contraction(node.name.text, dtype, left, right, output, beta=float(node.operator == "+="))
