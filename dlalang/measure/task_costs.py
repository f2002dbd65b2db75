"""What tasks cost on this machine, beyond the calls that they make."""

import json
from functools import cache
from typing import NamedTuple

import numpy as np

from dlalang.measure import probes, sampler
from dlalang.measure.evidence import TRUSTED
from dlalang.measure.timing import Job, time_jobs
from dlalang.native import code_cache, cpu, openmp, runtime
from dlalang.native.setup import Machine

_MANY = 2048
_ORDER, _DISTINCT, _PASSES = 144, 8, 6
"""Of the products that show contention, how many there are for each thread, and how often they are made. With few,
the wait for the last one would pass for contention."""
_REPETITIONS = 30


class TaskCosts(NamedTuple):
    start: float
    """Seconds for a graph."""
    creation: float
    """Seconds in which the caller finds the dependencies of a task, before any runs."""
    dispatch: float
    """Seconds in which a thread takes a task and releases those that wait for it."""
    contention: float
    """The factor by which a product slows down while all threads make one."""
    threads: int
    """For which these were measured."""


@cache
def task_costs(machine: Machine) -> TaskCosts:
    """They are kept if the machine was calm."""
    machine = machine._replace(threads=min(machine.threads, len(cpu.allowed_cores())))
    key = f"{machine.setup} {runtime.identity()}"
    if stored := code_cache.find(".tasks", key):
        return TaskCosts(*json.loads(stored))
    costs, is_calm = _measured(machine)
    if is_calm:
        code_cache.store(".tasks", key, json.dumps(costs).encode())
    return costs


def _graph(steps: list[sampler.Step], is_serial: bool) -> Job:
    trial = sampler.step(runtime.address("dla_try_tasks"), sampler.table_of(steps), len(steps), is_serial, keeps=steps)
    return Job(trial, short=np.inf, pooled=True)


def _measured(machine: Machine) -> tuple[TaskCosts, bool]:
    """From the fastest samples: a disturbance on any core would pass for contention."""
    openmp.load()
    threads, nothing = machine.threads, sampler.step(runtime.address("dla_nothing"))
    products = [probes.gemm(machine.blas, _ORDER) for _ in range(threads * _DISTINCT)] * _PASSES
    graphs = ([nothing] * threads, [nothing] * _MANY, products)
    jobs = [_graph(steps, is_serial) for steps in graphs for is_serial in (True, False)]
    timings = time_jobs(jobs, _REPETITIONS, machine)
    seconds = timings.at_clock(float(np.nanmin(timings.seconds / timings.cycles)))
    _, start, created, dispatched, alone, together = np.nanmin(seconds, axis=1).tolist()
    dispatch = max(dispatched - start - created, 0) * threads / _MANY
    contention = max((together - start) * threads / alone, 1)
    return TaskCosts(start, created / _MANY, dispatch, contention, threads), bool(timings.doubt[-2:].max() <= TRUSTED)
