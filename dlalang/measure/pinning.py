"""Keeps each thread of a timed run on a core of its own."""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from dlalang.measure import probes, sampler
from dlalang.native import cpu, openmp, runtime
from dlalang.native.blas import thread_ids
from dlalang.native.setup import Machine
from dlalang.notices import warn_once


class Seating(NamedTuple):
    """The workers of the library and of the runtime, each with its core."""

    library: dict[int, int]
    pool: dict[int, int]
    own: set[int]
    """The caller's cores. None are left for it if there are too many threads."""

    @property
    def is_fixed(self) -> bool:
        return len(self.own) == 1

    @property
    def is_crowded(self) -> bool:
        return not self.own


_measuring = threading.RLock()
_pinned: list[tuple[Machine, Seating]] = []
_pool: set[int] = set()
"""The runtime's own threads, as far as they were started here."""


@contextmanager
def pinned(machine: Machine) -> Iterator[Seating]:
    """Also keeps other Python threads from measuring meanwhile."""
    with _measuring:
        if _pinned and _pinned[-1][0] == machine:
            yield _pinned[-1][1]
            return
        with machine.blas.threads(machine.threads), _seated(machine) as seating:
            yield seating


@contextmanager
def _seated(machine: Machine) -> Iterator[Seating]:
    seating = _seating(machine)
    placement = {thread: {core} for thread, core in (seating.library | seating.pool).items()}
    if seating.own:
        placement[0] = seating.own
    before = {thread: _move(thread, cores) for thread, cores in placement.items()}
    _pinned.append((machine, seating))
    try:
        yield seating
    finally:
        _pinned.pop()
        for thread, cores in before.items():
            _move(thread, cores)


def _seating(machine: Machine) -> Seating:
    allowed, threads = list(cpu.allowed_cores()), machine.threads
    if threads > len(allowed):
        warn_once(f"{threads} threads share {len(allowed)} cores, so the times will say little")
        return Seating({}, {}, set())
    if threads == 1:  # Staying put lets the system keep two measuring processes apart.
        return Seating({}, {}, {ctypes.CDLL(None).sched_getcpu()})
    with machine.blas.noting_workers():  # Some libraries start their threads with the first large call.
        wake = [probes.gemm(machine.blas, 256)]
        sampler.sample(sampler.table_of(wake), [0])
    before = thread_ids()
    runtime.library().dla_parallel(None, None, ctypes.c_int64(0), ctypes.c_int64(threads))
    _pool.update(thread_ids() - before)
    team = openmp.team(threads)
    library, pool, helpers = (
        {worker: allowed[1 + number % (threads - 1)] for number, worker in enumerate(sorted(group & thread_ids()))}
        for group in (machine.blas.workers, _pool, team or set())
    )
    # Threads that are started for each call inherit the caller's cores.
    return Seating(library, pool | helpers, set(allowed[: 1 if library and team is not None else threads]))


def _move(thread: int, cores: set[int]) -> set[int]:
    """Returns where the thread was allowed before."""
    before = cores
    with suppress(OSError):  # The thread may have ended.
        before = os.sched_getaffinity(thread)
        os.sched_setaffinity(thread, cores)
    return before
