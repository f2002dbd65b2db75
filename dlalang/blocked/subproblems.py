"""Sub-problems: calls of an operation on blocks."""

from dataclasses import replace
from itertools import combinations

from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.scope import Block, Scope
from dlalang.blocked.structure import OF_VECTOR, PIVOTS, REAL_DIAGONAL
from dlalang.kernels.spec import Part
from dlalang.program.calls import bind_sizes
from dlalang.program.ir import Invoke
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error


def subproblem(update: tree.Update, call: tree.Apply, operation: Operation, scope: Scope) -> Invoke:
    """The invocation, still without the procedure that will solve it."""
    blocks = _blocks(update, call, operation, scope)
    sizes = bind_sizes([buffer.shape for buffer in operation.buffers], [block.shape for block in blocks])
    for operand, block in zip(operation.operands, blocks, strict=True):
        wanted = tuple(size.substitute(sizes) for size in operand.buffer.shape)
        if not scope.facts.same_shape(wanted, block.shape):
            raise error(
                block.node.span,
                f"{block} is {scope.describe(block.shape)}, but {operation.name} needs {scope.describe(wanted)} here",
                f"its {operand.name} is {' x '.join(map(str, operand.buffer.shape))}",
            )
        _check_structure(operation, operand, block)
        if operand.intent != "in":
            scope.require_writable(block)
            scope.require_apart(block, (other for other in blocks if other is not block), operation.name)
    for first, second in combinations((block for block in blocks if block.structure == PIVOTS), 2):
        if not first.is_at(second):  # Each counts from its own start.
            scope.require_apart(first, [second], operation.name)
    views = tuple(replace(block.view, part=block.structure.stored) for block in blocks)
    return Invoke("", tuple(sizes[name] for name in operation.sizes), views)


def _blocks(update: tree.Update, call: tree.Apply, operation: Operation, scope: Scope) -> list[Block]:
    written = [operand.name for operand in operation.operands if operand.intent != "in"]
    read = [operand.name for operand in operation.operands if operand.intent != "out"]
    form = f"write {', '.join(written)} := {operation.name}({', '.join(read)})"
    if update.operator != ":=" or (len(update.targets), len(call.arguments)) != (len(written), len(read)):
        raise error(update.span, f"this does not match the operands of {operation.name}", form)
    left = dict(zip(written, map(scope.block, update.targets), strict=True))
    right = dict(zip(read, map(scope.block, call.arguments), strict=True))
    for name in written:
        if name in right and not left[name].is_at(right[name]):
            message = f"{operation.name} overwrites its {name}, so {left[name]} and {right[name]} must be one block"
            raise error(left[name].node.span, message, f"{form}, after a copy if need be")
    return [(left | right)[operand.name] for operand in operation.operands]


def _check_structure(operation: Operation, operand: Operand, block: Block) -> None:
    wanted, found = operand.structure, block.structure
    plain_for_quasi = (wanted.stored, found.stored) == (Part.HESSENBERG, Part.UPPER)
    is_same = wanted.stored is found.stored and found not in (OF_VECTOR, REAL_DIAGONAL)
    if (is_same or plain_for_quasi) and (wanted == PIVOTS) == (found == PIVOTS):
        return
    hint = "the stored triangles must be the same"
    if wanted.uplo and found.stored.contains(wanted.stored):
        hint = f"if only the {wanted.stored.value} triangle of {block} is meant, pass a view of it"
    raise error(block.node.span, f"{block} is {found}, but {operand.name} of {operation.name} is {wanted}", hint)
