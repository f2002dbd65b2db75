"""Right values where LAPACK assumes more than the language does, or libraries disagree."""

import ctypes
import mmap
from itertools import product

import numpy as np
import pytest
import scipy.linalg
from helpers import SOLVE, full, load_source, operands

import dlalang

backends = pytest.mark.parametrize("backend", ["c", "jit"])


def one_statement(folder, declaration, *lines, algorithm="a", **options):
    source = f"operation f({declaration})\nalgorithm a for f:\n" + "".join(f"    {line}\n" for line in lines)
    return load_source(folder, source, **options).compile(algorithm)


@pytest.mark.parametrize("algorithm", ["base", "reference", "lauum1", "lauum2", "inline(lauum3)"])
def test_lauum_of_a_complex_diagonal(algorithm):
    found = dlalang.load("lauum").compile(algorithm, b=1)(np.array([[1j, 0], [1, 2]]))
    np.testing.assert_allclose(found, [[2, 0], [2, 4]], atol=1e-15)


@pytest.mark.parametrize("algorithm", ["base", "reference", "sygst5"])
def test_sygst_of_a_complex_diagonal(algorithm):
    found = dlalang.load("sygst").compile(algorithm)(np.array([[2 + 0j]]), np.array([[1 + 1j]]))
    np.testing.assert_allclose(found, [[1]])


def read_only(array):
    """In pages that any write would fault on."""
    pages = mmap.mmap(-1, array.nbytes)
    copy = np.ndarray(array.shape, array.dtype, pages, order="F")
    copy[...] = array
    assert (
        ctypes.CDLL(None).mprotect(ctypes.c_void_p(copy.ctypes.data), ctypes.c_size_t(array.nbytes), mmap.PROT_READ)
        == 0
    )
    copy.flags.writeable = False
    return copy


@pytest.mark.parametrize(("kernel", "itype", "side"), list(product(["sygs2", "sygst"], "123", ["lower", "upper"])))
def test_every_form_of_sygst(kernel, itype, side, tmp_path):
    source = f"operation f(inout A: symmetric {side} [n, n], in B: {side} [n, n])\nalgorithm a for f:\n"
    target = load_source(tmp_path, source + f"    {kernel}({itype}, {side[0].upper()}, A, B)\n", dtype="z")
    arrays = operands(target, {"n": 75})
    a, b = (full(target, name, arrays[name]) for name in "AB")
    lower = b if side == "lower" else b.conj().T
    left = np.linalg.inv(lower) if itype == "1" else lower.conj().T
    found = target.compile()(arrays["A"], read_only(arrays["B"]))
    np.testing.assert_allclose(full(target, "A", found), left @ a @ left.conj().T, atol=1e-12)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_potri_of_a_complex_diagonal(side, tmp_path):
    lower = np.array([[1 + 1j, 0], [2, -3j]])
    invert = one_statement(tmp_path, "inout A: [n, n]", f"potri({side[0].upper()}, A)")
    found = invert(lower.copy()) if side == "lower" else invert(lower.conj().T.copy()).conj().T
    np.testing.assert_allclose(found, np.tril(np.linalg.inv(lower @ lower.conj().T)), atol=1e-15)


@backends
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_roots(dtype, backend, tmp_path):
    roots = one_statement(
        tmp_path, "inout U: upper [n, n]", "traverse U along southeast by 1:", "    U11 := sqrt(U11)", backend=backend
    )
    limits = np.finfo(dtype)
    given = np.array(
        [
            3 + 4j,
            -4,
            complex(-4, -0.0),
            0,
            -3 - 4j,
            9,
            2j,
            0.9 * float(limits.max) * (1 + 1j),
            -8 * limits.smallest_subnormal,
            limits.tiny * 1j,
            np.inf,
        ],
        dtype,
    )
    found = roots(np.diag(given)).diagonal()
    assert found[0] == 2 + 1j
    np.testing.assert_allclose(found, np.sqrt(given), rtol=4 * limits.eps)


def test_real_roots(tmp_path):
    root = one_statement(tmp_path, "inout x: [1]", "x := sqrt(x)")
    assert root(np.zeros(1)) == 0
    with pytest.raises(dlalang.NumericalError, match="square root is not real"):
        root(-np.ones(1))


def test_an_explicit_rank_update_keeps_a_complex_diagonal(tmp_path):
    update = one_statement(tmp_path, "inout C: [n, n], in A: [n, k]", "syrk(L, N, 1, A, 1, C)")
    assert update(np.array([[1 + 5j]]), np.array([[1j]])) == 2 + 5j


def test_a_root_where_only_a_real_number_will_do(tmp_path):
    update = one_statement(tmp_path, "inout S: symmetric lower [n, n], in x: [n], in s: [1]", "S += sqrt(s) * x * x'")
    x = np.array([1j])
    assert update(np.zeros((1, 1), complex), x, np.array([4 + 0j])) == 2
    with pytest.raises(dlalang.NumericalError):
        update(np.zeros((1, 1), complex), x, np.array([3 + 4j]))


@backends
@pytest.mark.parametrize(("columns", "algorithm"), [("k", "a"), ("1", "a"), ("1", "inline(a)")])
@pytest.mark.parametrize(("beta", "side"), [(1, "lower"), (-0.5, "upper")])
@pytest.mark.parametrize("second", ["", "A * B' + B * A'"])
def test_a_rank_update_keeps_a_complex_diagonal(second, beta, side, columns, algorithm, backend, tmp_path):
    declaration = f"inout C: [n, n], in A: [n, {columns}], in B: [n, {columns}]"
    line = f"{side}(C) := {beta} * C + " + (second or "A * A'")
    random = np.random.default_rng(0)
    c, a, b = (random.normal(size=(5, k, 2)) @ [1, 1j] for k in (5, *[3 if columns == "k" else 1] * 2))
    added = a @ b.conj().T + b @ a.conj().T if second else a @ a.conj().T
    stored = np.tri(5, dtype=bool) if side == "lower" else np.tri(5, dtype=bool).T
    expected = np.where(stored, beta * c + added, c)
    found = one_statement(tmp_path, declaration, line, algorithm=algorithm, backend=backend)(c, a, b)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("dtype", [float, np.complex64])
@pytest.mark.parametrize("name", ["chol", "chol_upper"])
def test_nan_stops_every_cholesky_at_its_column(name, dtype):
    target = dlalang.load(name)
    for algorithm, (n, column) in product([*target.variants(), "base", "reference"], [(2, 1), (70, 41)]):
        a = np.eye(n, dtype=dtype)
        a[column, column] = np.nan
        with pytest.raises(dlalang.NumericalError) as caught:
            target.compile(algorithm, b=16)(a)
        assert caught.value.info == column + 1, algorithm


@pytest.mark.parametrize("dtype", ["f", "d", "F", "D"])
@pytest.mark.parametrize(
    ("name", "algorithm"),
    [("lu", a) for a in ("base", "reference", "lu3", "inline(lu_recursive)")]
    + [("lu_nopivot", a) for a in ("base", "inline(base)", "lu_nopivot1", "inline(lu_nopivot2)")],
)
def test_a_tiny_pivot_is_divided_by(name, algorithm, dtype):
    tiny = np.finfo(dtype).tiny / 256
    for block in (1, 8):
        found = dlalang.load(name).compile(algorithm, b=block)(np.array([[2 * tiny, 1], [tiny, 1]], dtype))
        np.testing.assert_allclose(found[0] if name == "lu" else found, [[2 * tiny, 1], [0.5, 0.5]], rtol=1e-6)


@pytest.mark.parametrize("rows", [5000, 30_000])
def test_a_tall_panel_is_factored_on_a_copy_or_by_the_library(rows):
    a = np.random.default_rng(0).normal(size=(rows, 24))
    factors, _ = dlalang.load("lu").compile("inline(base)")(a.copy())
    np.testing.assert_allclose(factors, scipy.linalg.lu_factor(a)[0], atol=1e-10)


@backends
@pytest.mark.parametrize("algorithm", ["a", "inline(a)"])
@pytest.mark.slow
def test_solving_with_a_tiny_diagonal(algorithm, backend, tmp_path):
    forms = list(product("LR", "LU", "NTC"))
    declaration = "in A: [n, n], " + ", ".join(f"inout {''.join(form)}: [n, n]" for form in forms) + ", inout x: [n]"
    lines = [f"trsm({', '.join(form)}, N, 2, A, {''.join(form)})" for form in forms] + ["trsv(U, C, N, A, x)"]
    random, scale = np.random.default_rng(0), 2.0**-1030
    a, b = (random.integers(1, 9, (3, 3, 2)) @ [1, 1j] for _ in range(2))
    solve = one_statement(tmp_path, declaration, *lines, algorithm=algorithm, backend=backend)
    *found, x = solve(scale * a, *(scale * b for _ in forms), scale * b[0])
    for (side, uplo, trans), result in zip(forms, found, strict=True):
        triangle = np.tril(a) if uplo == "L" else np.triu(a)
        matrix = {"N": triangle, "T": triangle.T, "C": triangle.conj().T}[trans]
        np.testing.assert_allclose(matrix @ result if side == "L" else result @ matrix, 2 * b, rtol=1e-9)
    np.testing.assert_allclose(np.triu(a).conj().T @ x, b[0], rtol=1e-9)


def test_a_blocked_solve_with_one_tiny_element(tmp_path):
    found = load_source(tmp_path, SOLVE).compile(b=1)(np.array([[2e-310, 0], [1, 1]]), np.array([[1e-310], [1]]))
    np.testing.assert_allclose(found, [[0.5], [0.5]])


def test_qr_of_a_very_wide_matrix():
    """128 elements of workspace for each column would be more than 32-bit integers can count."""
    a = np.ones((2, 17_000_000), np.float32, order="F")
    a, tau = dlalang.load("qr").compile("reference")(a)
    np.testing.assert_allclose(abs(a[0, [0, -1]]), 2**0.5, rtol=1e-6)
    assert tau[0] != 0


PIVOTING = (
    "use lu\noperation f(inout A: [n, n], inout B: [n, k], out p: pivots [n])\nalgorithm a for f:\n    A, p := lu(A)\n"
)
SWAPS = {
    "merely traversed": ["laswp(B, p)", "traverse p along south, B along south by b:", "    B1 := 1 * B1"],
    "block by block": ["traverse p along south, B along south by b:", "    laswp([B1; B2], p1)"],
    "the rest at once": [
        "traverse p along south, B along south by b:",
        "    if empty(p0):",
        "        laswp(B, p1)",
        "        laswp(B2, p2)",
    ],
    "stacked": [
        "traverse p along south, B along south by b:",
        "    local W: [rows([B1; B2]), k]",
        "    W := 0",
        "    laswp(W, p1)",
        "    if empty(p2):",
        "        laswp(W, [p1; p2])",
        "        laswp(B, [p0; p1])",
    ],
    "nested": [
        "traverse p along south, B along south by b:",
        "    local W: [rows([B1; B2]), k]",
        "    W := [B1; B2]",
        "    traverse p1 along south, W along south by c:",
        "        laswp([W1; W2], p11)",
        "    [B1; B2] := W",
    ],
}


@backends
@pytest.mark.parametrize("way", SWAPS)
def test_pivots_count_from_the_start_of_their_block(way, backend, tmp_path):
    target = load_source(tmp_path, PIVOTING + "".join(f"    {line}\n" for line in SWAPS[way]), backend=backend)
    blocks = {"b": 2, "c": 1} if way == "nested" else {"b": 2}
    assert target.compile(**blocks)(np.eye(4), np.eye(4))[2].tolist() == [0, 1, 2, 3]
    a = np.random.default_rng(0).normal(size=(7, 7))
    expected, order = dlalang.load("lu").compile("reference")(a.copy())[1], np.arange(7.0)
    for row, other in enumerate(expected):
        order[[row, other]] = order[[other, row]]
    _, swapped, pivots = target.compile(**blocks)(a, np.arange(7.0)[:, None])
    assert (pivots.tolist(), swapped[:, 0].tolist()) == (expected.tolist(), order.tolist())
