"""Keeps each thread of a timed run on a core of its own."""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dlalang.measure import probes, sampler
from dlalang.native import cpu, runtime
from dlalang.native.blas import thread_ids
from dlalang.native.setup import Machine
from dlalang.notices import warn_once

_measuring = threading.RLock()
_pinned: list[Machine] = []
_pool: set[int] = set()
"""The runtime's own threads, as far as they were started here."""


@contextmanager
def pinned(machine: Machine) -> Iterator[None]:
    """Also keeps other Python threads from measuring meanwhile."""
    with _measuring:
        machine.blas.set_threads(machine.threads)
        if _pinned[-1:] == [machine] or not hasattr(os, "sched_setaffinity"):
            yield
            return
        placement = _placement(machine)
        before = {thread: _move(thread, cores) for thread, cores in placement.items()}
        _pinned.append(machine)
        try:
            yield
        finally:
            _pinned.pop()
            for thread, cores in before.items():
                _move(thread, cores)


def _placement(machine: Machine) -> dict[int, set[int]]:
    allowed, threads = list(cpu.allowed_cores()), machine.threads
    if threads > len(allowed):
        warn_once(f"{threads} threads share {len(allowed)} cores, so the times will say little")
        return {}
    if threads == 1:  # Staying put lets the system keep two measuring processes apart.
        return {0: {ctypes.CDLL(None).sched_getcpu()}}
    with machine.blas.noting_workers():  # Some libraries start their threads with the first large call.
        wake = [probes.gemm(machine.blas, 256)]
        sampler.sample(sampler.table_of(wake), [0])
    before = thread_ids()
    runtime.library().dla_parallel(None, None, ctypes.c_int64(0), ctypes.c_int64(threads))
    _pool.update(thread_ids() - before)
    workers = (enumerate(sorted(group & thread_ids())) for group in (machine.blas.workers, _pool))
    placement = {worker: {allowed[1 + number % (threads - 1)]} for group in workers for number, worker in group}
    # Threads that a library starts for each call inherit the caller's cores.
    return placement | {0: set(allowed[: 1 if machine.blas.workers else threads])}


def _move(thread: int, cores: set[int]) -> set[int]:
    """Returns where the thread was allowed before."""
    before = cores
    with suppress(OSError):  # The thread may have ended.
        before = os.sched_getaffinity(thread)
        os.sched_setaffinity(thread, cores)
    return before
