"""What an update leaves unsaid: the declarations of new names, and the copies that a sub-problem needs."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from dlalang.blocked.assignments import paired
from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.scope import Scope
from dlalang.blocked.shapes import Shapes
from dlalang.blocked.structure import DOMINANT, GENERAL, OF_VECTOR, REAL_DIAGONAL, VIEWS, Structure
from dlalang.expressions.reading import Reader
from dlalang.expressions.targets import structures_for
from dlalang.expressions.workspace import declaration
from dlalang.kernels.expr import Expr
from dlalang.program.calls import bind_sizes
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.nodes import applied, within


def is_new(node: tree.Expression, scope: Scope) -> bool:
    """A name like those of the exposed blocks is rather a slip."""
    if not isinstance(node, tree.Name) or node.text in scope.views or node.text in scope.sizes or node.text == "I":
        return False
    stem = node.text.rstrip("0123456789")
    return stem == node.text or stem not in scope.views or not scope.blocks_of(stem)


def new_locals(
    node: tree.Update, scope: Scope, choose: Callable[[str, list[Structure]], Structure]
) -> list[tree.Statement]:
    """`choose` picks among the structures that a value allows."""
    if node.operator != ":=" or not any(is_new(target, scope) for target in node.targets):
        return []
    found: list[tree.Statement] = []
    for target, value in paired(node):
        if isinstance(target, tree.Name) and is_new(target, scope):
            reader = Reader(scope)
            shape = reader.shapes.shaped(value)
            structure = choose(target.text, structures_for(reader.algebra, reader.term(value)))
            found.append(declaration(target, structure, shape, scope))
    return found


def with_plain_arguments(
    node: tree.Update, call: tree.Apply, operation: Operation, scope: Scope, fresh: Callable[[str], tree.Name]
) -> list[tree.Statement]:
    """A sub-problem whose arguments are blocks, and whose `inout` ones are its targets, after what that takes."""
    written = [operand for operand in operation.operands if operand.intent != "in"]
    read = [operand for operand in operation.operands if operand.intent != "out"]
    if node.operator != ":=" or (len(node.targets), len(call.arguments)) != (len(written), len(read)):
        return [node]
    targets, values = dict(zip(written, node.targets, strict=True)), dict(zip(read, call.arguments, strict=True))
    places = {o: v for o, v in values.items() if _serves(v, targets.get(o), scope)}
    if len(places) == len(values) and not any(is_new(target, scope) for target in node.targets):
        return [node]
    sizes = _sizes(operation, values, targets, scope)
    lines: list[tree.Statement] = []
    copies = []
    for operand in operation.operands:
        place = targets.get(operand) or places.get(operand) or fresh(operand.name)
        if isinstance(place, tree.Name) and is_new(place, scope):
            if unknown := {name for size in operand.buffer.shape for name in size.symbols()} - sizes.keys():
                raise error(
                    place.span, f"nothing here gives {place.text} its size {min(unknown)}", "declare it with 'local'"
                )
            shape = tuple(size.substitute(sizes) for size in operand.buffer.shape)
            lines.append(declaration(place, _result_structure(operation, operand), shape, scope))
        if operand in values and operand not in places:
            copies.append((place, values[operand]))
            places[operand] = place
    if copies:
        left, right = zip(*copies, strict=True)
        lines.append(tree.Update(left, ":=", tree.Several(right) if len(right) > 1 else right[0], span=node.span))
    return [*lines, replace(node, value=replace(call, arguments=tuple(places[operand] for operand in read)))]


def _serves(value: tree.Expression, target: tree.Expression | None, scope: Scope) -> bool:
    """Whether it can be passed as it is. A faulty name is left for the checker."""
    if not scope.is_block(value):
        return False
    if target is None:
        return not isinstance(value, tree.Apply) or scope.block(value).structure not in (OF_VECTOR, REAL_DIAGONAL)
    return not is_new(target, scope) and (value == target or scope.block(value).is_at(scope.block(target)))


def _sizes(
    operation: Operation,
    values: Mapping[Operand, tree.Expression],
    targets: Mapping[Operand, tree.Expression],
    scope: Scope,
) -> dict[str, Expr]:
    shapes = {o: scope.block(node).shape for o, node in targets.items() if not is_new(node, scope)}
    for operand, value in values.items():
        if shape := scope.block(value).shape if scope.is_block(value) else Shapes(scope).of(value):
            shapes.setdefault(operand, shape)
    return bind_sizes([operand.buffer.shape for operand in shapes], list(shapes.values()))


def _result_structure(operation: Operation, operand: Operand) -> Structure:
    """A triangle, if that is all that the postcondition knows of the result, as with a Cholesky factor."""
    nodes = list(within(operation.ensures))
    name = tree.Name(operand.name)
    mentions = nodes.count(name) - nodes.count(applied("old", name))
    for view, structure in VIEWS.items():
        is_only_use = 0 < mentions == nodes.count(applied(view, name))
        if is_only_use and operand.intent != "in" and structure.stored is operand.structure.stored:
            return structure
    return GENERAL if operand.structure == DOMINANT else operand.structure
