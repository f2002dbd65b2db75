"""How near the choices of `tune` come to the measured best.

All candidates are measured in two passes, and each column is a mean over both.
  yield    the best time of a pass over the choice's time in that pass
  floor    the same for the winner of the other pass: what choosing by measurement yields
  crossed  the time of the other pass's winner over the choice's; above 100%, predicting beat measuring

    python benchmarks/tuning_yield.py --threads 1
"""

import argparse

import common
import numpy as np

from dlalang.engine.predicting import predict
from dlalang.engine.running import run
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep
from dlalang.tuning.choosing import tune

BLOCKS = (16, 24, 32, 48, 64, 96, 128, 192, 256)
STUDIES = [
    *((name, (algorithm,), BLOCKS) for name, algorithm in (("chol", "chol3"), ("trinv", "trinv3"))),
    *((name, (algorithm,), BLOCKS) for name, algorithm in (("sygst", "sygst5"), ("lu", "lu3"), ("qr", "qr1"))),
    ("chol", ("chol1", "chol2", "chol3"), (128,)),
    ("trinv", tuple(f"trinv{i}" for i in range(1, 9)), (128,)),
    ("sylv", (), (64,)),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--reps", type=int, default=5)
    parser.add_argument("--sizes", type=int, nargs="+", help="by default one from 300 to 700 and one to 1500")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    arguments.sizes = (
        arguments.sizes or np.random.default_rng(arguments.seed).integers((300, 700), (700, 1500)).tolist()
    )
    common.empty_store()
    rows = []
    for name, algorithms, blocks in STUDIES:
        target = open_source(name, Options(threads=arguments.threads, algorithms=algorithms))
        for n in arguments.sizes[: 1 if name == "sylv" else None]:
            sweep = Sweep.of({"=".join(target.sizes): n, "b": blocks})
            choice = (tune if algorithms else predict)(target, sweep)[0]
            first, second = (
                {(r.algorithm, r.sizes.get("b", blocks[0])): r.seconds.median for r in runs}
                for runs in (run(target.with_options(repetitions=arguments.reps), sweep) for _ in range(2))
            )
            chosen, (best, other) = (
                (choice.algorithm, choice.sizes.get("b", blocks[0])),
                (min(t, key=t.get) for t in (first, second)),
            )
            plain = np.mean([min(times.values()) / times[chosen] for times in (first, second)])
            crossed = np.mean([second[best] / second[chosen], first[other] / first[chosen]])
            floor = np.mean([first[best] / first[other], second[other] / second[best]])
            rows.append((f"{name}, {len(first)} candidates", n, chosen, best, plain, floor, crossed))
    for title, chosen_rows in (
        ("Block sizes", rows[: 5 * len(arguments.sizes)]),
        ("Algorithms", rows[5 * len(arguments.sizes) :]),
    ):
        means = ("mean", "", "", "", *np.mean([row[4:] for row in chosen_rows], axis=0))
        common.table(
            f"{title}, {arguments.threads} thread(s)",
            ["study", "n", "choice", "best", "yield", "floor", "crossed"],
            ((*row[:4], *(f"{share:.1%}" for share in row[4:])) for row in (*chosen_rows, means)),
        )


if __name__ == "__main__":
    main()
