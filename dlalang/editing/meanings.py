"""What a name in a document means, and where it is defined."""

from collections.abc import Iterator
from pathlib import Path

from dlalang import places
from dlalang.blocked.checked import Operation
from dlalang.blocked.scope import Scope
from dlalang.contractions.contraction import Contraction, Tensor
from dlalang.contractions.network import Network
from dlalang.editing.document import Document
from dlalang.kernels.expr import ONE
from dlalang.program import ir
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import CompileError, Source, Span
from dlalang.syntax.nodes import within
from dlalang.syntax.printer import file_text, headline


def scope_at(document: Document, offset: int) -> Scope | None:
    if watched := document.watched_at(offset):
        return watched.scope_at(offset)
    operation = document.operation_of(document.declaration_at(offset))
    return Scope.of(operation.operands, operation.dtype) if operation else None


def tensors_at(document: Document, offset: int) -> dict[str, Tensor]:
    """Of the contraction that is declared or solved there."""
    node = document.declaration_at(offset)
    name = node.operation if isinstance(node, tree.Algorithm) else getattr(node, "name", None)
    subject = document.module.visible.get(name.text) if name else None
    return {tensor.name: tensor for tensor in subject.tensors} if isinstance(subject, Contraction | Network) else {}


def description(scope: Scope, name: str) -> str:
    """Its shape and structure."""
    view = scope.views[name]
    shape = "scalar" if view.extent == (ONE, ONE) else scope.describe(view.extent)
    try:
        structure = str(scope.block(tree.Name(name)).structure)
    except CompileError:
        structure = "not stored"
    return f"{shape}, {structure}" + ("" if view.buffer.writable else ", read only")


def hover(document: Document, offset: int) -> str:
    """Markdown; empty if there is nothing to say."""
    paragraphs = []
    if name := document.name_at(offset):
        scope, subject = scope_at(document, offset), document.module.visible.get(name.text)
        if scope and name.text in scope.views:
            paragraphs.append(f"`{name.text}`: {description(scope, name.text)}")
        elif tensor := tensors_at(document, offset).get(name.text):
            paragraphs.append(f"`{name.text}`: {' x '.join(tensor.indices) or 'scalar'}, the first index fastest")
        elif isinstance(subject, Operation):
            paragraphs.append(f"```dla\n{file_text([subject.source]).strip()}\n```")
    if calls := [f"- `{update}` is **{kernel}**" for update, kernel in _kernels(document, offset)]:
        paragraphs.append("\n".join(calls))
    return "\n\n".join(paragraphs)


def _kernels(document: Document, offset: int) -> Iterator[tuple[str, str]]:
    if watched := document.watched_at(offset):
        for line in watched.lines_at(offset):
            made = [watched.label(s) for s in ir.walk(tuple(line.made)) if isinstance(s, ir.Call | ir.Invoke)]
            if made:
                yield headline(line.node), ", then ".join(made)
        return
    node = document.declaration_at(offset)
    subject = document.module.visible.get(node.operation.text) if isinstance(node, tree.Algorithm) else None
    if isinstance(node, tree.Algorithm) and isinstance(subject, Contraction):
        nest = document.module.nests.get(subject, {}).get(node.name.text)
        here = {headline(part) for part in within(node) if isinstance(part, tree.Update) and _covers(part, offset)}
        calls = nest.program.calls() if nest else ()
        yield from ((call.source, call.label(subject.dtype)) for call in calls if call.source in here)


def _covers(node: tree.Node, offset: int) -> bool:
    return node.span.start <= offset <= node.span.end


def definition(document: Document, offset: int) -> Span | None:
    name, node = document.name_at(offset), document.declaration_at(offset)
    if name is None:
        return None
    if isinstance(node, tree.Use):
        path = document.path.parent / name.text if name.quoted else places.bundled("algorithms") / f"{name.text}.dla"
        return Span(Source(str(path), ""), 0, 0) if Path(path).is_file() else None
    found = (place.span for place in _defining(document, node, name, offset) if place.text == name.text)
    return next(found, None)


def _defining(document: Document, node: tree.Declaration | None, name: tree.Name, offset: int) -> Iterator[tree.Name]:
    """The names that may define it, the nearest kind first."""
    module, operation = document.module, document.operation_of(node)
    if operation:
        yield from (operand.name for operand in operation.source.operands)
        yield from _names(tuple(operand.layout.shape for operand in operation.source.operands))
    if isinstance(node, tree.Algorithm):
        yield from _in_algorithm(node, name, offset)
    contractions = [other for other in module.declarations if isinstance(other, tree.Contraction)]
    for contraction in contractions:
        if contraction is node or (isinstance(node, tree.Algorithm) and node.operation == contraction.name):
            yield from _names(contraction)
    yield from (part.name for part in within(node) if isinstance(part, tree.Local))
    yield from (contraction.name for contraction in contractions)
    yield from (other.source.name for other in module.operations.values())
    for owner in (operation, *module.algorithms) if operation else module.algorithms:
        yield from (algorithm.written.name for algorithm in module.algorithms[owner].values())


def _in_algorithm(node: tree.Algorithm, name: tree.Name, offset: int) -> Iterator[tree.Name]:
    """A block is defined where its operand is cut."""
    around = [part for part in within(node) if isinstance(part, tree.Compound) and _covers(part, offset)]
    for part in reversed(around):
        cut = part.operands if isinstance(part, tree.Partition) else ()
        if isinstance(part, tree.Traverse):
            cut = tuple(mover.operand for mover in part.movers)
            yield from _names((*(stride.block for stride in part.strides), part.crossover))
        elif isinstance(part, tree.For):
            yield part.index
        for operand in cut:
            if name.text.removeprefix(operand.text).isdigit():
                yield tree.Name(name.text, span=operand.span)
    for line in within(node):
        if isinstance(line, tree.Local):
            yield line.name
        elif isinstance(line, tree.Update) and line.operator == ":=":
            yield from (target for target in line.targets if isinstance(target, tree.Name))


def _names(part: object) -> Iterator[tree.Name]:
    return (node for node in within(part) if isinstance(node, tree.Name))
