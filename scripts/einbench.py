"""Compares the generated kernels with NumPy on the verification list of jcmgray/einbench.

python scripts/einbench.py contractions_verify.txt

It takes the specialised kernels, or with DLALANG_EINSUM=auto the shipped ones.
"""

import ast
import os
import re
import sys
from pathlib import Path

import numpy as np

import dlalang

if __name__ == "__main__":
    os.environ.setdefault("DLALANG_EINSUM", "tiled")
    cases = re.findall(r"; (\S*->\S*); size_dict=(\{.*\})", Path(sys.argv[1]).read_text())
    random, wrong = np.random.default_rng(0), 0
    for subscripts, listed in cases:
        sizes = ast.literal_eval(listed)
        arrays = [random.uniform(-1, 1, [sizes[i] for i in term]) for term in subscripts.split("->")[0].split(",")]
        found, expected = dlalang.einsum(subscripts, *arrays), np.einsum(subscripts, *arrays)
        if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, 1e-10, 1e-10):
            wrong += 1
            print(f"wrong: {subscripts} {sizes}")
    print(f"{len(cases) - wrong} of {len(cases)} match")
    sys.exit(bool(wrong))
