"""When the calls of a program with tasks would run, and on which core.

Comes in: a trace with regions, and the seconds of each call on one thread. The runtime's own code finds the
dependencies and follows its own rules (runtime_c/tasks/simulate.c), on addresses that are made up here.
"""

import ctypes
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Array, Floats, Ints
from dlalang.errors import InputError
from dlalang.measure.task_costs import TaskCosts
from dlalang.native import runtime
from dlalang.program.expand import Span, Trace
from dlalang.program.frames import Region
from dlalang.program.ir import Mode, Program


class Tasks(NamedTuple):
    """In the order of the program. Each is a range of positions in the trace."""

    first: Ints
    end: Ints
    uses: Ints
    """Where the uses of each task start among the next two, and where the last ones end."""
    blocks: Ints
    """A row for each use: start, rows, columns and stride."""
    writes: Ints
    stride: int


class Schedule(NamedTuple):
    """Of one graph. The arrays have an entry for each of its tasks."""

    problem: int
    first: Ints
    end: Ints
    seconds: float
    begins: Floats
    durations: Floats
    cores: Ints
    before: Ints
    """The task that precedes each in the longest chain that ends with it, or -1."""
    chains: Floats

    def critical_path(self) -> list[int]:
        path = [int(self.chains.argmax())]
        while self.before[path[-1]] >= 0:
            path.append(int(self.before[path[-1]]))
        return path[::-1]


class _Simulation(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("tasks", "cores", "band", "first_use", "blocks", "writes", "seconds")),
        *((name, ctypes.c_double) for name in ("start", "creation")),
        *((name, ctypes.c_int64) for name in ("begins", "core", "chain", "before")),
    )


class _Use(NamedTuple):
    """One access of a statement, for those of its executions that are tasks."""

    position: Ints
    region: Region
    writes: bool


def schedules(
    program: Program, trace: Trace, tiles: Ints, seconds: Floats, cores: int, costs: TaskCosts
) -> list[Schedule]:
    """`tiles` has an entry for each problem, and `seconds` one for each position."""
    if not (tasks := _tasks(program, trace)):
        return []
    sums = np.concatenate([[0], np.cumsum(seconds)])
    durations, found = sums[tasks.end] - sums[tasks.first] + costs.dispatch, []
    for span in (span for span in trace.spans if span.mode is Mode.TASKS):
        bounds = np.searchsorted(tasks.first, [span.position, span.position + span.calls]).tolist()
        for problem, first, end in zip(span.problem.tolist(), *bounds, strict=True):
            if first < end:
                band = int(tiles[problem]) * tasks.stride
                found.append(_simulated(problem, tasks, slice(first, end), durations, band, cores, costs))
    return sorted(found, key=lambda schedule: schedule.first[0])


def _simulated(
    problem: int, tasks: Tasks, chosen: slice, durations: Floats, band: int, cores: int, costs: TaskCosts
) -> Schedule:
    count, durations = chosen.stop - chosen.start, durations[chosen]
    begins, chains = np.zeros((2, count))
    core, before = np.zeros((2, count), np.int64)
    inputs = (array.ctypes.data for array in (tasks.uses[chosen], tasks.blocks, tasks.writes, durations))
    outputs = (array.ctypes.data for array in (begins, core, chains, before))
    simulate = runtime.library().dla_simulate
    simulate.restype = ctypes.c_double
    start = costs.start if count > 1 and cores > 1 else 0.0
    if (
        seconds := simulate(ctypes.byref(_Simulation(count, cores, band, *inputs, start, costs.creation, *outputs)))
    ) < 0:
        raise InputError(f"there is no memory to simulate {count:,} tasks: use larger tiles")
    busy = max(durations.sum() / seconds - 1, 0) / max(min(costs.threads, cores) - 1, 1)
    slower = 1 + (costs.contention - 1) * min(busy, 1)
    first, end = tasks.first[chosen], tasks.end[chosen]
    return Schedule(problem, first, end, seconds * slower, begins * slower, durations * slower, core, before, chains)


def _tasks(program: Program, trace: Trace) -> Tasks | None:
    ranges, uses = [], []
    for batch in (batch for batch in trace.batches if batch.mode is Mode.TASKS):
        kernel = batch.call.kernel
        works = np.asarray((batch.sizes[[size in kernel.idle_sizes for size in kernel.sizes]] > 0).all(axis=0))
        ranges.append(np.array([batch.position[works], batch.position[works] + 1]))
        writes = (access.writes for access in batch.call.accesses())
        uses += [_use(batch.position, *pair, works) for pair in zip(batch.regions, writes, strict=True)]
    for span in filter(_is_task, trace.spans):
        works = span.calls > 0
        ranges.append(np.array([span.position[works], (span.position + span.calls)[works]]))
        writes = (buffer.writable for buffer in program.procedure(span.procedure).operands)
        uses += [_use(span.position, *pair, works) for pair in zip(span.regions, writes, strict=True)]
    if not (uses := [use for use in uses if len(use.position)]):
        return None
    first, end = np.concatenate(ranges, axis=1)
    order = np.argsort(first)
    positions = np.concatenate([use.position for use in uses])
    by_task = np.argsort(positions, kind="stable")
    blocks, stride = _addresses([use.region for use in uses])
    flags = np.repeat(np.array([use.writes for use in uses], np.int64), [len(use.position) for use in uses])
    starts = np.searchsorted(positions[by_task], np.append(first[order], end.max()))
    return Tasks(first[order], end[order], starts, np.ascontiguousarray(blocks[by_task]), flags[by_task], stride)


def _is_task(span: Span) -> bool:
    return span.mode is Mode.SERIAL and span.caller is Mode.TASKS


def _use(position: Ints, region: Region, writes: bool, works: Array) -> _Use:
    start, extent = (tuple(values[works] for values in side) for side in (region.start, region.extent))
    return _Use(position[works], Region(region.buffer, start, extent), writes)


def _addresses(regions: list[Region]) -> tuple[Ints, int]:
    """All buffers stand side by side in one matrix."""
    stride = max(int((region.start[0] + region.extent[0]).max()) for region in regions) + 1
    widths: dict[str, int] = {}
    for name, (_, left), (_, width) in regions:
        widths[name] = max(widths.get(name, 0), int((left + width).max()))
    lefts = dict(zip(widths, np.cumsum([0, *widths.values()]).tolist(), strict=False))
    rows = [
        np.stack([(lefts[name] + left) * stride + top, height, width, np.full_like(top, stride)], axis=1)
        for name, (top, left), (height, width) in regions
    ]
    return np.concatenate(rows), stride
