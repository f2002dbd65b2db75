"""Our own unblocked factorisations, beside the library's."""

import numpy as np
import pytest
import scipy.linalg

import dlalang

ORDERS = (1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 33, 63, 64, 65)
SETUPS = [
    ("s", "c", ""),
    ("d", "jit", ""),
    ("c", "jit", ""),
    ("z", "c", ""),
    ("d", "c", "avx512"),
    ("z", "jit", "sse2"),
]
RANDOM = np.random.default_rng(0)


@pytest.fixture(params=SETUPS, ids="-".join)
def pair(request, monkeypatch):
    """Gives a function of one kernel call that asserts that both forms agree, and a source of matrices."""
    dtype, backend, isa = request.param
    if isa:
        monkeypatch.setattr("dlalang.native.cpu.vector_isa", lambda: dlalang.kernels.isa.ISAS[isa])
    kind = np.dtype({"s": "f4", "d": "f8", "c": "c8", "z": "c16"}[dtype])

    def normal(*shape):
        real, imaginary = RANDOM.normal(size=(2, *shape))
        return (real + 1j * imaginary if kind.kind == "c" else real).astype(kind, order="F")

    def compared(operands, call, requires="0 <= n"):
        text = f"operation f({operands}):\n    requires {requires}\nalgorithm a for f:\n    {call}\n"
        theirs, ours = map(dlalang.loads(text, dtype=dtype, backend=backend).compile, ("a", "inline(a)"))

        def agree(*arrays):
            found, expected = (function(*(array.copy("F") for array in arrays)) for function in (ours, theirs))
            for one, other in zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]:
                tolerance = 1000 * np.finfo(kind).eps * np.nanmax(np.abs(other), initial=0)
                np.testing.assert_allclose(one, other, rtol=0, atol=tolerance)

        return agree, ours

    return compared, normal


@pytest.mark.parametrize("call", ["potf2(L", "potf2(U", "trti2(L, N", "trti2(U, N", "trti2(L, U", "lauu2(L", "lauu2(U"])
def test_triangles(pair, call):
    compared, normal = pair
    agree, _ = compared("inout A: [n, n]", f"{call}, A)")
    for n in ORDERS:
        a = normal(n, n) / (4 * n) + np.eye(n, dtype="f4")
        a[~np.tri(n, dtype=bool) if call[6] == "L" else np.tri(n, k=-1, dtype=bool)] = np.nan
        agree(a)
        agree(a * np.finfo(a.dtype).tiny * 8 if call.startswith("potf2") else a * 3)


@pytest.mark.parametrize(("operand", "call"), [("p: pivots", "getf2(A, p)"), ("p:", "geqr2(A, p)")])
def test_panels(pair, operand, call):
    compared, normal = pair
    agree, _ = compared(f"inout A: [m, n], out {operand} [min(m, n)]", call)
    for m, n in [*zip(ORDERS, ORDERS, strict=True), *zip(ORDERS, ORDERS[::-1], strict=True), (3000, 6), (1, 5)]:
        agree(normal(m, n))
    agree(np.triu(normal(9, 9)).real + 0 * normal(9, 9))
    agree(normal(9, 5) * np.finfo(normal(1).dtype).tiny * 1e4)
    agree(np.sign(normal(12, 1).real) + 0 * normal(12, 1))


@pytest.mark.parametrize("flags", ["1, L", "1, U", "2, L", "2, U"])
@pytest.mark.slow
def test_reduction_to_standard_form(pair, flags):
    compared, normal = pair
    agree, _ = compared("inout A: [n, n], in B: [n, n]", f"sygs2({flags}, A, B)")
    for n in ORDERS:
        a, b = normal(n, n), normal(n, n) / (4 * n) + np.eye(n, dtype="f4")
        np.fill_diagonal(a, a.diagonal().real)
        unread = ~np.tri(n, dtype=bool) if "L" in flags else np.tri(n, k=-1, dtype=bool)
        a[unread] = b[unread] = np.nan
        agree(a, b)


@pytest.mark.parametrize("flags", ["L, N, N", "U, N, U", "L, C, N", "U, T, N"])
@pytest.mark.slow
def test_few_right_sides(pair, flags):
    compared, normal = pair
    agree, _ = compared("in A: [m, m], inout B: [m, n]", f"trsm(L, {flags}, 3, A, B)")
    for m in (*ORDERS, 203):
        for n in (1, 3, 4):
            agree(normal(m, m) / (4 * m) + 2 * np.eye(m, dtype="f4"), normal(m, n))


@pytest.mark.slow
def test_sylvester_equations_of_many_rows(pair):
    compared, normal = pair
    operands = "in A: quasi upper [m, m], in B: quasi upper [n, n], inout C: [m, n]"
    agree, _ = compared(operands, "trsyl(N, N, 1, A, B, C)")
    for m, n in [(7, 9), (16, 5), (37, 12), (83, 7)]:
        a, b = (scipy.linalg.schur(normal(order, order) + order * np.eye(order, dtype="f4"))[0] for order in (m, n))
        agree(a, b, normal(m, n))


def test_forming_q(pair):
    compared, normal = pair
    agree, _ = compared("inout A: [m, n], in tau: [k]", "org2r(A, tau)", requires="m >= n >= k")
    for m, n, k in [(1, 1, 1), (5, 5, 5), (9, 7, 3), (64, 64, 64), (900, 17, 17), (70, 65, 65)]:
        agree(normal(m, n) / m, normal(k) / 9)


def test_a_breakdown_is_the_librarys(pair):
    compared, normal = pair
    a = normal(9, 9) / 40 + np.eye(9, dtype="f4")
    a[:, 5] = a[5] = 0
    for call in ("potf2(L, A)", "trti2(L, N, A)", "getf2(A, p)"):
        with pytest.raises(dlalang.NumericalError, match=r"A\[5, 5\]"):
            compared("inout A: [n, n]" + ", out p: pivots [n]" * ("p)" in call), call)[1](a.copy("F"))
