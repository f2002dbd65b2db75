"""What predicting costs beside running, and what the sampler and a call of einsum cost. Starts from an empty store."""

import os
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import common
import numpy as np

import dlalang
from dlalang.codegen.interfaces import Hooks
from dlalang.measure import sampler
from dlalang.measure.memory import filled
from dlalang.measure.timing import Job, time_jobs
from dlalang.native import runtime
from dlalang.native.executable import compiled
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep
from dlalang.tuning.search import LADDER

FIRST_CALL = """
import sys, time, numpy, dlalang
n = int(sys.argv[2])
a, b = numpy.ones((n, n)), numpy.ones((n, n, n))
start = time.perf_counter()
sys.modules[sys.argv[1]].einsum("bd,cda->abc", a, b, optimize=True)
print(time.perf_counter() - start)
"""


def timed(function: Callable[[], Any], repetitions: int = 1) -> float:
    return statistics.median(timeit.repeat(function, number=1, repeat=repetitions))


def python(*words: str) -> str:
    return subprocess.run([sys.executable, *words], check=True, capture_output=True, text=True).stdout


def dlac(line: str, repetitions: int = 1) -> float:
    return timed(lambda: python("-m", "dlalang", *line.split(), "--threads", "1"), repetitions)


def blocked() -> Iterator[tuple[str, str]]:
    common.empty_store()
    dlac("predict chol n=2000")
    yield "dlac predict chol n=2000, repeated", f"{dlac('predict chol n=2000 b=128', 7):.2f} s"
    common.empty_store()
    yield "dlac tune chol n=2000, empty store", f"{dlac('tune chol n=2000'):.1f} s"
    chol = dlalang.load("chol", threads=1)
    runs = 10 * sum(result.seconds.median for result in chol.predict(n=2000, b=LADDER[2:]))
    yield f"ten runs of its four algorithms at {len(LADDER) - 2} block sizes (predicted)", f"{runs:.1f} s"
    common.empty_store()
    yield (
        "models of chol3, n to 4152, b to 536",
        f"{dlac('models build chol --alg chol3 n=56:4152:64 b=24:536:8'):.0f} s",
    )
    grid = {"n": range(56, 4153, 64), "b": range(24, 537, 8)}
    once = sum(result.seconds.median for result in chol.predict("chol3", **grid))
    seconds = timed(lambda: chol.predict("chol3", **grid), 5)
    yield "predicting those 65 x 65", f"{seconds:.2f} s"
    yield "one run of each (predicted)", f"{once:.0f} s, {once / seconds:,.0f} times that"
    sylv = dlalang.load("sylv", threads=1)
    sylv.predict(m=4000, n=4000)
    yield "ranking the 64 Sylvester solvers at 4000", f"{timed(lambda: sylv.predict(m=4000, n=4000), 3):.2f} s"
    for n in (10_000, 100_000):
        chol.predict("chol3", n=n, b=24)
        yield (
            f"predicting chol3 at n={n}, b=24",
            f"{timed(lambda n=n: chol.predict('chol3', n=n, b=24), 5) * 1e3:.1f} ms",
        )


def gated_cholesky(matrix: np.ndarray, guess: float) -> float:
    """As `dlac run` times it, but once and without copies. A factor of this matrix is definite too."""
    source, sizes = open_source("chol", Options(threads=1, algorithms=("chol3",))), {"n": len(matrix), "b": 128}
    options, program = source.options, source.candidates(Sweep.of(sizes))[0].program
    executable = compiled(program, options.machine.blas, options.backend, Hooks())
    job = Job(sampler.step(executable.address, executable.bind(sizes, {"A": matrix})), guess=guess)
    timings = time_jobs([job], 1, options.machine)
    return timings.at_clock(options.catalogue.profile().seconds_per_cycle).item()


def large() -> Iterator[tuple[str, str]]:
    for n in (2000, 20_000):
        common.empty_store()
        yield f"dlac predict chol n={n}, empty store", f"{dlac(f'predict chol n={n}'):.1f} s"
        common.empty_store()
        with mock.patch.dict(os.environ, DLALANG_PATIENCE="0"):
            yield "the same without waiting", f"{dlac(f'predict chol n={n}'):.1f} s"
    common.empty_store()
    chol = dlalang.load("chol", threads=1)
    predicted = chol.predict("chol3", n=n, b=128)[0].seconds.median
    matrix, run = filled(n * n, np.float64, 1 / n).reshape(n, n).T, chol.compile("chol3", b=128)
    np.fill_diagonal(matrix, 2)
    yield (
        f"chol3 at n={n}: predicted, and run once without the gate",
        f"{predicted:.1f} s, {timed(lambda: run(matrix)):.1f} s",
    )
    yield "the same run through the gate", f"{gated_cholesky(matrix, predicted):.1f} s"


def overheads() -> Iterator[tuple[str, str]]:
    table, order = sampler.table_of([sampler.step(runtime.address("dla_nothing"))]), np.zeros(10**6, np.int64)
    start = time.perf_counter()
    sampler.sample(table, order)
    yield "the sampler, per call", f"{(time.perf_counter() - start) * 1e3:.0f} ns"
    for n in (4, 16):
        a = np.ones((n, n))
        ours, theirs = (
            timed(lambda f=f, a=a: [f("ij,jk->ik", a, a) for _ in range(10_000)], 5)
            for f in (dlalang.einsum, np.einsum)
        )
        yield f"a repeated einsum of {n} x {n} matrices", f"{ours * 100:.1f} us (NumPy {theirs * 100:.1f})"
    for n in (4, 100, 300):
        common.empty_store()
        ours, theirs = (float(python("-c", FIRST_CALL, module, str(n))) for module in ("dlalang", "numpy"))
        yield f"the first einsum of a process, {n}^4 products", f"{ours:.2f} s (NumPy {theirs:.2f})"


if __name__ == "__main__":
    common.table("One thread", ["what", "cost"], [*large(), *blocked(), *overheads()])
