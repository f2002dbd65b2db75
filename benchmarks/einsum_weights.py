"""Fits the weights of runtime_c/contract/weights.c to timed plans of random contractions, and prints them as C.

Each round draws new contractions, times the plans that the search finds with today's weights and with shaken
ones, and fits again. It reports how much slower the planner's first choice is than the best plan that was timed.

    python benchmarks/einsum_weights.py --rounds 3
"""

import argparse
import ctypes
import math
import pickle
import random
import re
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import common  # noqa: F401
import numpy as np
from scipy.optimize import least_squares

from dlalang import places
from dlalang.native import cpu, rates, runtime

LIBRARY = runtime.library()
NAMES = re.findall(r"\.(\w+) = [\d.]+,", places.bundled("runtime_c/contract/weights.c").read_text())
WEIGHTS = np.ctypeslib.as_array((ctypes.c_double * len(NAMES)).in_dll(LIBRARY, "dla_weights"))
PLAN_BYTES = ctypes.c_int.in_dll(LIBRARY, "dla_plan_bytes").value
_MEMORY = np.random.default_rng(0).uniform(-1, 1, (3, 40_000_000)).astype(np.float32).view(np.float64)
"""Valid numbers in every type."""
_BETWEEN = 400_000
"""Of each row. A program does other work between its contractions."""


class Timed(NamedTuple):
    problem: bytes
    plans: list[bytes]
    """The first choice comes first."""
    seconds: list[float]


def machine() -> bytes:
    isa, caches = cpu.vector_isa(), cpu.host().caches
    LIBRARY.dla_kernels_for.restype = ctypes.c_int64
    integers = [LIBRARY.dla_kernels_for(isa.name.encode()), caches[0], caches[1], caches[-1], 1 << 28, 0]
    return np.array(integers).tobytes() + np.array(rates.measured(isa)).tobytes()


MACHINE = machine()


def problem_of(dtype: str, is_sum: bool, axes: list) -> bytes:
    head = np.array(["sdcz".index(dtype), is_sum, 1, len(axes)], np.int32).tobytes()
    problem = ctypes.create_string_buffer(head + np.array(axes, np.int64).tobytes(), 4096)
    LIBRARY.dla_simplify(problem, (ctypes.c_int64 * 3)())
    return problem.raw


def random_problem(generator: random.Random) -> bytes:
    """The groups get their sizes first, so that thin and square shapes are equally likely."""
    dtype, is_sum = generator.choice("ddddddszzc"), generator.random() < 0.05
    size = {"s": 4, "z": 16}.get(dtype, 8)
    while True:
        volumes = {group: math.exp(generator.uniform(0, 11)) for group in ("AC", "AB", "BC", "ABC")}
        volumes |= {group: 1 for group in volumes if generator.random() < (0.8 if group == "ABC" else 0.12)}
        volumes |= {"BC": 1, "ABC": 1} if is_sum else {}
        most, indices = generator.choice([1, 2, 2, 3, 3, 5, 12]), []
        for group, volume in volumes.items():
            shares = [generator.uniform(0.3, 1) for _ in range(generator.randint(1, most))]
            indices += [(group, round(volume ** (share / sum(shares)))) for share in shares]
        indices = [(group, extent) for group, extent in indices if extent > 1]
        axes, largest = [[extent, 0, 0, 0] for _, extent in indices], 0
        for place, tensor in enumerate("A-C" if is_sum else "ABC", 1):
            stride = size
            for n in generator.sample(range(len(indices)), len(indices)):
                if tensor in indices[n][0]:
                    axes[n][place], stride = stride, stride * indices[n][1]
            largest = max(largest, stride)
        if largest < 1.2e8 and 1e4 < math.prod(axis[0] for axis in axes) * size < 2e10:
            return problem_of(dtype, is_sum, axes)


def plans_of(problem: bytes, most: int) -> list[bytes]:
    room = ctypes.create_string_buffer(most * PLAN_BYTES)
    count = LIBRARY.dla_plans(problem, MACHINE, room, most)
    return [room[n * PLAN_BYTES : (n + 1) * PLAN_BYTES] for n in range(count)]


def assessed(problem: bytes, plan: bytes) -> bytes:
    copy = ctypes.create_string_buffer(plan, PLAN_BYTES)
    LIBRARY.dla_reassess(problem, MACHINE, copy)
    return copy.raw


def cycles(problem: bytes, plan: bytes) -> float:
    return ctypes.c_float.from_buffer_copy(assessed(problem, plan)).value


def timed(problem: bytes, shakes: int, rounds: int = 5) -> Timed:
    plans, usual = plans_of(problem, 1) + plans_of(problem, 4), WEIGHTS.copy()
    for _ in range(shakes):
        WEIGHTS[:] = usual * np.exp(np.random.default_rng().normal(0, 0.8, len(usual)))
        plans.append(random.choice(plans_of(problem, 3)))
    WEIGHTS[:] = usual
    plans = list(dict.fromkeys(assessed(problem, plan) for plan in plans))
    operands = (ctypes.c_int64 * 5)(*(row.ctypes.data for row in _MEMORY))
    seconds = np.full((rounds, len(plans)), math.inf)
    for row in seconds:
        for n, plan in enumerate(plans):
            _MEMORY[:, -_BETWEEN:].sum()
            end = time.perf_counter() + 3e-4
            while (start := time.perf_counter()) < end:
                LIBRARY.dla_contract(problem, MACHINE, plan, operands)
                row[n] = min(row[n], time.perf_counter() - start)
    return Timed(problem, plans, np.quantile(seconds, 0.25, axis=0).tolist())


def misfits(cases: list[Timed]) -> np.ndarray:
    """Logarithmic. What matters most is the order of each problem's plans."""
    errors = [np.log([min(cycles(p, plan), 1e12) for plan in plans]) - np.log(seconds) for p, plans, seconds in cases]
    means = np.array([some.mean() for some in errors])
    return np.concatenate([*(some - mean for some, mean in zip(errors, means, strict=True)), means - np.median(means)])


def fit(cases: list[Timed], start: np.ndarray) -> None:
    def residuals(logarithms: np.ndarray) -> np.ndarray:
        WEIGHTS[:] = start * np.exp(logarithms)
        return np.concatenate([misfits(cases), 0.5 * logarithms])

    guess = np.log(WEIGHTS / start) + 1
    found = least_squares(lambda x: residuals(x - 1), guess, diff_step=0.02, loss="soft_l1", f_scale=0.15, max_nfev=15)
    print(f"misfit {np.abs(residuals(found.x - 1)).mean():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--count", type=int, default=250)
    parser.add_argument("--keep", type=Path, help="a file that collects the timings from run to run")
    arguments = parser.parse_args()
    cases = (
        [Timed(*case) for case in pickle.loads(arguments.keep.read_bytes())]
        if arguments.keep and arguments.keep.exists()
        else []
    )
    start, generator = WEIGHTS.copy(), random.Random()
    if cases:
        fit(cases, start)
    for _ in range(arguments.rounds):
        new = [timed(random_problem(generator), shakes=6) for _ in range(arguments.count)]
        behind = sorted(case.seconds[0] / min(case.seconds) for case in new)
        print(
            f"first choice: {statistics.geometric_mean(behind):.3f}; 95% within {behind[len(new) * 19 // 20]:.2f}",
            flush=True,
        )
        cases += new
        if arguments.keep:
            arguments.keep.write_bytes(pickle.dumps(list(map(tuple, cases))))
        fit(cases, start)
    print(" ".join(f".{name} = {weight:.3g}," for name, weight in zip(NAMES, WEIGHTS, strict=True)))


if __name__ == "__main__":
    main()
