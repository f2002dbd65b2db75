"""Calling operations and contractions on NumPy arrays."""

import numpy as np
import pytest
import scipy.linalg
from helpers import load_source, source_of

import dlalang
from dlalang.arrays.layouts import Layouts

RANDOM = np.random.default_rng(0)
N = 37
LAYOUTS = {
    "rows": lambda: np.zeros((N, N)),
    "columns": lambda: np.zeros((N, N), order="F"),
    "window": lambda: np.zeros((50, 50), order="F")[3:40, 5:42],
    "strided": lambda: np.zeros((2 * N, 3 * N))[::2, ::3],
    "reversed": lambda: np.zeros((N, N), order="F")[::-1, ::-1],
    "unaligned": lambda: np.frombuffer(bytearray(8 * N * N + 1), offset=1).reshape(N, N).T,
}


def spd(dtype=np.float64):
    factor = RANDOM.normal(size=(N, N))
    return (factor @ factor.T + N * np.eye(N)).astype(dtype)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_in_place_in_any_layout(layout):
    array, original = LAYOUTS[layout](), spd()
    array[...] = original
    dlalang.load("chol").compile("chol3", b=8)(array)
    np.testing.assert_allclose(array, np.linalg.cholesky(original) + np.triu(original, 1), atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_a_call_is_tuned_for_its_arrays(dtype):
    array = spd(dtype)
    expected = np.linalg.cholesky(array)
    dlalang.load("chol")(array)
    np.testing.assert_allclose(np.tril(array), expected, atol=1e-4)


def test_outputs_are_made_and_pivots_are_scipys():
    array = RANDOM.normal(size=(N, N))
    expected, expected_pivots = scipy.linalg.lu_factor(array)
    factors, pivots = dlalang.load("lu").compile("lu3", b=8)(array)
    assert factors is array
    np.testing.assert_allclose(array, expected, atol=1e-11)
    np.testing.assert_array_equal(pivots, expected_pivots)


def read_only():
    array = spd()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("make", "builtin"),
    [
        (read_only, ValueError),
        (lambda: spd()[:5], ValueError),
        (lambda: spd()[0], ValueError),
        (lambda: spd(np.int64), TypeError),
        (lambda: spd(np.float32), TypeError),
        (lambda: spd().tolist(), TypeError),
    ],
)
def test_bad_arrays_are_refused_untouched(make, builtin):
    array = make()
    before = np.array(array)
    with pytest.raises(builtin) as caught:
        dlalang.load("chol", dtype="d").compile("chol3")(array)
    assert isinstance(caught.value, dlalang.Error)
    np.testing.assert_array_equal(array, before)


def test_results_read_as_attributes_and_keys():
    chol = dlalang.load("chol")
    best = chol.predict(n=100, b=32)[0]
    assert best["seconds"]["median"] == best.seconds.median
    assert chol.tune("chol2", n=100).algorithm == "chol2"


def test_a_contraction_is_callable():
    a, b = RANDOM.normal(size=(9, 8)), RANDOM.normal(size=(8, 7, 6))
    contraction = dlalang.load("ai,ibc->abc")
    for function in (contraction, contraction.compile("ca-gemv")):
        np.testing.assert_allclose(function(a, b), np.einsum("ai,ibc->abc", a, b))


def test_a_call_whose_class_of_sizes_has_no_such_problem(tmp_path):
    source = "operation f(in A: [m, n], inout X: [m - 2 * n, n])\nalgorithm a for f:\n    X := 2 * X\n"
    assert (load_source(tmp_path, source)(np.ones((10, 2)), np.ones((6, 2))) == 2).all()


def test_a_file_is_read_once_for_all_types(tmp_path):
    double = load_source(tmp_path, "operation f(inout x: [n])\nalgorithm a for f:\n    x := 2 * x\n").compile()
    (tmp_path / "source.dla").unlink()
    assert double(np.ones(1, np.float32)) == 2


def test_two_used_files_add_to_one_family(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.dla").write_text(f"use trinv\nalgorithm {name} for trinv:\n    A := inv(A)\n")
    assert {"a", "b", "trinv1"} <= {*load_source(tmp_path, 'use "a.dla", "b.dla"').variants()}


def test_a_repeated_call_is_checked_like_the_first():
    text = """
        operation f(in a: scalar, in x: [n], inout y: [n], inout s: scalar)
        algorithm g for f:
            y, s := a * x, s + a
    """
    f, both = dlalang.loads(text).compile(), np.ones((2, 3))
    for a in (2, 3, 0.5, 1.5, np.float32(4), np.float32(5), 1 + 0j):
        y, s = f(a, both[0], s=1.0, y=both[1])
        assert (y == a).all() and y.base is both and type(s) is np.float64 and s == 1 + a
    with pytest.raises(TypeError, match="make the type complex"):
        f(1j, both[0], s=1.0, y=both[1])
    with pytest.raises(ValueError, match="share memory"):
        f(2, both[0], s=1.0, y=both[0])
    both.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        f(2, both[0], s=1.0, y=both[1])


@pytest.mark.parametrize("dtype", "dz")
@pytest.mark.parametrize("name", ["chol", "trinv", "spd_inverse", "chol_solve", "qr", "lu_nopivot", "ldl"])
def test_row_major_arrays_take_the_transposed_form(name, dtype):
    target = dlalang.load(name, dtype=dtype)
    source = source_of(target)
    sizes = {size: {"m": 41, "n": 30, "k": 22}[size] for size in source.sizes}
    (problem := source.problem(sizes, {})).reset()
    rows = {o.name: o.as_declared(problem.arrays[o.name]).copy("C") for o in source.operation.operands}
    columns = {name: array.copy("F") for name, array in rows.items()}
    algorithm = target.variants()[0]
    assert bool(Layouts(algorithm).form_for(source, rows).transposed) == ((name, dtype) != ("qr", "z"))
    for given in (rows, columns):
        target.compile(algorithm, b=8)(**given)
    for operand in rows:
        np.testing.assert_allclose(rows[operand], columns[operand], atol=1e-10)
