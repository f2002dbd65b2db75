"""Derives seeded variations of classical equations, and verifies their algorithms.

python scripts/derive_variations.py --seed 1 --count 40
"""

import argparse
import random
import sys
import time

from dlalang.dtypes import DType
from dlalang.engine.verifying import first_failure
from dlalang.errors import Error
from dlalang.sources.opening import open_text
from dlalang.sources.options import Options


class Draw(random.Random):
    def side(self) -> str:
        return self.choice(["lower", "upper"])

    def triangle(self, name: str, size: str, is_lower: bool, may_be_unit: bool = False) -> tuple[str, str]:
        """A declaration, and a factor that is lower or upper."""
        side = self.side()
        unit = "unit " * (may_be_unit and self.random() < 0.3)
        return f"in {name}: {unit}{side} [{size}, {size}]", name + "'" * ((side == "lower") != is_lower)

    def coin(self) -> bool:
        return self.random() < 0.5

    def sign(self) -> str:
        return self.choice("+-")

    def right_side(self, name: str) -> str:
        return self.choice(["", "", "-"]) + f"old({name})"


def cholesky(draw: Draw) -> tuple[list[str], list[str]]:
    side = draw.side()
    factor, middle = draw.choice([(f"{side}(A)", "*"), (f"unit_{side}(A)", "* diag(A) *")])
    left, right = draw.sample([factor, factor + "'"], 2)
    return [f"inout A: spd {side} [n, n]"], [f"{left} {middle} {right} == old(A)"]


def lu(draw: Draw) -> tuple[list[str], list[str]]:
    factors = draw.choice([["unit_lower(A)", "upper(A)"], ["lower(A)", "unit_upper(A)"]])
    return ["inout A: dominant [n, n]"], [" * ".join(draw.sample(factors, 2)) + " == old(A)"]


def inverse(draw: Draw) -> tuple[list[str], list[str]]:
    equation = draw.choice(["A * old(A) == I", "old(A) * A == I", "A == inv(old(A))"])
    return [f"inout A: {'unit ' * draw.coin()}{draw.side()} [n, n]"], [equation]


def gram(draw: Draw) -> tuple[list[str], list[str]]:
    side = draw.side()
    product = " * ".join(draw.sample(["old(A)", "old(A)'"], 2))
    return [f"inout A: {side} [n, n]"], [f"A == {side}({product})"]


def triangular(draw: Draw) -> tuple[list[str], list[str]]:
    """A solve or a product, from one side or both."""
    sides = draw.choice([["L"], ["R"], ["L", "R"]])
    drawn = {name: draw.triangle(name, "m" if name == "L" else "n", draw.coin(), True) for name in sides}
    form = draw.choice(["solve", "inverse", "product"])
    factors = {name: f"inv({factor})" if form == "inverse" else factor for name, (_, factor) in drawn.items()}
    term = " * ".join(filter(None, [factors.get("L"), "X" if form == "solve" else "old(X)", factors.get("R")]))
    equation = f"{term} == {draw.right_side('X')}" if form == "solve" else f"X == {'-' * draw.coin()}{term}"
    return [*(declared for declared, _ in drawn.values()), "inout X: [m, n]"], [equation]


def sylvester(draw: Draw) -> tuple[list[str], list[str]]:
    (first, a), (second, b) = draw.triangle("A", "m", draw.coin()), draw.triangle("B", "n", draw.coin())
    left = draw.choice([f"{a} * X {draw.sign()} X * {b}", f"{a} * X * {b} {draw.sign()} X"])
    return [first, second, "inout X: [m, n]"], [f"{left} == {draw.right_side('X')}"]


def lyapunov(draw: Draw) -> tuple[list[str], list[str]]:
    a, adjoint = draw.sample(["A", "A'"], 2)
    left = draw.choice([f"{a} * X + X * {adjoint}", f"{a} * X * {adjoint} - X"])
    operands = [f"in A: {draw.side()} [n, n]", f"inout X: symmetric {draw.side()} [n, n]"]
    return operands, [f"{left} == {draw.right_side('X')}"]


def root(draw: Draw) -> tuple[list[str], list[str]]:
    return [f"inout A: {draw.side()} [n, n]"], ["A * A == old(A)"]


def congruence(draw: Draw) -> tuple[list[str], list[str]]:
    a, adjoint = draw.sample(["L", "L'"], 2)
    equation = draw.choice([f"{a} * X * {adjoint} == old(X)", f"X == {a} * old(X) * {adjoint}"])
    return [f"in L: {draw.side()} [n, n]", f"inout X: symmetric {draw.side()} [n, n]"], [equation]


def _pencils(draw: Draw) -> tuple[list[str], list[str]]:
    left, right = draw.coin(), draw.coin()
    drawn = [draw.triangle(*given) for given in zip("ABCD", "mnmn", (left, right, left, right), strict=True)]
    return [declared for declared, _ in drawn], [factor for _, factor in drawn]


def generalised(draw: Draw) -> tuple[list[str], list[str]]:
    operands, (a, b, c, d) = _pencils(draw)
    return [*operands, "inout X: [m, n]"], [f"{a} * X * {b} {draw.sign()} {c} * X * {d} == {draw.right_side('X')}"]


def coupled(draw: Draw) -> tuple[list[str], list[str]]:
    (operands, (a, b, c, d)), sign = _pencils(draw), draw.sign()
    equations = [f"{a} * X {sign} Y * {b} == old(X)", f"{c} * X {sign} Y * {d} == old(Y)"]
    return [*operands, "inout X: [m, n]", "inout Y: [m, n]"], equations


KINDS = (cholesky, lu, inverse, gram, triangular, sylvester, lyapunov, root, congruence, generalised, coupled)


def faults(text: str, dtype: DType, draw: Draw, most: int | None) -> list[str]:
    source, start = open_text(text, "", Options(dtype, threads=1)), time.perf_counter()
    names = [variant.name for variant in source.variants()]
    seconds = time.perf_counter() - start
    tried = draw.sample(names, min(most or len(names), len(names)))
    print(f"  {dtype.letter}: {len(names)} in the family after {seconds:.1f} s, {len(tried)} tried", flush=True)
    orders = [tuple(draw.sample(range(len(source.sizes)), len(source.sizes)))]
    found = [str(failure) for name in tried if (failure := first_failure(source, name, orders))]
    return found if any("recursive" in name for name in names) else [*found, "it has no recursive algorithm"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=len(KINDS))
    parser.add_argument("--most", type=int, help="of each family to verify (default: all)")
    arguments = parser.parse_args()
    draw, failed = Draw(arguments.seed), 0
    for number in range(arguments.count):
        operands, equations = KINDS[number % len(KINDS)](draw)
        text = f"operation drawn({', '.join(operands)}):" + "".join(f"\n    ensures {line}" for line in equations)
        print(text)
        for dtype in (draw.choice([DType.D, DType.D, DType.S]), draw.choice([DType.Z, DType.Z, DType.C])):
            try:
                found = faults(text, dtype, draw, arguments.most)
            except Error as error:
                found = [str(error)]
            failed += len(found)
            for fault in found:
                print(f"  FAILED: {fault}")
    sys.exit(f"{failed} failed" if failed else None)


if __name__ == "__main__":
    main()
