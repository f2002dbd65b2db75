"""An algorithm from a postcondition that gives every output by a formula: one update, which is then split."""

from collections.abc import Mapping
from dataclasses import replace

from dlalang.blocked.checked import DERIVED, Operation
from dlalang.blocked.ensures import PostconditionShapes
from dlalang.blocked.scope import Scope
from dlalang.blocked.shapes import FUNCTIONS, SCALAR, is_number
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.nodes import rewritten, within
from dlalang.syntax.printer import text

_MOST_NODES = 3000


def is_explicit(operation: Operation) -> bool:
    return len(_formulas(operation)) == sum(operand.intent != "in" for operand in operation.operands)


def evaluation(operation: Operation) -> tree.Algorithm:
    """Outputs that others refer to are written out there, so that the search is free to go around them."""
    values: dict[str, tree.Expression] = {}
    for name, formula in _formulas(operation).items():
        values[name] = _in_inputs(_with_identities(formula, operation, name), values)
        if sum(1 for _ in within(values[name])) > _MOST_NODES:
            raise error(
                formula.span,
                "written out, this formula is too long",
                "write an algorithm with one update for each output",
            )
    span, right = operation.source.name.span, tuple(values.values())
    targets = tuple(tree.Name(name, span=value.span) for name, value in values.items())
    update = tree.Update(targets, ":=", tree.Several(right) if len(right) > 1 else right[0], span=span)
    return tree.Algorithm(tree.Name(DERIVED, span=span), operation.source.name, (update,), span=span)


def _formulas(operation: Operation) -> dict[str, tree.Expression]:
    """Each needs only inputs, and the outputs before it."""
    waiting = {operand.name for operand in operation.operands if operand.intent != "in"}
    sides = [pair for clause in operation.ensures for pair in (clause.values, clause.values[::-1])]
    found: dict[str, tree.Expression] = {}
    for _ in range(len(waiting)):
        for output, formula in sides:
            if text(output) in waiting and waiting.isdisjoint(_new_values(formula)) and _is_computable(formula):
                found[text(output)] = formula
                waiting.remove(text(output))
    return found


def _is_computable(formula: tree.Expression) -> bool:
    functions = (node.function.text for node in within(formula) if isinstance(node, tree.Apply))
    return all(name in (*FUNCTIONS, "old", "min", "max") for name in functions)


def _new_values(formula: tree.Expression) -> set[str]:
    without_old = rewritten(formula, lambda node: tree.Number("0") if _old(node) else None)
    return {node.text for node in within(without_old) if isinstance(node, tree.Name)}


def _old(node: tree.Node) -> tree.Expression | None:
    return node.arguments[0] if isinstance(node, tree.Apply) and node.function.text == "old" else None


def _in_inputs(formula: tree.Expression, outputs: Mapping[str, tree.Expression]) -> tree.Expression:
    return rewritten(formula, lambda node: outputs.get(node.text) if isinstance(node, tree.Name) else _old(node))


def _with_identities(formula: tree.Expression, operation: Operation, output: str) -> tree.Expression:
    """Only a postcondition takes a number beside a matrix for that multiple of I."""
    shapes = PostconditionShapes(operation.operands, Scope.of(operation.operands, operation.dtype, operation.requires))

    def beside(node: tree.Expression, other: tree.Expression) -> tree.Expression:
        if is_number(node) and text(node) != "0" and shapes.of(other) != SCALAR:
            return tree.Binary("*", node, tree.Name("I"), span=node.span)
        return rewritten(node, change)

    def change(node: tree.Node) -> tree.Node | None:
        if isinstance(node, tree.Binary) and node.operator in "+-":
            return replace(node, left=beside(node.left, node.right), right=beside(node.right, node.left))
        return None

    return beside(formula, tree.Name(output))
