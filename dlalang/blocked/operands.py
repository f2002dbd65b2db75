"""Declarations of operands and of local workspace."""

from dlalang.blocked.scope import Scope
from dlalang.blocked.structure import GENERAL, PIVOTS, Structure, structure_of
from dlalang.kernels.expr import ONE, ZERO, Expr, expr, function_of, minimum, symbol
from dlalang.program.ir import Cursor
from dlalang.program.views import Buffer
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error


def declared(name: tree.Name, layout: tree.Layout, shape: list[Expr], scope: Scope) -> tuple[Structure, Expr, Expr]:
    """The structure, rows and columns of a new name, once they are known to go together."""
    structure = structure_of(layout, scope.dtype.is_complex)
    if name.text in scope.views:
        raise error(name.span, f"'{name.text}' is declared twice", "choose another name")
    if len(shape) > 2:
        hint = "use [rows, columns] or [length]; tensors are declared with 'contraction'"
        raise error(layout.span, f"{name.text} has {len(shape)} dimensions", hint)
    if structure == PIVOTS and len(shape) != 1:
        raise error(layout.span, "pivots are a vector", "write pivots [min(m, n)]")
    if structure not in (GENERAL, PIVOTS) and (len(shape) != 2 or not scope.facts.equal(*shape)):
        raise error(layout.span, f"a {structure} matrix must be square", f"write {structure} [n, n]")
    rows, columns, *_ = (*shape, ONE, ONE)
    return structure, rows, columns


def declared_local(node: tree.Local, scope: Scope) -> tuple[Structure, Expr, Expr]:
    structure, rows, columns = declared(node.name, node.layout, list(map(scope.size, node.layout.shape)), scope)
    if not all(scope.facts.at_most(ZERO, size) for size in (rows, columns)):
        raise error(node.layout.span, "this shape may be negative", "use rows(X) and cols(X) of a block")
    return structure, rows, columns


def largest(size: Expr, cursors: list[Cursor]) -> Expr:
    """A bound on a size over all steps of the traversals around it, so that workspace is allocated once."""
    for cursor in reversed(cursors):
        size = _bound(size, cursor.step, minimum(cursor.block + len(cursor.uncut), cursor.limit), upward=True)
        size = _bound(size, cursor.position, cursor.limit, upward=True)
    return size


def _bound(size: Expr, name: str, most: Expr, upward: bool) -> Expr:
    """While a symbol goes from 0 to `most`. Every function of sizes that can hold a cursor rises with its arguments."""
    total = ZERO
    for monomial, factor in size.terms:
        rising, term = upward == (factor > 0), expr(factor)
        for atom in monomial:
            if atom.arguments:
                term *= function_of(atom.name, *(_bound(argument, name, most, rising) for argument in atom.arguments))
            elif atom.name == name:
                term *= most if rising else ZERO
            else:
                term *= symbol(atom.name)
        total += term
    return total


def local_buffer(name: str, structure: Structure, rows: Expr, columns: Expr) -> Buffer:
    return Buffer(name, (rows, columns), (ONE, rows), integer=structure == PIVOTS)
