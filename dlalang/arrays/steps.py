"""An einsum of any number of operands as steps of one or two, with a layout for each intermediate result."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import opt_einsum

from dlalang.arrays.door import Labels

Path = Sequence[Sequence[int]]


class Step(NamedTuple):
    """Operands are numbered, and each step's result gets the next number."""

    operands: tuple[int, ...]
    result: Labels
    """Of an intermediate, in the order of memory, the slowest first."""


class Network(NamedTuple):
    terms: Sequence[Labels]
    """The distinct labels along which each operand really extends, in the order of memory, the slowest first."""
    output: Labels
    """Likewise."""
    extents: Mapping[int, int]

    def size(self, labels: Iterable[int]) -> int:
        return math.prod(self.extents[label] for label in labels)


def is_path(path: Sequence[Any], count: int) -> bool:
    for group in path:
        if not isinstance(group, tuple) or not group or len(set(group) & set(range(count))) != len(group):
            return False
        count -= len(group) - 1
    return count == 1


def steps_of(network: Network, path: Path | str) -> list[Step]:
    """`path` is one, or the name of opt_einsum's search."""
    if len(network.terms) <= 2:
        return [Step(tuple(range(len(network.terms))), network.output)]
    terms, waiting, steps = list(network.terms), list(range(len(network.terms))), list[Step]()

    def needed(besides: Sequence[int]) -> set[int]:
        return set(network.output).union(*(terms[other] for other in waiting if other not in besides))

    def add(*operands: int) -> int:
        kept = needed(operands)
        fastest_first = (terms[n][::-1] for n in sorted(operands, key=lambda n: -network.size(terms[n])))
        terms.append(bytes(label for label in dict.fromkeys(b"".join(fastest_first)) if label in kept)[::-1])
        steps.append(Step(operands, terms[-1]))
        waiting[:] = [other for other in waiting if other not in operands] + [len(terms) - 1]
        return waiting[-1]

    # What only one operand has is summed first.
    order = [n if needed([n]).issuperset(terms[n]) else add(n) for n in range(len(terms))]
    if isinstance(path, str):
        path = _search(network._replace(terms=[terms[n] for n in order]), path)
    for group in path:
        current, *others = (order.pop(place) for place in sorted(group, reverse=True))
        for other in others:
            current = add(other, current)
        order.append(current)
    return _laid_out(steps, terms, network)


def _search(network: Network, method: str) -> Path:
    if len(network.terms) == 3:
        return [min(combinations(range(3), 2), key=lambda pair: _cost_of_three(network, pair)), (0, 1)]
    symbols = {label: opt_einsum.get_symbol(n) for n, label in enumerate(network.extents)}
    *inputs, output = (frozenset(map(symbols.__getitem__, term)) for term in (*network.terms, network.output))
    sizes = {symbols[label]: extent for label, extent in network.extents.items()}
    found: Path = opt_einsum.paths.get_path_fn(method)(inputs, output, sizes, None)
    return found


def _cost_of_three(network: Network, pair: tuple[int, ...]) -> int:
    """Writing and reading an element takes as long as about 16 multiplications."""
    third = set(network.terms[3 - sum(pair)])
    joined = {label for n in pair for label in network.terms[n]}
    kept = joined & third.union(network.output)
    return network.size(joined) + 16 * network.size(kept) + network.size(kept | third)


def _laid_out(steps: list[Step], terms: list[Labels], network: Network) -> list[Step]:
    """From the last step backwards, so that each intermediate knows the layout of the result that it goes into."""
    inputs = len(network.terms)
    terms[-1] = network.output
    for made in range(len(terms) - 1, inputs - 1, -1):
        operands = steps[made - inputs].operands
        for number in operands:
            if number >= inputs:
                partner = b"".join(terms[other] for other in operands if other != number)
                terms[number] = _layout(terms[number], partner, terms[made], network)
    return [step._replace(result=result) for step, result in zip(steps, terms[inputs:], strict=True)]


def _layout(natural: Labels, partner: Labels, result: Labels, network: Network) -> Labels:
    """Axes that play the same part in the next step lie together, in the order of the tensor that shares them, so
    that they fuse there. The fastest axis stays the one that the step before writes best."""
    if not natural or network.size(natural) > network.size(partner) + network.size(result):
        return natural  # The step before has the most to lose: the others can be transposed more cheaply.
    summed = [label for label in partner if label in natural and label not in result]
    batch = [label for label in result if label in natural and label in partner]
    free = [label for label in result if label in natural and label not in partner]
    groups = sorted((batch, free, summed), key=lambda group: natural[-1] in group)
    return bytes(label for group in groups for label in group)
