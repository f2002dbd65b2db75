"""A library built with --lapack, through its Fortran symbols. scripts/lapack_tests.py goes much further."""

import ctypes
import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from helpers import finish, python

N = 20
RANDOM = np.random.default_rng(0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built") / "with space"
    names = ("chol", "lu", "sylv", "lu_solve", "lu_inverse", "chol_solve", "trinv", "lauum", "form_q")
    built = finish("build", *names, "n=20", "b=3", "--lapack", "--no-reference", "--output", folder)
    assert built.returncode == 0, built.stderr
    assert "?potrf: U" in built.stdout
    assert "?posv: as far as it calls ?potrf and ?potrs" in built.stdout
    assert "?gesv" not in built.stdout
    return folder


@pytest.fixture
def call(folder):
    return caller(folder)


def caller(folder):
    library = ctypes.CDLL(str(folder / "lib/libdlalang.so"))

    def call(routine, *arguments):
        info = np.zeros(1, np.int32)
        arrays = [np.array(a, np.int32 if isinstance(a, int) else None, copy=None) for a in (*arguments, info)]
        getattr(library, routine + "_")(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        return info[0]

    return call


@pytest.mark.parametrize("uplo", [b"L", b"u"])
@pytest.mark.slow
def test_ours_and_forwarded(uplo, call):
    a = np.asfortranarray(np.eye(N) * N + 1)
    expected = np.linalg.cholesky(a)
    assert call("dpotrf", uplo, N, a, N) == 0
    np.testing.assert_allclose(np.tril(a if uplo == b"L" else a.T), expected)


def test_info(call):
    a = np.eye(N, order="F")
    a[13, 13] = -1
    assert call("dpotrf", b"L", N, a, N) == 14
    assert call("dpotrf", b"X", N, a, N) == -1
    assert call("dpotrf", b"L", N, a, N - 1) == -4


def test_a_singular_matrix_is_factored_to_its_end(call):
    a, pivots = np.asfortranarray(RANDOM.normal(size=(N, N))), np.zeros(N, np.int32)
    a[:, 7] = 0
    factors, expected, info = scipy.linalg.lapack.dgetrf(a)
    assert call("dgetrf", N, N, a, N, pivots) == info == 8
    np.testing.assert_array_equal(pivots, expected + 1)
    np.testing.assert_allclose(a, factors, atol=1e-10)


@pytest.mark.parametrize(("size", "right"), [(1, 1), (1e-200, 1e200)])
def test_schur_forms_and_scale(size, right, call):
    a, b = (size * scipy.linalg.schur(RANDOM.normal(size=(N, N)) + 9 * np.eye(N))[0] for _ in range(2))
    c, scale = np.asfortranarray(right * RANDOM.normal(size=(N, N))), np.zeros(1)
    x = c.copy("F")
    assert call("dtrsyl", b"N", b"N", 1, N, N, a, N, b, N, x, N, scale) == 0
    assert (scale[0] < 1) == (right > 1)
    np.testing.assert_allclose(a @ x + x @ b, scale * c, atol=1e-10 * scale[0] * right)


@pytest.mark.parametrize("form", list(product((b"N", b"T"), (b"N", b"C"), (1, -1))))
@pytest.mark.slow
def test_every_form_of_sylvester(form, call):
    a, b = (scipy.linalg.schur(RANDOM.normal(size=(n, n)) + 9 * np.eye(n))[0] for n in (N, 7))
    b, c = form[2] * b, np.asfortranarray(RANDOM.normal(size=(N, 7)))
    x = c.copy("F")
    assert call("dtrsyl", *form, N, 7, a, N, b, 7, x, N, np.zeros(1)) == 0
    left, right = (matrix if flag == b"N" else matrix.T for matrix, flag in zip((a, b), form, strict=False))
    np.testing.assert_allclose(left @ x + form[2] * x @ right, c, atol=1e-12)


def test_drivers(call):
    a, b = np.asfortranarray(np.eye(N) * N + 1), np.asfortranarray(RANDOM.normal(size=(N, 2)))
    factor, x, y, z = (array.copy("F") for array in (a, b, b, b))
    assert call("dgesv", N, 2, a.copy("F"), N, np.zeros(N, np.int32), x, N) == 0
    assert call("dposv", b"L", N, 2, factor, N, y, N) == 0
    assert call("dpotri", b"L", N, factor, N) == 0
    np.testing.assert_allclose([a @ x, a @ y], [b, b])
    np.testing.assert_allclose(np.tril(factor), np.tril(np.linalg.inv(a)))
    assert call("dposv", b"L", N, 2, -a, N, z, N) == 1
    np.testing.assert_array_equal(z, b)


def preloaded(folder, program):
    (link := Path("lib").absolute()).symlink_to(folder / "lib")  # The loader splits its variable at spaces.
    environment = os.environ | {"LD_PRELOAD": f"{link}/libdlalang.so", "DLALANG_COUNT": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.parametrize(("package", "inverse"), [("numpy", "dla_dlu_solve"), ("scipy", "dla_dlu_inverse")])
def test_pips_wheels_take_our_routines(package, inverse, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program = f"""
import numpy, {package}.linalg as la
a = numpy.random.default_rng(0).normal(size=(300, 300))
q, r = la.qr(a)
assert numpy.allclose(la.inv(a) @ a, numpy.eye(300)) and numpy.allclose(q @ r, a)
"""
    counts = preloaded(folder, program)
    assert all(name in counts for name in ("dla_dlu:", inverse, "dla_dform_q"))


def test_the_count_says_that_nothing_was_taken(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "no call took a tuned routine" in preloaded(folder, "import numpy")


def test_a_library_that_only_forwards(tmp_path):
    """Nothing but the search at run time needs the BLAS, and many linkers drop what they see no need for."""
    environment = os.environ | {"CC": "cc -Wl,--as-needed"}
    built = finish("build", "chol", "n=24", "--alg", "reference", "--lapack", "--output", tmp_path, env=environment)
    assert built.returncode == 0, built.stderr
    program = f"""
        from ctypes import CDLL, byref, c_double, c_int
        a, one, info = c_double(4), c_int(1), c_int()
        CDLL("{tmp_path}/lib/libdlalang.so").dpotrf_(b"L", byref(one), byref(a), byref(one), byref(info))
        print(a.value, info.value)
    """
    assert python(program) == "2.0 0"


def test_the_interface_keeps_lapacks_meaning_of_a_complex_diagonal(tmp_path):
    line = ("build", "lauum", "sygst", "n=8", "b=3", "--dtype", "z", "--lapack", "--no-reference", "--output", tmp_path)
    assert finish(*line).returncode == 0
    call = caller(tmp_path)
    a, lower = np.array([[2 + 0j]]), np.array([[1 + 1j]])
    assert (call("zhegst", 1, b"L", 1, a, 1, lower, 1), a[0, 0]) == (0, 2)
    lower = np.array([[1j, 0], [1, 2]], order="F")
    expected = scipy.linalg.lapack.zlauum(lower, lower=1)[0]
    assert call("zlauum", b"L", 2, lower, 2) == 0
    np.testing.assert_allclose(lower, expected)


def test_a_reference_of_another_meaning_is_not_replaced(dlac):
    source = "operation f(inout A: lower [n, n]):\n    ensures A * old(A) == I\n    reference trtri(L, U, A)\n"
    Path("f.dla").write_text(source + "algorithm a for f:\n    A := inv(A)\n")
    status, _, err = dlac("build f.dla n=24 --lapack --no-reference")
    assert (status, "cannot stand in for trtri" in err) == (1, True)
