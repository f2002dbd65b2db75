"""Feeds mutated input to a parser, and prints every kind of crash: an exception that is not dlalang's own.

python scripts/fuzz.py dla --seconds 600
"""

import argparse
import contextlib
import logging
import os
import random
import re
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

import dlalang
from dlalang.codegen.c_printer import c_source
from dlalang.codegen.entries import public_module
from dlalang.experiments.protocol import Interpreter
from dlalang.native.setup import Machine
from dlalang.program.expand import expand
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep

ROOT = Path(__file__).parent.parent
ODD = ["0", "-1", "1e999", "9" * 30, "(", ")", "[", "]", "'", '"', "\n", "\t", "é", "−", "\0", ",", ":", "...", "->"]
SCRIPT = """dmalloc A 400
doffset A 20 B
imalloc p 9
 dporand L 9 A 9
dgemm N T 3 4 5 1 A 9 B 9 0.5 [100] 9
zaxpy 3 1,2 [6] 1 [6] -1
dgetrf 4 4 A 9 p 0
{omp
{seq
dmemset 3 3 1 A 9
}
}
set_counters PAPI_TOT_CYC
info dtrsm
free A
"""


def mutated(texts: Sequence[str], draw: random.Random) -> str:
    words, others = (re.findall(r"\w\w+|\s+|.", draw.choice(texts)) for _ in range(2))
    for _ in range(draw.choice([1, 1, 2, 4])):
        start, other = draw.randrange(len(words) + 1), draw.randrange(len(others))
        new = draw.choice([[], [draw.choice(ODD)], [draw.choice(words or ODD)], others[other : other + 6]])
        alike = [word for word in words if start < len(words) and word[0].isalnum() == words[start][0].isalnum()]
        words[start : start + draw.choice([0, 1, 1, 1, 3])] = [draw.choice(alike)] if alike and other % 2 else new
    return "".join(words)


def try_dla(text: str) -> None:
    Path("fuzzed.dla").write_text(text)
    names = re.findall(r"^(?:operation|contraction) (\w+)", text, re.MULTILINE)
    target = open_source(f"fuzzed.dla:{names[-1]}" if names else "fuzzed.dla", Options())
    for _, program, sweep in target.candidates(Sweep.of(dict.fromkeys(target.sizes, 5)))[:5]:
        expand(program, sweep.columns, regions=True)
        c_source(public_module([program], ""))


def try_einsum(text: str) -> None:
    """As a target, and as a call whose outcome must be NumPy's."""
    with contextlib.suppress(dlalang.Error):
        target = open_source(text, Options(families=("fused", "ttgt")))
        target.listing(Sweep.of(dict.fromkeys(target.sizes, 3)))
    shapes = [(4,) * min(sum(map(str.isalpha, term)) + ("." in term), 6) for term in text.split("->")[0].split(",")]
    arrays = [np.random.default_rng(0).random(shape) for shape in shapes]
    found = dlalang.einsum(text, *arrays)
    np.testing.assert_allclose(found, np.einsum(text, *arrays))


def try_sampler(text: str) -> None:
    """The calls are parsed and bound, but not made."""
    interpreter = Interpreter(Machine.of(None, 1), len, len, np.zeros(99, np.int64))
    interpreter.go = lambda: None
    interpreter.run(text.split("\n"))
    interpreter.set_counters(())


PARSERS: dict[str, tuple[Callable[[str], None], list[str]]] = {
    "dla": (try_dla, [path.read_text() for path in (*ROOT.glob("algorithms/*.dla"), *ROOT.glob("examples/*.dla"))]),
    "einsum": (try_einsum, ["a i, i b c->a b c", "i j,j k", "...i j,j->...i", "i i j,j k,k l->l i", "a b c,c b->"]),
    "sampler": (try_sampler, [SCRIPT]),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parser", choices=PARSERS)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    (attempt, seeds), draw = PARSERS[arguments.parser], random.Random(arguments.seed)
    logging.disable()
    crashes, count, end = set(), 0, time.monotonic() + arguments.seconds
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        while time.monotonic() < end:
            text, count = mutated(seeds, draw), count + 1
            try:
                attempt(text)
            except dlalang.Error:
                continue
            except Exception as error:
                if (place := tuple(traceback.extract_tb(error.__traceback__)[-1][:2])) not in crashes:
                    crashes.add(place)
                    changed = [line for line in text.split("\n") if not any(line in seed for seed in seeds)]
                    print(
                        changed, "".join(traceback.format_exception(error, limit=-3, chain=False)), sep="\n", flush=True
                    )
    print(f"{count:,} inputs, {len(crashes)} kinds of crash")
    return int(bool(crashes))


if __name__ == "__main__":
    sys.exit(main())
