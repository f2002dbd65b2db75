"""What the page shows of a .dla text without measuring anything."""

from pathlib import Path
from typing import Any

from dlalang.blocked.checked import Algorithm, Operation
from dlalang.dtypes import DType
from dlalang.editing.document import Document
from dlalang.editing.steps import steps
from dlalang.errors import InputError, suggestion

_SIZE, _BLOCK = 12, 3
"""To step through."""


def review(path: Path, text: str, dtype: DType) -> dict[str, Any]:
    document = Document(path, text, dtype)
    marks, module = [mark._asdict() for mark in document.marks(derives=True)], document.module
    subjects = [] if document.errors else module.subjects or list(module.visible)
    return {"marks": marks, "subjects": [_subject(document, name) for name in subjects]}


def _subject(document: Document, name: str) -> dict[str, Any]:
    subject = document.module.visible[name]
    algorithms = list(_algorithms(document, subject)) if isinstance(subject, Operation) else []
    return {
        "name": name,
        "sizes": subject.sizes,
        "is_operation": isinstance(subject, Operation),
        "algorithms": algorithms,
    }


def _algorithms(document: Document, operation: Operation) -> dict[str, Algorithm]:
    """Those of this file first."""
    known = document.module.algorithms[operation].items()
    return dict(sorted(known, key=lambda pair: not document.holds(pair[1].written.span)))


def stepped(path: Path, text: str, dtype: DType, subject: str, name: str, given: dict[str, int]) -> dict[str, Any]:
    """Values that are not given get small ones."""
    document = Document(path, text, dtype)
    if not document.errors:
        document.module.why_underived(subject)  # It adds the derived algorithms.
    operation = document.module.operations.get(subject)
    known = _algorithms(document, operation) if operation else {}
    if name not in known:
        raise InputError(f"{subject} has no algorithm '{name}': {suggestion(name, known)}")
    algorithm = known[name]
    values = dict.fromkeys(algorithm.operation.sizes, _SIZE) | dict.fromkeys(algorithm.blocks, _BLOCK)
    values = {size: given.get(size, usual) for size, usual in values.items()}
    try:
        found = steps(document.watched(algorithm), values)
    except InputError as error:
        return {"values": values, "error": str(error)}
    for step in found["steps"]:
        if step.pop("file") != str(path):
            del step["line"]
    return found | {"values": values}
