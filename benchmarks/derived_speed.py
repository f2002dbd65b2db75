"""Operations that are given by an equation alone, on one thread and from an empty store.

`scipy` tunes the equations of equations.dla, and calls the winners from Python beside the fastest way that SciPy has
for the same triangular problem. `times` measures `dlac derive` and a repeated `dlac predict`, each in a new process.

    python benchmarks/derived_speed.py scipy
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import common
import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

import dlalang

FILE = Path(__file__).with_name("equations.dla")
CLASSICS = {
    "Cholesky": "(inout A: spd lower [n, n]):\n ensures lower(A) * lower(A)' == old(A)",
    "inversion": "(inout A: lower [n, n]):\n ensures A * old(A) == I",
    "lauum": "(inout A: lower [n, n]):\n ensures A == lower(old(A)' * old(A))",
    "LU": "(inout A: dominant [n, n]):\n ensures unit_lower(A) * upper(A) == old(A)",
    "Sylvester": "(in A: upper [m, m], in B: upper [n, n], inout C: [m, n]):\n ensures A * C + C * B == old(C)",
    "Lyapunov": "(in A: upper [n, n], inout C: symmetric upper [n, n]):\n ensures A * C + C * A' == old(C)",
}


def triangle(n: int, random: np.random.Generator, scale: float = 1) -> np.ndarray:
    """Upper, with eigenvalues between 1 and 2 before it is scaled."""
    matrix = np.triu(random.uniform(-1, 1, (n, n)) / (3 * n**0.5), 1) + np.diag(random.uniform(1, 2, n))
    return np.asfortranarray(scale * matrix)


def symmetric(n: int, random: np.random.Generator) -> np.ndarray:
    matrix = random.uniform(-1, 1, (n, n))
    return np.asfortranarray(matrix + matrix.T)


def by_trsyl(a: np.ndarray, b: np.ndarray, c: np.ndarray, transposed: str = "N") -> np.ndarray:
    solution, scale, _ = lapack.dtrsyl(a, b, c, tranb=transposed)
    return solution / scale


def by_inverse(a: np.ndarray, b: np.ndarray, c: np.ndarray, sign: int) -> np.ndarray:
    """A X B + sign X = C, by moving B to the other side and calling dtrsyl."""
    inverse = lapack.dtrtri(b)[0]
    return by_trsyl(a, sign * inverse, blas.dtrmm(1.0, inverse, c, side=1))


def stein_by_trsyl(a: np.ndarray, c: np.ndarray) -> np.ndarray:
    inverse = lapack.dtrtri(a)[0]
    return by_trsyl(a, -inverse, blas.dtrmm(1.0, inverse, c, side=1, trans_a=1), "T")


def cholesky_derivative(factor: np.ndarray, direction: np.ndarray) -> np.ndarray:
    inner = np.tril(lapack.dsygst(direction, factor, lower=1)[0])
    inner[np.diag_indices_from(inner)] /= 2
    return blas.dtrmm(1.0, factor, inner, lower=1)


def problems(n: int) -> dict:
    """For each, the inputs, the part of the result that counts, the flops, and SciPy's ways."""
    random = np.random.default_rng(0)
    a, b, small, c = triangle(n, random), triangle(n, random), triangle(n, random, 0.4), symmetric(n, random)
    return {
        "lyapunov": (
            (a, c),
            np.triu,
            n**3,
            [lambda a, c: by_trsyl(a, a, c, "T"), scipy.linalg.solve_continuous_lyapunov],
        ),
        "square_root": ((a,), np.triu, n**3 / 3, [scipy.linalg.sqrtm]),
        "stein": (
            (small, c),
            np.triu,
            4 * n**3 / 3,
            [stein_by_trsyl, lambda a, c: scipy.linalg.solve_discrete_lyapunov(a, -c)],
        ),
        "discrete_sylvester": ((a, b, c), np.asarray, 2 * n**3, [lambda a, b, c: by_inverse(a, b, c, 1)]),
        "root_derivative": ((a, b), np.triu, 2 * n**3 / 3, [lambda r, e: by_trsyl(r, r, e)]),
        "cholesky_derivative": ((np.asfortranarray(a.T), c), np.tril, 2 * n**3 / 3, [cholesky_derivative]),
    }


def timed(function, inputs: tuple) -> tuple[float, np.ndarray]:
    """Ours works in place, so everyone gets a fresh copy of the last input."""
    *others, last = inputs
    copy = last.copy(order="F")
    start = time.perf_counter()
    result = function(*others, copy)
    return time.perf_counter() - start, result


def beside_scipy(names: list[str], n: int, rounds: int) -> None:
    rows, square = [], np.asfortranarray(np.random.default_rng(1).random((n, n)))
    for name, (inputs, part, flops, peers) in problems(n).items():
        if names and name not in names:
            continue
        target = dlalang.loads(next(t for t in FILE.read_text().split("\n\n") if f"operation {name}(" in t), threads=1)
        start = time.perf_counter()
        winner = target.tune(**dict.fromkeys(target.sizes, n))
        tuning = time.perf_counter() - start
        ours = target.compile(winner.algorithm, **{k: v for k, v in winner.sizes.items() if k not in target.sizes})
        first = [timed(function, inputs) for function in (ours, *peers)]
        if any(np.abs(part(result) - part(first[0][1])).max() > 1e-9 * np.abs(result).max() for _, result in first):
            raise SystemExit(f"{name}: the results differ")
        peer = peers[int(np.argmin([seconds for seconds, _ in first[1:]]))]
        gemm = [lambda c: np.matmul(square, square, out=c), (square,)]
        times = [[timed(*call)[0] for call in ([ours, inputs], gemm) * 3] for _ in range(rounds)]
        theirs = statistics.median(timed(peer, inputs)[0] for _ in range(3))
        mine, dgemm = np.median(np.reshape(times, (-1, 2)), axis=0)
        share = flops / mine / (2 * n**3 / dgemm)
        blocks = " ".join(f"{k}={v}" for k, v in winner.sizes.items() if k not in target.sizes)
        figures = [f"{tuning:.0f}", f"{winner.seconds.median * 1e3:.1f}", f"{mine * 1e3:.1f}", f"{theirs * 1e3:.0f}"]
        rows.append([name, *figures, f"{theirs / mine:.1f}", f"{share:.0%}", f"{winner.algorithm} {blocks}"])
        print(*rows[-1], flush=True)
    headers = ["equation", "tuning, s", "predicted, ms", "measured, ms", "SciPy, ms", "speed", "of dgemm", "winner"]
    common.table(f"\nn={n}", headers, rows)


def command_seconds(*words: object, module: tuple[str, str] = ("-m", "dlalang")) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *module, *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - start


def command_times(n: int, rounds: int) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, text in {"the library's chol": "", **CLASSICS}.items():
            path = Path(folder, "solved.dla")
            path.write_text(f"operation solved{text}\n")
            target = path if text else "chol"
            predict = ["predict", target, f"m=n={n}" if "[m" in text else f"n={n}", "--threads", 1]
            derive, first = command_seconds("derive", target), command_seconds(*predict)
            pairs = [(command_seconds(*predict), command_seconds(module=("-c", "import numpy"))) for _ in range(rounds)]
            again, bare = np.median(pairs, axis=0)
            rows.append([name, f"{derive:.2f}", f"{first:.1f}", f"{again:.2f}", f"{bare:.2f}"])
            print(*rows[-1], flush=True)
    headers = ["operation", "derive", "first predict", "repeated", "import numpy"]
    common.table(f"\nSeconds of a command, n={n}", headers, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", choices=("scipy", "times"))
    parser.add_argument("names", nargs="*", help="of equations; by default all")
    parser.add_argument("--size", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    common.empty_store()
    warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
    if arguments.suite == "scipy":
        beside_scipy(arguments.names, arguments.size, arguments.rounds)
    else:
        command_times(arguments.size, arguments.rounds)


if __name__ == "__main__":
    main()
