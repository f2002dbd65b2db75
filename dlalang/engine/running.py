"""Measured times: candidates are compiled, verified, timed against each other and ranked."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from dlalang.blocked.residual import THRESHOLD
from dlalang.codegen.interfaces import Hooks
from dlalang.dtypes import Array
from dlalang.engine import attempts
from dlalang.engine.predicting import predict
from dlalang.engine.ranking import Entry, by_problem, compare, ranked
from dlalang.engine.results import Accuracy, Result
from dlalang.engine.verifying import first_failure, order_of
from dlalang.errors import NumericalError
from dlalang.measure.patience import LAST_CHANCE, Patience
from dlalang.measure.pinning import pinned
from dlalang.measure.timing import Job, statistics, time_jobs
from dlalang.models.pieces import MEDIAN
from dlalang.native import cpu
from dlalang.native.executable import Executable, compiled
from dlalang.notices import progress, warn_once
from dlalang.program.ir import Program
from dlalang.sources.options import Options
from dlalang.sources.source import Problem, Source
from dlalang.sources.sweep import Sweep

TIME_LIMIT = 10.0
_USUAL_REPETITIONS = 10
_FEWEST_REPETITIONS = 3
_PATIENCE = 30.0
"""Seconds that the repetitions for one problem may take before there are fewer of them."""


def run(source: Source, sweep: Sweep, inputs: Mapping[str, Array] | None = None) -> list[Result]:
    candidates, results = source.candidates(sweep), []
    flops = source.flops(candidates)
    everything = ((program, values) for _, program, rows, _ in candidates for values in rows.rows())
    for group in by_problem(everything, source.sizes, lambda pair: pair[1]):
        problem = source.problem(group[0][1], inputs or {})
        executables = _compile_all(source, [program for program, _ in group])
        entries, jobs = [], []
        with progress("verifying", len(group)) as advance, pinned(source.options.machine):
            for executable, (_, values) in zip(executables, group, strict=True):
                with _blaming_generated_input(bool(inputs)):
                    entries.append(_first_run(source, problem, executable, values, flops(values)))
                jobs.append(
                    attempts.job(problem, executable, values)._replace(
                        pooled=source.is_nest or executable.program.has_tasks
                    )
                )
                advance(1)
        results += ranked(source, timed(entries, jobs, source.options))
    return results


def accuracy(source: Source, sweep: Sweep) -> Accuracy:
    return compare(predict(source, sweep), run(source, sweep), source.sizes)


def outputs_of(source: Source, result: Result, inputs: Mapping[str, Array]) -> dict[str, Array]:
    """What the run behind a result computes."""
    program = source.choosing([result.algorithm]).candidates(Sweep.of(result.sizes))[0].program
    problem, machine = source.problem(result.sizes, inputs), source.options.machine
    with machine.blas.threads(machine.threads):
        attempts.run_once(problem, _compile_all(source, [program])[0], result.sizes)
    return problem.outputs()


def _compile_all(source: Source, programs: Sequence[Program]) -> list[Executable]:
    blas, backend, hooks = source.options.machine.blas, source.options.backend, Hooks(interruptible=source.is_nest)
    distinct, workers = dict.fromkeys(programs), len(cpu.allowed_cores()) if backend == "c" else 1
    executables = {}
    with progress("compiling", len(distinct)) as advance, ThreadPoolExecutor(workers) as pool:
        made = pool.map(lambda program: compiled(program, blas, backend, hooks), distinct)
        for program, executable in zip(distinct, made, strict=True):
            executables[program] = executable
            advance(1)
    return [executables[program] for program in programs]


@contextmanager
def _blaming_generated_input(is_given: bool) -> Iterator[None]:
    try:
        yield
    except NumericalError as error:
        if is_given:
            raise
        raise NumericalError(f"{error}; the input is generated, and --input gives your own", error.info) from None


def _first_run(source: Source, problem: Problem, executable: Executable, values: dict[str, int], flops: float) -> Entry:
    name, limit = executable.program.name, (source.options.time_limit or TIME_LIMIT) if source.is_nest else None
    seconds, finished = attempts.run_once(problem, executable, values, limit)
    ratio = attempts.residual_of(problem) if finished else None
    # This problem may be too small, or its blocks too large, to show a fault.
    if ratio is not None and ratio < THRESHOLD and (failure := first_failure(source, name, [order_of(source, values)])):
        warn_once(str(failure))
        ratio = failure.residual
    extras = (("residual", ratio), ("cut_short", not finished if limit else None))
    return Entry(name, values, [seconds] * 4 + [0.0], flops, None, extras)


def timed(entries: Sequence[Entry], jobs: Sequence[Job], options: Options) -> Iterator[Entry]:
    """What was cut short keeps the time of its first run."""
    finished = [not dict(entry.extras)["cut_short"] for entry in entries]
    jobs = [
        job._replace(guess=entry.seconds[MEDIAN], stands_alone=True)
        for entry, job, wanted in zip(entries, jobs, finished, strict=True)
        if wanted
    ]
    affordable = _PATIENCE / max(sum(job.guess for job in jobs), 1e-9)
    repetitions = options.repetitions or int(np.clip(affordable, _FEWEST_REPETITIONS, _USUAL_REPETITIONS))
    clock, patience = options.catalogue.profile().seconds_per_cycle, Patience(base=LAST_CHANCE)
    with progress("timing 1 algorithm" if len(jobs) == 1 else f"timing {len(jobs)} algorithms", 1.0) as advance:
        timings = time_jobs(jobs, repetitions, options.machine, advance, options.raw, patience=patience)
    seconds = timings.seconds if options.raw else timings.at_clock(clock)
    rows = zip(statistics(seconds).tolist(), timings.disturbed.tolist(), timings.doubt.tolist(), strict=True)
    for entry, is_timed in zip(entries, finished, strict=True):
        times, disturbed, doubt = next(rows) if is_timed else (entry.seconds, 0.0, 0.0)
        yield entry._replace(seconds=times, extras=(*entry.extras, ("disturbed", disturbed)), doubt=doubt)
