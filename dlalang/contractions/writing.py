"""Writes the source of a generated algorithm: loops around one product, with copies hoisted as far as they go."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dlalang.contractions.contraction import SUMMED, Contraction, Tensor, dense_tensor, written_product
from dlalang.syntax import tree


class Draft(NamedTuple):
    """A generated algorithm before it is checked."""

    source: tree.Algorithm
    seconds: float
    """By the cost model, which is good for pruning only."""


def spelled(indices: Sequence[str], contraction: Contraction) -> str:
    """Indices as they appear in the name of an algorithm."""
    return ("" if all(len(index) == 1 for index in contraction.extents) else ".").join(indices)


def depth_of(tensor: Tensor, loops: Sequence[str]) -> int:
    """The number of loops up to the last one on which a slice of the tensor depends."""
    return max((level for level, index in enumerate(loops, 1) if index in tensor.indices), default=0)


def loop_name(contraction: Contraction, loops: Sequence[str], copied: Sequence[Tensor], kernel: str) -> str:
    """An apostrophe marks each loop in which a slice is copied."""
    depths = {depth_of(tensor, loops) for tensor in copied}
    marked = [index + "'" * (level in depths) for level, index in enumerate(loops, 1)]
    return "-".join(filter(None, ["'" * (0 in depths) + spelled(marked, contraction), kernel]))


def write_nest(
    name: str,
    contraction: Contraction,
    loops: Sequence[str] = (),
    copies: Mapping[Tensor, Sequence[str]] | None = None,
    copy_schedule: tree.Schedule | None = None,
    product_schedule: tree.Schedule | None = None,
) -> tree.Algorithm:
    """`copies` gives the order of the indices in the temporary of each tensor that needs one."""
    taken = {tensor.name for tensor in contraction.tensors}
    stand_ins = {}
    for tensor, order in (copies or {}).items():
        temporary = next(n for n in (tensor.name + "t" * count for count in range(1, 9)) if n not in taken)
        taken.add(temporary)
        stand_ins[tensor] = dense_tensor(temporary, order, contraction.extents, writable=True)
    output = contraction.output
    left, right, target = (stand_ins.get(tensor, tensor).subscript(loops) for tensor in contraction.tensors)
    written_once = output in stand_ins and depth_of(output, loops) == len(loops)
    value = written_product(contraction.alpha, [left, right])
    product = tree.Update((target,), ":=" if written_once else "+=", value, product_schedule)
    body: list[tree.Statement] = [product]
    for level in range(len(loops), -1, -1):
        for tensor, stand_in in reversed(stand_ins.items()):
            if depth_of(tensor, loops) == level:
                whole, part = stand_in.subscript(()), tensor.subscript(loops[:level])
                if tensor is not output:
                    body.insert(0, tree.Update((whole,), ":=", part, copy_schedule))
                    continue
                body = [tree.Update((whole,), ":=", tree.Number("0"))] * (not written_once) + body
                body.append(tree.Update((part,), "+=", whole, copy_schedule))
        body = [tree.For(tree.Name(loops[level - 1]), tuple(body))] if level else body
    declarations = [
        tree.Local(tree.Name(t.name), tree.Layout((), tuple(map(tree.Name, t.indices)))) for t in stand_ins.values()
    ]
    return tree.Algorithm(tree.Name(name, quoted=True), tree.Name(contraction.name), (*declarations, *body))


def natural_loops(contraction: Contraction, inside: Sequence[str]) -> list[str]:
    """All other indices: the output's from its slowest on, then the summed ones."""
    rest = [index for index in contraction.extents if index not in inside][::-1]
    return sorted(rest, key=lambda index: contraction.kind(index) == SUMMED)
