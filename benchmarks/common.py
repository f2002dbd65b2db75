"""What the benchmarks share. Import it before NumPy: it sets up the environment of the libraries."""

import atexit
import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

# These two slow OpenBLAS down where they are set for the sake of older builds.
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(variable, None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Without this, pytblis takes generic C kernels on processors that it does not know.
os.environ.setdefault("BLIS_ARCH_TYPE", "skx" if "avx512f" in Path("/proc/cpuinfo").read_text() else "haswell")


def empty_store() -> None:
    """Point dlalang at a new folder, which is removed at the end."""
    folder = os.environ["DLALANG_HOME"] = tempfile.mkdtemp(prefix="dlalang-benchmark-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)


@contextlib.contextmanager
def disturber() -> Iterator[None]:
    """A process on each core that takes it in bursts."""
    command = [sys.executable, Path(__file__).with_name("disturber.py")]
    processes = [subprocess.Popen([*command, str(core)]) for core in os.sched_getaffinity(0)]
    try:
        yield
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from dlalang.report.tables import Table

    right = [headers[0], *(">" + header for header in headers[1:])]
    print(Table(right, [list(map(str, row)) for row in rows], title).text(), end="\n\n", flush=True)


def mean_size(errors: Iterable[float]) -> str:
    return f"{statistics.fmean(map(abs, errors)):.1%}"


def seconds(function, at_least: float = 0.02) -> float:
    calls, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < at_least or not calls:
        function()
        calls += 1
    return elapsed / calls
