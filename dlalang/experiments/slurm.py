"""Jobs as a Slurm array. submitit hands them over; their fate is read from the queue, which needs no accounting."""

import logging
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dlalang.errors import ToolError
from dlalang.interrupts import on_interrupt

_ENDS = (
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)
_LONGEST_PAUSE = 30.0
"""Seconds between two looks at the queue. Slurm lists a job for five minutes after its end."""
_FILE_DELAY = 30.0
"""Seconds that a shared file system may take to show the result of a completed job."""


class CancelledError(ToolError):
    """Somebody has ended the job on purpose, so it is not tried again."""


class ArrayJob:
    def __init__(self, job: Any) -> None:
        self.job, self.job_id = job, job.job_id

    def result(self) -> Any:
        start = time.monotonic()
        while not self._has_result(within=min(1 + (time.monotonic() - start) / 10, _LONGEST_PAUSE)):
            state = self._state()
            if state not in _ENDS or self._has_result(within=_FILE_DELAY if state == "COMPLETED" else 0):
                continue
            if state == "CANCELLED":
                raise CancelledError("it was cancelled")
            raise ToolError(f"it ended as {state} without a result; see {self.job.paths.stderr}")
        return self.job.result()

    def _has_result(self, within: float) -> bool:
        end = time.monotonic() + within
        while not self.job.paths.result_pickle.exists():
            if time.monotonic() >= end:
                return False
            time.sleep(0.2)
        return True

    def _state(self) -> str:
        """Empty if the controller does not answer. A task that is cancelled while it waits just leaves the queue."""
        command = ["squeue", "--noheader", "--states=all", "--array", "--format=%i %T", f"--jobs={self.job_id}"]
        listing = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if listing.returncode and "Invalid job id" not in listing.stderr:
            return ""
        rows = (line.split() for line in listing.stdout.splitlines())
        return next((row[1] for row in rows if len(row) > 1 and row[0] == self.job_id), "CANCELLED")


@contextmanager
def array(
    function: Callable[..., Any],
    arguments: Sequence[tuple[Any, ...]],
    threads: int,
    options: Mapping[str, str],
    folder: Path,
) -> Iterator[list[ArrayJob]]:
    """An interruption cancels the jobs."""
    jobs: list[ArrayJob] = []
    submitting = threading.Lock()

    def cancel() -> None:
        with submitting:
            if numbers := {job.job_id.partition("_")[0] for job in jobs}:
                subprocess.run(["scancel", *numbers], capture_output=True, start_new_session=True)

    with on_interrupt(cancel):
        with submitting:
            jobs += map(ArrayJob, _submit(function, arguments, threads, options, folder))
        yield jobs


def _submit(
    function: Callable[..., Any],
    arguments: Sequence[tuple[Any, ...]],
    threads: int,
    options: Mapping[str, str],
    folder: Path,
) -> list[Any]:
    try:
        import submitit
    except ImportError:
        raise ToolError("--slurm needs submitit: install it, or dlalang with the extra [slurm]") from None
    for program in ("sbatch", "squeue", "scancel"):
        if not shutil.which(program):
            raise ToolError(f"{program} was not found: use --slurm on a login node, or --jobs N for local processes")
    # Where Slurm keeps no accounts, submitit warns at every look at the queue.
    logging.getLogger("submitit").setLevel(logging.ERROR)
    try:
        executor = submitit.SlurmExecutor(folder)
        extra = {name: value or True for name, value in options.items() if name != "time"}
        executor.update_parameters(
            job_name="dlac", cpus_per_task=threads, time=options.get("time", 60), additional_parameters=extra
        )
        return list(executor.map_array(_as_task, [function] * len(arguments), arguments))
    except (submitit.core.utils.FailedJobError, OSError, ValueError) as error:
        raise ToolError(f"Slurm did not take the jobs: {str(error).strip()}") from None


def _as_task(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # submitit ignores it, and a cancelled job would linger.
    return function(*arguments)
