"""The gate that every measurement passes (runtime_c/gate.c): it times calls while the machine is calm.

Its probes read a *load*. A calm machine has the lowest, which the gate learns as it goes.
"""

import ctypes
import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Ints
from dlalang.measure import sampler
from dlalang.measure.evidence import Sample
from dlalang.measure.pinning import pinned
from dlalang.native import cpu, runtime
from dlalang.native.setup import Machine

_FIRST_GUESS = 1.06 if platform.machine() == "x86_64" else 10.0
"""Of the calm load. Today's x86 cores start at least four instructions in a cycle."""
_GLANCE = 0.3
_LEAST = (1e-9, 1e-9, 0, 0, 1e-9)
"""For each field of an outcome, since some are divided by."""


class _State(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_double) for name in ("calm", "highest_calm", "patience", "waited", "calm_share"))


@cache
def _state() -> _State:
    state = _State.in_dll(runtime.library(), "dla_gate")
    state.calm, state.highest_calm = _FIRST_GUESS, _FIRST_GUESS if cpu.is_four_wide() else np.inf
    return state


def calm_load() -> float:
    return float(_state().calm)


def recall(calm: float) -> None:
    """What an earlier process has found, or 0. What this one has seen for itself counts more."""
    if calm and _state().calm == _FIRST_GUESS:
        _state().calm = min(calm, _state().highest_calm)


def calm_share() -> float:
    """Of the last seconds that were watched."""
    return float(_state().calm_share)


def do_units_sleep() -> bool:
    """Whether this processor raises its clock while its widest vector units are unused."""
    return bool(runtime.library().dla_do_units_sleep())


class Trial(NamedTuple):
    steps: Sequence[int]
    """Rows of the table. The last is timed."""
    is_long: bool
    """It is interrupted for evidence from inside."""
    waits: bool
    """For a calm moment to start in."""
    pauses: bool
    """Whenever the calm ends."""


class Gate:
    def __init__(self, is_crowded: bool, counters: Sequence[int]) -> None:
        self.is_crowded, self.counters = is_crowded, counters

    def take(self, table: Ints, trials: Sequence[Trial], patience: float) -> tuple[list[Sample], list[int]]:
        """A sample and the call's result for each trial. Together they wait at most `patience` seconds."""
        order = np.array([step for trial in trials for step in trial.steps], np.int64)
        ends = np.cumsum([len(trial.steps) for trial in trials]) - 1
        listed = np.array([(end, *trial[1:]) for end, trial in zip(ends, trials, strict=True)], np.int64)
        outcomes, findings = np.zeros((len(trials), 5)), sampler.Findings.empty(len(trials), len(self.counters))
        _state().patience, _state().waited, done = patience, 0, 0
        with findings.described(self.counters) as description:
            while done < len(trials):
                arguments = sampler.words(table, order, listed, done, len(trials), description, outcomes)
                done = runtime.library().dla_sample_calmly(*arguments)
        ticks, cycles, disturbed, levels, loads = np.maximum(outcomes, _LEAST).T
        seconds, shares = sampler.seconds(ticks), np.minimum(disturbed / ticks, 1)
        columns = (seconds, seconds / sampler.seconds_per_tick() * cycles / ticks, shares, levels, loads / ticks)
        return list(map(Sample, *(c.tolist() for c in columns), findings.events)), findings.results.tolist()


@contextmanager
def opened(machine: Machine, pooled: bool = False, counters: Sequence[int] = ()) -> Iterator[Gate]:
    """With `pooled`, calls may use the runtime's threads as well as the library's."""
    with pinned(machine) as seating:
        workers = seating.library | seating.pool if pooled or not seating.library else seating.library
        cores = list(workers.values())
        lanes = np.array(
            [(thread, seating.is_fixed and cores.count(core) == 1) for thread, core in workers.items()], int
        )
        rate = np.array([1e-9 / sampler.seconds_per_tick()])
        _state()
        runtime.library().dla_open_gate(*sampler.words(lanes, len(lanes), seating.is_fixed, rate))
        try:
            yield Gate(seating.is_crowded, counters)
        finally:
            runtime.library().dla_close_gate()


def is_calm(machine: Machine) -> bool:
    """Waits a moment to see."""
    with opened(machine) as gate:
        _state().patience, _state().waited = np.inf, 0
        return not gate.is_crowded and bool(runtime.library().dla_await_calm(ctypes.c_double(_GLANCE)))
