"""Access distances in a nest of loops, found by walking the program backward from a node."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from dlalang.kernels.isa import LINE
from dlalang.predict.nests.sites import Box, Loop, Node, Site, boxes, union

Touched = Mapping[str, Box]


class Chance(NamedTuple):
    """An earlier moment at which an operand may have been used."""

    touched: Touched
    """Since then."""
    loop: Loop | None
    """The loop whose previous iteration that is. None if the operand was surely used, or at the very start."""


def chances(site: Site, buffer: str, touched: Touched | None = None) -> Iterator[Chance]:
    """From the most recent on. The last is certain: if nothing else, the previous run of the whole program."""
    touched = touched or {}
    while len(site.around):
        before, after = site.siblings()
        for node in before:
            if buffer in boxes(node):
                yield Chance(touched, None)
                return
            touched = union([touched, boxes(node)])
        later = union(
            [touched, *map(boxes, after[: next((n for n, a in enumerate(after) if buffer in boxes(a)), None)])]
        )
        site = site.parent
        assert isinstance(site.node, Loop)
        if site.around:
            yield Chance(later, site.node)
        touched = boxes(site.node)
    yield Chance(touched, None)


def neighbour(site: Site, buffer: str) -> tuple[Node, list[Node], Node]:
    """Where a use is handed over if no previous iteration has made one: the node that used the buffer last, those in
    between, and the one that holds the site. The first may belong to the previous run of the program."""
    while True:
        before, after = site.siblings()
        earlier = before if len(site.around) > 1 else [*before, *after, site.node]
        for place, node in enumerate(earlier):
            if buffer in boxes(node):
                return node, earlier[:place], site.node
        site = site.parent


def one_pass(node: Node, buffer: str) -> Node:
    """The part that goes through the buffer once, without loops that only repeat that."""
    while isinstance(node, Loop) and node.name not in boxes(node)[buffer].loops:
        node = next(child for child in node.body if buffer in boxes(child))
    return node


def distance(site: Site, box: Box, is_reused: Callable[[Loop], bool], touched: Touched | None = None) -> int:
    """In elements, up to the first loop whose previous iteration counts as a use."""
    chance = next(c for c in chances(site, box.buffer, touched) if c.loop is None or is_reused(c.loop))
    return sum(part.size for part in chance.touched.values())


def access_distance(site: Site, box: Box, touched: Touched | None = None) -> int:
    return distance(site, box, lambda loop: loop.name not in box.loops, touched)


def shares_lines(site: Site, box: Box) -> bool:
    """Whether the loop directly around moves the operand along its first dimension."""
    return box.loops[:1] == (site.around[-1].name,)


def is_prefetched(site: Site, box: Box, whole_first: int, per_line: int) -> bool:
    """That, or along its second while the first is taken whole or fits a cache line."""
    second = box.loops[1:2] == (site.around[-1].name,) and (box.extents[0] == whole_first or whole_first <= per_line)
    return shares_lines(site, box) or second


def prefetch_distance(site: Site, box: Box) -> int:
    return distance(site, box, lambda loop: True)


def occupied_bytes(box: Box, itemsize: int, period: int) -> float:
    """In whole cache lines. Runs that lie a multiple of a power of two apart can use only some sets of a
    cache whose ways have `period` bytes, so they count as if the gaps were theirs too."""
    run, runs, step = 1, 1, period
    for stride, extent in sorted(
        (abs(stride), extent) for stride, extent in zip(box.strides, box.extents, strict=True)
    ):
        if runs == 1 and (stride <= run or stride * itemsize <= LINE):
            run += stride * (extent - 1)
        elif extent > 1:
            runs, step = runs * extent, math.gcd(step, stride * itemsize)
    return runs * max(math.ceil(run * itemsize / LINE) * LINE, step if runs > 1 else 0)
