"""Checks an operation: its operands and its clauses."""

from dataclasses import replace

from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.conditions import check_requires
from dlalang.blocked.ensures import check_ensures
from dlalang.blocked.explicit import explicit_call
from dlalang.blocked.operands import declared, declared_local, local_buffer
from dlalang.blocked.scope import Scope
from dlalang.blocked.sizes import evaluate_formula, size_expression, whole_number
from dlalang.blocked.structure import PIVOTS
from dlalang.dtypes import DType
from dlalang.kernels.expr import ONE, symbol
from dlalang.program.views import Buffer
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Collector, error
from dlalang.syntax.printer import text

_FIRST = {"requires": 0, "ensures": 1}
"""The clauses that others build on."""


def check_operation(node: tree.Operation, dtype: DType, errors: Collector) -> Operation:
    """A faulty operand raises. A faulty clause is only collected, so that the algorithms are still checked."""
    operands = _operands(node, dtype)
    extents = [extent for operand in operands for extent in operand.buffer.shape]
    sizes = tuple(dict.fromkeys(extent.symbol for extent in extents if extent.symbol))
    for name in sorted(set().union(*(extent.symbols() for extent in extents)) - set(sizes)):
        message = f"no operand of {node.name.text} has {name} as a dimension of its own"
        raise error(node.name.span, message, f"{name} could not be inferred: use it alone in a shape")
    for both in (operand.name for operand in node.operands if operand.name.text in sizes):
        raise error(both.span, f"'{both.text}' names both an operand and a size", "rename one of them")
    if all(operand.intent == "in" for operand in operands):
        raise error(node.name.span, f"{node.name.text} writes nothing", "make an operand 'inout' or 'out'")
    operation = Operation(node, dtype, operands, sizes)
    clauses = [clause for clause in node.clauses if isinstance(clause, tree.Clause)]
    workspace = [clause for clause in node.clauses if isinstance(clause, tree.Local)]
    for clause in sorted(clauses, key=lambda clause: _FIRST.get(clause.keyword, len(_FIRST))):
        with errors.attempt():
            operation = _with_clause(operation, clause, workspace)
    return operation


def _operands(node: tree.Operation, dtype: DType) -> tuple[Operand, ...]:
    errors = Collector()
    operands: list[Operand] = []
    for intent, name, layout in node.operands:
        with errors.attempt():
            shape = [size_expression(size, None) for size in layout.shape]
            structure, rows, columns = declared(name, layout, shape, Scope.of(operands, dtype))
            leading = f"ld {name.text}" if len(shape) == 2 else ""
            strides = (ONE, symbol(leading) if leading else rows)
            is_written, is_pivots = intent != "in", structure == PIVOTS
            buffer = Buffer(
                name.text, (rows, columns), strides, is_written, is_pivots, leading, not shape, bool(structure.uplo)
            )
            operands.append(Operand(intent, structure, buffer, len(shape)))
    errors.finish()
    return tuple(operands)


def _with_clause(operation: Operation, clause: tree.Clause, workspace: list[tree.Local]) -> Operation:
    scope = Scope.of(operation.operands, operation.dtype, operation.requires)
    value = clause.values[-1]
    if clause.keyword in ("flops", "base") and getattr(operation, clause.keyword):
        raise error(value.span, f"{operation.name} has a second '{clause.keyword}'", "keep one of them")
    match clause.keyword, value:
        case "requires", _:
            return replace(operation, requires=(*operation.requires, *check_requires(clause, operation)))
        case "ensures", _:
            requires = tuple(dict.fromkeys((*operation.requires, *check_ensures(clause, operation.operands, scope))))
            return replace(operation, ensures=(*operation.ensures, clause), requires=requires)
        case "default", tree.Number():
            return replace(operation, defaults=(*operation.defaults, (text(clause.values[0]), whole_number(value, 1))))
        case "base", tree.Name():
            return replace(operation, base=value)
        case "base" | "reference", tree.Apply():
            earlier = operation.reference.body if clause.keyword == "reference" and operation.reference else ()
            scope, buffers = _with_locals(scope, workspace if clause.keyword == "reference" else [])
            body = (*earlier, replace(explicit_call(value, scope), source=text(value)))
            procedure = operation.procedure(f"{operation.name}_{clause.keyword}", body, buffers)
            return (
                replace(operation, base=procedure)
                if clause.keyword == "base"
                else replace(operation, reference=procedure)
            )
    evaluate_formula(value, dict.fromkeys(operation.sizes, 1))
    return replace(operation, flops=value)


def _with_locals(scope: Scope, nodes: list[tree.Local]) -> tuple[Scope, tuple[Buffer, ...]]:
    buffers = []
    for node in nodes:
        structure, rows, columns = declared_local(node, scope)
        buffers.append(local_buffer(node.name.text, structure, rows, columns))
        scope = scope.declaring(node.name.text, buffers[-1].whole(), structure)
    return scope, tuple(buffers)
