"""Sequences of native calls, each timed by the runtime without Python in between."""

import ctypes
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Array, Floats, Ints
from dlalang.native import runtime

MOST_ARGUMENTS = 48
_REGION_DIMENSIONS = 4
_SPINS_PER_SECOND = 3e8


class Step(NamedTuple):
    """A call whose arguments are all addresses or integers."""

    function: int
    arguments: Ints
    arity: int
    repeats: int = 1
    keeps: object = None
    """Whatever owns the memory that the arguments point to."""


def _numbers(*arguments: int | Array) -> list[int]:
    return [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]


def step(function: int, *arguments: int | Array, keeps: object = None) -> Step:
    """An array stands for its address."""
    values = np.zeros(8 if len(arguments) <= 8 else MOST_ARGUMENTS, np.int64)
    values[: len(arguments)] = _numbers(*arguments)
    return Step(function, values, len(arguments), keeps=(arguments, keeps))


def idle(seconds: float) -> Step:
    """Keeps the core busy for about so long, without touching memory."""
    return step(runtime.address("dla_spin"), int(seconds * _SPINS_PER_SECOND))


class Region(NamedTuple):
    """Strided memory. Strides are in bytes."""

    address: int
    itemsize: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @classmethod
    def of(cls, array: Array) -> "Region":
        return cls(array.ctypes.data, array.itemsize, array.shape, array.strides)

    def steps(self, action: str, source: int | None = None) -> list[Step]:
        """Calls of `dla_read`, `dla_dirty`, `dla_share`, `dla_evict` or, from `source`, `dla_restore`."""
        run, axes = self.itemsize, list[tuple[int, int]]()
        for stride, extent in sorted(zip(self.strides, self.shape, strict=True)):
            if stride == run and not axes:
                run *= extent
            elif axes and stride == axes[-1][0] * axes[-1][1]:
                axes[-1] = (axes[-1][0], axes[-1][1] * extent)
            elif extent != 1:
                axes.append((stride, extent))
        inner, outer = (axes + [(0, 1)] * _REGION_DIMENSIONS)[:_REGION_DIMENSIONS], axes[_REGION_DIMENSIONS:]
        form = [run, *(extent for _, extent in inner), *(stride for stride, _ in inner)]
        function, made = runtime.address(f"dla_{action}"), []
        for index in np.ndindex(*(extent for _, extent in outer)):
            offset = sum(i * stride for i, (stride, _) in zip(index, outer, strict=True))
            made.append(step(function, np.array([self.address + offset, *form], np.int64), (source or 0) + offset))
        return made


def table_of(steps: Sequence[Step]) -> Ints:
    """As the runtime's `dla_call` structures. The steps must outlive it."""
    return np.array([(s.function, s.arguments.ctypes.data, s.arity, s.repeats) for s in steps], np.int64)


def words(*arguments: int | Array) -> list[ctypes.c_int64]:
    """For a function of the runtime. An array stands for its address."""
    return list(map(ctypes.c_int64, _numbers(*arguments)))


class Findings(NamedTuple):
    """An entry for each call."""

    ticks: Ints
    results: Ints
    events: Ints
    """A column for each counter."""

    @classmethod
    def empty(cls, calls: int, counters: int) -> "Findings":
        return cls(np.zeros(calls, np.int64), np.zeros(calls, np.int64), np.zeros((calls, counters), np.int64))

    @contextmanager
    def described(self, counters: Sequence[int], running: Ints | None = None) -> Iterator[Ints]:
        """As the runtime's `dla_findings`, which is valid inside the context."""
        place, descriptors = np.zeros(1, np.int64) if running is None else running, np.array(counters, np.int64)
        fields = _numbers(self.ticks, self.results, place, len(counters), descriptors, self.events)
        yield np.array(fields, np.int64)


def sample(
    table: Ints, order: Sequence[int] | Ints, counters: Sequence[int] = (), running: Ints | None = None
) -> Findings:
    """As the calls come, without the gate. `counters` are file descriptors.

    `running` is kept at the place in the order of the call being made.
    """
    indices, findings = np.ascontiguousarray(order, np.int64), Findings.empty(len(order), len(counters))
    with findings.described(counters, running) as description:
        runtime.library().dla_sample(*words(table, indices, len(indices), description))
    return findings


def grouped(groups: Sequence[Sequence[Step]], threads: int) -> Step:
    """One step, in which threads share out the groups and each group runs in order."""
    steps = [part for group in groups for part in group]
    starts = np.cumsum([0, *map(len, groups)], dtype=np.int64)
    return step(runtime.address("dla_groups"), table_of(steps), starts, len(groups), threads, keeps=steps)


@cache
def seconds_per_tick() -> float:
    def both_clocks() -> Array:
        pair = np.zeros(2, np.int64)
        runtime.library().dla_both_clocks(ctypes.c_void_p(pair.ctypes.data), ctypes.c_void_p(pair.ctypes.data + 8))
        return pair

    before = both_clocks()
    time.sleep(0.002)
    ticks, nanoseconds = both_clocks() - before
    return float(nanoseconds / ticks * 1e-9)


@cache
def overhead_ticks() -> float:
    """What the runtime measures for a call that does nothing."""
    nothing = [step(runtime.address("dla_nothing"))]
    return float(np.sort(sample(table_of(nothing), [0] * 1000)[0])[:900].mean())  # Some counters tick in coarse steps.


def seconds(ticks: Ints | Floats) -> Floats:
    """Without the timer's own share, and never zero."""
    return np.asarray(np.maximum(ticks - overhead_ticks(), 1) * seconds_per_tick())
