"""What may be written at a place in a document."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from dlalang import files
from dlalang.blocked import shapes
from dlalang.blocked.explicit import CALLABLE
from dlalang.blocked.family import WRAPPERS
from dlalang.editing import words
from dlalang.editing.document import Document
from dlalang.editing.meanings import description, scope_at, tensors_at
from dlalang.sources.modules import library_names
from dlalang.syntax import tree
from dlalang.syntax.printer import signature


class Proposal(NamedTuple):
    word: str
    kind: str
    """`keyword`, `variable` or `function`."""
    detail: str = ""


def proposals(document: Document, offset: int) -> list[Proposal]:
    line = files.plain(document.positions.text)[:offset].rpartition("\n")[2]
    before = re.sub(r"\w*$", "", line)
    return [] if "#" in before else list({p.word: p for p in _after(before, document, offset)}.values())


def _after(before: str, document: Document, offset: int) -> list[Proposal]:
    module, node = document.module, document.declaration_at(offset)
    operations = [Proposal(name, "function", signature(o.source)) for name, o in module.operations.items()]
    algorithms = _of("function", (a.written.name.text for some in module.algorithms.values() for a in some.values()))
    if before[:1].isspace() and (tensors := tensors_at(document, offset)):
        indices = (index for tensor in tensors.values() for index in tensor.indices)
        return _of("variable", (*tensors, *indices)) + _of("keyword", ("for", "local", "with"))
    match before.split():
        case [] if not before:
            return _of("keyword", words.DECLARATIONS)
        case ["use", *_]:
            return _of("function", library_names())
        case ["algorithm", _, "for"] | ["variants"]:
            return _of("function", module.visible) + operations
        case ["variants", *_]:
            return algorithms + _of("keyword", (*WRAPPERS, "base", "reference"))
        case ["operation" | "local" | "in" | "inout" | "out", *_]:
            return _of("keyword", (*words.INTENTS, *words.TYPES))
        case [*_, "along"]:
            return _of("keyword", words.CONSTANTS)
        case ["traverse" | "partition", *_]:
            return _blocks(document, offset) + _of("keyword", ("along", "by", "half", "until"))
        case [] if isinstance(node, tree.Operation):
            return _of("keyword", words.CLAUSES)
        case []:
            return _blocks(document, offset) + _of("keyword", words.STATEMENTS) + _kernels()
        case ["base" | "reference"]:
            return _kernels() + algorithms
        case ["ensures" | "requires", *_]:
            return _blocks(document, offset) + _of("function", ("old", *shapes.FUNCTIONS))
    return _blocks(document, offset) + operations + _of("function", shapes.FUNCTIONS)


def _of(kind: str, names: Iterable[str]) -> list[Proposal]:
    return [Proposal(name, kind) for name in names]


def _kernels() -> list[Proposal]:
    return [Proposal(name, "function", f"{name}({', '.join(kernel.spelled)})") for name, kernel in CALLABLE.items()]


def _blocks(document: Document, offset: int) -> list[Proposal]:
    if (scope := scope_at(document, offset)) is None:
        return []
    described = (Proposal(name, "variable", description(scope, name)) for name in scope.views)
    return [proposal for proposal in described if "not stored" not in proposal.detail]
