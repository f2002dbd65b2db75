"""Checks an algorithm once more, and notes what each of its lines sees and becomes. It need not be free of errors."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from dlalang.blocked.algorithm import Checker
from dlalang.blocked.checked import Operation
from dlalang.blocked.scope import Scope
from dlalang.program import ir
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import CompileError, Span


class Line(NamedTuple):
    node: tree.Statement
    scope: Scope
    made: list[ir.Statement]


class Watched(Checker):
    def __init__(self, node: tree.Algorithm, operation: Operation, visible: Mapping[str, Operation]) -> None:
        super().__init__(node, operation, visible)
        self.lines: list[Line] = []
        self.blocks_opened: list[tuple[Span, Scope]] = []
        """Each with a place on the line that opens it."""
        self.statements: tuple[ir.Statement, ...] = ()
        with suppress(CompileError):
            self.statements = self.whole_body()

    def body(self, nodes: tuple[tree.Statement, ...], scope: Scope, owner: Span) -> tuple[ir.Statement, ...]:
        self.blocks_opened.append((owner, scope))
        return super().body(nodes, scope, owner)

    def recorded(self, node: tree.Statement, scope: Scope) -> list[ir.Statement]:
        self.lines.append(line := Line(node, scope, []))
        line.made.extend(super().recorded(node, scope))
        return line.made

    def local(self, node: tree.Local, scope: Scope) -> Scope:
        self.lines.append(line := Line(node, super().local(node, scope), []))
        return line.scope

    def label(self, statement: ir.Call | ir.Invoke) -> str:
        """The kernel, or the sub-problem."""
        if isinstance(statement, ir.Call):
            return statement.label(self.operation.dtype)
        if statement.procedure.isdigit():
            return f"sub-problem {self.slots[int(statement.procedure)].operation.name}"
        return "recursion"

    @property
    def simple_lines(self) -> list[Line]:
        """Those that open no block."""
        return [line for line in self.lines if not isinstance(line.node, tree.Compound)]

    def lines_at(self, offset: int) -> list[Line]:
        """Several, where the compiler has split a statement."""
        return [line for line in self.simple_lines if line.node.span.start <= offset <= line.node.span.end]

    def scope_at(self, offset: int) -> Scope | None:
        """By the indentation, since the line there may not parse yet."""
        if lines := self.lines_at(offset):
            return lines[-1].scope
        text = self.node.name.span.source.text
        depth = _indentation(text, offset)
        seen = [(span.start, scope) for span, scope in self.blocks_opened if _indentation(text, span.start) < depth]
        seen += [(n.span.start, scope) for n, scope, _ in self.lines if _indentation(text, n.span.start) == depth]
        earlier = [pair for pair in seen if pair[0] <= offset]
        return max(reversed(earlier), key=lambda pair: pair[0])[1] if earlier else None


def _indentation(text: str, offset: int) -> int:
    line = text[text.rfind("\n", 0, offset) + 1 :].partition("\n")[0]
    return len(line) - len(line.lstrip())
