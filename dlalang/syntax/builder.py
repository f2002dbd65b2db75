"""Builds the syntax tree from Lark's parse tree: one method for each rule of the grammar."""

from typing import Any

from lark import Token, Tree

from dlalang import limits
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Source, Span
from dlalang.syntax.layout import too_deep

_BINARY = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "remainder": "%", "exponentiate": "^"}
_UNARY = {"negate": "-", "prime": "'"}
_CLAUSES = {"ensures", "flops", "base", "reference", "default"}
_SEQUENCES = {"file", "structure", "movers", "own_strides", "body", "targets", "choice", "row", "option"}
_DEEPEST = 4 * limits.NESTING


class Builder:
    def __init__(self, source: Source, offset: int = 0) -> None:
        """What was parsed starts at `offset` in the source."""
        self.source, self.offset = source, offset

    def build(self, node: Tree[Token] | Token, depth: int = 0) -> Any:
        if isinstance(node, Token):
            return str(node)
        start, end = (self.offset + getattr(node.meta, edge, 0) for edge in ("start_pos", "end_pos"))
        if depth > _DEEPEST:
            raise too_deep(start)
        span = Span(self.source, start, end)
        parts = tuple(self.build(child, depth + 1) for child in node.children if child is not None)
        rule = str(node.data)
        if rule in _SEQUENCES:
            return parts
        if rule in _BINARY:
            return tree.Binary(_BINARY[rule], *parts, span=span)
        if rule in _UNARY:
            return tree.Unary(_UNARY[rule], *parts, span=span)
        if rule in _CLAUSES:
            return tree.Clause(rule, parts, span=span)
        return getattr(self, rule)(span, *parts)

    def name(self, span: Span, text: str) -> tree.Name:
        return tree.Name(text, span=span)

    def string(self, span: Span, text: str) -> tree.Name:
        return tree.Name(text[1:-1], quoted=True, span=span)

    def number(self, span: Span, text: str) -> tree.Number:
        return tree.Number(text, span=span)

    def apply(self, span: Span, function: tree.Name, *arguments: tree.Expression) -> tree.Apply:
        return tree.Apply(function, arguments, span=span)

    def stack(self, span: Span, *rows: tuple[tree.Expression, ...]) -> tree.Stack:
        return tree.Stack(rows, span=span)

    def subscript(self, span: Span, whole: tree.Expression, *indices: Any) -> tree.Subscript | tree.Slice:
        names = tuple(tree.Name(":", span=span) if index == (None, None) else index for index in indices)
        if isinstance(whole, tree.Name) and all(isinstance(index, tree.Name) for index in names):
            return tree.Subscript(whole, names, span=span)
        return tree.Slice(whole, indices, span=span)

    def span(self, span: Span, start: tree.Expression | None, stop: tree.Expression | None) -> tree.Range:
        return tree.Range(start, stop)

    def bound(self, span: Span, value: tree.Expression | None = None) -> tree.Expression | None:
        return value

    def several(self, span: Span, *values: tree.Expression) -> tree.Several:
        return tree.Several(values, span=span)

    def _only_child(self, span: Span, child: Any) -> Any:
        return child

    intent = assign = comparison = call = _only_child

    def layout(self, span: Span, structure: tuple[tree.Name, ...], *shape: tree.Expression) -> tree.Layout:
        return tree.Layout(structure, shape, span=span)

    def shapeless(self, span: Span, word: tree.Name) -> tree.Layout:
        return tree.Layout((word,), (), span=span)

    def requires(self, span: Span, *parts: Any) -> tree.Clause:
        return tree.Clause("requires", parts[::2], parts[1::2], span=span)

    def partition(self, span: Span, *parts: Any) -> tree.Partition:
        return tree.Partition(parts[:-1], parts[-1], span=span)

    def transposed(self, span: Span, name: tree.Name, original: tree.Name) -> tree.Transposed:
        return tree.Transposed(name, original, span=span)

    def mover(self, span: Span, operand: tree.Name, direction: tree.Name) -> tree.Mover:
        return tree.Mover(operand, direction)

    def shared_stride(self, span: Span, block: tree.Name | tree.Number) -> tuple[tree.Stride]:
        return (tree.Stride(None, block),)

    def own_stride(self, span: Span, size: tree.Name, block: tree.Name | tree.Number) -> tree.Stride:
        return tree.Stride(size, block)

    def traverse(self, span: Span, movers: Any, strides: Any, *rest: Any) -> tree.Traverse:
        return tree.Traverse(movers, strides, rest[0] if len(rest) == 2 else None, rest[-1], span=span)

    def loop(self, span: Span, index: tree.Name, body: Any) -> tree.For:
        return tree.For(index, body, span=span)

    def guard(self, span: Span, condition: tree.Apply, body: Any) -> tree.Guard:
        return tree.Guard(condition, body, span=span)

    def local(self, span: Span, name: tree.Name, layout: tree.Layout) -> tree.Local:
        return tree.Local(name, layout, span=span)

    def schedule(self, span: Span, kind: tree.Name, *options: Any) -> tree.Schedule:
        return tree.Schedule(kind, options)

    def update(self, span: Span, *parts: Any) -> tree.Update:
        end = span.start + len(self.source.text[span.start : span.end].partition("#")[0].rstrip())
        return tree.Update(*parts, span=span._replace(end=end))

    def use(self, span: Span, *names: tree.Name) -> tree.Use:
        return tree.Use(names, span=span)

    def operand(self, span: Span, intent: str, name: tree.Name, layout: tree.Layout) -> tree.Operand:
        return tree.Operand(intent, name, layout)

    def operation(self, span: Span, name: tree.Name, *parts: Any) -> tree.Operation:
        operands = tuple(part for part in parts if isinstance(part, tree.Operand))
        return tree.Operation(name, operands, parts[len(operands) :], span=span)

    def contraction(self, span: Span, *parts: Any) -> tree.Contraction:
        return tree.Contraction(*parts, span=span)

    def algorithm(self, span: Span, name: tree.Name, operation: tree.Name, *body: Any) -> tree.Algorithm:
        return tree.Algorithm(name, operation, body, span=span)

    def composition(self, span: Span, algorithm: tree.Name, *arguments: tree.Choice) -> tree.Composition:
        return tree.Composition(algorithm, arguments)

    def variants(self, span: Span, operation: tree.Name, *choices: tree.Choice) -> tree.Variants:
        return tree.Variants(operation, choices, span=span)
