"""Predicted beside measured times for the contraction studies of Peise's dissertation, and for five random
contractions, stage by stage.

Every algorithm is measured twice, independently. The difference between the two is the floor of any prediction.

    python benchmarks/contraction_accuracy.py
"""

import argparse
import math
import sys
import time

import common
import numpy as np

from dlalang.engine import attempts, predicting
from dlalang.measure.timing import medians, time_jobs
from dlalang.native.executable import compiled
from dlalang.predict.nests.from_benchmarks import DEFAULT, ESTIMATORS
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep

STUDIES = [
    *(("ai,ibc->abc", {"a=b=c": n, "i": 8}, 1, ()) for n in (40, 104, 168, 232)),
    *(("ai,ibc->abc", {"a=b=c": 128, "i": i}, 1, ()) for i in (8, 24)),
    *(("iaj,ji->a", {"a=i=j": n}, 1, ()) for n in (48, 120, 240)),
    *(("ija,jbic->abc", {"a=b=c": n, "i=j": 8}, threads, ()) for threads in (1, 2) for n in (32, 56)),
    *(("ija,jbic->abc", {"a=b=c": 232, "i=j": 8}, threads, ("gemm",)) for threads in (1, 2)),
]
RANKINGS = [
    ("ai,ibc->abc", {"a=b=c": 400, "i": 8}),
    ("ai,ibc->abc", {"a=b=c": 1000, "i": 8}),
    ("ija,jbic->abc", {"a=b=c": 400, "i=j": 8}),
]


def loops_of(subscripts: str, threads: int = 1, kernels: tuple[str, ...] = ()):
    return open_source(subscripts, Options(threads=threads, families=("loops",), kernels=kernels), "F")


def study(subscripts, values, threads, kernels, arguments):
    target, sweep = loops_of(subscripts, threads, kernels), Sweep.of(values)
    candidates, machine = target.candidates(sweep), target.options.machine
    sizes = sweep.only("this")
    stages = list(dict.fromkeys([*(arguments.stages or ESTIMATORS), DEFAULT]))
    guesses = {
        s: np.array([p.seconds[1] for p in predicting.by_benchmarks(target.with_options(estimator=s), candidates)])
        for s in stages
    }
    problem = target.problem(sizes, {})
    executables = [compiled(candidate.program, machine.blas, "jit") for candidate in candidates]
    jobs = [
        attempts.job(problem, e, sizes)._replace(guess=g, pooled=True, enough=0.1)
        for e, g in zip(executables, guesses[DEFAULT], strict=True)
    ]
    clock = target.options.catalogue.profile().seconds_per_cycle
    first, second = (time_jobs(jobs, arguments.reps, machine).at_clock(clock) for _ in range(2))
    measured, both = medians(first), medians(np.hstack([first, second]))
    errors = {stage: guesses[stage] / measured - 1 for stage in stages} | {"floor": medians(second) / measured - 1}
    if arguments.details:
        rows = (
            [c.name, f"{both[i] * 1e3:.3g}", *(f"{error[i]:+.0%}" for error in errors.values())]
            for i, c in enumerate(candidates)
        )
        common.table(f"{subscripts} {values}", ["algorithm", "ms", *errors], rows)
    return errors, yields(jobs, both, int(guesses[DEFAULT].argmin()), machine)


def yields(jobs, measured: np.ndarray, predicted: int, machine) -> tuple[float, float]:
    """Of the predicted winner, and of the measured one as a floor, in a new and longer measurement of the leaders."""
    leaders = [predicted, *(int(i) for i in np.argsort(measured)[:6] if i != predicted)]
    again = medians(time_jobs([jobs[i]._replace(enough=1.0) for i in leaders], 20, machine).cycles)
    return again.min() / again[0], again.min() / again[leaders.index(measured.argmin())]


def random_study(random: np.random.Generator):
    """Two or three free indices and one or two summed ones, in any order, with extents from 12 to 150."""
    while True:
        free, summed = "abc"[: random.integers(2, 4)], "ij"[: random.integers(1, 3)]
        sizes = {index: round(12 * 12.5 ** random.random()) for index in free + summed}
        if len(sizes) == 4 and 1e6 <= math.prod(sizes.values()) <= 2e7:
            cut = random.integers(1, len(free))
            tensors = (free[:cut] + summed, free[cut:] + summed, free)
            return "{},{}->{}".format(*("".join(random.permutation(list(t))) for t in tensors)), sizes, 1, ()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--reps", type=int, default=3)
    parser.add_argument("--stages", nargs="+", choices=ESTIMATORS, help="by default all")
    parser.add_argument("--seed", type=int, default=1, help="of the five random contractions")
    parser.add_argument("--details", action="store_true", help="the error of each algorithm")
    parser.add_argument("--only", type=int, nargs="+", help="numbers of studies, from 0")
    arguments = parser.parse_args()
    common.empty_store()
    loops_of(RANKINGS[0][0]).options.catalogue.profile()  # Measured once for a machine.
    for subscripts, values in () if arguments.only else RANKINGS:
        start = time.perf_counter()
        results = predicting.predict(loops_of(subscripts), Sweep.of(values))
        seconds, runs = time.perf_counter() - start, sum(result.seconds.median for result in results)
        print(
            f"{subscripts} {values}: {len(results)} ranked in {seconds:.1f} s; "
            f"one run of each is predicted at {runs:.0f} s, {runs / seconds:.0f} times that"
        )
    rows, found = [], []
    random = np.random.default_rng(arguments.seed)
    studies = [*STUDIES, *(random_study(random) for _ in range(5))]
    for subscripts, values, threads, kernels in (studies[n] for n in arguments.only or range(len(studies))):
        errors, shares = study(subscripts, values, threads, kernels, arguments)
        found.append({name: np.abs(error).mean() for name, error in errors.items()})
        sizes = " ".join(f"{name}={size}" for name, size in values.items())
        rows.append(
            [
                f"{subscripts} {sizes}",
                threads,
                len(errors["floor"]),
                *(f"{e:.1%}" for e in found[-1].values()),
                *(f"{share:.1%}" for share in shares),
            ]
        )
        print(*rows[-1], file=sys.stderr, flush=True)
    rows.append(["mean", "", "", *(common.mean_size(row[name] for row in found) for name in found[0]), "", ""])
    common.table("\nMean absolute error", ["study", "threads", "algorithms", *found[0], "yield", "its floor"], rows)


if __name__ == "__main__":
    main()
