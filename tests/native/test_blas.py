"""Other libraries than the embedded one, as far as they are installed."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cc, finish, python

import dlalang
from dlalang.native import blas

LINE = ("run", "chol", "--alg", "chol3", "n=70", "b=16", "--reps", "1", "--json")


@pytest.mark.parametrize("name", ["openblas", "blis", "mkl", "reference"])
@pytest.mark.slow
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


STUB = """
#include <stdint.h>
void dgemm_64_(void) {}
"""
SCALING = "void dscal_64_(int64_t *n, double *a, double *x) { for (int64_t i = 0; i < *n; i++) x[i] *= *a; }"


def test_the_width_of_integers_is_never_guessed(tmp_path):
    for name, text in (("bare", STUB), ("scaling", STUB + SCALING)):
        (tmp_path / f"{name}.c").write_text(text)
        cc(tmp_path, "-shared", "-fPIC", f"{name}.c", "-o", f"lib{name}.so")
    assert blas.load(str(tmp_path / "libscaling.so")).integer == np.int64
    outcome = finish(*LINE, "--blas", tmp_path / "libbare.so")
    assert (outcome.returncode, "32-bit or 64-bit" in outcome.stderr) == (2, True)


def test_a_negative_info_is_an_error(tmp_path):
    """This LAPACK refuses every Cholesky factorisation."""
    (tmp_path / "picky.c").write_text(
        "void dgemm_(void) {}\nint idamax_(void) { return 2; }\n"
        "void dpotrf_(char *uplo, int *n, double *a, int *ld, int *info) { *info = -4; }"
    )
    cc(tmp_path, "-shared", "-fPIC", "picky.c", "-o", "libpicky.so")
    with pytest.raises(dlalang.NumericalError, match="refused its arguments"):
        dlalang.load("chol", blas=str(tmp_path / "libpicky.so"), verify=False).compile("reference")(np.eye(2))


def test_a_shared_library_gets_our_threads_and_keeps_its_own():
    program = """
        import numpy, threadpoolctl, dlalang
        from dlalang.measure.pinning import pinned
        from dlalang.native.setup import Machine
        (shared,) = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
        chol = dlalang.load("chol", blas=shared.filepath, threads=2)
        for _ in range(2):
            threadpoolctl.threadpool_limits(1)
            chol.compile()(numpy.eye(3))
            chol.run("chol3", n=8)
            print(shared.num_threads)
            with pinned(Machine.of(shared.filepath, 2)):
                print(shared.num_threads)
    """
    assert python(program).split() == ["1", "2", "1", "2"]
