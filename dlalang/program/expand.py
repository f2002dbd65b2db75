"""Expansion of a program into the calls that it makes, for many problems at once.

Nothing here loops over calls. Each statement is visited with one array entry for every time it executes,
so the work in Python depends on the length of the program alone.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dlalang import limits
from dlalang.dtypes import DType, Floats, Ints
from dlalang.program.conditions import require
from dlalang.program.frames import Frame, Region, reserved, too_many
from dlalang.program.ir import Call, If, Invoke, Loop, Mode, Procedure, Program, Statement


@dataclass(frozen=True)
class Batch:
    """All executions of one call statement."""

    call: Call
    sizes: Ints
    """A row for each size of the kernel, a column for each execution."""
    problem: Ints
    position: Ints
    """In the sequence of all calls, problem after problem."""
    regions: tuple[Region, ...]
    """One for each of the call's accesses, if they were asked for."""
    repeats: Ints
    """How many executions each stands for: 1, unless they were only counted."""
    mode: Mode

    def named_sizes(self) -> dict[str, Ints]:
        return dict(zip(self.call.kernel.sizes, self.sizes, strict=True))

    def flops(self, dtype: DType) -> Floats:
        return np.asarray(self.call.kernel.count_flops(self.call.flags, self.named_sizes(), dtype))

    def nonempty(self) -> Any:
        """Which executions have work to do. A product over nothing may still have to scale its output."""
        kernel = self.call.kernel
        beta = dict(zip(kernel.scalars, self.call.scalars, strict=True)).get("beta", 1.0)
        rows = [row for row, size in enumerate(kernel.sizes) if size != "k" or (beta == 1 and kernel.is_callable)]
        return (self.sizes[rows] > 0).all(axis=0)


@dataclass(frozen=True)
class Span:
    """All executions of a statement that invokes a procedure of another mode, or of the entry."""

    procedure: str
    source: str
    mode: Mode
    caller: Mode
    problem: Ints
    position: Ints
    """Of its first call."""
    calls: Ints
    regions: tuple[Region, ...]
    holders: Ints | None = None
    """If it is folded: for each execution, the one whose position has its calls."""


class Trace(NamedTuple):
    batches: list[Batch]
    counts: Ints
    """Calls of each problem."""
    spans: tuple[Span, ...] = ()

    def total(self, measure: Callable[[Batch, DType], Floats], dtype: DType) -> Floats:
        """For each problem, the sum over its calls."""
        found = np.zeros(len(self.counts))
        for batch in self.batches:
            found += np.bincount(batch.problem, measure(batch, dtype) * batch.repeats, len(found))
        return found

    def in_order(self) -> Iterator[tuple[Batch, int]]:
        """Each call, as its batch and its column there."""
        total = int(self.counts.sum())
        if total > limits.LISTED_CALLS:
            raise too_many(total, limits.LISTED_CALLS)
        owner, column = np.empty(total, np.int64), np.empty(total, np.int64)
        for number, batch in enumerate(self.batches):
            owner[batch.position], column[batch.position] = number, np.arange(len(batch.position))
        return zip((self.batches[number] for number in owner.tolist()), column.tolist(), strict=True)


def expand(program: Program, values: Mapping[str, Any], regions: bool = False) -> Trace:
    """`values` gives each size and block size, as a number or as an array with an entry per problem."""
    return Expander(program, regions).trace(values)


Pending = list[tuple[Batch | Span, Ints]]
"""Each with the frame's row of every execution. Positions count from the start of that row."""


class Expander:
    def __init__(self, program: Program, regions: bool) -> None:
        self.program, self.regions = program, regions
        self.made, self.mode = 0, Mode.PLAIN
        self.columns: dict[str, int] = {}
        """Of each workspace of tasks, those that earlier invocations have taken."""

    def trace(self, values: Mapping[str, Any]) -> Trace:
        pending, counts = self.entered(self.program.entry, Frame.of(values))
        first = np.cumsum(counts) - counts
        placed = [replace(part, position=part.position + first[part.problem]) for part, _ in pending]
        batches = [part for part in placed if isinstance(part, Batch)]
        return Trace(batches, counts, tuple(part for part in placed if isinstance(part, Span)))

    def entered(
        self, procedure: Procedure, frame: Frame, regions: tuple[Region, ...] = (), source: str = ""
    ) -> tuple[Pending, Ints]:
        caller, self.mode = self.mode, procedure.mode
        pending, counts = self.procedure(procedure, frame)
        self.mode = caller
        if procedure.mode is not caller:
            positions = np.zeros_like(counts)
            span = Span(procedure.name, source, procedure.mode, caller, frame.problem, positions, counts, regions)
            pending.append((span, np.arange(len(counts))))
        return pending, counts

    def procedure(self, procedure: Procedure, frame: Frame) -> tuple[Pending, Ints]:
        require(procedure.requires, frame.values)
        roots = frame.roots | {buffer.name: f"{procedure.name}.{buffer.name}" for buffer in procedure.workspace}
        for buffer in procedure.workspace if procedure.mode is Mode.TASKS else ():  # Each invocation has its own.
            ends = self.columns.get(roots[buffer.name], 0) + np.cumsum(widths := frame.evaluate(buffer.shape[1]))
            frame.values[f"{buffer.name}@1"], self.columns[roots[buffer.name]] = ends - widths, int(ends[-1])
        return self.body(procedure.body, frame._replace(roots=roots))

    def body(self, body: tuple[Statement, ...], frame: Frame) -> tuple[Pending, Ints]:
        pending: Pending = []
        counts = np.zeros(len(frame.problem), np.int64)
        for statement in body if len(counts) else ():
            made, more = self.statement(statement, frame)
            for batch, rows in made:
                np.add(batch.position, counts[rows], out=batch.position)
            pending += made
            counts = counts + more
        return pending, counts

    def statement(self, statement: Statement, frame: Frame) -> tuple[Pending, Ints]:
        match statement:
            case Call():
                return self.call(statement, frame)
            case Loop():
                return self.loop(statement, frame)
            case If():
                return self.branch(statement, frame)
            case Invoke():
                return self.invoke(statement, frame)

    def call(self, call: Call, frame: Frame) -> tuple[Pending, Ints]:
        count = len(frame.problem)
        self.made = reserved(self.made + count)
        regions = tuple(frame.region(access.view) for access in call.accesses()) if self.regions else ()
        positions = np.zeros(count, np.int64)
        batch = Batch(call, frame.sizes(call), frame.problem, positions, regions, frame.repeats, self.mode)
        return [(batch, np.arange(count))], np.ones(count, np.int64)

    def loop(self, loop: Loop, frame: Frame) -> tuple[Pending, Ints]:
        inner, parent, trips = frame.iterations(loop, self.made)
        first = np.cumsum(trips) - trips
        pending, counts = self.body(loop.body, inner)
        before = np.concatenate([[0], np.cumsum(counts)])
        within_loop = before[:-1] - before[first[parent]]
        for batch, rows in pending:
            np.add(batch.position, within_loop[rows], out=batch.position)
        return [(batch, parent[rows]) for batch, rows in pending], before[first + trips] - before[first]

    def branch(self, branch: If, frame: Frame) -> tuple[Pending, Ints]:
        taken = frame.evaluate(branch.positive) > 0
        pending: Pending = []
        counts = np.zeros(len(taken), np.int64)
        for body, chosen in ((branch.then, np.flatnonzero(taken)), (branch.otherwise, np.flatnonzero(~taken))):
            made, counts[chosen] = self.body(body, frame.select(chosen))
            pending += [(batch, chosen[rows]) for batch, rows in made]
        return pending, counts

    def invoke(self, invoke: Invoke, frame: Frame) -> tuple[Pending, Ints]:
        callee = self.program.procedure(invoke.procedure)
        values = frame.passed(invoke, self.program)
        roots, regions = {}, tuple(map(frame.region, invoke.operands)) if self.regions else ()
        for buffer, region in zip(callee.operands, regions, strict=False):
            roots[buffer.name] = region.buffer
            values |= {f"{buffer.name}@{dimension}": start for dimension, start in enumerate(region.start)}
        return self.entered(callee, Frame(frame.problem, values, roots, frame.repeats), regions, invoke.source)
