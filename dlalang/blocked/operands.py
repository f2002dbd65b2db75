"""Declarations of operands and of local workspace."""

from dlalang.blocked.scope import Scope
from dlalang.blocked.structure import GENERAL, PIVOTS, Structure, structure_of
from dlalang.kernels.expr import ONE, ZERO, Atom, Expr, minimum
from dlalang.program.ir import Cursor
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
    return structure, shape[0], shape[1] if len(shape) == 2 else ONE


def largest(size: Expr, cursors: list[Cursor], layout: tree.Layout) -> Expr:
    """A bound on a size over all steps of the traversals around it, so that workspace is allocated once."""
    for cursor in reversed(cursors):
        longest_step = minimum(cursor.block + len(cursor.uncut), cursor.limit)
        for name, most in ((cursor.step, longest_step), (cursor.position, cursor.limit)):
            rising = Expr(tuple(term for term in size.terms if term[1] > 0))
            falling = size - rising
            atoms = (atom for monomial, _ in size.terms for atom in monomial)
            signs = (f for atom in atoms for a in atom.arguments for t, f in a.terms if Atom(name) in t)
            if any(sign < 0 for sign in signs):
                raise error(layout.span, "this shape has no simple bound", "use rows(X) and cols(X) as they are")
            size = rising.substitute({name: most}) + falling.substitute({name: ZERO})
    return size
