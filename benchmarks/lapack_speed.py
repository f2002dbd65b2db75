"""A library from `dlac build --lapack` beside OpenBLAS's routines and MKL's, through the same Fortran symbols.

The library is tuned at its usual sizes, from an empty store. Every result is compared with the others.
A gain is the median, over the rounds, of the ratio of two times in one round.

    python benchmarks/lapack_speed.py --threads 1 --mkl path/to/libmkl_rt.so
"""

import argparse
import ctypes
import functools
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import common
import numpy as np
import scipy.linalg

from dlalang.measure import probes, sampler
from dlalang.measure.pinning import pinned
from dlalang.native import openmp
from dlalang.native.setup import Machine

SIZES = (8, 12, 20, 32, 50, 100, 200, 500, 1000, 2000, 4000)
THIN = (("trsyl", 4000, 2), ("getrf", 20000, 64), ("geqrf", 20000, 64))
FLOPS: dict[str, Callable[[int, int], float]] = {
    **dict.fromkeys(("potrf", "trtri", "lauum", "posv"), lambda m, n: n**3 / 3),
    "sygst": lambda m, n: n**3,
    **dict.fromkeys(("getrf", "gesv"), lambda m, n: m * n**2 - n**3 / 3),
    **dict.fromkeys(("geqrf", "orgqr"), lambda m, n: 2 * m * n**2 - 2 * n**3 / 3),
    "trsyl": lambda m, n: m * n * (m + n),
    "getri": lambda m, n: 4 * n**3 / 3,
    "potri": lambda m, n: 2 * n**3 / 3,
    **dict.fromkeys(("getrs", "potrs"), lambda m, n: 2 * n**2),
}
"""Linear systems have one right side."""
GEMM = 696
RANDOM = np.random.default_rng(0)


def dominant(n: int) -> np.ndarray:
    return np.asfortranarray(RANDOM.uniform(-1, 1, (n, n)) + n * np.eye(n))


@functools.cache
def schur_form(n: int) -> np.ndarray:
    """Of a random matrix, so that nearly all its diagonal blocks are 2 x 2."""
    return np.asfortranarray(scipy.linalg.schur(RANDOM.normal(size=(n, n)) + 3 * n**0.5 * np.eye(n))[0])


def arguments_of(routine: str, m: int, n: int) -> tuple[list[np.ndarray], dict[str, tuple[Any, ...]]]:
    """The arrays that are overwritten, and the arguments before `info` of the routine and of any newer form of it."""
    is_general = routine.startswith(("ge", "or", "trsyl"))
    a = np.asfortranarray(RANDOM.uniform(-1, 1, (m, n))) if is_general else dominant(n)
    if routine == "trsyl":
        given = (b"N", b"N", 1, m, n, schur_form(m), m, schur_form(n), n, a, m, np.ones(1))
        return [a], {"trsyl": given, "trsyl3": (*given, np.zeros(10**4, np.int32), 10**4, np.zeros(10**6), 1000)}
    b, pivots, tau, work = RANDOM.uniform(-1, 1, (n, 1)), np.zeros(n, np.int32), np.zeros(n), np.zeros(512 * m)
    if routine in ("getri", "getrs"):
        a, pivots = scipy.linalg.lu_factor(a)
        pivots = pivots.astype(np.int32) + 1
    if routine == "orgqr":
        a, tau, *_ = scipy.linalg.lapack.dgeqrf(a, lwork=len(work))
    given = {
        "trtri": lambda: (b"L", b"N", n, a, n),
        "sygst": lambda: (1, b"L", n, a, n, dominant(n), n),
        "getrf": lambda: (m, n, a, m, pivots),
        "geqrf": lambda: (m, n, a, m, tau, work, len(work)),
        "orgqr": lambda: (m, n, n, a, m, tau, work, len(work)),
        "getri": lambda: (n, a, n, pivots, work, len(work)),
        "gesv": lambda: (n, 1, a, n, pivots, b, n),
        "getrs": lambda: (b"N", n, 1, a, n, pivots, b, n),
        **dict.fromkeys(("posv", "potrs"), lambda: (b"L", n, 1, a, n, b, n)),
    }.get(routine, lambda: (b"L", n, a, n))()
    written = [b] if routine.endswith("trs") else [b, a] if routine.endswith("sv") else [a]
    return written, {routine: given}


def bound(function: Any, given: tuple[Any, ...]) -> sampler.Step:
    arrays = [np.array(a, np.int32 if isinstance(a, int) else None, copy=None) for a in (*given, 0)]
    lengths = [1] * sum(isinstance(a, bytes) for a in given)
    return sampler.step(ctypes.cast(function, ctypes.c_void_p).value, *arrays, *lengths)


def rounds_of(
    routine: str,
    m: int,
    n: int,
    libraries: dict[str, tuple[ctypes.CDLL, str]],
    machine: Machine,
    seconds: float,
    fewest: int,
) -> dict[str, np.ndarray]:
    """Interleaved, in a new order in each round. Short calls are made twice, and the second counts."""
    written, forms = arguments_of(routine, m, n)
    a, originals, expected, tables = written[0], [array.copy("F") for array in written], None, {}
    pairs = zip(written, originals, strict=True)
    restore = [step for array, old in pairs for step in sampler.Region.of(array).steps("restore", old.ctypes.data)]
    for name, (library, prefix) in libraries.items():
        form = next(
            f for f in reversed(forms) if f == routine or (name != "ours" and hasattr(library, f"{prefix}d{f}_"))
        )
        tables[name] = [*restore, bound(library[f"{prefix}d{form}_"], forms[form])]
    tables["dgemm"] = [probes.gemm(machine.blas, GEMM)]
    times: dict[str, list[float]] = {name: [] for name in tables}
    end, rounds = time.monotonic() + seconds, 0
    with pinned(machine):
        while rounds < fewest or time.monotonic() < end:
            for name in RANDOM.permutation(list(tables)):
                steps = tables[name] * (2 if FLOPS[routine](m, n) < 1e9 and name != "dgemm" else 1)
                times[name].append(sampler.seconds(sampler.sample(sampler.table_of(steps), range(len(steps)))[0])[-1])
                if not rounds and name != "dgemm":
                    expected = a.copy("F") if expected is None else expected
                    assert abs(a - expected).max() < 1e-8 * abs(expected).max(), f"{routine} of {name} differs"
            rounds += 1
    return {name: np.array(some) for name, some in times.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--mkl", help="the path of libmkl_rt")
    parser.add_argument("--built", type=Path, help="use this folder from an earlier build")
    parser.add_argument("--largest", type=int, default=SIZES[-1])
    parser.add_argument("--seconds", type=float, default=0.5, help="for each case")
    parser.add_argument("--rounds", type=int, default=3, help="the fewest for a case")
    arguments = parser.parse_args()
    if arguments.mkl and arguments.threads > 1:
        parser.error("MKL's idle threads would disturb the others: compare it on one thread")
    common.empty_store()
    folder = arguments.built or Path(os.environ["DLALANG_HOME"]) / "built"
    if not arguments.built:
        line = ["build", "--lapack", "--threads", str(arguments.threads), "--output", str(folder)]
        start = time.monotonic()
        subprocess.run([sys.executable, "-m", "dlalang", *line], check=True)
        print(f"built in {time.monotonic() - start:.0f} s")
    machine = Machine.of(None, arguments.threads)
    libraries = {
        "OpenBLAS": (ctypes.CDLL(str(machine.blas.path)), machine.blas.prefix),
        "ours": (ctypes.CDLL(str(folder / "lib/libdlalang.so")), ""),
    }
    openmp.load()  # So that the threads of tasks get their cores, as those of OpenBLAS do.
    if arguments.mkl:
        os.environ["MKL_NUM_THREADS"] = "1"
        libraries["MKL"] = (ctypes.CDLL(arguments.mkl), "")
    sizes = [n for n in SIZES if n <= arguments.largest]
    rows, gains = [], {peer: {} for peer in libraries if peer != "ours"}
    for routine, m, n in [*((routine, n, n) for routine in FLOPS for n in sizes), *THIN]:
        times = rounds_of(routine, m, n, libraries, machine, arguments.seconds, arguments.rounds)
        gemm_rate = 2 * GEMM**3 / np.median(times.pop("dgemm"))
        rates = [FLOPS[routine](m, n) / np.median(seconds) for seconds in times.values()]
        for peer, found in gains.items():
            found[routine, m, n] = float(np.median(times[peer] / times["ours"]))
        share, ratios = rates[1] / gemm_rate, (f"{found[routine, m, n]:.2f}" for found in gains.values())
        rows.append([f"d{routine} {m} x {n}", *(f"{rate / 1e9:.1f}" for rate in rates), f"{share:.0%}", *ratios])
    headers = ["GFLOP/s", *libraries, "of dgemm", *(f"over {peer}" for peer in gains)]
    common.table(str(machine.setup), headers, rows)
    for peer, found in gains.items():
        mean, worst = statistics.geometric_mean(found.values()), min(found, key=found.get)
        print(f"over {peer}: geometric mean {mean:.2f}, least {found[worst]:.2f} {worst}")


if __name__ == "__main__":
    main()
