"""The state at a statement of a program, for all the times that it executes at once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dlalang import limits
from dlalang.dtypes import Ints
from dlalang.errors import InputError
from dlalang.kernels.expr import Expr
from dlalang.program.ir import Call, Invoke, Loop, Program
from dlalang.program.views import View


class TooManyCallsError(InputError):
    """The tuner can do with fewer candidates at once."""


class Region(NamedTuple):
    """The box that an access covers in an operand of the entry or in workspace, for each call of a batch."""

    buffer: str
    start: tuple[Ints, ...]
    extent: tuple[Ints, ...]


class Frame(NamedTuple):
    """With an entry for each execution."""

    problem: Ints
    values: dict[str, Ints]
    roots: dict[str, str]
    """Where each buffer lies. Its offsets there are among the values, as `name@dimension`."""
    repeats: Ints

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Frame":
        """At the entry. A value is a number, or an array with an entry for each problem."""
        first, *columns = np.broadcast_arrays(np.ones(1, np.int64), *(np.asarray(v, np.int64) for v in values.values()))
        return cls(np.arange(len(first)), dict(zip(values, columns, strict=True)), {}, np.ones_like(first))

    def select(self, rows: Ints) -> "Frame":
        values = {name: column[rows] for name, column in self.values.items()}
        return Frame(self.problem[rows], values, self.roots, self.repeats[rows])

    def evaluate(self, expression: Expr) -> Ints:
        value = expression.evaluate(self.values)
        return value if isinstance(value, np.ndarray) else np.full(len(self.problem), value, np.int64)

    def sizes(self, call: Call) -> Ints:
        return np.array([self.evaluate(size) for size in call.sizes], np.int64).reshape(-1, len(self.problem))

    def region(self, view: View) -> Region:
        name = view.buffer.name
        start = tuple(self.evaluate(s) + self.values.get(f"{name}@{d}", 0) for d, s in enumerate(view.start))
        return Region(self.roots.get(name, name), start, tuple(map(self.evaluate, view.extent)))

    def iterations(self, loop: Loop, calls_so_far: int) -> tuple["Frame", Ints, Ints]:
        """The frame of the loop's body, the row that each of its rows comes from, and the trips of each row here."""
        bounds = [(self.evaluate(c.limit), np.maximum(self.evaluate(c.block), 1)) for c in loop.cursors]
        trips = np.max([-(-limit // block) for limit, block in bounds], axis=0)
        reserved(calls_so_far + int(trips.sum()))
        parent = np.repeat(np.arange(len(trips)), trips)
        iteration = np.arange(len(parent)) - (np.cumsum(trips) - trips)[parent]
        inner = self.select(parent)
        for cursor, (limit, block) in zip(loop.cursors, bounds, strict=True):
            limit, block = limit[parent], block[parent]
            position = inner.values[cursor.position] = np.minimum(iteration * block, limit)
            if cursor.step:
                inner.values[cursor.step] = np.minimum(block, limit - position)
        return inner, parent, trips

    def passed(self, invoke: Invoke, program: Program) -> dict[str, Ints]:
        """The block sizes, and the sizes of the callee."""
        sizes = zip(program.procedure(invoke.procedure).sizes, invoke.sizes, strict=True)
        return {name: self.values[name] for name in program.blocks} | {name: self.evaluate(s) for name, s in sizes}


def reserved(calls: int) -> int:
    if calls > limits.CALLS:
        raise too_many(calls, limits.CALLS)
    return calls


def too_many(count: int, limit: int) -> TooManyCallsError:
    return TooManyCallsError(
        f"that makes {count:,} or more kernel calls, and the limit is {limit:,}: "
        "use smaller sizes, fewer of them, or larger blocks"
    )
