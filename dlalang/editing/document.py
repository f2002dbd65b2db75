"""One state of a text in an editor, checked as far as it holds."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dlalang import limits
from dlalang.blocked.checked import Algorithm, Operation
from dlalang.dtypes import DType
from dlalang.editing.positions import Position, Positions
from dlalang.editing.watching import Watched
from dlalang.sources import modules
from dlalang.sources.contents import Module
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Diagnostic, Source, Span
from dlalang.syntax.nodes import within
from dlalang.syntax.parser import parse_leniently


class Mark(NamedTuple):
    """A diagnostic where the editor shows it."""

    start: Position
    end: Position
    severity: str
    message: str
    hint: str


class Document:
    def __init__(self, path: Path, typed: str, dtype: DType = DType.D, others: Mapping[Path, str] = {}) -> None:
        """`others` are files whose text is not what the disk holds."""
        self.path, self.positions, self._dtype, self._others = path, Positions(typed), dtype, dict(others)
        self._nodes: tuple[tree.Declaration, ...] = ()
        if len(typed) > limits.SOURCE_BYTES:
            message = f"the text is longer than the limit of {limits.SOURCE_BYTES:,} characters"
            start = Span(Source(str(path), ""), 0, 0)
            self._malformed = [Diagnostic(start, message, "split it, and bring the parts in with 'use'")]
        else:
            self._nodes, self._malformed = parse_leniently(str(path), self.positions.text)

    @cached_property
    def _checked(self) -> tuple[Module, list[Diagnostic]]:
        return modules.check_leniently(self.path, self._nodes, self._dtype, self._others)

    @property
    def module(self) -> Module:
        return self._checked[0]

    @property
    def errors(self) -> list[Diagnostic]:
        """Malformed lines alone, if there are any: other errors would only echo them."""
        return self._malformed or self._checked[1]

    def marks(self, derives: bool = False) -> list[Mark]:
        """Deriving may take seconds."""
        found = list(self.errors or self.module.warnings())
        if derives and not self.errors:
            found += [caution for name in self.module.subjects for caution in self.module.why_underived(name)]
        return list(map(self._mark, found))

    def _mark(self, diagnostic: Diagnostic) -> Mark:
        span, message, hint = diagnostic
        if not self.holds(span):
            message, span = f"{span}: {message}", self._use_of(span)
        start, end = map(self.positions.position, (span.start, max(span.end, span.start + 1)))
        return Mark(start, end, diagnostic.severity, message, hint)

    def _use_of(self, foreign: Span) -> Span:
        used = [name for node in self.module.declarations if isinstance(node, tree.Use) for name in node.names]
        likely = [name for name in used if Path(name.text).stem == Path(foreign.source.name).stem] or used
        return likely[0].span if likely else foreign._replace(start=0, end=0)

    def holds(self, span: Span) -> bool:
        return span.source.name == str(self.path)

    def declaration_at(self, offset: int) -> tree.Declaration | None:
        """The last that starts before it."""
        return next((node for node in reversed(self.module.declarations) if node.span.start <= offset), None)

    def name_at(self, offset: int) -> tree.Name | None:
        names = (node for node in within(self.declaration_at(offset)) if isinstance(node, tree.Name))
        return next((name for name in names if name.span.start <= offset <= name.span.end and name.text != ":"), None)

    def operation_of(self, node: tree.Declaration | None) -> Operation | None:
        """That it declares, or is about."""
        match node:
            case tree.Algorithm(operation=name) | tree.Variants(operation=name) | tree.Operation(name=name):
                return self.module.operations.get(name.text)
        return None

    def watched_at(self, offset: int) -> Watched | None:
        """Of several evaluations of the algorithm there, the first."""
        node = self.declaration_at(offset)
        if not isinstance(node, tree.Algorithm) or not (operation := self.operation_of(node)):
            return None
        checked = next((a for a in self.module.algorithms[operation].values() if a.written is node), None)
        return self.watched(checked) if checked else Watched(node, operation, self.module.operations)

    def watched(self, algorithm: Algorithm) -> Watched:
        solved = (algorithm.operation, *(slot.operation for slot in algorithm.slots))
        return Watched(algorithm.source, algorithm.operation, {operation.name: operation for operation in solved})
