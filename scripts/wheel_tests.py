"""Runs the linalg tests of pip's NumPy and SciPy with a built library preloaded, and counts the calls that it took.

pip install hypothesis
dlac build --lapack --dtype sdcz n=24 b=3 --no-reference --output small
python scripts/wheel_tests.py small/lib/libdlalang.so
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

_COUNT = re.compile(r" *(\d+) calls  (forwarded|dla_\w+)")


def passes(package: str, library: Path) -> bool:
    environment = os.environ | {"LD_PRELOAD": str(library.resolve()), "DLALANG_COUNT": "1", "OPENBLAS_NUM_THREADS": "1"}
    options = ["-q", "-p", "no:cacheprovider", "-c", os.devnull, "-m", "not slow and not xslow", "-W", "ignore"]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pytest", *options, "--pyargs", f"{package}.linalg"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, cwd=folder)
    calls: Counter[str] = Counter()
    for count, function in _COUNT.findall(done.stderr):
        calls[function] += int(count)
    lines = done.stdout.splitlines()
    print(package, *(line for line in lines if line.startswith(("FAILED", "ERROR"))), *lines[-1:], sep="\n    ")
    print("    " + ", ".join(f"{function} {count:,}" for function, count in calls.items()), flush=True)
    return done.returncode == 0 and bool(calls.keys() - {"forwarded"})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("library", type=Path)
    library = parser.parse_args().library
    outcomes = [passes(package, library) for package in ("numpy", "scipy")]
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main())
