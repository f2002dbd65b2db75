"""Names and declares the temporaries of an algorithm. One that is no longer needed serves the next of its shape."""

import re
from collections.abc import Collection
from dataclasses import replace

from dlalang.blocked.scope import Scope
from dlalang.blocked.shapes import SCALAR
from dlalang.blocked.structure import GENERAL, Structure
from dlalang.expressions.algebra import Shape
from dlalang.expressions.reading import placeholder
from dlalang.expressions.statements import Draft, Temporary
from dlalang.kernels.expr import ONE, Atom, Expr, symbol
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Span
from dlalang.syntax.nodes import applied, joined, names_in, substituted

_ZERO = tree.Number("0")
Pool = dict[str, Temporary]
"""The temporaries that are in scope, by name."""


class Workspace:
    def __init__(self, taken: Collection[str]) -> None:
        prefixes = (letter + "_" * length for length in range(len(taken) + 1) for letter in "TWZ")
        self.prefix = next(p for p in prefixes if not any(re.fullmatch(p + r"\d*", name) for name in taken))
        self.count = 0

    def placed(self, draft: Draft, pool: Pool, scope: Scope, span: Span) -> list[tree.Statement]:
        """What it declares is added to the pool."""
        temporaries = {placeholder(number).text: kind for number, kind in enumerate(draft.temporaries)}
        uses = [[name for name in names_in(statement) if name in temporaries] for statement in draft.statements]
        last = {name: line for line, names in enumerate(uses) for name in names}
        free, names, lines = list(pool), dict[str, tree.Name](), list[tree.Statement]()
        for line, statement in enumerate(draft.statements):
            for new in (name for name in uses[line] if name not in names):
                if not any(pool[name] == temporaries[new] for name in free):
                    self.count += 1
                    free.append(name := f"{self.prefix}{self.count}")
                    pool[name] = temporaries[new]
                    lines.append(declaration(tree.Name(name), *temporaries[new], scope))
                names[new] = tree.Name(next(name for name in free if pool[name] == temporaries[new]))
                free.remove(names[new].text)
            lines.append(substituted(statement, names))
            free += [names[name].text for name in uses[line] if last[name] == line]
        return [replace(statement, span=span) for statement in lines]


def declaration(name: tree.Name, structure: Structure, shape: Shape, scope: Scope) -> tree.Local:
    words = () if structure == GENERAL else tuple(map(tree.Name, structure.name.split()))
    sizes = tuple(_size(size, scope) for size in (shape[:1] if shape[1] == ONE and not structure.uplo else shape))
    if shape == SCALAR and structure == GENERAL:
        words, sizes = (tree.Name("scalar"),), ()
    return tree.Local(name, tree.Layout(words, sizes, span=name.span), span=name.span)


def _size(size: Expr, scope: Scope) -> tree.Expression:
    """The position and the step of a traversal are the extents of blocks that it exposes."""
    is_simple = size.constant is not None or size.symbol in scope.sizes
    for name, view in () if is_simple else scope.views.items():
        if size in view.extent:
            return applied("rows" if view.extent[0] == size else "cols", tree.Name(name))
    node: tree.Expression | None = None
    for monomial, factor in size.ordered_terms():
        factors = [_atom(atom, scope) for atom in monomial]
        if abs(factor) != 1 or not factors:
            factors.insert(0, tree.Number(str(abs(factor))))
        term = joined("*", factors)
        node = term if node is None and factor > 0 else tree.Binary("+" if factor > 0 else "-", node or _ZERO, term)
    return node or _ZERO


def _atom(atom: Atom, scope: Scope) -> tree.Expression:
    if not atom.arguments:
        return tree.Name(atom.name) if atom.name in scope.sizes else _size(symbol(atom.name), scope)
    arguments = [_size(argument, scope) for argument in atom.arguments]
    return joined("/", arguments) if atom.name == "div" else applied(atom.name, *arguments)
