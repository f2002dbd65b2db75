"""The grid of cache blocks: how it is dealt out as tasks, and how a task walks through its part."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import INDEX, INT, VOID, Value
from dlalang.codegen.support import FAULT, fail
from dlalang.codegen.tiled.layout import Extent, ceiling
from dlalang.kernels.spec import Cause

PARALLEL = low.Signature("dla_parallel", VOID, (low.TASK, INDEX.pointer(), INDEX, INDEX), "runtime")
_TASKS_PER_THREAD = 8
"""Threads take tasks as they become free, which evens out cores of different speed."""


class Place(NamedTuple):
    """Where a task is: for each axis, the start of this block and of the next, and this block's extent."""

    here: dict[int, Value]
    following: dict[int, Value]
    extents: dict[int, Extent]


class Grid(NamedTuple):
    extents: Sequence[int]
    blocks: Sequence[int]
    order: Sequence[int]
    """The outermost first."""
    serial: Collection[int]
    """Axes that one task must see whole."""
    threads: int

    def count(self, axis: int) -> int:
        return ceiling(self.extents[axis], self.blocks[axis])

    def shares(self) -> dict[int, int]:
        """Into how many parts each axis is cut. Inside a serial loop every cut repeats the packing."""
        shares: dict[int, int] = {}
        wanted = self.threads * _TASKS_PER_THREAD if self.threads > 1 else 1
        for axis in self.order:
            if axis in self.serial:
                wanted = self.threads if self.count(axis) > 1 else wanted
            shares[axis] = (
                1 if axis in self.serial else min(self.count(axis), ceiling(wanted, math.prod(shares.values())))
            )
        return shares

    @contextmanager
    def walk(self, f: FunctionBuilder, task: Value) -> Iterator[Place]:
        moving = [axis for axis in self.order if self.count(axis) > 1]
        shares, steps = self.shares(), low.value(1)
        starts, ends, counters = {}, {}, {}
        for axis in reversed(moving):
            part, task = f.let("part", task % shares[axis]), task // shares[axis]
            first, last = (number * self.count(axis) // shares[axis] for number in (part, part + 1))
            starts[axis], ends[axis] = (
                f.let("start", first * self.blocks[axis]),
                f.let("end", last * self.blocks[axis]),
            )
            counters[axis] = f.variable("next", starts[axis])
            steps = steps * (last - first)
        with f.loop("block", f.let("blocks", steps)):
            here = dict.fromkeys(self.order, low.value(0)) | {axis: f.let("at", counters[axis]) for axis in moving}

            def advance(inner_first: list[int]) -> None:
                axis, *outer = inner_first
                f.assign(counters[axis], counters[axis] + self.blocks[axis])
                with f.when(counters[axis] >= ends[axis]):
                    f.assign(counters[axis], starts[axis])
                    if outer:
                        advance(outer)

            if moving:
                advance(moving[::-1])
            yield Place(here, here | counters, {axis: self._extent(f, axis, here[axis]) for axis in self.order})

    def _extent(self, f: FunctionBuilder, axis: int, start: Value) -> Extent:
        whole, block = self.extents[axis], self.blocks[axis]
        if whole % block == 0:
            return Extent.fixed(block)
        return Extent(f.let("extent", low.minimum(whole - start, block)), block, math.gcd(whole, block))


Work = Callable[[FunctionBuilder, dict[str, Value], Value], None]
"""Writes a task, given the kernel's arguments and the task's number."""


def kernel_function(
    stem: str, parameters: dict[str, low.Type], grid: Grid | None, work: Work, module: ModuleBuilder
) -> low.Signature:
    """A kernel that hands its arguments to its tasks. Without a grid there is nothing to do."""
    f = FunctionBuilder(module.reserve(stem), INT)
    given = {name: f.parameter(name, kind) for name, kind in parameters.items()}
    fault = f.parameter("fault", FAULT)
    if grid:
        shared = f.array("shared", INDEX, len(given) + 1)
        task = FunctionBuilder(module.reserve(f"{f.name}_task"))
        slots, number = task.parameter("shared", INDEX.pointer()), task.parameter("task")
        unpacked: dict[str, Value] = {"failed": slots + len(given)}
        for place, (name, value) in enumerate(given.items()):
            by_address = value.type.is_floating
            f.store(shared, place, value.address() if by_address else value)
            unpacked[name] = task.let(
                name, slots[place].cast(value.type.pointer())[0] if by_address else slots[place].cast(value.type)
            )
        work(task, unpacked, number)
        run, tasks = module.add(task.finish()), math.prod(grid.shares().values())
        f.store(shared, len(given), 0)
        f.do(PARALLEL(low.Const(low.TASK, 0, run.name), shared, tasks, grid.threads) if tasks > 1 else run(shared, 0))
        f.leave_if(shared[len(given)].ne(0), fail(module, fault, Cause.NO_MEMORY))
    f.leave(0)
    return module.add(f.finish())
