"""Derivations: the file that `dlac derive` prints, and the checked algorithms that are kept for the next process."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from dlalang.blocked.algorithm import check_algorithm
from dlalang.blocked.checked import DERIVED_SOURCE, Algorithm, Operation
from dlalang.blocked.operation import check_operation
from dlalang.expressions.formulas import is_explicit
from dlalang.kernels.table import KERNELS
from dlalang.native import object_cache
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Collector
from dlalang.syntax.parser import parse
from dlalang.syntax.printer import file_text

if TYPE_CHECKING:
    from dlalang.derivation.deriving import Section

Scope = Mapping[Operation, tree.Composition | None]
"""The other operations, each with its algorithm for large problems if it has one."""


class Derived(NamedTuple):
    helpers: list[Operation]
    """For sub-problems that no operation in scope solves."""
    algorithms: list[Algorithm]
    family: tuple[tree.Choice, ...]


def sections(operation: Operation, scope: Scope) -> list["Section"]:
    from dlalang.derivation.deriving import derive  # It takes longer to import than a stored derivation to read.

    return derive(operation, scope)


def derived(operation: Operation, scope: Scope) -> Derived:
    if is_explicit(operation) and any(operand.intent == "out" for operand in operation.operands):
        return Derived([], [], ())  # Only a formula that works in place gains from loops.
    known = [operation, *scope]
    key = repr((operation.dtype.letter, file_text(some.source for some in known), list(scope.values())))
    shared = {f"kernel {name}": kernel for name, kernel in KERNELS.items()} | {some.name: some for some in known}
    return object_cache.cached(".derived", key, lambda: _checked(_text(operation, scope), operation, scope), shared)


def _text(operation: Operation, scope: Scope) -> str:
    """With one call in each statement."""
    nodes: list[tree.Declaration] = []
    for section in sections(operation, scope):
        if section.is_new:
            nodes.append(section.declaration)
        nodes += [algorithm.compiled for algorithm in section.algorithms]
        if section.operation is operation:
            nodes.append(tree.Variants(operation.source.name, section.family))
    return file_text(nodes)


def _checked(text: str, operation: Operation, scope: Scope) -> Derived:
    nodes = parse(DERIVED_SOURCE, text)
    helpers = [check_operation(n, operation.dtype, Collector()) for n in nodes if isinstance(n, tree.Operation)]
    visible = {known.name: known for known in (*scope, operation, *helpers)}
    return Derived(
        helpers,
        [check_algorithm(n, visible[n.operation.text], visible) for n in nodes if isinstance(n, tree.Algorithm)],
        tuple(choice for n in nodes if isinstance(n, tree.Variants) for choice in n.choices),
    )


def printed(found: Sequence["Section"], explains: bool) -> Iterator[tree.Declaration]:
    """Each algorithm under its invariant."""
    for section in found:
        note = "\n".join(section.explanation).strip() if explains else ""
        yield replace(section.declaration, note=note)
        for algorithm in section.algorithms:
            yield replace(algorithm.source, note="\n".join(algorithm.invariant))
        yield from (tree.Variants(section.declaration.name, (choice,)) for choice in section.family)
