"""Runs NumPy's own test_einsum.py with dlalang.einsum in place of numpy.einsum, on each route.

python scripts/numpy_einsum_tests.py [auto reproducible tiled numpy plan]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROUTES = ("auto", "reproducible", "tiled", "numpy", "plan")


def through_a_plan(*operands, out=None, **keywords):
    """Plans take no `casting`, and word their own errors."""
    import dlalang

    before = out.copy() if isinstance(out, np.ndarray) else None
    result = dlalang.einsum(*operands, out=out, **keywords)
    if keywords.pop("casting", "safe") != "safe" or np.asarray(result).dtype.kind not in "fc":
        return result
    if before is not None:
        out[...] = before
    arrays = operands[1:] if isinstance(operands[0], str | bytes) else operands[0 : len(operands) // 2 * 2 : 2]
    return dlalang.plan(*operands, out=out, **keywords)(*arrays, out=out)


def run_here(route: str) -> int:
    import pytest

    import dlalang

    np.einsum = through_a_plan if route == "plan" else dlalang.einsum
    tests = Path(np.__file__).parent / "_core/tests/test_einsum.py"
    return pytest.main(["-q", "-p", "no:cacheprovider", "--noconftest", "-c", os.devnull, str(tests)])


def run_apart(route: str) -> int:
    print(route, flush=True)
    with tempfile.TemporaryDirectory() as store:
        environment = os.environ | {"DLALANG_EINSUM": "auto" if route == "plan" else route, "DLALANG_HOME": store}
        return subprocess.run(
            [sys.executable, Path(__file__).resolve(), "--here", route], env=environment, cwd=store
        ).returncode


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        sys.exit(run_here(sys.argv[2]))
    sys.exit(max(map(run_apart, sys.argv[1:] or ROUTES)))
