"""Other libraries than the embedded one, as far as they are installed."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cc, finish

LINE = ("run", "chol", "--alg", "chol3", "n=70", "b=16", "--reps", "1", "--json")


@pytest.mark.parametrize("name", ["openblas", "blis", "mkl", "reference"])
def test_cholesky_side_by_side(name, dlac):
    if name not in dlac.json("machine")["libraries"]:
        pytest.skip(f"{name} is not installed")
    content = json.loads(finish(*LINE, "--dtype", "z", "--blas", f"embedded,{name}").stdout)
    assert [(r["blas"], r["residual"] < 30) for r in content["results"]] == [("embedded", True), (name, True)]
    assert content["setups"][0] != content["setups"][1]


def test_64_bit_integers_and_a_suffix():
    """NumPy's wheels carry such a library."""
    folder = Path(np.__file__).parent.with_suffix(".libs")
    path = next(folder.glob("libscipy_openblas64_*"), None) or pytest.skip("NumPy has no library of its own")
    outcome = finish("run", "lu", "m=n=70", "b=16", "--reps", "1", "--blas", path)
    assert outcome.returncode == 0, outcome.stderr


def test_a_library_that_is_no_blas(tmp_path):
    (tmp_path / "empty.c").write_text("int nothing;")
    cc(tmp_path, "-shared", "-fPIC", "empty.c", "-o", "libempty.so")
    outcome = finish(*LINE, "--blas", tmp_path / "libempty.so")
    assert (outcome.returncode, "dgemm" in outcome.stderr) == (2, True)
