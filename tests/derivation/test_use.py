"""Operations without an algorithm, through the commands and from Python."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import dlalang
from dlalang.derivation import elements

LYAPUNOV = """\
operation lyapunov(in A: upper [n, n], inout C: symmetric upper [n, n]):
    ensures A * C + C * A' == old(C)
"""
ROOT = "operation root(inout A: upper [n, n]):\n    ensures A * A == old(A)\n"
TRIANGLES = "in A: upper [m, m], in B: lower [n, n]"
POSITIVE = "\n    requires s > 0"
SOLVED = {
    "schur forms": ("in A: quasi upper [n, n], inout C: symmetric lower [n, n]", "A' * C + C * A + old(C) == 0"),
    "close spectra": (f"{TRIANGLES}, inout X: [m, n]", "A * X - X * B == old(X)"),
    "a scalar and a vector": ("in s: scalar, in U: unit upper [n, n], inout b: [n]", "(U + s * I / 3) * b == old(b)"),
    "a size called b": ("in L: lower [b, b], inout X: [b, k]", "X' * L == 2 * old(X)'"),
    "a diagonal": ("in d: [m], in B: upper [n, n], inout X: [m, n]", "diag(d) * X + 8 * X * B == old(X)"),
    "a transposed unknown": ("in A: upper [n, n], in B: lower [n, n], inout C: [n, n]", "4 * A * C + C' * B == old(C)"),
    "a cube": ("inout A: lower [n, n]", "A * A * A == old(A)"),
    "a square": ("inout A: upper [n, n]", "A == old(A) * old(A)"),
    "two outputs": ("in A: dominant [n, n], out L: unit lower [n, n], out U: upper [n, n]", "L * U == A"),
    "a right side": ("in A: lower [n, n], in B: [n, k], out X: symmetric lower [n, n]", "A * X + X * A' == -B * B'"),
    "an update": ("in x: [n], inout L: lower [n, n]", "L * L' == old(L) * old(L)' + x * x'"),
    "a factor that is overwritten": ("in B: lower [n, n], inout A: lower [n, n]", "old(A) * A + A == B"),
    "names like blocks": ("in A: upper [m, m], in A1: upper [n, n], inout X: [m, n]", "A * X + X * A1 == old(X)"),
    "one matrix on both sides": ("in A: upper [n, n], inout X: [n, n]", "A * X + X * A == old(X)"),
    "a diagonal as an output": (
        "in A: spd lower [n, n], out L: unit lower [n, n], out d: [n]",
        "A == L * diag(d) * L'",
    ),
    "a complex diagonal output": (
        "in A: spd upper [n, n], out U: unit upper [n, n], out D: diagonal [n, n]",
        "A == U' * D * U",
    ),
    "one solve after another": (
        "in L: lower [n, n], in c: [n], out x: [n], out y: [n]",
        "L' * x == y\n    ensures L * y == c",
    ),
    "sub-problems beside a size b": (
        "in A: upper [b, b], in C: spd upper [b, b], out X: symmetric upper [b, b]",
        "A * X + X * A' == C",
    ),
    "a positive factor": ("in A: spd lower [n, n], in s: scalar, out L: lower [n, n]", f"s * L * L' == A{POSITIVE}"),
    "a positive shift": ("in A: spd lower [n, n], in s: scalar, out L: lower [n, n]", f"L * L' == A + s * I{POSITIVE}"),
    "a damping": (
        "in A: upper [n, n], in s: scalar, inout X: symmetric upper [n, n]",
        f"A * X + X * A' + s * X == old(X){POSITIVE}",
    ),
    "a formula afterwards": (
        "in A: spd lower [n, n], in x: [n], out L: lower [n, n], out y: [n]",
        "L * L' == A\n    ensures y == inv(L) * x",
    ),
}
REFUSED = {
    "pivots depend on the data": (
        "inout A: [n, n], out p: pivots [n]",
        "unit_lower(A) * upper(A) == swapped(old(A), p)",
    ),
    "reflectors have no blocks": ("inout A: [n, n], out t: [n]", "reflectors(A, t) * upper(A) == old(A)"),
    "X_T and X_B need each other": ("in A: [m, m], in B: [n, n], inout X: [m, n]", "A * X + X * B == old(X)"),
    "the 1 x 1 equation A * A + A == old(A)": ("inout A: upper [n, n]", "A * A + A == old(A)"),
    "is not zero in A_TR": ("inout A: lower [n, n]", "A * A' == old(A)"),
    "the other side need not be": ("in L: lower [n, n], inout A: symmetric lower [n, n]", "L * A == old(A)"),
    "2 x 2 blocks": ("in A: quasi upper [n, n], inout C: symmetric upper [n, n]", "A * C * A' - C == old(C)"),
    "no equation says what Y becomes": ("in L: lower [n, n], inout X: [n, n], out Y: [n]", "L * X == old(X)"),
    "the inverse of L + I": ("in L: lower [n, n], inout x: [n]", "inv(L + I) * x + x == old(x)"),
    "those with A need not be": ("in A: [n, n], out L: lower [n, n]", "L * L' == A"),
    "zero is a solution": ("in L: lower [n, n], inout x: [n]", "L * x == x"),
    "does not determine L and U": ("in A: [n, n], out L: lower [n, n], out U: upper [n, n]", "L * U == A"),
    "beyond the limit": ("in L: lower [n, n], inout x: [n]", "L * " * 6 + "x == old(x)"),
}


def write(operands, equation):
    Path("f.dla").write_text(f"operation f({operands}):\n    ensures {equation}\n")


@pytest.mark.parametrize("kind", SOLVED)
@pytest.mark.slow
def test_equations_are_solved(dlac, kind):
    write(*SOLVED[kind])
    dtype = "d" if "schur" in kind else "z" if POSITIVE in SOLVED[kind][1] else "dz"[len(kind) % 2]
    target = dlalang.load("f.dla", dtype=dtype)
    sizes = dict(zip(target.sizes, (70, 45), strict=False))
    names = target.variants()
    for name in (names[0], next(name for name in names if "recursive" in name)):
        (result,) = dlac.json(
            f"run f.dla --dtype {dtype} --reps 1 --backend jit",
            *map("{0[0]}={0[1]}".format, sizes.items()),
            "--alg",
            name,
        )["results"]
        assert result["residual"] < 30


@pytest.mark.parametrize("cause", REFUSED)
def test_it_says_where_it_stops(dlac, cause):
    write(*REFUSED[cause])
    for command in ("derive f.dla", "variants f.dla"):
        outcome = dlac(command)
        assert outcome.status == 2
        assert cause in outcome.err
        assert "f.dla:2:" in outcome.err
    assert cause in dlac.json("check f.dla")["warnings"][0]["message"]


@pytest.mark.parametrize(
    "text",
    [
        LYAPUNOV,
        "use sylv_recursive\n" + ROOT,
        "operation f(in L: lower [m, m], inout B: [m, n]):\n    ensures B == L * old(B)\n",
        "operation f(in A: spd lower [n, n], out L: lower [n, n]):\n    ensures L * L' == A\n",
        "operation f(in A: [m, k], in B: [k, n], out C: [m, n]):\n    ensures C == A * B\n",
    ],
)
def test_the_printed_file_has_the_same_family(dlac, text):
    Path("f.dla").write_text(text)
    target = dlalang.load("f.dla")
    assert dlac("derive f.dla --explain --output g.dla").status == 0
    assert dlac.json("check g.dla")["warnings"] == []
    assert dlalang.load(f"g.dla:{target.name}").variants() == target.variants()


@pytest.mark.parametrize("name", ["chol", "chol_upper", "lyapunov", "trsqrt", "lauum"])
def test_a_file_with_algorithms_gets_derived_ones_on_request(dlac, name):
    written = dlac.json(f"variants {name}")["results"]
    derived = [result["algorithm"] for result in dlac.json(f"variants {name} --family derived")["results"]]
    assert derived and all(algorithm.startswith("derived") for algorithm in derived)
    assert dlac.json(f"variants {name}")["results"] == written
    assert dlac(f"derive {name} --output g.dla").status == dlac("check g.dla").status == 0


def test_solves_that_run_against_each_other_need_no_loop(dlac):
    write("in L: lower [n, n], inout x: [n]", "L * L' * x == old(x)")
    assert [result["algorithm"] for result in dlac.json("run f.dla n=30 --reps 1")["results"]] == ["derived"]


def test_the_source_is_never_overwritten(dlac):
    Path("f.dla").write_text(ROOT)
    assert dlac("derive f.dla --output ./f.dla").status == 2
    assert Path("f.dla").read_text() == ROOT


def test_a_sub_problem_goes_to_an_operation_in_scope(dlac):
    Path("alone.dla").write_text(ROOT)
    Path("using.dla").write_text("use sylv\n" + ROOT)
    assert "A01 := root_part(A00, A11, A01)" in dlac("derive alone.dla").out
    assert "A01 := sylv(A00, A11, A01)" in dlac("derive using.dla").out
    assert "root_part" not in dlac("derive using.dla").out


def test_a_written_algorithm_gets_a_derived_base(dlac):
    body = "    traverse A along southeast by b:\n        A11 := root(A11)\n        A01 := sylv(A00, A11, A01)\n"
    Path("f.dla").write_text(f"use sylv\n{ROOT}algorithm mine for root:\n{body}")
    results = dlac.json("run f.dla n=50 b=16 --reps 1 --backend jit")["results"]
    assert [result["algorithm"] for result in results] == ["mine"]


def test_the_explanation_has_the_expression_and_the_graph(dlac):
    lines = [" ".join(line.split()) for line in dlac("derive chol --explain").out.splitlines()]
    assert "# A_BR == chol(old(A_BR) - A_BL * A_BL')" in lines
    assert "# 3 A_BR -= A_BL * A_BL' <- 2" in lines
    assert "# southeast {1, 2} derived_southeast2" in lines
    assert dlac("derive sylv --explain").out.count("a step would undo work") == 2


def test_json_gives_each_algorithm_with_its_invariant(dlac):
    first = dlac.json("derive trinv")["results"][0]
    assert first["invariant"] == "A_TL == trinv(old(A_TL))\nA_BL == old(A_BL)\nA_BR == old(A_BR)"
    assert first["source"].startswith(f"algorithm {first['algorithm']} for trinv:")


def test_python_solves_it_on_row_major_arrays():
    random = np.random.default_rng(0)
    a = np.triu(random.normal(size=(20, 20))) + 9 * np.eye(20)
    c = (lambda half: half + half.T)(random.normal(size=(20, 20)))
    solution = dlalang.loads(LYAPUNOV).compile("derived_recursive", b=4)(a, c.copy())
    assert np.allclose(np.triu(solution), np.triu(scipy.linalg.solve_continuous_lyapunov(a, c)))


def test_a_singular_equation_is_an_error():
    solve = dlalang.loads(LYAPUNOV).compile("derived_unblocked")
    with pytest.raises(dlalang.NumericalError):
        solve(np.diag([1.0, -1.0]), np.ones((2, 2)))


def test_a_divisor_that_cancels_is_not_blamed_on_one_matrix():
    text = "operation s(in d: [m], in e: [n], inout X: [m, n]):\n ensures diag(d) * X + X * diag(e) == old(X)"
    solve = dlalang.loads(text)
    with pytest.raises(dlalang.NumericalError, match="the problem is singular: a divisor is zero"):
        solve.compile("derived_recursive")(np.array([1.0, 3.0]), np.array([5.0, -3.0]), np.ones((2, 2)))


@pytest.mark.parametrize(("kind", "scale"), [("f", 1e19), ("f", 1e-22), ("d", 1e160), ("D", 1e-160), ("F", 1e19)])
@pytest.mark.slow
def test_coupled_elements_are_solved_at_any_scale(kind, scale):
    text = "operation s(in A: upper [n, n], in B: lower [n, n], inout X: [n, n]):\n ensures A * X - X' * B == old(X)"
    a, b = (np.array(rows, kind) * scale for rows in ([[3, 1], [0, 4]], [[1, 0], [1, 1]]))
    x = dlalang.loads(text).compile("derived_recursive")(a, b, np.ones((2, 2), kind))
    assert np.allclose(a @ x - x.conj().T @ b, 1, rtol=1e-5)


def test_a_wrong_derivation_is_never_used(dlac, empty_home, monkeypatch):
    solutions = elements.solutions
    monkeypatch.setattr(
        elements, "solutions", lambda problem: {a: s._replace(root=1) for a, s in solutions(problem).items()}
    )
    Path("f.dla").write_text(ROOT)
    for command in ("run f.dla n=40", "emit f.dla"):
        outcome = dlac(command, "--alg", "derived_southeast1")
        assert outcome.status == 1
        assert "fails verification" in outcome.err


def test_a_later_process_reads_the_derivation(empty_home, monkeypatch):
    names = dlalang.loads(LYAPUNOV).variants()
    monkeypatch.setattr("dlalang.derivation.deriving.derive", None)
    assert dlalang.loads(LYAPUNOV).variants() == names
