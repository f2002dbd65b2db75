"""Random contractions of 2 to 20 indices and 4 to 10^9 multiplications, without `out=`, from their first call.

The peer of each case is the best of NumPy's plain loop, NumPy with optimize=True and pytblis. Everyone's first five
calls are timed together. The steady state is the median of interleaved rounds after some more calls.

    python benchmarks/einsum_random.py --seed 1
"""

import argparse
import math
import os
import random
import statistics
import string
import time

import common
import numpy as np
import pytblis
import threadpoolctl
from tccg import Case

import dlalang

_LARGEST_TENSOR = 3e7
_FIRST_CALLS = 5
_HOPELESS_LOOP = 3e7
"""Multiplications from which NumPy's plain loop is left out, unless the case is bound by memory."""


def random_case(generator: random.Random, work: float) -> Case:
    """Each index is free in one input, summed, or now and then a batch index."""
    while True:
        count = generator.randint(2, max(min(20, int(math.log2(work))), 2))
        letters = string.ascii_lowercase[:count]
        holders = {index: generator.choices(["AC", "BC", "AB", "ABC"], [3, 3, 3, 0.6])[0] for index in letters}
        weights = {index: generator.expovariate(1) for index in letters}
        spare = max(math.log(work) - count * math.log(2), 0) / sum(weights.values())
        sizes = {index: round(2 * math.exp(weight * spare)) for index, weight in weights.items()}
        terms = [[index for index in letters if tensor in holders[index]] for tensor in "ABC"]
        if all(terms[:2]) and max(math.prod(sizes[index] for index in term) for term in terms) < _LARGEST_TENSOR:
            return Case("{},{}->{}".format(*("".join(generator.sample(t, len(t))) for t in terms)), sizes, "C")


def random_cases(seed: int, count: int) -> list[Case]:
    generator = random.Random(seed)
    return [random_case(generator, 4 * (1e9 / 4) ** (number / (count - 1))) for number in range(count)]


def contenders(case: Case, a: np.ndarray, b: np.ndarray) -> dict:
    functions = {
        "dlalang": lambda: dlalang.einsum(case.subscripts, a, b),
        "numpy": lambda: np.einsum(case.subscripts, a, b, optimize=True),
        "tblis": lambda: pytblis.einsum(case.subscripts, a, b),
    }
    if math.prod(case.sizes.values()) < max(_HOPELESS_LOOP, 8 * max(a.size, b.size)):
        functions["plain"] = lambda: np.einsum(case.subscripts, a, b)
    return functions


def first_calls(function) -> float:
    start = time.perf_counter()
    for _ in range(_FIRST_CALLS):
        function()
    return time.perf_counter() - start


def compare(case: Case, arguments: argparse.Namespace) -> tuple[float, float, float, str]:
    """Our seconds in the steady state, our speed there and at first, and the best peer in the steady state."""
    generator = np.random.default_rng(0)
    shapes = [[case.sizes[index] for index in term] for term in case.subscripts.split("->")[0].split(",")]
    a, b = (generator.uniform(-1, 1, shape).astype(arguments.dtype) for shape in shapes)
    functions = contenders(case, a, b)
    expected = functions["numpy"]()  # Also gives everyone memory that has been touched before.
    pause = 0.12 * (arguments.threads > 1)  # Lets the previous library's threads stop spinning.
    first = {}
    for name in random.sample(list(functions), len(functions)):
        time.sleep(pause)
        first[name] = first_calls(functions[name])
    tolerance = 1e4 * np.finfo(a.dtype).eps * np.abs(expected).max()
    hopeless = 0.5 + 3 * min(seconds for name, seconds in first.items() if name != "dlalang")
    functions = {name: f for name, f in functions.items() if name == "dlalang" or first[name] < hopeless}
    times: dict[str, list[float]] = {name: [] for name in functions}
    for _ in range(arguments.reps + 2):
        for name in random.sample(list(functions), len(functions)):
            time.sleep(pause)
            times[name].append(common.seconds(functions[name], 0.03))
    assert np.abs(functions["dlalang"]() - expected).max() <= tolerance, case
    steady = {name: statistics.median(found[2:]) for name, found in times.items()}
    ours, ours_first, peer = steady.pop("dlalang"), first.pop("dlalang"), min(steady, key=steady.__getitem__)
    return ours, steady[peer] / ours, min(first.values()) / ours_first, peer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=81)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--dtype", default="float64")
    parser.add_argument("--reps", type=int, default=5)
    arguments = parser.parse_args()
    common.empty_store()
    os.environ["DLALANG_THREADS"] = str(arguments.threads)
    threadpoolctl.threadpool_limits(arguments.threads)
    pytblis.set_num_threads(arguments.threads)
    for function in contenders(Case("ij,jk->ik", {}), np.ones((3, 5)), np.ones((5, 7))).values():
        function()  # Imports are no part of a case.
    print(f"{'':<48}{'products':>9}{'ms':>10}  speed: steady, first calls; the peer")
    rows = []
    for case in random_cases(arguments.seed, arguments.count):
        seconds, *speeds, peer = compare(case, arguments)
        rows.append(speeds)
        heading = f"{case.subscripts:<48}{math.prod(case.sizes.values()):9.1e}{seconds * 1e3:10.4f}"
        print(heading, *(f"{speed:7.2f}" for speed in speeds), f" {peer:<6}", *case.sizes.values(), flush=True)
    for name, speeds in zip(("steady state", "first five calls"), zip(*rows, strict=True), strict=True):
        print(f"{name}: geometric mean {statistics.geometric_mean(speeds):.2f}, lowest {min(speeds):.2f}")


if __name__ == "__main__":
    main()
