"""Scalars, locals by assignment, slices, conditions, the kernels for reflectors, and transposed twins."""

import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from helpers import ROOT, cc, source_of

import dlalang

TEXTBOOK = ROOT / "examples/textbook.dla"


def routine(operands, *lines, requires="", **options):
    head = f"operation f({operands})" + (f":\n    requires {requires}" if requires else "")
    return dlalang.loads(f"{head}\nalgorithm a for f:\n" + "".join(f"    {line}\n" for line in lines), **options)


def normal(*shape, dtype="d"):
    real, imaginary = np.random.default_rng(sum(shape)).normal(size=(2, *shape))
    return real + 1j * imaginary if dtype == "z" else real


@pytest.mark.parametrize(("dtype", "backend"), [("d", "jit"), ("d", "c"), ("z", "jit"), ("z", "c")])
def test_scalar_arithmetic(dtype, backend):
    line = "r, s := abs(a)^3 / sqrt(x' * x) + a^-2 + s^a, s - x' * y / 2^0.5"
    f = routine("in a: scalar, in x: [n], in y: [n], out r: scalar, inout s: scalar", line, backend=backend).compile()
    a, x, y = normal(1, dtype=dtype)[0], normal(6, dtype=dtype), normal(7, dtype=dtype)[1:]
    r, s = f(a, x, y, 2)
    assert np.isscalar(r) and r == pytest.approx(abs(a) ** 3 / np.linalg.norm(x) + a**-2 + 2**a)
    assert s == pytest.approx(2 - np.vdot(x, y) / 2**0.5)


def test_bad_scalars():
    f = routine("in a: scalar, inout x: [n]", "x := a^0.3 * x").compile()
    for value, message in [(1j, "make the type complex"), ("2", "one number"), ([1, 2], "one number")]:
        with pytest.raises(TypeError, match=message):
            f(value, np.ones(3))
    with pytest.raises(dlalang.NumericalError, match="is not real"):
        f(-1, np.ones(3))


def test_scalars_on_the_command_line(dlac):
    for name in "ABC":
        np.save(f"{name}.npy", np.eye(3))
    files = "--input A=A.npy --input B=B.npy --input C=C.npy --output C=out.npy"
    assert dlac(f"run {TEXTBOOK}:general_product alpha=2.5 beta=-1 {files} --reps 1").status == 0
    assert (np.load("out.npy") == 1.5 * np.eye(3)).all()
    assert dlac(f"predict {TEXTBOOK}:general_product m=n=k=9 alpha=2").status == 0
    assert "not one finite number" in dlac(f"run {TEXTBOOK}:general_product m=n=k=9 alpha=1,2").err


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["W := A' * A", "W += A", "B := W"], lambda a: a.T @ a + a),
        (["W := lower(A)", "W := W * A", "B := W"], lambda a: np.tril(a) @ a),
        (["W := A * A' + I", "W -= 9 * I", "B := inv(W)"], lambda a: np.linalg.inv(a @ a.T - 8 * np.eye(5))),
        (["G := A' * A", "potrf(U, G)", "B := upper(G)"], lambda a: np.linalg.cholesky(a.T @ a).T),
        (["D := diag(A)", "U := lower(A)'", "B := U * inv(D) * U"], lambda a: np.triu(a.T) / np.diag(a) @ np.triu(a.T)),
    ],
)
def test_a_local_has_a_structure_that_serves_all_its_uses(lines, expected):
    a = normal(5, 5)
    np.testing.assert_allclose(routine("in A: [n, n], out B: [n, n]", *lines).compile()(a), expected(a), atol=1e-12)


def test_an_unread_local_is_a_warning(dlac):
    Path("f.dla").write_text("operation f(inout A: [n, n])\nalgorithm a for f:\n    a := 2 * A\n")
    assert "this declares a, which nothing reads" in dlac("check f.dla").err


@pytest.mark.parametrize("m", [0, 1, 2, 5])
@pytest.mark.parametrize("indices", ["1:m, :", ":-1, 1:", "0:3, 0:n", "m / 2:, -2:", "4:2, :"])
def test_slices_are_numpys(indices, m):
    a = np.ones((m, 3))
    expected = a.copy()
    exec(f"expected[{indices.replace('/', '//')}] *= 2", {"expected": expected, "m": m, "n": 3})
    assert (routine("inout A: [m, n]", f"A[{indices}] := 2 * A[{indices}]").compile()(a) == expected).all()


def test_conditions_hold_at_every_call(dlac):
    strassen = dlalang.load(f"{TEXTBOOK}:strassen")
    for question in (
        lambda: strassen(np.eye(3), np.eye(3)),
        lambda: strassen.predict(n=[4, 3]),
        lambda: strassen.run(n=3),
    ):
        with pytest.raises(ValueError, match="strassen requires n % 2 == 0, and here n=3"):
            question()
    scale = routine("in w: [n], inout x: [n]", "x := inv(diag(w)) * x", requires="w > 0").compile()
    x = np.ones(2)
    with pytest.raises(ValueError, match="f requires w > 0"):
        scale(np.array([2.0, -1.0]), x)
    assert (x == 1).all()
    outer = dlalang.loads(
        f'use "{TEXTBOOK}"\noperation g(in A: [n, n], out C: [n, n])\nalgorithm a for g:\n    C := strassen(A, A)\n'
    )
    for question in (lambda: outer.compile()(np.eye(3)), lambda: outer.predict(n=3)):
        with pytest.raises(ValueError, match="strassen requires n % 2 == 0"):
            question()


def test_two_levels_of_halves():
    lines = ["partition A by half:", "    partition A01, A10 by half:", "        A0100 += A1011"]
    assert routine("inout A: [n, n]", *lines, requires="n % 4 == 0").compile()(np.ones((8, 8))).sum() == 68


C_PROGRAM = """#include <stdio.h>
#include "dlalang.h"
int main(void)
{
    double A[] = {1, 2, 3, 4}, I[] = {1, 0, 0, 1}, C[] = {1, 1, 1, 1}, D[4];
    const int status = dla_dgeneral_product(2, 2, 2, 2.0, A, 2, I, 2, -1.0, C, 2);
    printf("%d %g %d ", status, C[3], dla_dstrassen(1, A, 2, A, 2, C, 2));
    dla_dchain(2, 2, 2, 2, A, I, A, D);
    printf("%g\\n", D[0]);
    return 0;
}
"""


@pytest.mark.slow
def test_a_built_library(dlac, tmp_path):
    targets = " ".join(f"{TEXTBOOK}:{name}" for name in ("general_product", "strassen", "chain"))
    assert dlac(f"build {targets} n=9,30").status == 0
    Path("main.c").write_text(C_PROGRAM)
    cc(tmp_path, "main.c", "-Ituned/include", "-Ltuned/lib", f"-Wl,-rpath,{tmp_path}/tuned/lib", "-ldlalang")
    assert subprocess.run(tmp_path / "a.out", capture_output=True, text=True).stdout == "0 7 -1 14\n"


@pytest.mark.parametrize(("uplo", "first", "second"), list(product("LU", "NTC", "NC")))
def test_gemmt(uplo, first, second):
    forms = {"N": lambda x: x, "T": np.transpose, "C": lambda x: x.conj().T}
    a, b, c = normal(110, 300, dtype="z"), normal(300, 110, dtype="z")[::-1], normal(110, 110, dtype="z")
    shapes = ("n, k" if first == "N" else "k, n"), ("k, n" if second == "N" else "n, k")
    f = routine(
        "in A: [{}], in B: [{}], inout C: [n, n]".format(*shapes), f"gemmt({uplo}, {first}, {second}, 2, A, B, -1, C)"
    )
    is_written = np.tri(110, dtype=bool) if uplo == "L" else np.tri(110, dtype=bool).T
    found = f.compile()(forms[first](a), forms[second](b), c.copy())
    np.testing.assert_allclose(found, np.where(is_written, 2 * a @ b - c, c), atol=1e-11)


@pytest.mark.parametrize(("side", "trans"), list(product("LR", "NC")))
def test_lapiv(side, trans):
    a, pivots, p = normal(4, 4), np.array([2, 2, 3, 3]), np.eye(4)
    for row, other in enumerate(pivots):
        p[[row, other]] = p[[other, row]]
    p = p if trans == "N" else p.T
    f = routine("inout A: [n, n], in p: pivots [n]", f"lapiv({side}, {trans}, A, p)").compile()
    assert (f(a.copy(), pivots) == (p @ a if side == "L" else a @ p)).all()
    with pytest.raises(dlalang.NumericalError, match="a pivot names a row"):
        f(a, pivots + 1)


def test_laset():
    assert routine("inout A: [m, n]", "laset(U, 2, 3, A)").compile()(np.zeros((2, 3))).tolist() == [
        [3, 2, 2],
        [0, 3, 2],
    ]


@pytest.mark.parametrize("dtype", "dz")
def test_twins_of_ones_own(dtype):
    for name, sizes in [("apply_q", {"m": 20, "k": 30, "n": 25}), ("form_q", {"m": 20, "n": 30}), ("ldl", {"n": 20})]:
        twin = dlalang.loads(f"use {name}\noperation twin = {name}'\n", dtype=dtype)
        names = twin.variants() + ["reference"] * bool(source_of(twin).operation.reference)
        assert all(result.residual < 30 for result in twin.run(*names, **sizes, b=8))
    with pytest.raises(dlalang.CompileError, match="getf2 has no transposed form"):
        dlalang.loads("use lu\noperation ul = lu'\n")


def test_twins_keep_the_released_names():
    assert {"chol_upper1", "chol_upper_recursive"} < set(dlalang.load("chol_upper").variants())
    assert {"trinv_upper1", "trinv_upper3", "trinv_upper_recursive"} < set(dlalang.load("trinv_upper").variants())
    assert dlalang.load("lq").sizes == ("m", "n")


def test_eigenvectors_through_the_tridiagonal_form():
    a = normal(30, 30) + normal(30, 30).T
    reduced, tau = dlalang.load("tridiag").compile(b=8)(a.copy())
    values, vectors = scipy.linalg.eigh_tridiagonal(np.diag(reduced), np.diag(reduced, -1))
    dlalang.load("tridiag_back").compile(b=8)(reduced, tau, vectors)
    np.testing.assert_allclose(a @ vectors, vectors * values, atol=1e-12)


@pytest.mark.parametrize(("dtype", "backend"), [("d", "jit"), ("z", "c")])
def test_a_size_is_a_scalar(dtype, backend):
    text = "operation f(in X: [m, n], out S: [n, n]):\n    ensures S == X' * X / (m - 1) + sqrt(n) * I\n"
    covariance = dlalang.loads(text, backend=backend)
    for x in (normal(7, 3, dtype=dtype), normal(30, 20, dtype=dtype), normal(300, 7, 3, dtype=dtype)):
        m, n = x.shape[-2:]
        np.testing.assert_allclose(covariance(x), x.conj().mT @ x / (m - 1) + n**0.5 * np.eye(n), atol=1e-12)
    with pytest.raises(dlalang.NumericalError, match="a divisor is zero"):
        covariance(normal(1, 3, dtype=dtype))


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("shape", [(8, 4), (30, 10), (100, 40)])
@pytest.mark.slow
def test_a_lack_of_rank_that_no_pivot_shows(shape, dtype):
    text = "operation f(in A: [m, n], out G: [n, n]):\n    ensures G == inv(A' * A)\n"
    f, (m, n), random = dlalang.loads(text).compile(), shape, np.random.default_rng(0)
    scales = 10.0 ** random.integers(-4, 5, n)
    stack = (random.normal(size=(300, m, n)) * scales).astype(dtype)
    assert np.isfinite(f(stack)).all()
    for _ in range(100):
        stack[5] = random.normal(size=(m, n - 1)) @ random.normal(size=(n - 1, n)) * scales
        with pytest.raises(dlalang.NumericalError, match=r"problem \[5\] .* A' \* A is .* lacks full rank"):
            f(stack)


def test_a_downdate_is_verified_on_a_short_vector():
    downdate = dlalang.loads("""
        operation f(inout L: lower [n, n], inout x: [n]):
            ensures L * L' == old(L) * old(L)' - old(x) * old(x)'
        algorithm a for f:
            traverse L along southeast, x along south by 1:
                r := sqrt(L11^2 - x1^2)
                L21, x2 := (L11 * L21 - x1 * x2) / r, (L11 * x2 - x1 * L21) / r
                L11 := r
    """)
    factor, _ = downdate(2 * np.eye(2), np.ones(2))
    np.testing.assert_allclose(factor @ factor.T, [[3, -1], [-1, 3]])
    with pytest.raises(dlalang.NumericalError, match="the input is generated"):
        downdate.run(n=30)


@pytest.mark.parametrize(
    ("value", "hint"),
    [("norm(x)", "sqrt"), ("x * norm(x)", "sqrt"), ("A \\ x", "inv"), ("A.T * x", "A' for a transpose")],
)
def test_habits_from_other_languages(value, hint):
    with pytest.raises(dlalang.CompileError, match=f"hint: write {hint}"):
        routine("in A: [n, n], inout x: [n]", f"x := {value}")
