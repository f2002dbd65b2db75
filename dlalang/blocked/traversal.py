"""A traversal: its cursors, and the blocks that it exposes. A partition is the same without a cursor."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from dlalang.blocked.scope import Scope
from dlalang.blocked.structure import PIVOTS
from dlalang.errors import suggestion
from dlalang.kernels.expr import ONE, ZERO, Expr, expr, half, maximum, minimum, symbol
from dlalang.kernels.spec import Part
from dlalang.program.ir import Cursor, Uncut
from dlalang.program.views import View
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error

DIRECTIONS = {
    "southeast": (1, 1),
    "northwest": (-1, -1),
    "northeast": (-1, 1),
    "southwest": (1, -1),
    "south": (1, 0),
    "north": (-1, 0),
    "east": (0, 1),
    "west": (0, -1),
}
"""How the rows and the columns are walked: forward, backward, or not at all."""

BlockSize = Callable[[tree.Name | tree.Number], Expr]


class Halving(NamedTuple):
    """A cursor that splits its sizes in two for a recursion."""

    cursor: Cursor
    sizes: tuple[Expr, ...]
    crossover: Expr


class Traversal(NamedTuple):
    cursors: tuple[Cursor, ...]
    scope: Scope
    """For the body."""
    halvings: tuple[Halving, ...]


class _Moving(NamedTuple):
    name: tree.Name
    view: View
    signs: tuple[int, int]

    def sizes(self) -> list[Expr]:
        return [extent for extent, sign in zip(self.view.extent, self.signs, strict=True) if sign]


def traverse(node: tree.Traverse, scope: Scope, block_size: BlockSize) -> Traversal:
    movers = [_moving(mover, node, scope) for mover in node.movers]
    groups = _groups(node, list(dict.fromkeys(size for mover in movers for size in mover.sizes())))
    halved = [stride.block.text == "half" for stride in node.strides]
    if any(halved) != (node.crossover is not None):
        span = (node.crossover or node.strides[halved.index(True)].block).span
        raise error(span, "'by half' and 'until' belong together", "write 'by half until b' for a recursion")
    crossover = block_size(node.crossover) if node.crossover else ZERO
    blocks = [ZERO if is_half else block_size(s.block) for s, is_half in zip(node.strides, halved, strict=True)]
    scope = replace(scope, symbols=scope.symbols.union(*(e.symbols() for e in (crossover, *blocks))))
    cursors: dict[Expr, Cursor] = {}
    halvings = []
    for stride, sizes, block, is_half in zip(node.strides, groups, blocks, halved, strict=True):
        limit = minimum(*sizes)
        uncut = _uncut(movers, sizes, scope)
        # A cursor that steps around 2 x 2 blocks cannot split a size of 2.
        smallest = maximum(crossover, expr(2)) if uncut else crossover
        position = scope.fresh("k" + stride.size.text) if stride.size else scope.fresh("k", "j", "i")
        step = "" if block == ONE and len(groups) == 1 and not uncut else scope.fresh(position + "b")
        cursor = Cursor(position, limit, half(limit, smallest) if is_half else block, step, uncut)
        scope = _advancing(scope, cursor, sizes)
        cursors |= dict.fromkeys(sizes, cursor)
        halvings += [Halving(cursor, sizes, smallest)] * is_half
    for mover in movers:
        axes = zip(mover.view.extent, mover.signs, strict=True)
        scope = _exposing(
            scope, mover.name, [_thirds(size, sign, cursors[size]) if sign else [] for size, sign in axes]
        )
    return Traversal(tuple(dict.fromkeys(cursors.values())), scope, tuple(halvings))


def partition(node: tree.Partition, scope: Scope) -> Scope:
    """A size of 1 is left whole, so a vector has the halves x0 and x1."""
    for name in node.operands:
        view, axes = scope.box(name), []
        if view.buffer.integer or view.extent == (ONE, ONE):
            raise error(name.span, f"{name.text} cannot be partitioned", "partition matrices and vectors of numbers")
        for size in view.extent:
            first = scope.facts.first_half(size)
            axes.append([] if size == ONE else [(ZERO, first), (first, size - first)])
            scope = replace(scope, facts=scope.facts.assuming(size - first, 2 * first - size))
        scope = _exposing(scope, name, axes)
    return scope


def step_of(cursor: Cursor) -> Expr:
    return symbol(cursor.step) if cursor.step else ONE


def _moving(mover: tree.Mover, node: tree.Traverse, scope: Scope) -> _Moving:
    name, direction = mover
    if direction.text not in DIRECTIONS:
        raise error(direction.span, f"'{direction.text}' is not a direction", suggestion(direction.text, DIRECTIONS))
    if next(other for other in node.movers if other.operand == name) is not mover:
        raise error(name.span, f"{name.text} is traversed twice", "give each operand one direction")
    view = scope.box(name)
    if scope.structures[view.buffer.name] == PIVOTS and (direction.text != "south" or not view.buffer.writable):
        hint = "pivots go along south, and must be 'inout' or 'out', since each block is renumbered for its step"
        raise error(name.span, f"the pivots {name.text} cannot be traversed like this", hint)
    return _Moving(name, view, DIRECTIONS[direction.text])


def _groups(node: tree.Traverse, sizes: list[Expr]) -> list[tuple[Expr, ...]]:
    """The sizes that each stride advances."""
    named = [stride.size for stride in node.strides if stride.size]
    if not named:
        return [tuple(sizes)]
    waiting = {str(size): size for size in sizes}
    groups: list[tuple[Expr, ...]] = []
    for name in named:
        if name.text not in waiting:
            message = f"{name.text} is not a size that this traversal has yet to advance"
            raise error(name.span, message, f"it moves along {', '.join(map(str, sizes))}: name each once")
        groups.append((waiting.pop(name.text),))
    if waiting:
        message = f"the size {next(iter(waiting))} is traversed but has no block size"
        raise error(named[0].span, message, "name every traversed size, or write 'by b' for all of them")
    return groups


def _uncut(movers: list[_Moving], sizes: tuple[Expr, ...], scope: Scope) -> tuple[Uncut, ...]:
    found = tuple(
        Uncut(view, signs[0] < 0)
        for _, view, signs in movers
        if scope.structures[view.buffer.name].stored is Part.HESSENBERG
        and view.start[0] == view.start[1]
        and signs[0] == signs[1]
        and view.extent[0] in sizes
    )
    if len(found) > 1:
        hint = "give each its own size and block size: by (m: bm, n: bn)"
        raise error(movers[0].name.span, "two quasi-triangular matrices cannot advance in step", hint)
    return found


def _advancing(scope: Scope, cursor: Cursor, sizes: tuple[Expr, ...]) -> Scope:
    rests = (size - symbol(cursor.position) - step_of(cursor) for size in sizes)
    symbols = scope.symbols | {cursor.position, cursor.step}
    return replace(scope, facts=scope.facts.assuming(*rests), symbols=symbols)


def _thirds(size: Expr, sign: int, cursor: Cursor) -> list[tuple[Expr, Expr]]:
    """Offset and extent of the three parts, from the top or the left."""
    done, step = symbol(cursor.position), step_of(cursor)
    first, last = (done, size - done - step)[::sign]
    return [(ZERO, first), (first, step), (first + step, last)]


def _exposing(scope: Scope, name: tree.Name, cuts: list[list[tuple[Expr, Expr]]]) -> Scope:
    """`cuts` has the offsets and extents of the parts of each axis, or none if it stays whole."""
    view, views, labels = scope.box(name), dict(scope.views), dict(scope.labels)
    axes = []
    for size, parts in zip(view.extent, cuts, strict=True):
        axes.append([(str(number), *part) for number, part in enumerate(parts)] or [("", ZERO, size)])
        for number, (_, extent) in enumerate(parts):
            if size.symbol and extent != ONE:
                labels.setdefault(extent, f"{labels.get(size, size)}{number}")
    for (row, top, rows), (column, left, columns) in product(*axes):
        block = name.text + row + column
        if block in views:
            hint = "rename the operand, or traverse a block of the outer traversal"
            raise error(name.span, f"cutting {name.text} exposes {block}, but that name is taken", hint)
        views[block] = replace(view, start=(view.start[0] + top, view.start[1] + left), extent=(rows, columns))
    return replace(scope, views=views, labels=labels)
