"""A program: procedures of loops around kernel calls.

Both front ends produce programs. Expansion, prediction, cache analysis and code generation read them, and
none of these knows which operation a program came from.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.kernels.expr import ONE, Expr, expr
from dlalang.kernels.spec import Kernel, Part
from dlalang.program import scalars
from dlalang.program.conditions import Condition
from dlalang.program.scalars import Scalar
from dlalang.program.tiling import Tiling
from dlalang.program.views import Buffer, View

TILE = "tile"
"""The block size by which the calls of tasks are cut."""


class Mode(Enum):
    """How a procedure uses threads. The values are the words of compositions."""

    PLAIN = ""
    """Its calls run in order, on the library's threads."""
    SERIAL = "serial"
    """On one thread. Invoked by tasks, it is one task."""
    TASKS = "tasks"
    """Each call is a task. They have all ended when it returns to a plain procedure."""


class Access(NamedTuple):
    view: View
    reads: bool
    writes: bool


@dataclass(frozen=True)
class Call:
    """Flags, sizes, scalars and operands are each in the kernel's order."""

    kernel: Kernel
    flags: tuple[str, ...]
    sizes: tuple[Expr, ...]
    scalars: tuple[Scalar, ...]
    operands: tuple[View, ...]
    source: str = ""
    tiling: Tiling | None = None
    """Only of a generated kernel."""
    keeps_imaginary: bool = False
    """Of a Hermitian rank update: its target is not Hermitian, so the diagonal keeps its imaginary parts."""
    subject: str = ""
    """What a breakdown calls the matrix, if the compiler has made it."""
    output_is_shared: bool = False
    """For predictions: the caches of other cores hold what it overwrites."""

    def accesses(self) -> list[Access]:
        """Of the operands, then of the elements that serve as scalars."""
        overwrites = dict(zip(self.kernel.scalars, self.scalars, strict=True)).get("beta") == 0
        found = [
            Access(view, "r" in spec.access and not (spec.is_written and overwrites), spec.is_written)
            for spec, view in zip(self.kernel.operands, self.operands, strict=True)
        ]
        return found + [Access(view, True, False) for s in self.scalars for view in scalars.elements(s)]

    def needed_sizes(self) -> list[Expr]:
        """It does nothing if one of them is 0."""
        return [
            size for name, size in zip(self.kernel.sizes, self.sizes, strict=True) if name in self.kernel.idle_sizes
        ]

    @property
    def quasi(self) -> tuple[str, ...]:
        """The kernel's names for the operands that are Schur forms."""
        return tuple(
            operand.name
            for operand, view in zip(self.kernel.operands, self.operands, strict=True)
            if view.part is Part.HESSENBERG and operand.name in self.kernel.reads_beyond
        )

    def label(self, dtype: DType) -> str:
        return f"{self.kernel.routine(dtype)} {''.join(self.flags)}".strip()


@dataclass(frozen=True)
class Invoke:
    """A call of another procedure of the program, or of the same one."""

    procedure: str
    sizes: tuple[Expr, ...]
    operands: tuple[View, ...]
    source: str = ""


class Uncut(NamedTuple):
    """A quasi-triangular matrix whose 2 x 2 blocks a cursor must not cut."""

    matrix: View
    backward: bool


@dataclass(frozen=True)
class Cursor:
    """`position` runs from 0 to `limit`, each time by `step`: the block size, or the rest if that is less."""

    position: str
    limit: Expr
    block: Expr = ONE
    step: str = ""
    """Empty if the step is always 1."""
    uncut: tuple[Uncut, ...] = ()


@dataclass(frozen=True)
class Loop:
    """Runs until all its cursors are at their limits."""

    cursors: tuple[Cursor, ...]
    body: tuple["Statement", ...]
    source: str = ""


@dataclass(frozen=True)
class If:
    positive: Expr
    then: tuple["Statement", ...]
    otherwise: tuple["Statement", ...] = ()
    source: str = ""


Statement = Call | Invoke | Loop | If


@dataclass(frozen=True)
class Procedure:
    name: str
    sizes: tuple[str, ...]
    operands: tuple[Buffer, ...]
    body: tuple[Statement, ...]
    workspace: tuple[Buffer, ...] = ()
    requires: tuple[Condition, ...] = ()
    mode: Mode = Mode.PLAIN


@dataclass(frozen=True, eq=False)
class Program:
    name: str
    dtype: DType
    procedures: tuple[Procedure, ...]
    """The entry first."""
    blocks: tuple[str, ...] = ()
    """Block sizes. Every procedure sees them."""
    scalars: tuple[str, ...] = ()
    """Scalars given at run time. Only the entry sees them."""
    isa: str = "avx2"
    """For which inline kernels are written."""

    @property
    def entry(self) -> Procedure:
        return self.procedures[0]

    @property
    def is_recursive(self) -> bool:
        return any(isinstance(s, Invoke) and s.procedure == p.name for p in self.procedures for s in walk(p.body))

    @property
    def has_tasks(self) -> bool:
        return any(procedure.mode is Mode.TASKS for procedure in self.procedures)

    def procedure(self, name: str) -> Procedure:
        return next(procedure for procedure in self.procedures if procedure.name == name)

    def is_one_task(self, statement: Call | Invoke) -> bool:
        """In a procedure that makes tasks."""
        return isinstance(statement, Call) or self.procedure(statement.procedure).mode is Mode.SERIAL

    def accesses(self, statement: Call | Invoke) -> list[Access]:
        if isinstance(statement, Call):
            return statement.accesses()
        pairs = zip(self.procedure(statement.procedure).operands, statement.operands, strict=True)
        return [Access(view, True, buffer.writable) for buffer, view in pairs]

    def calls(self) -> Iterator[Call]:
        for procedure in self.procedures:
            yield from (statement for statement in walk(procedure.body) if isinstance(statement, Call))

    def remarks(self) -> list[str]:
        """The texts to which a fault refers by their places."""
        messages = (condition.message for procedure in self.procedures for condition in procedure.requires)
        return list(dict.fromkeys([*messages, *(call.subject for call in self.calls() if call.subject)]))


def walk(body: tuple[Statement, ...]) -> Iterator[Statement]:
    """All statements, outer before inner, in the order of the text."""
    for statement in body:
        yield statement
        if isinstance(statement, Loop):
            yield from walk(statement.body)
        elif isinstance(statement, If):
            yield from walk(statement.then + statement.otherwise)


def rewrite(body: tuple[Statement, ...], change: Callable[[Statement], Statement]) -> tuple[Statement, ...]:
    """Apply `change` to all statements, inner before outer."""

    def visit(statement: Statement) -> Statement:
        if isinstance(statement, Loop):
            statement = replace(statement, body=rewrite(statement.body, change))
        elif isinstance(statement, If):
            then, otherwise = rewrite(statement.then, change), rewrite(statement.otherwise, change)
            statement = replace(statement, then=then, otherwise=otherwise)
        return change(statement)

    return tuple(map(visit, body))


def with_sizes(program: Program, sizes: Mapping[str, int]) -> Program:
    """Of a program with one procedure."""
    entry = substitute(program.entry, {name: expr(int(size)) for name, size in sizes.items()})
    return Program(program.name, program.dtype, (entry,), scalars=program.scalars)


def substitute(procedure: Procedure, values: Mapping[str, Expr]) -> Procedure:
    """Replace symbols throughout. Sizes that are replaced stop being parameters."""

    def view(old: View) -> View:
        return old.substitute(values)

    def cursor(old: Cursor) -> Cursor:
        uncut = tuple(Uncut(view(matrix), backward) for matrix, backward in old.uncut)
        return replace(old, limit=old.limit.substitute(values), block=old.block.substitute(values), uncut=uncut)

    def change(statement: Statement) -> Statement:
        if isinstance(statement, Loop):
            return replace(statement, cursors=tuple(map(cursor, statement.cursors)))
        if isinstance(statement, If):
            return replace(statement, positive=statement.positive.substitute(values))
        if isinstance(statement, Call):
            statement = replace(statement, scalars=tuple(scalars.with_views(s, view) for s in statement.scalars))
        sizes = tuple(size.substitute(values) for size in statement.sizes)
        return replace(statement, sizes=sizes, operands=tuple(map(view, statement.operands)))

    return Procedure(
        procedure.name,
        tuple(size for size in procedure.sizes if size not in values),
        tuple(buffer.substitute(values) for buffer in procedure.operands),
        rewrite(procedure.body, change),
        tuple(buffer.substitute(values) for buffer in procedure.workspace),
        procedure.requires,
        procedure.mode,
    )
