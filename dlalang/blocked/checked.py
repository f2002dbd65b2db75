"""Operations and algorithms once they are checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dlalang.blocked.structure import Structure
from dlalang.dtypes import DType
from dlalang.program.ir import Procedure
from dlalang.program.views import Buffer
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Diagnostic, Span

RECURSION = "self"


class Operand(NamedTuple):
    intent: str
    structure: Structure
    buffer: Buffer
    """Always with two dimensions: a vector is one column."""
    is_vector: bool

    @property
    def name(self) -> str:
        return self.buffer.name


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

    @property
    def name(self) -> str:
        return self.source.name.text

    @property
    def buffers(self) -> tuple[Buffer, ...]:
        return tuple(operand.buffer for operand in self.operands)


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
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def name(self) -> str:
        return self.source.name.text


Algorithms = Mapping[Operation, Mapping[str, Algorithm]]
