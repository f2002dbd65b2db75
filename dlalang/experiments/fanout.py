"""Runs jobs as local processes or as a Slurm array. A job that fails is tried once more, then named."""

import multiprocessing
import os
import re
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

from dlalang.errors import InputError
from dlalang.experiments import slurm
from dlalang.interrupts import on_interrupt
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
                with self._started(function, list(waiting.values()), threads, folder) as futures:
                    for number, future in zip(list(waiting), futures, strict=True):
                        try:
                            results.append(future.result())
                        except Exception as error:  # Whatever went wrong there, the other jobs count.
                            failures[number] = f"job {getattr(future, 'job_id', number)} failed: {_cause(error)}"
                            if attempt < _ATTEMPTS and not isinstance(error, slurm.CancelledError):
                                log.warning("%s; trying it again", failures[number])
                                continue
                        else:
                            failures.pop(number, None)
                        del waiting[number]
                        advance(1)
                if not waiting:
                    break
        return results, list(failures.values())

    def _started(
        self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], threads: int, folder: Path
    ) -> AbstractContextManager[Sequence[Any]]:
        if self.slurm is None:
            return _local(function, arguments, threads)
        return slurm.array(function, arguments, threads, self.slurm, folder)


def _cause(error: Exception) -> str:
    text = str(error).strip()
    return ([line for line in text.splitlines() if "Error" in line] or [text])[-1].strip()[:300]


def _on_cores(cores: Sequence[int], function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    os.sched_setaffinity(0, cores)
    return function(*arguments)


@contextmanager
def _local(function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], threads: int) -> Iterator[list[Any]]:
    """As many at once as there are cores for, each in a new process: threaded libraries do not survive a fork."""
    allowed, free = cpu.allowed_cores(), SimpleQueue[Sequence[int]]()
    for first in range(0, max(len(allowed) - threads, 0) + 1, threads):
        free.put(allowed[first : first + threads])

    pool, running = ThreadPoolExecutor(free.qsize()), set[int]()

    def job(given: tuple[Any, ...]) -> Any:
        cores, worker = free.get(), 0
        try:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                running.add(worker := process.submit(os.getpid).result())
                return process.submit(_on_cores, cores, function, given).result()
        finally:
            running.discard(worker)
            free.put(cores)

    def end() -> None:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in list(running):
            with suppress(ProcessLookupError):
                os.kill(worker, signal.SIGTERM)

    with on_interrupt(end):
        yield [pool.submit(job, given) for given in arguments]
    pool.shutdown()
