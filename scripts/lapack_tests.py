"""Runs LAPACK's own test programs with and without a built library preloaded, and compares the outcomes.

The programs come with Debian's liblapack-test. Their matrices are small, so build with a tiny block size:

    dlac build --lapack --dtype sdcz n=24 b=3 --no-reference --output small
    python scripts/lapack_tests.py small/lib/libdlalang.so
"""

import argparse
import os
import re
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

_TROUBLE = re.compile(r"failed|\*\*\*|error code|illegal value|INFO *=", re.IGNORECASE)
_PASSED = re.compile(r"\( *(\d+) tests run\)")
_COUNT = re.compile(r" *(\d+) calls  (forwarded|dla_\w+).*?(blocked|in one piece)?$", re.MULTILINE)


class Outcome(NamedTuple):
    passed: int
    troubles: list[str]
    calls: Counter[tuple[str, str]]


def run(program: Path, data: Path, preload: Path | None) -> Outcome:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    if preload:
        environment |= {"LD_PRELOAD": str(preload.resolve()), "DLALANG_COUNT": "1"}
    done = subprocess.run([program], input=data.read_text(), env=environment, capture_output=True, text=True)
    troubles = [line.strip() for line in done.stdout.splitlines() if _TROUBLE.search(line)]
    calls: Counter[tuple[str, str]] = Counter()
    for count, function, how in _COUNT.findall(done.stderr):
        calls[function, how] += int(count)
    troubles += [f"exit status {done.returncode}"] * bool(done.returncode)
    return Outcome(sum(map(int, _PASSED.findall(done.stdout))), troubles, calls)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("library", type=Path)
    parser.add_argument("--types", default="sdcz")
    arguments = parser.parse_args()
    found = next(Path("/usr/lib").glob("*/lapack/xlintstd"), None)
    if not found:
        parser.error("LAPACK's test programs are missing: apt install liblapack-test")
    suites = [
        (found.with_name(program), found.with_name(data))
        for t in arguments.types
        for program, data in (
            (f"xlintst{t}", f"{t}test.in"),
            *((f"xeigtst{t}", name) for name in (f"{t}sg.in", f"{t}ec.in", f"{t}ed.in")),
        )
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        pending = [[pool.submit(run, *suite, preload) for preload in (None, arguments.library)] for suite in suites]
        calls: Counter[tuple[str, str]] = Counter()
        worse = False
        for (program, data), futures in zip(suites, pending, strict=True):
            plain, ours = (future.result() for future in futures)
            new = [line for line in ours.troubles if line not in plain.troubles]
            print(f"{program.name} < {data.name}: {plain.passed:,} pass without, {ours.passed:,} with", flush=True)
            print(*(f"    {line}\n" for line in new[:20]), sep="", end="")
            worse |= bool(new) or ours.passed < plain.passed
            calls += ours.calls
    functions = sorted({function for function, how in calls if how})
    for function in functions:
        print(f"{function}: {calls[function, 'blocked']:,} blocked, {calls[function, 'in one piece']:,} in one piece")
    print(f"forwarded: {calls['forwarded', '']:,}")
    return int(worse or not functions)


if __name__ == "__main__":
    sys.exit(main())
