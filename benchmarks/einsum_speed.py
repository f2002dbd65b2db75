"""dlalang.einsum beside numpy.einsum(optimize=True) and pytblis, interleaved in one run.

A case's limit is the longer of two times: its flops at the rate of a large gemm, and one pass over its tensors
at copy bandwidth. Both rates are measured again beside every case.

    python benchmarks/einsum_speed.py core --threads 1
"""

import argparse
import math
import os
import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import common
import numpy as np
import pytblis
import tccg
import threadpoolctl
from common import seconds
from tccg import Case

import dlalang

APPLICATIONS = [
    ("ijab,abcd->ijcd", "i=j=21 a=b=c=d=93"),
    ("ikac,kcjb->ijab", "i=j=k=21 a=b=c=93"),
    ("ijab,kb->ijka", "i=j=k=21 a=b=114"),
    ("abci,jc->abij", "i=j=21 a=b=c=93"),
    ("ijka,kb->ijab", "i=j=k=21 a=b=93"),
    ("iajb,jb->ia", "i=j=21 a=b=114"),
    ("ibja,jb->ia", "i=j=21 a=b=114"),
    ("ia,jb->ijab", "i=j=21 a=b=114"),
    ("ijab,ijba->", "i=j=21 a=b=114"),
    ("pqrs,qi->pirs", "p=q=r=s=57 i=21"),
    ("lsr,lpm->srpm", "l=r=m=114 s=p=3"),
    ("bij,bjk->bik", "b=50001 i=j=k=3"),
    ("bij,bjk->bik", "b=3001 i=j=k=21"),
    ("ijb,jkb->ikb", "b=20001 i=j=k=7"),
    ("bhqd,bhkd->bhqk", "b=5 h=7 q=k=114 d=21"),
    ("bqhk,bkhd->bqhd", "b=5 h=7 q=k=93 d=21"),
    ("eijk,il->eljk", "e=2001 i=j=k=l=7"),
    ("ni,ni->n", "n=300001 i=3"),
]
AWKWARD = [
    ("baced,ec->dba", "a=2 b=3 c=17 d=3746 e=29"),
    ("mdijbkefa,alfecgdh->ckibhmjgl", "a=b=d=j=k=l=m=2 c=5 e=g=3 f=h=i=4"),
    ("gjfbaikceld,imhgcda->jbflhkem", "a=b=e=4 c=9 d=j=l=m=2 f=3 g=13 h=k=5 i=7"),
    ("abc,b->ca", "a=301 b=97 c=503"),
    ("abc,c->ba", "a=301 b=503 c=97"),
    ("abcd,db->ca", "a=211 b=23 c=197 d=19"),
    ("abcd,ca->db", "a=23 b=211 c=19 d=197"),
]
"""Many short axes, and matrix-vector products that transpose."""


def listed(cases: list[tuple[str, str]]) -> list[Case]:
    def sizes(text: str) -> dict[str, int]:
        return {index: int(group.split("=")[-1]) for group in text.split() for index in group.split("=")[:-1]}

    return [Case(subscripts, sizes(text), "C") for subscripts, text in cases]


class Limits:
    def __init__(self, dtype: np.dtype, threads: int) -> None:
        self.matrices = np.ones((3, 1200, 1200), dtype)
        self.vectors = np.ones((2, threads, (16 << 20) // threads))
        self.pool, self.factor = ThreadPoolExecutor(threads), 4 if dtype.kind == "c" else 1

    def rates(self) -> tuple[float, float]:
        a, b, c = self.matrices
        copy = seconds(lambda: list(self.pool.map(np.copyto, *self.vectors)))
        return 2 * len(a) ** 3 * self.factor / seconds(lambda: np.matmul(a, b, out=c)), self.vectors.nbytes / copy


def contenders(case: Case, a: np.ndarray, b: np.ndarray, out: np.ndarray | None) -> dict:
    return {
        "dlalang": lambda: dlalang.einsum(case.subscripts, a, b, out=out),
        "numpy": lambda: np.einsum(case.subscripts, a, b, out=out, optimize=True),
        "tblis": lambda: pytblis.einsum(case.subscripts, a, b, out=out),
    }


def compare(case: Case, arguments: argparse.Namespace, limits: Limits) -> tuple[dict[str, float], float]:
    """The median time of each contender, and the limit."""
    from dlalang.measure.memory import filled

    dtype = np.dtype(arguments.dtype)
    shapes = [[case.sizes[index] for index in term] for term in case.subscripts.replace("->", ",").split(",")]
    a, b, c = (filled(math.prod(s), dtype, seed=n).copy().reshape(s, order=case.order) for n, s in enumerate(shapes))
    out = None if arguments.no_out else c
    if arguments.tuned:
        dlalang.plan(case.subscripts, a, b, out=out)
    functions = contenders(case, a, b, out)
    flops = 2 * math.prod(case.sizes.values()) * limits.factor
    times: dict[str, list[float]] = {name: [] for name in functions}
    samples, rates = {}, []
    long = flops > 5e10
    for _ in range(0 if long else 3):
        functions["dlalang"]()
    for _ in range(arguments.long_reps if long else arguments.reps):
        for name in random.sample(list(functions), len(functions)):
            time.sleep(0.12 * (arguments.threads > 1))  # Lets the previous library's threads stop spinning.
            times[name].append(seconds(functions[name]))
            if name not in samples:
                result = out if long and out is not None else np.asarray(functions[name]())
                samples[name] = result[tuple(slice(None, None, max(n // 5, 1)) for n in result.shape)].copy()
        if len(rates) < 3:
            rates.append(limits.rates())
    scale = np.abs(samples["numpy"]).max()
    assert np.abs(samples["dlalang"] - samples["numpy"]).max() <= 1e4 * np.finfo(dtype).eps * scale, case
    gemm, copy = np.median(rates, axis=0)
    return {name: statistics.median(found) for name, found in times.items()}, max(
        flops / gemm, (a.nbytes + b.nbytes + c.nbytes) / copy
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", choices=("core", "extra", "applications", "awkward"))
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--dtype", default="float64")
    parser.add_argument("--no-out", action="store_true", help="let each contender allocate its result")
    parser.add_argument("--tuned", action="store_true", help="call dlalang.plan first")
    parser.add_argument("--reps", type=int, default=5)
    parser.add_argument(
        "--long-reps", type=int, default=1, help="for cases above 50 GFLOP, which are timed from the first call"
    )
    parser.add_argument("--most-flops", type=float, default=math.inf, help="skip larger cases")
    arguments = parser.parse_args()
    common.empty_store()
    os.environ["DLALANG_THREADS"] = str(arguments.threads)
    threadpoolctl.threadpool_limits(arguments.threads)
    pytblis.set_num_threads(arguments.threads)
    limits = Limits(np.dtype(arguments.dtype), arguments.threads)
    a, b, c = limits.matrices
    plain = [min(seconds(f) for _ in range(3)) for f in list(contenders(Case("ik,kj->ij", {}), a, b, c).values())[1:]]
    print(f"In a plain matrix product TBLIS has {plain[0] / plain[1]:.0%} of NumPy's speed.\n")
    suites = {"core": tccg.CORE, "extra": tccg.EXTRA, "applications": listed(APPLICATIONS), "awkward": listed(AWKWARD)}
    print(f"{'':<32}{'GFLOP':>9}{'ms':>10}  share of the limit: dlalang, NumPy, TBLIS; speed over the better peer")
    rows = []
    for case in (
        case for case in suites[arguments.suite] if 2 * math.prod(case.sizes.values()) <= arguments.most_flops
    ):
        times, limit = compare(case, arguments, limits)
        rows.append([*(limit / t for t in times.values()), min(times["numpy"], times["tblis"]) / times["dlalang"]])
        heading = f"{case.subscripts:<32}{2e-9 * math.prod(case.sizes.values()):9.2g}{times['dlalang'] * 1e3:10.3f}"
        print(heading, *(f"{share:6.0%}" for share in rows[-1][:3]), f"{rows[-1][3]:7.2f}", flush=True)
    *shares, speed = map(statistics.geometric_mean, zip(*rows, strict=True))
    print(f"{'geometric mean':<51}", *(f"{share:6.0%}" for share in shares), f"{speed:7.2f}")
    print(f"lowest {min(row[3] for row in rows):.2f}")


if __name__ == "__main__":
    main()
