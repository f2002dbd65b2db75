"""What `tune` picks for all threads, beside dgemm on those threads and beside its pick for one, from an empty store.

`simulation` times the prediction of a large graph. `nodes` counts what Cholesky would send between nodes.

    python benchmarks/task_speed.py tuned --threads 2 --seed 1
"""

import argparse
import statistics
import time
from collections import Counter

import common
import numpy as np

import dlalang
from dlalang.engine.predicting import predict, requests
from dlalang.measure import probes
from dlalang.measure.patience import LAST_CHANCE, Patience
from dlalang.measure.timing import Job, medians, time_jobs
from dlalang.native.setup import Machine
from dlalang.program import cutting
from dlalang.program.expand import Trace, expand
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep

OPERATIONS = ("chol", "lu", "qr", "sylv")
REST = 0.1
"""Seconds in which the idle threads of one contender stop spinning."""


def measured(target, choice: dlalang.Result) -> dlalang.Result:
    time.sleep(REST)
    (result,) = target.run(choice.algorithm, **choice.sizes)
    assert result.residual < 30, choice
    return result


def gemm_gflops(n: int, threads: int) -> float:
    """With the patience of a run: a disturbed baseline would flatter us."""
    time.sleep(REST)
    machine = Machine.of(None, threads)
    job = Job(probes.gemm(machine.blas, n), has_result=False)
    timings = time_jobs([job], 10, machine, patience=Patience(base=LAST_CHANCE))
    clock = Options(threads=threads).catalogue.profile().seconds_per_cycle
    return 2 * n**3 / medians(timings.at_clock(clock))[0] / 1e9


def tuned(names: list[str], threads: int, seed: int, count: int) -> None:
    random, rows, gains, errors = np.random.default_rng(seed), [], {}, []
    rates, peers = [], []
    for name in names:
        alone, shared = (dlalang.load(name, threads=number, backend="c") for number in (1, threads))
        for n in (1000 + 1000 * (np.arange(count) + random.random(count)) / count).astype(int).tolist():
            start, sizes = time.perf_counter(), dict.fromkeys(shared.sizes, n)
            choice, tuning = shared.tune(**sizes), time.perf_counter() - start
            one, ours, gemm = measured(alone, alone.tune(**sizes)), measured(shared, choice), gemm_gflops(n, threads)
            rates.append(ours.gflops)
            peers.append(gemm)
            errors.append(choice.seconds.median / ours.seconds.median - 1)
            gains.setdefault(name, []).append(one.seconds.median / ours.seconds.median)
            blocks = " ".join(f"{key}={value}" for key, value in choice.sizes.items() if key not in sizes)
            figures = [f"{gemm:.1f}", f"{ours.gflops / gemm:.0%}", f"{gains[name][-1]:.2f}", f"{errors[-1]:+.1%}"]
            rows.append([f"{name} n={n}", f"{tuning:.0f}", *figures, f"{choice.algorithm} {blocks}"])
            print(*rows[-1], flush=True)
    headers = ["problem", "tuning, s", "dgemm", "of dgemm", "over 1 thread", "error", "choice"]
    common.table(f"\n{threads} threads", headers, rows)
    shares = np.array(rates) / np.maximum(peers, np.median(peers))  # A disturbed dgemm must not flatter the mean.
    print(f"of dgemm: {statistics.geometric_mean(shares):.1%}; error of the prediction: {common.mean_size(errors)}")
    print("over 1 thread:", ", ".join(f"{name} {statistics.geometric_mean(some):.2f}" for name, some in gains.items()))


def simulation() -> None:
    """The times include expanding the algorithm and evaluating the models."""
    sweep = Sweep.of({"n": 9984, "b": 64, "tile": 64})
    for cores in (2, 64, 1024):
        source = open_source("chol", Options(algorithms=("chol3",), cores=cores))
        predict(source, sweep)
        (request,) = requests(source, source.candidates(sweep))
        tasks = sum(int(batch.nonempty().sum()) for batch in expand(request.program, request.values).batches)
        print(f"{tasks:,} tasks on {cores} cores: {common.seconds(lambda s=source: predict(s, sweep), 2):.2f} s")


def most_received(trace: Trace, tile: int, side: int) -> int:
    """The tiles of the busiest node. They are dealt cyclically on a square grid, and each version travels once."""
    versions, received = Counter(), set()
    for batch, column in (pair for pair in trace.in_order() if pair[0].sizes[:, pair[1]].all()):
        tiles = [tuple(int(start[column]) // tile for start in region.start) for region in batch.regions]
        (written,) = (at for at, access in zip(tiles, batch.call.accesses(), strict=True) if access.writes)
        node = (written[0] % side, written[1] % side)
        received |= {(node, at, versions[at]) for at in tiles if (at[0] % side, at[1] % side) != node}
        versions[written] += 1
    return max(Counter(node for node, _, _ in received).values(), default=0)


def nodes(n: int = 32768, tile: int = 512, cores: int = 32) -> None:
    cutting.TALLEST = 1  # A task may touch the tiles of one owner only.
    sweep, rows = Sweep.of({"n": n, "b": tile, "tile": tile}), []
    for side in (1, 2, 4, 8):
        source = open_source("chol", Options(algorithms=("chol3",), cores=cores * side**2))
        (request,) = requests(source, source.candidates(sweep))
        volume = 8 * tile**2 * most_received(expand(request.program, request.values, regions=True), tile, side)
        times = [predict(source, sweep)[0].seconds.median, volume / 12.5e9, volume / 1.25e9]
        rows.append([side**2, f"{volume / 1e9:.2f}", *(f"{seconds:.2f}" for seconds in times)])
    headers = ["nodes", "GB to the busiest", "schedule, s", "at 100 Gbit/s", "at 10 Gbit/s"]
    common.table(f"n={n}, tile={tile}, {cores} cores in a node", headers, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", choices=("tuned", "simulation", "nodes"))
    parser.add_argument("names", nargs="*", default=OPERATIONS, help="of operations")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sizes", type=int, default=3, help="how many, between 1000 and 2000")
    arguments = parser.parse_args()
    common.empty_store()
    if arguments.suite == "tuned":
        tuned(arguments.names, arguments.threads, arguments.seed, arguments.sizes)
    else:
        {"simulation": simulation, "nodes": nodes}[arguments.suite]()


if __name__ == "__main__":
    main()
