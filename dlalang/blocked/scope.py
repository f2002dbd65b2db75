"""The blocks that a statement can name, and what each of them stores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from dlalang.blocked.checked import Operand
from dlalang.blocked.facts import Facts
from dlalang.blocked.sizes import size_expression
from dlalang.blocked.slices import sliced
from dlalang.blocked.structure import DIAGONAL, GENERAL, OF_VECTOR, PIVOTS, REAL_DIAGONAL, VIEWS, Structure
from dlalang.dtypes import DType
from dlalang.errors import suggestion
from dlalang.kernels.expr import ONE, ZERO, Expr
from dlalang.kernels.spec import Part
from dlalang.program.conditions import Condition
from dlalang.program.views import View
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.nodes import as_slice
from dlalang.syntax.printer import text

PARTS = ("diag", *VIEWS)
"""The functions that give a block of a block."""
_APART = (
    {Part.STRICT_LOWER, Part.UPPER},
    {Part.STRICT_LOWER, Part.STRICT_UPPER},
    {Part.STRICT_LOWER, Part.DIAGONAL},
    {Part.STRICT_UPPER, Part.LOWER},
    {Part.STRICT_UPPER, Part.DIAGONAL},
)


class Block(NamedTuple):
    view: View
    structure: Structure
    node: tree.Expression

    @property
    def shape(self) -> tuple[Expr, ...]:
        return self.view.shape * 2 if self.structure == OF_VECTOR else self.view.extent

    @property
    def is_element(self) -> bool:
        return self.shape == (ONE, ONE)

    def is_at(self, other: "Block") -> bool:
        mine, theirs = self.view, other.view
        return (mine.buffer, mine.start, mine.extent) == (theirs.buffer, theirs.start, theirs.extent)

    def covers(self, view: View, structure: Structure) -> bool:
        """Whether it lies there, and its value in that part is what is stored."""
        mine = self.structure
        fits = mine.stored.contains(structure.stored) if structure.uplo else mine.storage == structure.storage
        return fits and self.is_at(self._replace(view=view))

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
    sizes: tuple[str, ...] = ()
    """The symbols that a source may name."""
    positive: frozenset[str] = frozenset()
    """The buffers that are known to hold positive numbers."""

    @classmethod
    def of(cls, operands: Iterable[Operand], dtype: DType, requires: Sequence[Condition] = ()) -> "Scope":
        constant = (c.positive.buffer.name for c in requires if c.positive and not c.positive.buffer.writable)
        scope = cls(dtype, facts=Facts().assuming(*(c.margin for c in requires)), positive=frozenset(constant))
        for operand in operands:
            scope = scope.declaring(operand.name, operand.buffer.whole(), operand.structure)
        return replace(scope, sizes=tuple(sorted(scope.symbols)))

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

    def size(self, node: tree.Expression) -> Expr:
        return size_expression(node, self.sizes, lambda block: self.box(block).extent)

    def is_identity(self, node: tree.Expression) -> bool:
        return isinstance(node, tree.Name) and node.text == "I" and "I" not in self.views

    def is_size(self, node: tree.Expression) -> bool:
        return isinstance(node, tree.Name) and node.text in self.sizes and node.text not in self.views

    def is_block(self, node: tree.Expression) -> bool:
        """By its form. It need not be defined."""
        match node:
            case tree.Apply(tree.Name(name), (inner,)):
                return name in PARTS and self.is_block(inner)
            case tree.Slice(whole):
                return self.is_block(whole) and not isinstance(whole, tree.Apply)
        is_number = self.is_identity(node) or self.is_size(node)
        return isinstance(node, tree.Name | tree.Stack | tree.Subscript) and not is_number

    def describe(self, shape: tuple[Expr, ...]) -> str:
        names = (self.labels.get(extent) or str(extent) for extent in shape)
        return " x ".join(f"({name})" if " - " in name or " + " in name else name for name in names)

    def block(self, node: tree.Expression) -> Block:
        """A name, a stack or a slice, or a triangle or the diagonal of one."""
        if isinstance(node, tree.Apply) and node.function.text == "diag" and len(node.arguments) == 1:
            return self._diagonal(node, self.block(node.arguments[0]))
        if isinstance(node, tree.Apply) and node.function.text in VIEWS and len(node.arguments) == 1:
            return self._triangle(node, self.block(node.arguments[0]), VIEWS[node.function.text])
        view = self.box(node)
        structure = self._structure(view, node)
        return Block(replace(view, part=structure.stored), structure, node)

    def box(self, node: tree.Expression) -> View:
        """Where a name, a stack or a slice lies, stored or not."""
        if isinstance(node, tree.Subscript | tree.Slice):
            whole = self.box(as_slice(node).whole)
            start, extent = sliced(as_slice(node), whole.extent, self.facts, self.size)
            return replace(whole, start=(whole.start[0] + start[0], whole.start[1] + start[1]), extent=extent)
        if isinstance(node, tree.Stack):
            rows = [self._joined([self.box(block) for block in row], 1, node) for row in node.rows]
            return self._joined(rows, 0, node)
        if not isinstance(node, tree.Name):
            hint = "use a block such as A21, a stack such as [A11; A21], or a view such as lower(A11)"
            raise error(node.span, f"{text(node)} is not a block of an operand", hint)
        if node.text not in self.views:
            hint = suggestion(node.text, self.views)
            if (operand := node.text.rstrip("012")) in self.views:
                blocks = self.blocks_of(operand)
                hint = f"the blocks of {operand} are {', '.join(blocks)}" if blocks else f"traverse {operand}"
            raise error(node.span, f"'{node.text}' is not defined here", hint)
        return self.views[node.text]

    def blocks_of(self, operand: str) -> list[str]:
        """Those that are exposed here."""
        named = (name for name in self.views if name != operand and name.rstrip("012") == operand)
        return [name for name in named if self.views[name].buffer == self.views[operand].buffer]

    def require_writable(self, block: Block) -> None:
        if not block.view.buffer.writable:
            name = block.view.buffer.name
            message = f"{block} is written, but {name} is an 'in' operand"
            raise error(block.node.span, message, f"declare it 'inout {name}', or write to a 'local' copy")

    def require_apart(self, written: Block, read: Iterable[Block], user: str) -> None:
        for other in read:
            if self.may_overlap(written.view, other.view):
                raise error(
                    other.node.span,
                    f"{other} overlaps {written}, which {user} writes while it reads it",
                    "use blocks that lie apart, or copy one to a 'local' first",
                )

    def may_overlap(self, left: View, right: View) -> bool:
        if left.buffer.name != right.buffer.name:
            return False
        if left.start == right.start and {left.part, right.part} in _APART:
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
        if whole.diagonal:
            message = f"{text(node)} reaches beside the diagonal of {name}, which is all that is stored"
            raise error(node.span, message, f"use the blocks on the diagonal, by traversing {name} along southeast")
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

    def _diagonal(self, node: tree.Apply, block: Block) -> Block:
        structure, (rows, columns) = block.structure, block.shape
        if block.is_element or structure.diagonal:
            return block._replace(node=node)
        if structure != PIVOTS and ONE in block.shape:
            return Block(block.view.along(0 if columns == ONE else 1), OF_VECTOR, node)
        if structure == PIVOTS or not self.facts.equal(rows, columns):
            message = f"{block} is {self.describe(block.shape)}, and diag takes a vector or a square matrix of numbers"
            raise error(node.span, message, "take a square slice of it")
        if structure.unit:
            raise error(node.span, f"the diagonal of {block} is not stored ({structure})", "write I, which is the same")
        is_real = structure.symmetric and self.dtype.is_complex
        return Block(replace(block.view, part=Part.DIAGONAL), REAL_DIAGONAL if is_real else DIAGONAL, node)

    def _triangle(self, node: tree.Apply, block: Block, wanted: Structure) -> Block:
        if not self.facts.equal(*block.shape) or block.structure == PIVOTS:
            message = f"{block} is {self.describe(block.shape)}, and only a square matrix has a triangle"
            raise error(node.span, message, "take the triangle of a diagonal block")
        if block.structure.diagonal and not wanted.unit:
            return block._replace(node=node)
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
