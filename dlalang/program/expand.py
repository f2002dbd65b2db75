"""Expansion of a program into the calls that it makes, for many problems at once.

Nothing here loops over calls. Each statement is visited with one array entry for every time it executes,
so the work in Python depends on the length of the program alone.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dlalang import limits
from dlalang.dtypes import Ints
from dlalang.errors import InputError
from dlalang.kernels.expr import Expr
from dlalang.program.conditions import require
from dlalang.program.ir import Call, If, Invoke, Loop, Procedure, Program, Statement
from dlalang.program.views import View

_WORTH_MERGING = 4


class Region(NamedTuple):
    """The box that an access covers in an operand of the entry or in workspace, for each call of a batch."""

    buffer: str
    start: tuple[Ints, ...]
    extent: tuple[Ints, ...]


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
    """How many executions each stands for: 1, unless equal sub-problems were merged."""

    def named_sizes(self) -> dict[str, Ints]:
        return dict(zip(self.call.kernel.sizes, self.sizes, strict=True))

    def nonempty(self) -> Any:
        """Which executions have work to do. A product over nothing may still have to scale its output."""
        kernel = self.call.kernel
        beta = dict(zip(kernel.scalars, self.call.scalars, strict=True)).get("beta", 1.0)
        rows = [row for row, size in enumerate(kernel.sizes) if size != "k" or (beta == 1 and kernel.is_callable)]
        return (self.sizes[rows] > 0).all(axis=0)


class Trace(NamedTuple):
    batches: list[Batch]
    counts: Ints
    """Calls of each problem."""

    def in_order(self) -> Iterator[tuple[Batch, int]]:
        """Each call, as its batch and its column there."""
        total = int(self.counts.sum())
        if total > limits.LISTED_CALLS:
            raise _too_many(total, limits.LISTED_CALLS)
        owner, column = np.empty(total, np.int64), np.empty(total, np.int64)
        for number, batch in enumerate(self.batches):
            owner[batch.position], column[batch.position] = number, np.arange(len(batch.position))
        return zip((self.batches[number] for number in owner.tolist()), column.tolist(), strict=True)


def expand(program: Program, values: Mapping[str, Any], regions: bool = False, merges: bool = False) -> Trace:
    """`values` gives each size and block size, as a number or as an array with an entry per problem.

    With `merges`, the sub-problems that one statement poses with equal sizes are expanded once. That loses their order.
    """
    columns = np.broadcast_arrays(np.zeros(1, np.int64), *(np.asarray(v, np.int64) for v in values.values()))
    frame = _Frame(
        np.arange(len(columns[0])), dict(zip(values, columns[1:], strict=True)), {}, np.ones_like(columns[0])
    )
    pending, counts = _Expander(program, regions, merges and not regions).procedure(program.entry, frame)
    first = np.cumsum(counts) - counts
    batches = [replace(batch, position=batch.position + first[batch.problem]) for batch, _ in pending]
    return Trace(batches, counts)


def _too_many(count: int, limit: int) -> InputError:
    return InputError(
        f"that makes {count:,} or more kernel calls, and the limit is {limit:,}: "
        "use smaller sizes, fewer of them, or larger blocks"
    )


def _equal_columns(keys: Ints) -> tuple[Ints, Ints]:
    """One of each kind, and the kind of every column."""
    order = np.lexsort(keys[::-1])
    is_new = np.concatenate([[True], np.diff(keys[:, order]).any(axis=0)])
    place = np.empty_like(order)
    place[order] = np.cumsum(is_new) - 1
    return order[is_new], place


class _Frame(NamedTuple):
    """The state at a statement, with an entry for each time it executes."""

    problem: Ints
    values: dict[str, Ints]
    roots: dict[str, str]
    """Where each buffer lies. Its offsets there are among the values, as `name@dimension`."""
    repeats: Ints

    def select(self, rows: Ints) -> "_Frame":
        return _Frame(
            self.problem[rows], {name: v[rows] for name, v in self.values.items()}, self.roots, self.repeats[rows]
        )

    def evaluate(self, expression: Expr) -> Ints:
        value = expression.evaluate(self.values)
        return value if isinstance(value, np.ndarray) else np.full(len(self.problem), value, np.int64)

    def region(self, view: View) -> Region:
        name = view.buffer.name
        start = tuple(self.evaluate(s) + self.values.get(f"{name}@{d}", 0) for d, s in enumerate(view.start))
        return Region(self.roots.get(name, name), start, tuple(map(self.evaluate, view.extent)))


_Pending = list[tuple[Batch, Ints]]
"""Batches, each with the frame's row of every execution. Positions count from the start of that row."""


class _Expander:
    def __init__(self, program: Program, regions: bool, merges: bool) -> None:
        self.program, self.regions, self.merges = program, regions, merges
        self.made = 0

    def procedure(self, procedure: Procedure, frame: _Frame) -> tuple[_Pending, Ints]:
        require(procedure.requires, frame.values)
        roots = frame.roots | {buffer.name: f"{procedure.name}.{buffer.name}" for buffer in procedure.workspace}
        return self.body(procedure.body, frame._replace(roots=roots))

    def body(self, body: tuple[Statement, ...], frame: _Frame) -> tuple[_Pending, Ints]:
        pending: _Pending = []
        counts = np.zeros(len(frame.problem), np.int64)
        for statement in body if len(counts) else ():
            made, more = self.statement(statement, frame)
            for batch, rows in made:
                np.add(batch.position, counts[rows], out=batch.position)
            pending += made
            counts = counts + more
        return pending, counts

    def statement(self, statement: Statement, frame: _Frame) -> tuple[_Pending, Ints]:
        match statement:
            case Call():
                return self.call(statement, frame)
            case Loop():
                return self.loop(statement, frame)
            case If():
                return self.branch(statement, frame)
            case Invoke():
                return self.invoke(statement, frame)

    def call(self, call: Call, frame: _Frame) -> tuple[_Pending, Ints]:
        count = len(frame.problem)
        self.reserve(count)
        self.made += count
        sizes = np.array([frame.evaluate(size) for size in call.sizes], np.int64).reshape(-1, count)
        regions = tuple(frame.region(access.view) for access in call.accesses()) if self.regions else ()
        batch = Batch(call, sizes, frame.problem, np.zeros(count, np.int64), regions, frame.repeats)
        return [(batch, np.arange(count))], np.ones(count, np.int64)

    def loop(self, loop: Loop, frame: _Frame) -> tuple[_Pending, Ints]:
        bounds = [(frame.evaluate(c.limit), np.maximum(frame.evaluate(c.block), 1)) for c in loop.cursors]
        trips = np.max([-(-limit // block) for limit, block in bounds], axis=0)
        self.reserve(int(trips.sum()))
        first = np.cumsum(trips) - trips
        parent = np.repeat(np.arange(len(trips)), trips)
        iteration = np.arange(len(parent)) - first[parent]
        inner = frame.select(parent)
        for cursor, (limit, block) in zip(loop.cursors, bounds, strict=True):
            limit, block = limit[parent], block[parent]
            position = inner.values[cursor.position] = np.minimum(iteration * block, limit)
            if cursor.step:
                inner.values[cursor.step] = np.minimum(block, limit - position)
        pending, counts = self.body(loop.body, inner)
        before = np.concatenate([[0], np.cumsum(counts)])
        within_loop = before[:-1] - before[first[parent]]
        for batch, rows in pending:
            np.add(batch.position, within_loop[rows], out=batch.position)
        return [(batch, parent[rows]) for batch, rows in pending], before[first + trips] - before[first]

    def branch(self, branch: If, frame: _Frame) -> tuple[_Pending, Ints]:
        taken = frame.evaluate(branch.positive) > 0
        pending: _Pending = []
        counts = np.zeros(len(taken), np.int64)
        for body, chosen in ((branch.then, np.flatnonzero(taken)), (branch.otherwise, np.flatnonzero(~taken))):
            made, counts[chosen] = self.body(body, frame.select(chosen))
            pending += [(batch, chosen[rows]) for batch, rows in made]
        return pending, counts

    def invoke(self, invoke: Invoke, frame: _Frame) -> tuple[_Pending, Ints]:
        callee = self.program.procedure(invoke.procedure)
        values = {name: frame.values[name] for name in self.program.blocks}
        values |= {name: frame.evaluate(size) for name, size in zip(callee.sizes, invoke.sizes, strict=True)}
        roots = {}
        for buffer, view in zip(callee.operands, invoke.operands, strict=True) if self.regions else ():
            region = frame.region(view)
            roots[buffer.name] = region.buffer
            values |= {f"{buffer.name}@{dimension}": start for dimension, start in enumerate(region.start)}
        inner = _Frame(frame.problem, values, roots, frame.repeats)
        if not self.merges or len(frame.problem) < _WORTH_MERGING:
            return self.procedure(callee, inner)
        first, place = _equal_columns(np.array([frame.problem, *(values[name] for name in callee.sizes)]))
        repeats = np.bincount(place, frame.repeats).astype(np.int64)
        pending, counts = self.procedure(callee, inner.select(first)._replace(repeats=repeats))
        return [(batch, first[rows]) for batch, rows in pending], counts[place]

    def reserve(self, count: int) -> None:
        if self.made + count > limits.CALLS:
            raise _too_many(self.made + count, limits.CALLS)
