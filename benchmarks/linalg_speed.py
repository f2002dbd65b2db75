"""Factorisations from Python, on row-major arrays and from an empty store. Peers take turns within each round.

`single` and `stacks` give the speed of dlalang.linalg over numpy.linalg. `first` times the first calls of new
processes. `kalman` has a user's operation on a stack, and `calls` what a call costs beyond its C function.

    python benchmarks/linalg_speed.py single stacks
"""

import argparse
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import common
import numpy as np
from threadpoolctl import threadpool_limits

import dlalang
from dlalang.measure import sampler
from dlalang.native import blas
from dlalang.native.executable import compiled
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep

FUNCTIONS = ("cholesky", "solve", "inv", "det", "slogdet", "qr")
SMALL, LARGE = (2, 3, 5, 8, 12, 20, 32), (50, 75, 120, 200, 330, 512, 800, 1300, 2000, 3000)
ORDERS = (2, 3, 4, 6, 8, 11, 16)
RANDOM = np.random.default_rng(0)
FIRST = """
import time, numpy as np, dlalang
a = np.random.default_rng(0).normal(size={shape}) / 99 + np.eye({shape}[-1])
arguments = (a, a[..., :1].copy()) if "{name}" == "solve" else (a,)
for _ in range(5):
    start = time.perf_counter()
    {module}.linalg.{name}(*arguments)
    print(time.perf_counter() - start)
"""


def arguments_for(name: str, *shape: int) -> tuple[np.ndarray, ...]:
    """Scaled so that determinants stay in range."""
    a = RANDOM.normal(size=shape) * (np.e / shape[-1]) ** 0.5
    if name == "cholesky":
        return (a @ a.mT + np.eye(shape[-1]),)
    return (a, RANDOM.normal(size=(*shape[:-1], 1) if shape[2:] else shape[0])) if name == "solve" else (a,)


def require_close(name: str, found, expected) -> None:
    for ours, theirs in zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]:
        if np.abs(ours - theirs).max() > 1e-7 * np.abs(theirs).max():
            raise SystemExit(f"{name}: the results differ")


def speed_over_numpy(name: str, shape: tuple[int, ...], rounds: int) -> float:
    arguments = arguments_for(name, *shape)
    ours, theirs = (partial(getattr(module.linalg, name), *arguments) for module in (dlalang, np))
    require_close(name, ours(), theirs())
    return float(np.median([common.seconds(theirs) / common.seconds(ours) for _ in range(rounds)]))


def speeds(title: str, shapes: list[tuple[int, ...]], rounds: int) -> None:
    found = {name: [speed_over_numpy(name, shape, rounds) for shape in shapes] for name in FUNCTIONS}
    rows = [[name, *map("{:.2f}".format, [*some, geometric_mean(some)])] for name, some in found.items()]
    common.table(title, ["n", *(str(shape[-1]) for shape in shapes), "mean"], rows)
    everything = [ratio for some in found.values() for ratio in some]
    print(f"geometric mean {geometric_mean(everything):.2f}, least {min(everything):.2f}\n", flush=True)


def single(rounds: int) -> None:
    for title, sizes in (("Small matrices", SMALL), ("Large matrices", LARGE)):
        speeds(title, [(n, n) for n in sizes], rounds)


def stacks(rounds: int) -> None:
    speeds("Stacks of 20,000", [(20_000, n, n) for n in ORDERS], rounds)


def first(rounds: int) -> None:
    def milliseconds(module: str, name: str, shape: tuple[int, ...]) -> np.ndarray:
        command = [sys.executable, "-c", FIRST.format(module=module, name=name, shape=shape)]
        runs = [subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(rounds)]
        return 1e3 * np.median([np.cumsum(list(map(float, run.stdout.split()))) for run in runs], axis=0)[[0, -1]]

    rows = []
    for name, shape in zip(
        FUNCTIONS, [(1000, 1000), (300, 300), (10_000, 4, 4), (3, 3), (50, 50), (600, 600)], strict=True
    ):
        times = np.array([milliseconds(module, name, shape) for module in ("np", "dlalang")])
        rows.append([f"{name} {shape}", *map("{:.1f}".format, times.T.flat)])
    common.table("Milliseconds", ["", "first call: NumPy", "ours", "five calls: NumPy", "ours"], rows)


def kalman(rounds: int) -> None:
    def in_numpy(P, H, R, x, z):
        K = P @ H.mT @ np.linalg.inv(H @ P @ H.mT + R)
        return (np.eye(6) - K @ H) @ P, x + np.matvec(K, z - np.matvec(H, x))

    step, count, rows = dlalang.load(f"{Path(__file__).with_name('applications.dla')}:kalman_step"), 100_000, []
    for m in (2, 3, 6):
        (P,), (R,) = arguments_for("cholesky", count, 6, 6), arguments_for("cholesky", count, m, m)
        arguments = P, RANDOM.normal(size=(count, m, 6)), R, *(RANDOM.normal(size=(count, k)) for k in (6, m))
        expected, start = in_numpy(*arguments), time.perf_counter()
        covariance, state = step(*arguments)
        once = time.perf_counter() - start
        require_close("kalman", (np.tril(covariance), state), (np.tril(expected[0]), expected[1]))
        times = [[common.seconds(partial(f, *arguments)) for f in (in_numpy, step)] for _ in range(rounds)]
        theirs, ours = np.median(times, axis=0)
        rows.append([m, f"{theirs * 1e3:.1f}", f"{ours * 1e3:.1f}", f"{theirs / ours:.1f}", f"{once:.1f}"])
    common.table("100,000 Kalman steps", ["measurements", "NumPy, ms", "ours", "speed", "first call, s"], rows)


def calls(rounds: int) -> None:
    """The identity is its own factor, so nothing needs to be restored."""
    rows = []
    for name, algorithm in (("chol", "chol3"), ("lu", "lu3"), ("sylv", "base"), ("chol_solve", "reference")):
        source = open_source(name, Options(threads=1)).choosing([algorithm])
        sizes, function = dict.fromkeys(source.sizes, 12), dlalang.load(name, threads=1).compile(algorithm)
        (candidate,) = source.candidates(Sweep.of(sizes))
        arrays = {o: np.eye(12, order="F") * (o != "C") for o in source.reads}
        outputs = {o: np.zeros((12, 1), np.int32) for o in source.writes if o not in arrays}
        executable = compiled(candidate.program, blas.load(), "jit")
        slots = executable.bind(candidate.sweep.only("calls"), arrays | outputs)
        table = sampler.table_of([step := sampler.step(executable.address, slots)._replace(repeats=1000)])
        call = partial(function, *arrays.values())
        call()
        times = [
            [common.seconds(call), sampler.seconds(sampler.sample(table, [0]).ticks)[0] / step.repeats]
            for _ in range(rounds)
        ]
        python, native = 1e6 * np.median(times, axis=0)
        rows.append([name, f"{native:.2f}", f"{python:.2f}", f"{python - native:.2f}"])
    common.table("Microseconds at n=12", ["", "C", "Python", "more"], rows)


SUITES = {"single": single, "stacks": stacks, "first": first, "kalman": kalman, "calls": calls}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    common.empty_store()
    os.environ["OPENBLAS_NUM_THREADS"] = str(arguments.threads)
    with threadpool_limits(arguments.threads):
        for suite in arguments.suites:
            SUITES[suite](arguments.rounds)


if __name__ == "__main__":
    main()
