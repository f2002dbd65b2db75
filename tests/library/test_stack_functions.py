"""`dlac build --stack`: functions for many problems of fixed sizes."""

import ctypes
import subprocess

import numpy as np
import pytest
import scipy.linalg
from helpers import finish

COUNT = 37
RANDOM = np.random.default_rng(0)
SOURCE = """
operation step(in alpha: scalar, in A: spd lower [n, n], in b: [n], out x: [n]):
    ensures A * x == alpha * b
algorithm direct for step:
    x := alpha * inv(A) * b
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stacks")
    (folder / "step.dla").write_text(SOURCE)
    line = "build chol lu step.dla n=24 b=8 --dtype s,z --stack n=5 --stack n=20 --stack n=3,m=4 --output ."
    built = finish(*line.split(), cwd=folder)
    assert built.returncode == 0, built.stderr
    return folder


def call(folder, name, *arguments):
    function = ctypes.CDLL(str(folder / "lib/libdlalang.so"))[name]
    function.restype = ctypes.c_ssize_t
    words = (a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments)
    return function(*(ctypes.c_ssize_t(word) if isinstance(word, int) else word for word in words))


def normal(letter, *shape):
    real, imaginary = RANDOM.normal(size=(2, *shape))
    return real.astype("f4") if letter == "s" else real + 1j * imaginary


@pytest.mark.parametrize("letter", "sz")
@pytest.mark.parametrize("n", [5, 20])
@pytest.mark.slow
def test_cholesky_and_its_breakdown(folder, letter, n):
    factor = normal(letter, COUNT, n, n)
    a = factor @ factor.conj().mT + n * np.eye(n, dtype="f4")
    expected, stack = np.linalg.cholesky(a) + np.triu(a, 1), a.mT.copy()
    assert call(folder, f"dla_{letter}chol_n{n}", COUNT, stack, n * n) == 0
    np.testing.assert_allclose(stack.mT, expected, atol=1e-4)
    stack = a.mT.copy()
    stack[18, 2, 2] = -1
    assert call(folder, f"dla_{letter}chol_n{n}", COUNT, stack, n * n) == 19
    np.testing.assert_allclose(stack.mT[:18], expected[:18], atol=1e-4)


def test_pivots_and_gaps(folder):
    a, stack, pivots = normal("z", COUNT, 4, 3), np.full((COUNT, 15), 7 + 0j), np.zeros((COUNT, 3), np.int32)
    stack[:, :12] = a.mT.reshape(COUNT, 12)
    assert call(folder, "dla_zlu_m4_n3", COUNT, stack, 15, pivots, 3) == 0
    for matrix, found, swaps in zip(a, stack, pivots, strict=True):
        factors, expected = scipy.linalg.lu_factor(matrix)
        np.testing.assert_allclose(found, [*factors.T.flat, 7, 7, 7])
        np.testing.assert_array_equal(swaps, expected + 1)


def test_a_scalar_and_a_shared_input(folder):
    a, b, x = np.eye(5, dtype="f4") + 1, normal("s", COUNT, 5), np.zeros((COUNT, 5), "f4")
    assert call(folder, "dla_sstep_n5", COUNT, ctypes.c_float(2), a, 0, b, 5, x, 5) == 0
    np.testing.assert_allclose(x @ a, 2 * b, atol=1e-5)
    assert call(folder, "dla_sstep_n5", COUNT, ctypes.c_float(2), a, 0, b, 5, x, 4) == -8
    assert call(folder, "dla_sstep_n5", -1, ctypes.c_float(2), a, 0, b, 5, x, 5) == -1


def test_the_header_declares_them(folder):
    program = '#include "dlalang.h"\nptrdiff_t f(float *a) { return dla_schol_n5(3, a, 25); }\n'
    line = ["cc", "-Werror", "-Wall", "-fsyntax-only", f"-I{folder}/include", "-xc", "-"]
    assert subprocess.run(line, input=program, text=True).returncode == 0


@pytest.mark.parametrize("sizes", ["k=3", "n=3,n=4", "n=x", "n=-1", "6"])
def test_wrong_sizes(dlac, sizes):
    status, _, err = dlac(f"build chol --stack {sizes}")
    assert (status, err.startswith("dlac: error")) == (2, True)
