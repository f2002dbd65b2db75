"""Operations and algorithms once they are checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dlalang.blocked.structure import Structure
from dlalang.dtypes import Array, DType
from dlalang.program.conditions import Condition
from dlalang.program.ir import Invoke, Procedure, Statement, walk
from dlalang.program.views import Buffer
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Diagnostic, Span

RECURSION = "self"
DERIVED = "derived"
"""The name of the algorithms that come from a postcondition, and the start of their names."""
DERIVED_RECURSIVE, DERIVED_UNBLOCKED = f"{DERIVED}_recursive", f"{DERIVED}_unblocked"
DERIVED_SOURCE = "<derived>"


class Operand(NamedTuple):
    intent: str
    structure: Structure
    buffer: Buffer
    """Always with two dimensions: a vector is one column, and a scalar one element."""
    rank: int
    """The number of dimensions that users see."""

    @property
    def name(self) -> str:
        return self.buffer.name

    def as_matrix(self, array: Array) -> Array:
        return array if self.rank == 2 else array[:, None] if self.rank else array[None, None]

    def as_declared(self, matrix: Array) -> Array:
        return matrix.squeeze(tuple(range(self.rank, 2)))


@dataclass(frozen=True, eq=False)
class Operation:
    source: tree.Operation
    dtype: DType
    operands: tuple[Operand, ...]
    sizes: tuple[str, ...]
    ensures: tuple[tree.Clause, ...] = ()
    flops: tree.Expression | None = None
    base: Procedure | tree.Name | None = None
    """A kernel call, or the name of an algorithm."""
    reference: Procedure | None = None
    defaults: tuple[tuple[str, int], ...] = ()
    requires: tuple[Condition, ...] = ()
    transposes: "Operation | None" = None
    """The operation that it is, on transposed matrices."""

    @property
    def name(self) -> str:
        return self.source.name.text

    @property
    def buffers(self) -> tuple[Buffer, ...]:
        return tuple(operand.buffer for operand in self.operands)

    def procedure(self, name: str, body: tuple[Statement, ...], workspace: tuple[Buffer, ...] = ()) -> Procedure:
        return Procedure(name, self.sizes, self.buffers, body, workspace, self.requires)


class Slot(NamedTuple):
    """A sub-problem, which a composition fills with an algorithm."""

    operation: Operation
    span: Span


@dataclass(frozen=True, eq=False)
class Algorithm:
    source: tree.Algorithm
    operation: Operation
    procedure: Procedure
    """It invokes the number of a slot, or `RECURSION`."""
    slots: tuple[Slot, ...]
    blocks: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]
    written: tree.Algorithm
    """The same as `source`, unless the compiler has split its statements."""

    @property
    def is_generated(self) -> bool:
        return self.source is not self.written

    @property
    def is_recursive(self) -> bool:
        return any(isinstance(s, Invoke) and s.procedure == RECURSION for s in walk(self.procedure.body))

    @property
    def is_derived(self) -> bool:
        """From an invariant, or for one that is. The evaluations of a formula are only split."""
        return self.source.name.span.source.name == DERIVED_SOURCE

    @property
    def name(self) -> str:
        return self.source.name.text


Algorithms = Mapping[Operation, Mapping[str, Algorithm]]
