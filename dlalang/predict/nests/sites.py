"""A program whose sizes are known, as a tree of loops with fixed trip counts, and the memory that its parts touch."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dlalang.kernels.expr import Expr
from dlalang.program import ir
from dlalang.program.views import View


def number(expression: Expr) -> int:
    assert expression.constant is not None
    return expression.constant


class Box(NamedTuple):
    """Part of a buffer."""

    buffer: str
    extents: tuple[int, ...]
    strides: tuple[int, ...]
    loops: tuple[str | None, ...]
    """For each dimension, the loop that moves the box along it."""

    @classmethod
    def of(cls, view: View) -> "Box":
        extents, strides = (tuple(map(number, part)) for part in (view.extent, view.buffer.strides))
        return cls(view.buffer.name, extents, strides, tuple(start.symbol for start in view.start))

    @property
    def size(self) -> int:
        return math.prod(self.extents)

    def joined(self, loop: str, trips: int) -> "Box":
        """Over so many iterations of a loop."""
        return self._replace(
            extents=tuple(trips if name == loop else e for name, e in zip(self.loops, self.extents, strict=True))
        )

    def stride_of(self, loop: str) -> int:
        return self.strides[self.loops.index(loop)] if loop in self.loops else 0

    def __str__(self) -> str:
        fixed = (
            name.removeprefix("i ") if name and e == 1 else ":"
            for name, e in zip(self.loops, self.extents, strict=True)
        )
        return f"{self.buffer}[{','.join(fixed)}]"


@dataclass(frozen=True, eq=False)
class Loop:
    """The program itself is a loop without a name that runs once."""

    name: str
    trips: int
    body: tuple["Node", ...]


Node = Loop | ir.Call


def tree_of(program: ir.Program) -> Loop:
    def nodes(body: Iterable[ir.Statement]) -> Iterator[Node]:
        for statement in body:
            if isinstance(statement, ir.If):
                yield from nodes(statement.then if number(statement.positive) > 0 else statement.otherwise)
            elif isinstance(statement, ir.Loop):
                (cursor,) = statement.cursors
                if number(cursor.limit) and (inner := tuple(nodes(statement.body))):
                    yield Loop(cursor.position, number(cursor.limit), inner)
            elif isinstance(statement, ir.Call) and all(Box.of(view).size for view in statement.operands):
                yield statement

    return Loop("", 1, tuple(nodes(program.entry.body)))


class Site(NamedTuple):
    """A node and the loops around it, the program first."""

    around: tuple[Loop, ...]
    node: Node

    @property
    def executions(self) -> int:
        return math.prod(loop.trips for loop in self.around)

    @property
    def parent(self) -> "Site":
        return Site(self.around[:-1], self.around[-1])

    def children(self) -> list["Site"]:
        assert isinstance(self.node, Loop)
        return [Site((*self.around, self.node), child) for child in self.node.body]

    def calls(self) -> Iterator["Site"]:
        if isinstance(self.node, Loop):
            yield from (call for child in self.children() for call in child.calls())
        else:
            yield self

    def siblings(self) -> tuple[list[Node], list[Node]]:
        """Those before and those after, each with the latest first."""
        body = self.around[-1].body
        place = next(place for place, node in enumerate(body) if node is self.node)
        return list(body[:place][::-1]), list(body[place + 1 :][::-1])


def boxes(node: Node, trips: int | None = None) -> dict[str, Box]:
    """What one execution touches in each buffer; of a loop, optionally only so many iterations."""
    if isinstance(node, ir.Call):
        return union({access.view.buffer.name: Box.of(access.view)} for access in node.accesses())
    return {name: box.joined(node.name, trips or node.trips) for name, box in union(map(boxes, node.body)).items()}


def is_mostly_written(tree: Loop) -> bool:
    """Whether its largest buffer is."""
    largest = max(boxes(tree).values(), key=lambda box: box.size).buffer
    calls = (site.node for site in Site((), tree).calls() if isinstance(site.node, ir.Call))
    return any(access.writes and access.view.buffer.name == largest for call in calls for access in call.accesses())


def union(parts: Iterable[Mapping[str, Box]]) -> dict[str, Box]:
    """Boxes of one buffer lie one inside the other here, so the largest stands for all."""
    found: dict[str, Box] = {}
    for name, box in (item for part in parts for item in part.items()):
        found[name] = max(found.get(name, box), box, key=lambda candidate: candidate.size)
    return found
