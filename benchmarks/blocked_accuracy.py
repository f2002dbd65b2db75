"""Predicted beside measured median times of blocked algorithms, from an empty store, at sizes drawn at random.

Every case is measured twice, independently. The difference between the two is the floor of any prediction.
`lapack` has six algorithms as LAPACK writes them, `variants` those for Cholesky and inversion, and `tuned` whatever
`tune` picks for each operation of the library. `solvers` has the picks for the solvers and reductions alone, on
rectangular problems. `tasks` runs eight algorithms as tasks, with block and tile sizes drawn too. `thin` has large
solves with few right sides, which wait for memory. `unblocked` has loops of matrix-vector calls.

    python benchmarks/blocked_accuracy.py lapack --threads 1 --seed 1
"""

import argparse
import time
from typing import NamedTuple

import common
import numpy as np

import dlalang
from dlalang.engine.predicting import predict
from dlalang.engine.running import run
from dlalang.measure.evidence import TRUSTED
from dlalang.predict.estimators import ESTIMATORS
from dlalang.sources import modules
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep
from dlalang.tuning.choosing import tune

SMALL = 250
LAPACK = {"lauum": "lauum2", "sygst": "sygst5", "trinv": "trinv5", "chol": "chol2", "lu": "lu3", "qr": "qr1"}
SOLVERS = ["chol_solve", "lu_solve", "inverse", "ldl", "lq", "form_q", "apply_q", "apply_qt", "qr_t", "least_squares"]
SOLVERS += ["lyapunov", "trsqrt", "tridiag", "tridiag_back"]


class Case(NamedTuple):
    operation: str
    algorithm: str
    sizes: dict[str, int]


def drawn(random: np.random.Generator, least: int, most: int, count: int) -> list[int]:
    """One from each of so many ranges of equal ratio."""
    return np.round(least * (most / least) ** ((np.arange(count) + random.random(count)) / count)).astype(int).tolist()


def square(operation: str, n: int) -> dict[str, int]:
    return dict.fromkeys(dlalang.load(operation).sizes, n)


def lapack(random: np.random.Generator, largest: int, load) -> list[Case]:
    return [
        Case(operation, algorithm, square(operation, n) | {"b": 32 if operation == "qr" else 64})
        for operation, algorithm in LAPACK.items()
        for n in (*drawn(random, 56, SMALL, 4), *drawn(random, SMALL, largest, 8))
    ]


def variants(random: np.random.Generator, largest: int, load) -> list[Case]:
    sizes = drawn(random, SMALL, min(largest, 3000), 4)
    names = {"chol": ["chol1", "chol2", "chol3"], "trinv": [f"trinv{i}" for i in range(1, 9)]}
    return [Case(op, name, {"n": n, "b": 128}) for op, some in names.items() for name in some for n in sizes]


def tuned(random: np.random.Generator, largest: int, load) -> list[Case]:
    cases = []
    for operation in modules.library_names():
        for n in drawn(random, SMALL, min(largest, 2000), 2):
            choice = tune(load(operation), Sweep.of(square(operation, n)))[0]
            cases.append(Case(operation, choice.algorithm, choice.sizes))
    return cases


def solvers(random: np.random.Generator, largest: int, load) -> list[Case]:
    cases = []
    for operation in SOLVERS:
        for n in drawn(random, SMALL, min(largest, 1500), 3):
            shape = {"m": round(n * random.uniform(1, 1.5)), "n": n, "k": round(n * random.uniform(0.2, 1))}
            source = load(operation)
            choice = tune(source, Sweep.of({size: shape[size] for size in source.sizes}))[0]
            cases.append(Case(operation, choice.algorithm, choice.sizes))
    return cases


def tasks(random: np.random.Generator, largest: int, load) -> list[Case]:
    algorithms = LAPACK | {"sylv": "inline(m2(n2))", "spd_inverse": "three_sweeps(chol3, trinv3, lauum2)"}
    return [
        Case(operation, f"tasks({algorithm})", square(operation, n) | {"b": b, "tile": b * int(random.integers(2, 5))})
        for operation, algorithm in algorithms.items()
        for n, b in zip(drawn(random, 500, min(largest, 3000), 4), random.choice([48, 64, 96], 4).tolist(), strict=True)
    ]


def thin(random: np.random.Generator, largest: int, load) -> list[Case]:
    return [
        Case(operation, algorithm, {"n": n, "k": drawn(random, 1, 64, 1)[0], "b": 64})
        for operation in ("lu_solve", "chol_solve")
        for algorithm in (f"{operation}_blocked", f"inline({operation}_blocked)")
        for n in drawn(random, 1000, largest, 5)
    ]


def unblocked(random: np.random.Generator, largest: int, load) -> list[Case]:
    """Every other size is a multiple of 8, as users' often are."""
    names = {op: f"{op}_unblocked" for op in ("chol", "ldl", "lu_nopivot", "trinv", "tridiag")}
    return [
        Case(operation, algorithm, square(operation, n - n % 8 * (place % 2)) | blocks)
        for operation, algorithm, blocks in [
            *((operation, algorithm, {}) for operation, algorithm in names.items()),
            ("tridiag", "inline(tridiag_blocked)", {"b": 16}),
        ]
        for place, n in enumerate(drawn(random, 100, min(largest, 800), 6))
    ]


SUITES = {suite.__name__: suite for suite in (tasks, lapack, variants, tuned, solvers, thin, unblocked)}


def predictions(cases: list[Case], load, estimator: str | None = None) -> list[dlalang.Result]:
    start = time.perf_counter()
    results = [
        predict(load(op, algorithms=(name,), estimator=estimator), Sweep.of(sizes))[0] for op, name, sizes in cases
    ]
    print(
        f"predicted with the estimator {estimator or 'by default'} in {time.perf_counter() - start:.0f} s", flush=True
    )
    return results


def measurements(cases: list[Case], load, repetitions: int | None) -> list[dlalang.Result]:
    start = time.perf_counter()
    results = [
        run(load(op, algorithms=(name,), repetitions=repetitions), Sweep.of(sizes))[0] for op, name, sizes in cases
    ]
    disturbed = np.mean([result.disturbed for result in results])
    print(f"measured in {time.perf_counter() - start:.0f} s, with {disturbed:.0%} of the samples set aside", flush=True)
    return results


def medians(results: list[dlalang.Result]) -> np.ndarray:
    return np.array([result.seconds.median for result in results])


def report(cases: list[Case], predicted: list[dlalang.Result], runs: list[dlalang.Result], errors: dict) -> None:
    measured, doubts = medians(runs), np.array([result.doubt for result in runs])
    low, high = np.array([result.interval for result in predicted]).T
    widths = high / medians(predicted) - 1
    rows = (
        [name, " ".join(f"{k}={v}" for k, v in sizes.items()), f"{measured[i] * 1e3:.4g}", f"{widths[i]:.1%}"]
        + [f"{doubts[i]:.1%}"]
        + [f"{error[i]:+.1%}" for error in errors.values()]
        for i, (_, name, sizes) in enumerate(cases)
    )
    common.table("\nErrors", ["algorithm", "sizes", "ms", "interval", "doubt", *errors], rows)
    is_large, holds = np.array([case.sizes["n"] >= SMALL for case in cases]), (low <= measured) & (measured <= high)
    groups = {f"n < {SMALL}": ~is_large, f"n >= {SMALL}": is_large, "all": np.full(len(cases), True)}
    groups[f"the {(doubts <= TRUSTED).sum()} runs that found calm"] = doubts <= TRUSTED
    rows = []
    for name, chosen in ((name, chosen) for name, chosen in groups.items() if chosen.any()):
        means = [common.mean_size(error[chosen]) for error in errors.values()]
        worst = np.abs(errors["error"][chosen]).max()
        rows.append([name, *means, f"{worst:.1%}", f"{holds[chosen].mean():.0%}", common.mean_size(widths[chosen])])
    common.table("Means", ["", *errors, "largest error", "in the interval", "its width"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--blas")
    parser.add_argument("--reps", type=int, help="by default as many as dlac run takes")
    parser.add_argument("--largest", type=int, default=4152)
    parser.add_argument("--estimator", action="append", choices=ESTIMATORS, default=[], help="also try these")
    parser.add_argument("--disturbed", action="store_true", help="also predict from a store built beside a disturber")
    arguments = parser.parse_args()

    def load(operation: str, **options):
        return open_source(operation, Options(threads=arguments.threads, blas=arguments.blas, backend="c", **options))

    common.empty_store()
    cases = SUITES[arguments.suite](np.random.default_rng(arguments.seed), arguments.largest, load)
    predicted = predictions(cases, load)
    others = {name: medians(predictions(cases, load, name)) for name in arguments.estimator}
    runs = measurements(cases, load, arguments.reps)
    measured, again = medians(runs), medians(measurements(cases, load, arguments.reps))
    errors = {
        name: found / measured - 1 for name, found in ({"error": medians(predicted), "floor": again} | others).items()
    }
    if arguments.disturbed:
        cycle = load("chol").options.catalogue.profile().seconds_per_cycle
        common.empty_store()
        with common.disturber():
            ratios = medians(predictions(cases, load)) / medians(predicted)
        errors["beside a disturber"] = ratios - 1
        errors["at one clock rate"] = ratios * cycle / load("chol").options.catalogue.profile().seconds_per_cycle - 1
    report(cases, predicted, runs, errors)


if __name__ == "__main__":
    main()
