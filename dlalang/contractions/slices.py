"""Slices of tensors, and the library calls that copy and multiply them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from dlalang.contractions.contraction import LEFT, RIGHT, SUMMED, Contraction, Tensor
from dlalang.kernels.expr import ONE, ZERO, Expr, symbol
from dlalang.program.calls import make_call
from dlalang.program.ir import Call
from dlalang.program.scalars import Element, Scalar, multiply
from dlalang.program.views import View

Group = tuple[str, ...]
"""Indices that act as one, the fastest first."""


class NoKernelError(Exception):
    def __init__(self, cause: str, hint: str) -> None:
        self.cause, self.hint = cause, hint


def position(index: str) -> str:
    """The symbol of an index's loop. The index's own name is that of its extent."""
    return f"i {index}"


class Slice(NamedTuple):
    tensor: Tensor
    free: tuple[str, ...]
    """The indices written as colons. The others are fixed by loops."""

    def view(self, *groups: Group) -> View:
        """With an axis for each group. An axis whose indices the tensor lacks stays empty."""
        indices, buffer = self.tensor
        start = tuple(ZERO if index in self.free else symbol(position(index)) for index in indices)
        extent = tuple(size if index in self.free else ONE for index, size in zip(indices, buffer.shape, strict=True))
        return View(buffer, start, extent, tuple(tuple(indices.index(i) for i in g if i in indices) for g in groups))

    def is_matrix(self, rows: Group, columns: Group) -> bool:
        """Whether BLAS takes it: columns are contiguous and do not overlap."""
        (length, _), (step, leading) = (view := self.view(rows, columns)).shape, view.strides
        return step == ONE and (None in (leading.constant, length.constant) or _nonnegative(leading - length))

    def require_runs(self, groups: Iterable[Group]) -> None:
        for group in groups:
            strides = [self.tensor.stride(index).constant for index in group[:1]]
            if not self.tensor.is_run(group) or any(stride is not None and stride < 1 for stride in strides):
                raise NoKernelError(
                    f"the indices {', '.join(group)} do not run through {self.tensor.name} like one",
                    "loop over all but one of them, or copy the slice to a 'local' that has them side by side",
                )


def _nonnegative(difference: Expr) -> bool:
    return (difference.constant or 0) >= 0


def product_groups(contraction: Contraction, left: Slice, right: Slice, output: Slice) -> tuple[Group, Group, Group]:
    rows, columns = contraction.of_kind(LEFT, output.free), contraction.of_kind(RIGHT, output.free)
    summed = tuple(index for index in contraction.of_kind(SUMMED, left.free) if index in right.free)
    for index in sorted({*left.free, *right.free} - {*rows, *columns, *summed}):
        raise NoKernelError(f"no BLAS kernel runs over the index {index}", f"put it in a loop: 'for {index}:'")
    left.require_runs((rows, summed))
    right.require_runs((columns, summed))
    output.require_runs((rows, columns))
    return rows, columns, summed


def product_call(contraction: Contraction, slices: Sequence[Slice], alpha: Scalar, beta: Scalar) -> Call:
    """axpy and ger can only add: they ignore beta."""
    left, right, output = slices
    m, n, k = product_groups(contraction, left, right, output)
    if (not m and n) or (m and n and not output.is_matrix(m, n)):
        left, right, m, n = right, left, n, m
    if not m:
        return make_call("dot", "", [alpha, beta], left.view(k), right.view(k), output.view())
    if not n and not k:
        return make_call("axpy", "", [multiply(alpha, Element(right.view()))], left.view(m), output.view(m))
    if not n:
        flag, matrix = _matrix(left, m, k)
        return make_call("gemv", flag, [alpha, beta], matrix, right.view(k), output.view(m))
    _, result = _matrix(output, m, n)
    if not k:
        return make_call("ger", "", [alpha], left.view(m), right.view(n), result)
    (first, a), (second, b) = _matrix(left, m, k), _matrix(right, k, n)
    return make_call("gemm", first + second, [alpha, beta], a, b, result)


def _matrix(part: Slice, rows: Group, columns: Group) -> tuple[str, View]:
    if part.is_matrix(rows, columns):
        return "N", part.view(rows, columns)
    if part.is_matrix(columns, rows):
        return "T", part.view(columns, rows)
    name = part.tensor.name
    hint = (
        f"copy it first: 'local T: [{', '.join(part.free)}]', then 'T[{','.join(':' * len(part.free))}] := {name}[...]'"
    )
    raise NoKernelError(f"BLAS needs a matrix with a contiguous dimension, and this slice of {name} has none", hint)


def copy_call(source: Slice, target: Slice, beta: Scalar) -> Call:
    if len(target.free) > 2:
        raise NoKernelError("a plain copy has at most two dimensions", "add 'with tiles()' for a generated kernel")
    groups = [*((index,) for index in target.free), (), ()][:2]
    return make_call("inline_copy", "", [beta], source.view(*groups), target.view(*groups))


def scale_call(tensor: Tensor, beta: Scalar) -> Call:
    """Of a whole tensor, which has no gaps."""
    whole = replace(tensor.buffer.whole(), axes=(tuple(range(len(tensor.indices))), ()))
    return make_call("inline_scale", "A", [beta], whole)
