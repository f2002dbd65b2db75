"""Timing verified candidates against each other, and ranking them."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dlalang.api.ranking import Entry, identity, ranked
from dlalang.api.target import Options, Run
from dlalang.codegen.lower import Hooks
from dlalang.dtypes import Array
from dlalang.errors import DataTypeError
from dlalang.measure.timing import Job, statistics, time_jobs
from dlalang.native import cpu
from dlalang.native.blas import Blas
from dlalang.native.executable import Executable, compiled
from dlalang.notices import progress
from dlalang.program.ir import Program

_USUAL_REPETITIONS = 10
_FEWEST_REPETITIONS = 3
_PATIENCE = 30.0
"""Seconds that the repetitions for one problem may take before there are fewer of them."""


class Contestant(NamedTuple):
    entry: Entry
    """With the time of its first run for all statistics."""
    job: Job | None
    """None if it is not to run again."""
    outputs: Mapping[str, Array] | None = None


def compile_all(programs: Sequence[Program], blas: Blas, backend: str, hooks: Hooks) -> list[Executable]:
    executables = []
    workers = len(cpu.allowed_cores()) if backend == "c" else 1
    with progress("compiling", len(programs)) as advance, ThreadPoolExecutor(workers) as pool:
        for executable in pool.map(lambda program: compiled(program, blas, backend, hooks), programs):
            executables.append(executable)
            advance(1)
    return executables


def convertible(name: str, array: Array, wanted: np.dtype[np.generic]) -> Array:
    if not np.can_cast(array.dtype, wanted, "same_kind"):
        hint = "add --dtype z or c" if array.dtype.kind == "c" else "it must hold numbers of that kind"
        raise DataTypeError(f"{name} is {array.dtype} and cannot be read as {wanted}: {hint}")
    with np.errstate(over="ignore"):
        return array.astype(wanted, copy=False)


def first_time(seconds: float) -> list[float]:
    return [seconds] * 4 + [0.0]


def hold_contest(contestants: Sequence[Contestant], problem: Sequence[str], options: Options) -> list[Run]:
    jobs = [job._replace(guess=entry.seconds[1]) for entry, job, _ in contestants if job]
    affordable = _PATIENCE / max(sum(job.guess for job in jobs), 1e-9)
    repetitions = options.repetitions or int(np.clip(affordable, _FEWEST_REPETITIONS, _USUAL_REPETITIONS))
    profile = options.catalogue.profile()
    with progress(f"timing {len(jobs)} algorithm{'s' * (len(jobs) != 1)}", 1.0) as advance:
        timings = time_jobs(jobs, repetitions, options.machine, advance, options.raw)
    seconds = timings.seconds if options.raw else timings.at_clock(profile.seconds_per_cycle)
    rows = zip(statistics(seconds).tolist(), timings.disturbed.tolist(), timings.doubt.tolist(), strict=True)
    entries, outputs_of = [], {}
    for entry, job, outputs in contestants:
        times, disturbed, doubt = next(rows) if job else (entry.seconds, 0.0, 0.0)
        extras = (*entry.extras, ("disturbed", disturbed))
        entries.append(entry._replace(seconds=times, extras=extras, doubt=doubt))
        outputs_of[identity(entry)] = outputs
    return [Run(result, outputs_of[identity(result)]) for result in ranked(entries, problem, profile, options.dtype)]
