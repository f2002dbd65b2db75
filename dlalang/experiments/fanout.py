"""Runs jobs as local processes or as a Slurm array. A job that fails is tried once more, then named."""

import logging
import multiprocessing
import os
import re
import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

from dlalang.errors import InputError, ToolError
from dlalang.native import cpu
from dlalang.notices import log, progress

_ATTEMPTS = 2
_MOST_JOBS = 1000
_USUAL_ARRAY = 4


class Fanout(NamedTuple):
    jobs: int
    slurm: dict[str, str] | None
    """Options for sbatch; None for local processes."""

    @classmethod
    def of(cls, jobs: int | None, slurm: str | None) -> "Fanout | None":
        """None if the work stays in this process."""
        if jobs is not None and not 1 <= jobs <= _MOST_JOBS:
            raise InputError(f"{jobs} jobs are not possible: use 1 to {_MOST_JOBS}")
        if slurm is None:
            return cls(jobs, None) if jobs else None
        pairs = [option.partition("=")[::2] for option in slurm.split(",") if option]
        for name, value in pairs:  # They go into a shell script.
            if not re.fullmatch(r"[a-z][a-z_-]*", name) or not re.fullmatch(r"[\w.:/@+-]*", value, re.ASCII):
                raise InputError(f"'{name}={value}' is not an option for sbatch, such as partition=short or time=30")
        return cls(jobs or _USUAL_ARRAY, dict(pairs))

    def run(
        self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], threads: int, folder: Path
    ) -> tuple[list[Any], list[str]]:
        """The results of the jobs that succeeded, and a message for each that did not."""
        waiting, results, failures = dict(enumerate(arguments, 1)), [], {}
        with progress(f"waiting for {len(waiting)} jobs", len(waiting)) as advance:
            for attempt in range(1, _ATTEMPTS + 1):
                some = list(waiting.values())
                futures = (
                    _local(function, some, threads)
                    if self.slurm is None
                    else _array(function, some, threads, self.slurm, folder)
                )
                for number, future in zip(list(waiting), futures, strict=True):
                    try:
                        results.append(future.result())
                    except Exception as error:  # Whatever went wrong there, the other jobs count.
                        cause = [line for line in str(error).strip().splitlines() if "Error" in line] or [
                            str(error).strip()
                        ]
                        failures[number] = f"job {getattr(future, 'job_id', number)} failed: {cause[-1].strip()[:300]}"
                        if attempt < _ATTEMPTS:
                            log.warning("%s; trying it again", failures[number])
                    else:
                        del waiting[number]
                        advance(1)
                if not waiting:
                    break
        return results, [failures[number] for number in waiting]


def _on_cores(cores: Sequence[int], function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    os.sched_setaffinity(0, cores)
    return function(*arguments)


def _local(function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], threads: int) -> list[Any]:
    """As many at once as there are cores for, each in a new process: threaded libraries do not survive a fork."""
    allowed, free = cpu.allowed_cores(), SimpleQueue[Sequence[int]]()
    for first in range(0, max(len(allowed) - threads, 0) + 1, threads):
        free.put(allowed[first : first + threads])

    def job(given: tuple[Any, ...]) -> Any:
        cores = free.get()
        try:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                return process.submit(_on_cores, cores, function, given).result()
        finally:
            free.put(cores)

    pool = ThreadPoolExecutor(free.qsize())
    futures = [pool.submit(job, given) for given in arguments]
    pool.shutdown(wait=False)
    return futures


def _array(
    function: Callable[..., Any],
    arguments: Sequence[tuple[Any, ...]],
    threads: int,
    options: dict[str, str],
    folder: Path,
) -> list[Any]:
    try:
        import submitit
    except ImportError:
        raise ToolError("--slurm needs submitit: install it, or dlalang with the extra [slurm]") from None
    if not shutil.which("sbatch"):
        raise ToolError("sbatch was not found: use --slurm on a login node, or --jobs N for local processes")
    # Where Slurm keeps no accounts, submitit warns at every look at the queue.
    logging.getLogger("submitit").setLevel(logging.ERROR)
    try:
        executor = submitit.SlurmExecutor(folder)
        extra = {name: value or True for name, value in options.items() if name != "time"}
        executor.update_parameters(
            job_name="dlac", cpus_per_task=threads, time=options.get("time", 60), additional_parameters=extra
        )
        return list(executor.map_array(function, *zip(*arguments, strict=True)))
    except (submitit.core.utils.FailedJobError, OSError, ValueError) as error:
        raise ToolError(f"Slurm did not take the jobs: {str(error).strip()}") from None
