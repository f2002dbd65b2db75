"""Predicted beside measured median times of blocked algorithms, starting from an empty store.

Every case is measured twice, independently. The difference between the two is the floor of any prediction.

    python benchmarks/blocked_accuracy.py lapack --threads 1
"""

import argparse
import time

import common
import numpy as np

import dlalang
from dlalang.api.blocked_runs import Problem
from dlalang.api.ranking import identity
from dlalang.api.sweep import Sweep
from dlalang.measure.timing import time_jobs
from dlalang.native.executable import compiled
from dlalang.predict.estimators import DEFAULT, ESTIMATORS

SUITES = {
    "variants": (
        {"chol": (128, "chol1", "chol2", "chol3", "reference"), "trinv": (128, *(f"trinv{i}" for i in range(1, 9)))},
        (500, 1000, 1500, 2000, 2500, 3000),
    ),
    "lapack": (
        {
            "lauum": (64, "lauum2"),
            "sygst": (64, "sygst5"),
            "trinv": (64, "trinv5"),
            "chol": (64, "chol2"),
            "lu": (64, "lu3"),
            "qr": (32, "qr1"),
        },
        (56, 120, 187, 312, 440, 570, 696, 888, 1083, 1272, 1528, 1850, 2168, 2680, 3321, 4152),
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--blas")
    parser.add_argument("--reps", type=int, default=7)
    parser.add_argument("--largest", type=int, default=4152)
    parser.add_argument("--estimator", action="append", choices=ESTIMATORS, help="also try these")
    parser.add_argument(
        "--last-cache",
        type=float,
        nargs="+",
        default=(),
        metavar="MIB",
        help="also try the estimators with these sizes",
    )
    arguments = parser.parse_args()
    common.empty_store()
    operations, sizes = SUITES[arguments.suite]
    sizes = [n for n in sizes if n <= arguments.largest]
    estimators = {name: {"estimator": name} for name in (DEFAULT, *(arguments.estimator or ()))}
    for name, size in ((name, size) for name in list(estimators) for size in arguments.last_cache):
        if ESTIMATORS[name].needs_regions:
            estimators[f"{name}/{size:g}"] = {"estimator": name, "caches": (int(size * 2**20),)}
    studies = []
    for name, (block, *algorithms) in operations.items():
        target = dlalang.load(name, threads=arguments.threads, blas=arguments.blas)._choosing(algorithms)
        studies.append((target, Sweep.of({"=".join(target.sizes): sizes, "b": block})))

    for estimator in estimators:
        start = time.perf_counter()
        for target, sweep in studies:
            target._with(**estimators[estimator])._predict(sweep)
        print(f"models for the estimator {estimator}: {time.perf_counter() - start:.0f} s", flush=True)
    predicted = {
        estimator: {
            identity(r): r for target, sweep in studies for r in target._with(**estimators[estimator])._predict(sweep)
        }
        for estimator in estimators
    }

    machine, pace = target._options.machine, target._options.catalogue.profile().pace
    jobs = {}
    for target, sweep in studies:
        problems = {}
        for name, program, values in target._candidates(sweep):
            for row in values.rows():
                if row["n"] not in problems:
                    problems[row["n"]] = Problem(target._operation, row, machine.blas, {})
                key = (name, *row.items())
                job = problems[row["n"]].job(compiled(program, machine.blas, "c"), row)
                jobs[key] = job._replace(guess=predicted[DEFAULT][key].seconds.median)
    first, second = (time_jobs(list(jobs.values()), arguments.reps, machine) for _ in range(2))
    measured, again = np.median(first.seconds, axis=1), np.median(second.seconds, axis=1)
    paced, paced_again = (np.median(timings.yardsticks, axis=1) * pace for timings in (first, second))
    guesses = {e: np.array([predicted[e][key].seconds.median for key in jobs]) for e in estimators}
    names = np.array([key[0] for key in jobs])
    rows = {name: names == name for name in dict.fromkeys(names)}

    print(f"\n{machine.setup}, median of {arguments.reps} repetitions\n")
    pairs = np.array([f"{p * 1e3:.3g} / {m * 1e3:.3g}" for p, m in zip(guesses[DEFAULT], measured, strict=True)])
    common.table("Predicted / measured, ms", ["n", *rows], zip(sizes, *(pairs[r] for r in rows.values()), strict=True))
    errors = np.array([f"{error:+.1%}" for error in guesses[DEFAULT] / paced - 1])
    common.table("Error at equal pace", ["n", *rows], zip(sizes, *(errors[r] for r in rows.values()), strict=True))
    rows["all"] = names != "reference"
    columns = {e: guesses[e] / measured - 1 for e in estimators} | {"floor": again / measured - 1}
    at_pace = {e: guesses[e] / paced - 1 for e in estimators} | {"floor": paced_again / paced - 1}
    for title, found in (("Mean absolute error", columns), ("Mean absolute error at equal pace", at_pace)):
        means = (
            [name, *(common.mean_size(error[chosen]) for error in found.values())] for name, chosen in rows.items()
        )
        common.table(title, ["algorithm", *found], means)
    intervals = np.array([predicted[DEFAULT][key].interval for key in jobs]).T
    print(
        f"The 90% interval holds {np.mean((intervals[0] <= measured) & (measured <= intervals[1])):.0%} of the medians."
    )


if __name__ == "__main__":
    main()
