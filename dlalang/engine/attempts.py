"""One program on one problem: run once and checked, or made ready to be timed."""

import sys
import threading
import time
from collections.abc import Mapping

from dlalang.codegen.support import CAUSE, STOP
from dlalang.dtypes import Array
from dlalang.errors import NumericalError
from dlalang.kernels.spec import Cause
from dlalang.measure import sampler
from dlalang.measure.timing import SHORT_RUN, Job
from dlalang.native.executable import Executable, fault_error
from dlalang.sources.source import Problem


def run_once(
    problem: Problem, executable: Executable, values: Mapping[str, int], limit: float | None = None
) -> tuple[float, bool]:
    """The time, and whether the program got to its end. An interruptible one stops at the limit, between two calls."""
    problem.reset()
    slots = executable.bind(values, problem.arrays)
    alarm = threading.Timer(limit or 0, slots.__setitem__, (STOP, 1))
    alarm.daemon = True
    if limit:
        alarm.start()
    start = time.perf_counter()
    executable.function(slots.ctypes.data)
    seconds = time.perf_counter() - start
    alarm.cancel()
    if slots[CAUSE] not in (0, Cause.STOPPED):
        error = fault_error(executable.program, slots, problem.arrays)
        if isinstance(error, NumericalError):
            raise NumericalError(f"{executable.program.name}: {error}", error.info)
        raise error
    return seconds, not slots[CAUSE]


def residual_of(problem: Problem) -> float | None:
    """JSON has no infinity."""
    ratio = problem.residual()
    return None if ratio is None else min(ratio, sys.float_info.max)


def restoring(arrays: Mapping[str, Array], originals: Mapping[str, Array]) -> tuple[sampler.Step, ...]:
    return tuple(
        step
        for name, original in originals.items()
        for step in sampler.Region.of(arrays[name]).steps("restore", original.ctypes.data)
    )


def job(problem: Problem, executable: Executable, values: Mapping[str, int]) -> Job:
    timed = sampler.step(executable.address, executable.bind(values, problem.arrays), keeps=(executable, problem))
    return Job(timed, restoring(problem.arrays, problem.originals), label=executable.program.name, short=SHORT_RUN)
