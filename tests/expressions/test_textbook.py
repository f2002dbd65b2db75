"""Classical algorithms as a textbook has them, and operations that are given by their formulas alone."""

import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, WARNINGS, cc, source_of

import dlalang
from dlalang.dtypes import DType
from dlalang.engine import running
from dlalang.sources.modules import load_file
from dlalang.sources.sweep import Sweep

TEXTBOOK, APPLICATIONS = ROOT / "examples/textbook.dla", ROOT / "benchmarks/applications.dla"
sys.path.insert(0, str(APPLICATIONS.parent))
from applications import PROBLEMS  # noqa: E402


def kernels(target):
    """Of each algorithm."""
    return [[call.kernel.name for call in program.calls()] for program in source_of(target).programs(Sweep({}))]


def formula(operands, *ensures, **options):
    return dlalang.loads(f"operation f({operands}):\n" + "".join(f"    {line}\n" for line in ensures), **options)


@pytest.fixture(scope="module", params=[("d", "jit"), ("z", "jit"), ("s", "c"), ("c", "c")], ids="-".join)
def textbook(request):
    dtype, backend = request.param
    module = load_file(TEXTBOOK, DType(dtype))
    assert module.warnings() == []
    return [dlalang.load(f"{TEXTBOOK}:{name}", dtype=dtype, backend=backend) for name in module.subjects]


@pytest.mark.slow
def test_the_textbook_runs(textbook):
    for target in textbook:
        sizes = dict(zip(target.sizes, (38, 22, 30, 9), strict=False))
        results = running.run(source_of(target, repetitions=1), Sweep.of({"b": 8} | sizes))
        assert results and all(result.residual < 30 for result in results), target.name


@pytest.mark.parametrize("dtype", "dc")
@pytest.mark.parametrize("name", ["cholesky_update", "kalman", "strassen", "scaled_update", "chain"])
@pytest.mark.slow
def test_emitted_c_has_no_warnings(name, dtype, dlac, tmp_path):
    assert dlac(f"emit {TEXTBOOK}:{name} --dtype {dtype} --output all.c").status == 0
    cc(tmp_path, *WARNINGS, "-c", "all.c")


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_applications_agree_with_numpy(name):
    sizes, printed, careful = PROBLEMS[name]
    target, random = dlalang.load(f"{APPLICATIONS}:{name}"), np.random.default_rng(0)
    inputs = []
    for operand in (operand for operand in source_of(target).operation.operands if operand.intent == "in"):
        shape = [size.evaluate(sizes) // 50 + 1 for size in operand.buffer.shape[: operand.rank]]
        array = random.normal(size=shape) if operand.rank == 2 else 1 + random.random(shape)
        if operand.structure.uplo:
            array = array @ array.T + np.eye(len(array))
        inputs.append(np.linalg.cholesky(array) if operand.structure.triangular else array)
    expected = printed(*inputs)
    for found in (careful(*inputs), *(target.compile(algorithm)(*inputs) for algorithm in target.variants())):
        for ours, theirs in zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]:
            np.testing.assert_allclose(ours, theirs, atol=1e-7 * np.abs(theirs).max())


def test_a_solve_forms_no_inverse():
    for used in kernels(dlalang.load(f"{APPLICATIONS}:generalised_least_squares")):
        assert used.count("potrf") == 2 and not {"potri", "trtri", "getrf", "getri"} & set(used)
    assert kernels(formula("in A: [n, n], inout B: [n, k]", "ensures B == inv(A) * old(B)")) == [
        ["lacpy", "getrf", "laswp", "trsm", "trsm"]
    ]


def test_only_what_is_known_to_be_definite_goes_to_cholesky():
    operands, ensures = "in A: [m, n], in s: scalar, out X: [n, n]", "ensures X == inv(A' * A + s * I)"
    assert "getrf" in kernels(formula(operands, ensures))[0]
    assert "potrf" in kernels(formula(operands, "requires s > 0", ensures))[0]
    assert "potrf" in kernels(formula(operands, ensures.replace("s * I", "s^2 * I")))[0]
    assert "getrf" in kernels(formula(operands, ensures.replace("s * I", "s^2 * I"), dtype="z"))[0]
    a = np.random.default_rng(0).normal(size=(3, 5))
    np.testing.assert_allclose(formula(operands, ensures).compile()(a, -0.3), np.linalg.inv(a.T @ a - 0.3 * np.eye(5)))


@pytest.mark.parametrize(
    ("value", "products"),
    [
        ("A * B * C * D + E * B * C * A", 5),
        ("(A * B) * (A * B)'", 1.5),
        ("A * B + A * C - A * D", 1),
        ("A * B * C' + C * B' * A'", 2),
    ],
)
def test_sharing_and_factoring(value, products):
    operands = ", ".join(f"in {name}: [n, n]" for name in "ABCDE")
    best = kernels(formula(f"{operands}, out X: [n, n]", f"ensures X == {value}"))[0]
    weights = {"gemm": 1, "syr2k": 1, "gemmt": 0.5, "syrk": 0.5}
    assert sum(weights.get(name, 0) for name in best) == products


def test_the_order_of_a_chain_follows_the_sizes():
    chain = formula("in A: [m, k], in B: [k, l], in C: [l, n], out D: [m, n]", "ensures D == A * B * C")
    assert chain.variants() == ["derived_1", "derived_2"]
    assert chain.tune(m=300, k=4, l=300, n=4).algorithm != chain.tune(m=4, k=300, l=4, n=300).algorithm


def test_row_major_operands_give_the_same():
    step, random = dlalang.load(f"{TEXTBOOK}:kalman"), np.random.default_rng(0)
    derived = formula(
        "inout P: spd lower [n, n], in H: [m, n], in R: spd lower [m, m]",
        "ensures P == old(P) - old(P) * H' * inv(H * old(P) * H' + R) * H * old(P)",
    )
    p, h, r = np.eye(130) + 0.1, random.normal(size=(90, 130)), np.tril(np.eye(90) + 0.2)
    p[np.triu_indices(130, 1)] = np.nan
    expected = step.compile()(p.copy(), h, r, np.zeros(130), np.zeros(90))[0]
    assert derived(p, h, r) is p
    np.testing.assert_allclose(p, expected, atol=1e-12)


@pytest.mark.parametrize("column", [0.0, 1.0, 0.1])
def test_a_lack_of_rank_is_named(column):
    solve = dlalang.load(f"{APPLICATIONS}:least_squares").compile()
    for seed in range(8):
        x = np.random.default_rng(seed).normal(size=(30, 5))
        x[:, 4] = column * x[:, 1]
        with pytest.raises(dlalang.NumericalError, match=r"X' \* X is .* lacks full rank"):
            solve(x, np.ones(30))
    with pytest.raises(ValueError, match=r"X' \* X has an inverse only if n >= m, and here m=5 n=3"):
        solve(np.ones((3, 5)), np.ones(3))


def test_a_singular_matrix_is_named():
    invert = formula("in A: [n, n], in B: [n, n], out X: [n, n]", "ensures X == inv(A + B) * B").compile()
    with pytest.raises(dlalang.NumericalError, match=r"A \+ B is singular"):
        invert(np.ones((3, 3)), np.ones((3, 3)))


@pytest.mark.parametrize("target", [f"{TEXTBOOK}:kalman", f"{TEXTBOOK}:ldl", f"{APPLICATIONS}:kalman_filter"])
def test_variants_print_source_that_parses_back(target, dlac):
    Path("split.dla").write_text(dlac(f"variants {target}").out)
    again = f"split.dla:{target.rpartition(':')[2]}"
    assert dlac.json(f"check {again}")["results"] == dlac.json(f"check {target}")["results"]


def test_a_written_name_stands_for_all_its_splittings(dlac):
    results = dlac.json(f"predict {TEXTBOOK}:kalman --alg with_gain m=n=24")["results"]
    assert len(results) > 1 and all(result["algorithm"].startswith("with_gain_") for result in results)
    derived = dlac.json(f"run {TEXTBOOK}:kalman --family derived m=n=24 --reps 1")["results"]
    assert all(result["algorithm"].startswith("derived") and result["residual"] < 30 for result in derived)


def test_formulas_solve_sub_problems_without_a_base():
    target = dlalang.loads("""
        operation product(in A: [n, n], in B: [n, n], out C: [n, n]):
            ensures C == A * B
        algorithm halves for product:
            partition A, B, C by half:
                C00 := product(A00 + 0 * A00, B00)
                C00 += A01 * B10
                C01, C10, C11 := [A00, A01] * [B01; B11], [A10, A11] * [B00; B10], [A10, A11] * [B01; B11]
    """)
    assert target.run(n=11)[0].residual < 30
