"""Derivations as text: the file that `dlac derive` prints, and the declarations that are kept for the next process."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from dlalang.blocked.checked import DERIVED_SOURCE, Operation
from dlalang.expressions.formulas import is_explicit
from dlalang.native import code_cache
from dlalang.syntax import tree
from dlalang.syntax.parser import parse
from dlalang.syntax.printer import file_text
from dlalang.version import __version__

if TYPE_CHECKING:
    from dlalang.derivation.deriving import Section

Scope = Mapping[Operation, tree.Composition | None]
"""The other operations, each with its algorithm for large problems if it has one."""


def sections(operation: Operation, scope: Scope) -> list["Section"]:
    from dlalang.derivation.deriving import derive  # It takes longer to import than a stored derivation to read.

    return derive(operation, scope)


def declarations(operation: Operation, scope: Scope) -> tuple[tree.Declaration, ...]:
    """With one call in each statement."""
    if is_explicit(operation) and any(operand.intent == "out" for operand in operation.operands):
        return ()  # Only a formula that works in place gains from loops.

    def derived() -> bytes:
        nodes: list[tree.Declaration] = []
        for section in sections(operation, scope):
            nodes += [section.declaration] * section.is_new
            nodes += [algorithm.compiled for algorithm in section.algorithms]
            nodes += [tree.Variants(operation.source.name, section.family)] * (section.operation is operation)
        return file_text(nodes).encode()

    described = file_text(known.source for known in (operation, *scope))
    key = repr((_stamp(), operation.dtype.letter, described, list(scope.values())))
    return parse(DERIVED_SOURCE, code_cache.cached(".derived", key, derived).decode())


@cache
def _stamp() -> tuple[str, int]:
    """A checkout changes without a new version."""
    sources = (Path(__file__).parents[1] / "derivation").glob("*.py")
    return __version__, max((path.stat().st_mtime_ns for path in sources), default=0)


def printed(found: Sequence["Section"], explains: bool) -> Iterator[tree.Declaration]:
    """Each algorithm under its invariant."""
    for section in found:
        note = "\n".join(section.explanation).strip() if explains else ""
        yield replace(section.declaration, note=note)
        for algorithm in section.algorithms:
            yield replace(algorithm.source, note="\n".join(algorithm.invariant))
        yield from (tree.Variants(section.declaration.name, (choice,)) for choice in section.family)
