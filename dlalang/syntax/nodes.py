"""Making, searching and rewriting parts of a syntax tree."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

from dlalang.syntax import tree

T = TypeVar("T")
_REMARKS = ("span", "note")


def applied(function: str, *arguments: tree.Expression) -> tree.Apply:
    return tree.Apply(tree.Name(function), arguments)


def primed(node: tree.Expression) -> tree.Expression:
    if isinstance(node, tree.Unary) and node.operator == "'":
        return node.operand
    return tree.Unary("'", node, span=node.span)


def number(value: float) -> tree.Number:
    """Of one that is not negative."""
    return tree.Number(repr(value).removesuffix(".0"))


def joined(operator: str, parts: list[tree.Expression]) -> tree.Expression:
    return reduce(lambda left, right: tree.Binary(operator, left, right), parts)


def as_slice(node: tree.Subscript | tree.Slice) -> tree.Slice:
    if isinstance(node, tree.Slice):
        return node
    indices = tuple(tree.Range(None, None) if index.text == ":" else index for index in node.indices)
    return tree.Slice(node.tensor, indices, span=node.span)


def within(part: object) -> Iterator[tree.Node]:
    """All nodes in a node or a tuple, the outer ones first."""
    if isinstance(part, tree.Node):
        yield part
        part = tuple(value for field, value in vars(part).items() if field not in _REMARKS)
    if isinstance(part, tuple):
        for inner in part:
            yield from within(inner)


def names_in(part: object) -> list[str]:
    return list(dict.fromkeys(node.text for node in within(part) if isinstance(node, tree.Name)))


def rewritten(part: T, change: Callable[[tree.Node], tree.Node | None]) -> T:
    """From the outside in. Where `change` gives a node, it takes the place of the old one with all its parts."""
    result: Any = part
    if isinstance(part, tree.Node):
        fields = ((field, value) for field, value in vars(part).items() if field not in _REMARKS)
        result = change(part) or replace(part, **{field: rewritten(value, change) for field, value in fields})
    elif isinstance(part, tuple):
        result = getattr(part, "_make", tuple)(rewritten(inner, change) for inner in part)
    return result  # type: ignore[no-any-return]


def substituted(part: T, values: Mapping[str, tree.Expression]) -> T:
    return rewritten(part, lambda node: values.get(node.text) if isinstance(node, tree.Name) else None)
