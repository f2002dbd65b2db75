"""Operations that are given by `ensures` alone, on one thread and from an empty store.

`numpy` calls the problems of applications.dla from Python, on row-major arrays, beside NumPy. `yield` runs all their
evaluations, and compares the predicted winner with the fastest. `flops` draws sizes for A * A' * B, and compares the
predicted winner with the evaluation that has the fewest flops.

    python benchmarks/expression_speed.py numpy
"""

import argparse
import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import common
import numpy as np
from applications import PROBLEMS

import dlalang
from dlalang.blocked.matrices import generate, meaning
from dlalang.engine.predicting import predict
from dlalang.engine.running import run
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep

FILE = Path(__file__).with_name("applications.dla")


def inputs_of(name: str, sizes: dict[str, int]) -> list:
    """Full and row-major, as NumPy users have them."""
    operation, random, found = open_source(f"{FILE}:{name}", Options()).operation, np.random.default_rng(1), []
    positive = {condition.positive.buffer.name for condition in operation.requires if condition.positive}
    for operand in (operand for operand in operation.operands if operand.intent == "in"):
        shape = tuple(int(size.evaluate(sizes)) for size in operand.buffer.shape)
        matrix = meaning(generate(operand.structure, shape, operation.dtype, random), operand.structure)
        array = operand.as_declared(np.ascontiguousarray(1 + abs(matrix) if operand.name in positive else matrix))
        found.append(array if operand.rank else float(array))
    return found


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def require_close(name: str, found, expected) -> None:
    pairs = zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]
    if any(np.abs(ours - theirs).max() > 1e-7 * np.abs(theirs).max() for ours, theirs in pairs):
        raise SystemExit(f"{name}: the results differ")


def beside_numpy(names: list[str], rounds: int) -> None:
    rows, ratios = [], []
    for name in names:
        sizes, printed, careful = PROBLEMS[name]
        inputs, target = inputs_of(name, sizes), dlalang.load(f"{FILE}:{name}", threads=1)
        evaluations, search = timed(target.variants)
        functions = [partial(function, *inputs) for function in (target, careful, printed)]
        result, first = timed(functions[0])
        expected, once = timed(functions[2])
        require_close(name, result, expected)
        require_close(name, functions[1](), expected)
        del result, expected
        contenders = functions[: 2 if once > 5 else 3]  # One run of that length is steady enough.
        seconds = [[common.seconds(function, 0.2) for function in contenders] for _ in range(rounds)]
        ours, by_solve, as_printed = [*np.median(seconds, axis=0), once][:3]
        ratios.append((as_printed / ours, by_solve / ours))
        rows.append(
            [name, len(evaluations), f"{search:.2f}", f"{first:.1f}", f"{ours:.4g}", *map("{:.2f}".format, ratios[-1])]
        )
        print(*rows[-1], flush=True)
    rows.append(
        ["geometric mean", "", "", "", "", *(f"{geometric_mean(some):.2f}" for some in zip(*ratios, strict=True))]
    )
    headers = ["problem", "evaluations", "search", "first call", "seconds", "over printed", "over careful"]
    common.table("\nSeconds, and the speed over NumPy", headers, rows)


def measured(source, sizes: dict[str, int], repetitions: int) -> dict[str, float]:
    results = run(source.with_options(repetitions=repetitions), Sweep.of(sizes))
    return {result.algorithm: result.seconds.median for result in results}


def yields(names: list[str], rounds: int) -> None:
    """The candidates are those that tuning looks at."""
    rows, shares, errors = [], [], []
    for name in names:
        source, sizes = open_source(f"{FILE}:{name}", Options(threads=1)), PROBLEMS[name].sizes
        source = source.choosing([candidate.name for candidate in source.shortlist(Sweep.of(sizes))])
        winner = predict(source, Sweep.of(sizes))[0]
        seconds = measured(source, sizes, rounds if winner.seconds.median > 0.5 else 3 * rounds)
        shares.append(min(seconds.values()) / seconds[winner.algorithm])
        errors.append(winner.seconds.median / seconds[winner.algorithm] - 1)
        worst = min(seconds.values()) / max(seconds.values())
        rows.append([name, len(seconds), winner.algorithm, f"{shares[-1]:.1%}", f"{worst:.1%}", f"{errors[-1]:+.1%}"])
        print(*rows[-1], flush=True)
    rows.append(["mean", "", "", f"{np.mean(shares):.1%}", "", common.mean_size(errors)])
    common.table("\nYield", ["problem", "candidates", "winner", "its yield", "the worst's", "error"], rows)


def against_flops(count: int, seed: int, rounds: int) -> None:
    """Where the counts are far apart and the prediction agrees with them, nothing is run."""
    source, random = open_source(f"{FILE}:gram_product", Options(threads=1)), np.random.default_rng(seed)
    rows, yields, gains = [], [], []
    for _ in range(count):
        sizes = {size: round(20 * 60 ** random.random()) for size in source.sizes}
        flops = {candidate.name: source.flops([candidate])(sizes) for candidate in source.candidates(Sweep.of(sizes))}
        fewest, second, *_ = sorted(flops, key=flops.get)
        winner = predict(source, Sweep.of(sizes))[0].algorithm
        if winner != fewest or flops[second] < 1.3 * flops[fewest]:
            seconds = measured(source, sizes, 3 * rounds)
            yields.append([min(seconds.values()) / seconds[choice] for choice in (fewest, winner)])
        if winner != fewest:
            gains.append(seconds[fewest] / seconds[winner])
            more = f"{flops[winner] / flops[fewest] - 1:.0%}"
            rows.append([" ".join(f"{k}={v}" for k, v in sizes.items()), fewest, winner, more, f"{gains[-1]:.2f}"])
    common.table("Where the choices differ", ["sizes", "fewest flops", "predicted", "more flops", "its speed"], rows)
    print(f"They differ at {len(gains)} of {count} sizes. Geometric mean there: {geometric_mean(gains or [1]):.2f}")
    by_flops, by_models = np.mean(yields, axis=0)
    print(f"Yield at the {len(yields)} that were run: {by_flops:.1%} by flops, {by_models:.1%} by prediction")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", choices=("numpy", "yield", "flops"))
    parser.add_argument("--only", action="append", choices=PROBLEMS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--sizes", type=int, default=200, help="of the suite flops")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    common.empty_store()
    if arguments.suite == "flops":
        against_flops(arguments.sizes, arguments.seed, arguments.rounds)
    else:
        (beside_numpy if arguments.suite == "numpy" else yields)(arguments.only or list(PROBLEMS), arguments.rounds)


if __name__ == "__main__":
    main()
