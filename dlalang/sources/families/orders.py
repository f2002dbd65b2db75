"""The family of a network: the orders in which its tensors are multiplied. A name spells the order, as in (A*B)*C."""

import math
import re
from collections.abc import Mapping
from itertools import combinations, count
from typing import NamedTuple

from dlalang.contractions.contraction import Tensor, dense_tensor, written_product
from dlalang.contractions.network import Network
from dlalang.syntax import tree

_FEW = 6
_HOPELESS = 30.0
"""Times the cost of the best."""
_WORK = 3000
"""The width of the search, times the square of the number of tensors."""
_ELEMENT = 8.0
"""Multiplications that take as long as moving one."""


class _Product(NamedTuple):
    name: str
    indices: tuple[str, ...]
    factors: tuple["_Product", ...] = ()

    @property
    def spelled(self) -> str:
        return f"({self.name})" if self.factors else self.name


def _joined(network: Network, left: _Product, right: _Product, others: list[_Product]) -> _Product:
    """Its indices are ordered for gemm: those of the left, of the right, and of both."""
    needed = {index for other in others for index in other.indices} | set(network.output.indices)
    kept = [index for index in dict.fromkeys(left.indices + right.indices) if index in needed]
    kept.sort(key=lambda index: index in left.indices and index in right.indices)
    return _Product(f"{left.spelled}*{right.spelled}", tuple(kept), (left, right))


def best(network: Network, sizes: Mapping[str, int]) -> list[tree.Algorithm]:
    """A beam search, which tries every order of up to five tensors."""

    def volume(*products: _Product) -> float:
        return math.prod(float(sizes[index]) for index in {index for product in products for index in product.indices})

    states = {tuple(_Product(tensor.name, tensor.indices) for tensor in network.inputs): 0.0}
    for _ in network.inputs[1:]:
        grown = {}
        for products, cost in states.items():
            for left, right in combinations(products, 2):
                new = _joined(network, left, right, [other for other in products if other not in (left, right)])
                state = tuple(new if other is left else other for other in products if other is not right)
                grown[state] = cost + volume(left, right) + _ELEMENT * (volume(left) + volume(right) + volume(new))
        ranked = sorted(grown, key=lambda state: grown[state] + _ELEMENT * sum(map(volume, state)))
        states = {state: grown[state] for state in ranked[: _WORK // len(network.inputs) ** 2]}
    hopeful = [state[0] for state, cost in states.items() if cost <= _HOPELESS * min(states.values())]
    return [_written(network, product) for product in hopeful[:_FEW]]


def named(network: Network, name: str) -> tree.Algorithm | None:
    """Any order, whether the search has found it or not."""
    waiting = {tensor.name: _Product(tensor.name, tensor.indices) for tensor in network.inputs}
    rest = f"({name})" if len(waiting) > 1 else name
    while (pair := re.search(r"\(([\w#]+)\*([\w#]+)\)", rest)) and len({pair[1], pair[2]} & waiting.keys()) == 2:
        left, right = waiting.pop(pair[1]), waiting.pop(pair[2])
        waiting[f"#{len(waiting)}"] = _joined(network, left, right, list(waiting.values()))
        rest = rest.replace(pair[0], list(waiting)[-1])
    return _written(network, waiting[rest]) if list(waiting) == [rest] else None


def _written(network: Network, whole: _Product) -> tree.Algorithm:
    tensors = {tensor.name: tensor for tensor in network.tensors}
    names = (name for number in count(1) if (name := f"T{number}") not in tensors)
    lines = []

    def tensor_of(product: _Product) -> Tensor:
        if not product.factors:
            return tensors[product.name]
        value = written_product(1.0, [tensor_of(factor).subscript() for factor in product.factors])
        result = dense_tensor(next(names), product.indices, network.extents, writable=True)
        lines.append(tree.Update((result.subscript(),), ":=", value))
        return result

    value = written_product(network.alpha, [tensor_of(factor).subscript() for factor in whole.factors or [whole]])
    declared = network.declaration()
    lines.append(tree.Update((declared.output,), declared.operator, value))
    return tree.Algorithm(tree.Name(whole.name, quoted=True), declared.name, tuple(lines))
