"""Runs NumPy's own test_linalg.py with dlalang.linalg in place of NumPy's functions, and counts who did the work.

python scripts/numpy_linalg_tests.py
"""

import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from dlalang import linalg
from dlalang.arrays import shipped


def main() -> int:
    # Else NumPy would get the first call of each shape, which is most calls here.
    linalg._PATIENCE = shipped._AT_ONCE = 0
    counts, ours = Counter(), linalg._ours

    def counting(name, *arrays, **keywords):
        result = ours(name, *arrays, **keywords)
        counts["left to NumPy" if result is None else "ours"] += 1
        return result

    linalg._ours = counting
    for name in linalg.__all__:
        setattr(np.linalg, name, getattr(linalg, name))
    tests = Path(np.__file__).parent / "linalg/tests/test_linalg.py"
    options = ["-q", "-p", "no:cacheprovider", "--noconftest", "-c", os.devnull, "-m", "not slow", "-W", "ignore"]
    status = pytest.main([*options, str(tests)])
    print(dict(counts))
    return status


if __name__ == "__main__":
    sys.exit(main())
