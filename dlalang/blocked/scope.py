"""The blocks that a statement can name, and what each of them stores."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from dlalang.blocked.checked import Operand
from dlalang.blocked.facts import Facts
from dlalang.blocked.structure import GENERAL, PIVOTS, VIEWS, Structure
from dlalang.dtypes import DType
from dlalang.errors import suggestion
from dlalang.kernels.expr import ONE, ZERO, Expr
from dlalang.kernels.spec import Part
from dlalang.program.views import View
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.printer import text


class Block(NamedTuple):
    view: View
    structure: Structure
    node: tree.Expression

    @property
    def shape(self) -> tuple[Expr, ...]:
        return self.view.extent

    @property
    def is_element(self) -> bool:
        return self.shape == (ONE, ONE)

    def is_at(self, other: "Block") -> bool:
        mine, theirs = self.view, other.view
        return (mine.buffer, mine.start, mine.extent) == (theirs.buffer, theirs.start, theirs.extent)

    def __str__(self) -> str:
        return text(self.node)


@dataclass(frozen=True)
class Scope:
    dtype: DType
    views: Mapping[str, View] = field(default_factory=dict)
    structures: Mapping[str, Structure] = field(default_factory=dict)
    """Of the buffers."""
    facts: Facts = field(default_factory=Facts)
    symbols: frozenset[str] = frozenset()
    labels: Mapping[Expr, str] = field(default_factory=dict)
    """What messages call the extents of blocks."""

    @classmethod
    def of(cls, operands: Iterable[Operand], dtype: DType) -> "Scope":
        scope = cls(dtype)
        for operand in operands:
            scope = scope.declaring(operand.name, operand.buffer.whole(), operand.structure)
        return scope

    def declaring(self, name: str, view: View, structure: Structure) -> "Scope":
        return replace(
            self,
            views={**self.views, name: view},
            structures={**self.structures, view.buffer.name: structure},
            facts=self.facts.assuming(*view.extent),
            symbols=self.symbols.union(*(extent.symbols() for extent in view.extent)),
        )

    def fresh(self, *wishes: str) -> str:
        """A symbol that is not in use."""
        candidates = (wish + str(number or "") for number in range(len(self.symbols) + 2) for wish in wishes)
        return next(name for name in candidates if name not in self.symbols)

    def unused_name(self) -> str:
        """For a local that a hint proposes."""
        name = "T"
        while name in self.views or name in self.symbols:
            name += "t"
        return name

    def describe(self, shape: tuple[Expr, ...]) -> str:
        names = (self.labels.get(extent) or str(extent) for extent in shape)
        return " x ".join(f"({name})" if " - " in name or " + " in name else name for name in names)

    def block(self, node: tree.Expression) -> Block:
        """A name, a stack of names, or a triangle of either."""
        if isinstance(node, tree.Apply) and node.function.text in VIEWS and len(node.arguments) == 1:
            return self._triangle(node, self.block(node.arguments[0]), VIEWS[node.function.text])
        view = self.box(node)
        structure = self._structure(view, node)
        return Block(replace(view, part=structure.stored), structure, node)

    def box(self, node: tree.Expression) -> View:
        """Where a name or a stack lies, stored or not."""
        if isinstance(node, tree.Stack):
            rows = [self._joined([self.box(block) for block in row], 1, node) for row in node.rows]
            return self._joined(rows, 0, node)
        if not isinstance(node, tree.Name):
            hint = "use a block such as A21, a stack such as [A11; A21], or a view such as lower(A11)"
            raise error(node.span, f"{text(node)} is not a block of an operand", hint)
        if node.text not in self.views:
            hint = suggestion(node.text, self.views)
            if (operand := node.text.rstrip("012")) in self.views:
                blocks = [name for name in self.views if name != operand and name.rstrip("012") == operand]
                hint = f"the blocks of {operand} are {', '.join(blocks)}" if blocks else f"traverse {operand}"
            raise error(node.span, f"'{node.text}' is not defined here", hint)
        return self.views[node.text]

    def require_writable(self, block: Block) -> None:
        if not block.view.buffer.writable:
            name = block.view.buffer.name
            message = f"{block} is written, but {name} is an 'in' operand"
            raise error(block.node.span, message, f"declare it 'inout {name}', or write to a 'local' copy")

    def require_apart(self, written: Block, read: Iterable[Block], user: str) -> None:
        for other in read:
            if self._may_overlap(written.view, other.view):
                raise error(
                    other.node.span,
                    f"{other} overlaps {written}, which {user} writes while it reads it",
                    "use blocks that lie apart, or copy one to a 'local' first",
                )

    def _may_overlap(self, left: View, right: View) -> bool:
        if left.buffer.name != right.buffer.name:
            return False
        opposite = ({Part.STRICT_LOWER, Part.UPPER}, {Part.LOWER, Part.STRICT_UPPER})
        if left.start == right.start and {left.part, right.part} in opposite:
            return False
        return not any(
            self.facts.at_most(a.start[axis] + a.extent[axis], b.start[axis])
            for axis in (0, 1)
            for a, b in ((left, right), (right, left))
        )

    def _joined(self, views: list[View], axis: int, node: tree.Stack) -> View:
        other = 1 - axis
        for before, after in pairwise(views):
            wanted = (before.start[axis] + before.extent[axis], before.start[other], before.extent[other])
            found = (after.start[axis], after.start[other], after.extent[other])
            if before.buffer != after.buffer or not self.facts.same_shape(wanted, found):
                hint = "stack neighbours of one operand, from the top left: [A11; A21] or [A11, A12]"
                raise error(node.span, f"the blocks of {text(node)} are not adjacent", hint)
        extent = list(views[0].extent)
        extent[axis] = sum((view.extent[axis] for view in views), ZERO)
        return replace(views[0], extent=tuple(extent))

    def _structure(self, view: View, node: tree.Expression) -> Structure:
        name = view.buffer.name
        whole = self.structures[name]
        (top, left), (rows, columns) = view.start, view.extent
        if whole == PIVOTS or self.facts.same_shape((top, rows), (left, columns)):
            return whole
        below, above = self.facts.at_most(left + columns, top), self.facts.at_most(top + rows, left)
        if not whole.uplo or (below if whole.uplo == "L" else above):
            return GENERAL
        unstored = "upper" if whole.uplo == "L" else "lower"
        if not (below or above):
            raise error(
                node.span,
                f"{text(node)} reaches into the {unstored} triangle of {name}, which is not stored ({whole})",
                f"use blocks on or beside the diagonal, by traversing {name} along southeast or northwest",
            )
        mirror = next((n for n, v in self.views.items() if (v.buffer, v.start) == (view.buffer, (left, top))), "")
        raise error(
            node.span,
            f"{text(node)} lies in the {unstored} triangle of {name}, which is not stored ({whole})",
            f"use {mirror}' for it" if whole.symmetric and mirror else "use the blocks of the stored triangle",
        )

    def _triangle(self, node: tree.Apply, block: Block, wanted: Structure) -> Block:
        if not self.facts.equal(*block.shape) or block.structure == PIVOTS:
            message = f"{block} is {self.describe(block.shape)}, and only a square matrix has a triangle"
            raise error(node.span, message, "take the triangle of a diagonal block")
        if block.structure.unit and block.structure.uplo == wanted.uplo:
            wanted = block.structure
        if not block.structure.stored.contains(wanted.stored):
            message = f"{text(node)} is not stored: {block} is {block.structure}"
            stored = "lower" if block.structure.uplo == "L" else "upper"
            hint = f"only the {stored} triangle holds elements"
            if block.structure.symmetric:
                hint = f"write {'unit_' if wanted.unit else ''}{stored}({block})', which is the same"
            raise error(node.span, message, hint)
        return Block(replace(block.view, part=wanted.stored), wanted, node)
