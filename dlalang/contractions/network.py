"""Declared contractions. One with more or fewer than two factors is a network, computed two tensors at a time."""

import math
from dataclasses import dataclass
from functools import cached_property

from dlalang import limits
from dlalang.contractions.contraction import Contraction, Tensor, declaration, dense_tensor, read_product
from dlalang.dtypes import DType
from dlalang.kernels.expr import Expr, symbol
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.printer import text


@dataclass(frozen=True)
class Network:
    """output := alpha times the inputs + beta output."""

    name: str
    dtype: DType
    inputs: tuple[Tensor, ...]
    output: Tensor
    alpha: float
    beta: float

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return (*self.inputs, self.output)

    @cached_property
    def extents(self) -> dict[str, Expr]:
        return {index: symbol(index) for tensor in (self.output, *self.inputs) for index in tensor.indices}

    @property
    def sizes(self) -> tuple[str, ...]:
        return tuple(self.extents)

    def declaration(self) -> tree.Contraction:
        return declaration(self.name, self.tensors, self.alpha, self.beta)


@dataclass(frozen=True, eq=False)
class Order:
    """A checked algorithm for a network."""

    source: tree.Algorithm
    steps: tuple[Contraction, ...]

    @property
    def name(self) -> str:
        return self.source.name.text


ONE_TENSOR = dense_tensor("1", (), {}, writable=True)
"""The second factor of a step that has only one."""


def check_contraction(node: tree.Contraction, dtype: DType) -> Contraction | Network:
    alpha, inputs = read_product(node.value)
    if node.operator == "-=":
        raise error(node.output.span, "a contraction cannot subtract", "write '+=' with a negative coefficient")
    if not 0 < len(inputs) <= limits.TENSORS:
        raise error(node.value.span, f"this has {len(inputs)} tensors", f"multiply 1 to {limits.TENSORS} of them")
    subscripts = (*inputs, _subscript(node.output))
    for number, subscript in enumerate(subscripts):
        name = subscript.tensor
        if any(name == earlier.tensor for earlier in subscripts[:number]):
            hint = "name the tensors differently; two inputs may still be the same array"
            raise error(name.span, f"'{name.text}' is used twice", hint)
    known = {index.text for subscript in map(_subscript, inputs) for index in subscript.indices}
    if unknown := [index for index in subscripts[-1].indices if index.text not in known]:
        hint = "each index of the output comes from an input"
        raise error(unknown[0].span, f"no input has the index {unknown[0].text}", hint)
    if len(known) > limits.INDICES:
        raise error(node.name.span, f"{len(known)} indices are more than the limit of {limits.INDICES}", "fuse some")
    *factors, output = (_tensor(subscript, subscript is node.output) for subscript in subscripts)
    beta = float(node.operator == "+=")
    if len(factors) == 2:
        return Contraction(node.name.text, dtype, factors[0], factors[1], output, alpha, beta)
    return Network(node.name.text, dtype, tuple(factors), output, alpha, beta)


def _subscript(node: tree.Expression) -> tree.Subscript:
    if not isinstance(node, tree.Subscript):
        raise error(
            node.span, f"{text(node)} is not a tensor with its indices", "write it as in C[a,b], or s[] for a number"
        )
    for place, index in enumerate(node.indices):
        if index.text == ":":
            raise error(index.span, "a contraction names all its indices", "colons belong in its algorithms")
        if index in node.indices[:place]:
            hint = "take the diagonal beforehand; dlalang.einsum does so itself"
            raise error(index.span, f"{node.tensor.text} has the index {index.text} twice", hint)
    return node


def _tensor(node: tree.Subscript, writable: bool) -> Tensor:
    indices = [index.text for index in node.indices]
    return dense_tensor(node.tensor.text, indices, {index: symbol(index) for index in indices}, writable)


def check_order(node: tree.Algorithm, network: Network) -> Order:
    """Each tensor is used once, and an index is summed only when nothing else has it, so every term is added once."""
    waiting, steps = {tensor.name: tensor for tensor in network.inputs}, list[Contraction]()
    taken, factor = {tensor.name for tensor in network.inputs}, 1.0
    for line in node.body:
        if not isinstance(line, tree.Update) or len(line.targets) != 1 or line.schedule:
            hint = "multiply two tensors in each line, as in T[a,c] := A[a,b] * B[b,c]"
            raise error(line.span, f"this is not a step of {network.name}", hint)
        alpha, used = read_product(line.value)
        left, right, *_ = [*_taken_from(waiting, used, line), ONE_TENSOR]
        result = _tensor(_subscript(line.targets[0]), writable=True)
        is_last = line is node.body[-1]
        if is_last:
            _require_end(line, result, factor * alpha, waiting, network)
        elif result.name in (*taken, network.output.name) or line.operator != ":=":
            raise error(line.span, "this is not the last step", "give its result a new name, with ':='")
        needed = {index for tensor in (*waiting.values(), network.output) for index in tensor.indices}
        present = {*left.indices, *right.indices}
        if not needed & present <= set(result.indices) <= present:
            hint = f"give it the indices {', '.join(sorted(needed & present))}, in any order"
            raise error(line.targets[0].span, f"{result.name} has the wrong indices", hint)
        steps.append(Contraction(result.name, network.dtype, left, right, result, alpha, network.beta * is_last))
        waiting[result.name], factor = result, factor * alpha
        taken.add(result.name)
    if not steps:
        raise error(node.name.span, "this has no statements", "indent its updates on the lines below")
    return Order(node, tuple(steps))


def _taken_from(waiting: dict[str, Tensor], used: list[tree.Subscript], line: tree.Update) -> list[Tensor]:
    if not 0 < len(used) <= 2:
        raise error(line.value.span, f"this multiplies {len(used)} tensors", "multiply two at a time")
    found = []
    for subscript in used:
        if subscript not in (tensor.subscript() for tensor in waiting.values()):
            left = ", ".join(text(tensor.subscript()) for tensor in waiting.values())
            raise error(subscript.span, f"{text(subscript)} is not left to be multiplied", f"choose from {left}")
        found.append(waiting.pop(subscript.tensor.text))
    return found


def _require_end(line: tree.Update, result: Tensor, alpha: float, waiting: dict[str, Tensor], network: Network) -> None:
    declared = network.declaration()
    if waiting:
        raise error(line.span, f"{next(iter(waiting))} is never multiplied", "use every tensor once")
    if (result, line.operator) != (network.output, declared.operator):
        raise error(line.span, "this is the last step", f"write {text(declared.output)} {declared.operator} ...")
    if not math.isclose(alpha, network.alpha, rel_tol=1e-15):
        message = f"the coefficients of the steps make {alpha:g}, and that of {network.name} is {network.alpha:g}"
        raise error(line.span, message, "put it into one of the steps")
