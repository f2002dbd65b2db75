"""Operands with leading axes: small problems in the lanes of vectors, and larger ones in a loop."""

import re

import numpy as np
import pytest
from helpers import ROOT, source_of

import dlalang
from dlalang.arrays.routines import Routine
from dlalang.blocked.matrices import Spread
from dlalang.sources import modules
from dlalang.sources.operation_problem import OperationProblem
from dlalang.sources.sweep import Sweep

TEXTBOOK = ROOT / "examples/textbook.dla"
MANY = 259
WITHOUT_LANES = {"sygst", "sylv", "sylv_recursive", "lyapunov", "trsqrt"}
RANDOM = np.random.default_rng(0)


def definite(*shape):
    factor = RANDOM.normal(size=shape)
    return factor @ factor.mT + np.eye(shape[-2])


def assert_lanes_agree(target, algorithm, sizes, **blocks):
    """With the ordinary code, on three problems that take turns in a stack."""
    source = source_of(target)
    operation, blas = source.operation, source.options.machine.blas
    (candidate,) = source.choosing([algorithm]).candidates(Sweep.of(sizes | blocks))
    assert Routine(source, algorithm, candidate.sweep.only("a test")).in_lanes(sizes)
    function, problems = target.compile(algorithm, **blocks), []
    for spread in Spread:
        (problem := OperationProblem(operation, sizes, blas, {}, spread)).reset()
        problems.append([o.as_declared(problem.arrays[o.name]) - o.buffer.integer for o in operation.operands])
    problems = [problem for problem in problems if _solves(function, problem)]
    stacks = [np.stack(some)[np.arange(MANY) % len(problems)] for some in zip(*problems, strict=True)]
    function(*stacks)
    for number, problem in enumerate(problems):
        alone = [np.array(array)[None] for array in problem]
        function(*alone)
        for stack, (expected,) in zip(stacks, alone, strict=True):
            tolerance = 3000 * operation.dtype.eps * np.nanmax(np.abs(expected), initial=1)
            np.testing.assert_allclose(stack[number], expected, atol=tolerance)
            np.testing.assert_allclose(stack[number :: len(problems)][-1], expected, atol=tolerance)


def _solves(function, problem):
    try:
        function(*(np.array(array)[None] for array in problem))
    except dlalang.NumericalError:
        return False
    return True


@pytest.mark.parametrize("dtype", "dz")
@pytest.mark.parametrize("name", sorted(set(modules.library_names()) - WITHOUT_LANES))
@pytest.mark.slow
def test_the_library_in_lanes(name, dtype):
    target = dlalang.load(name, dtype=dtype)
    sizes = {size: {"m": 6, "n": 5, "k": 3}[size] for size in target.sizes}
    for algorithm in target.variants()[:3]:
        assert_lanes_agree(target, algorithm, sizes, b=2)


@pytest.mark.parametrize(("dtype", "backend"), [("s", "c"), ("d", "jit"), ("c", "jit"), ("z", "c")])
@pytest.mark.parametrize("name", re.findall(r"^operation (\w+)", TEXTBOOK.read_text(), re.MULTILINE))
@pytest.mark.slow
def test_the_textbook_in_lanes(name, dtype, backend):
    target = dlalang.load(f"{TEXTBOOK}:{name}", dtype=dtype, backend=backend)
    sizes = {size: {"m": 5, "n": 4, "k": 3}[size] for size in target.sizes}
    assert_lanes_agree(target, target.variants()[0], sizes, b=3)


@pytest.mark.parametrize("dtype", "dz")
@pytest.mark.parametrize("name", ["lu", "lu_solve", "inverse", "spd_inverse", "chol_solve", "lq", "form_q", "apply_qt"])
def test_the_librarys_routines_in_lanes_with_loops(name, dtype):
    target = dlalang.load(name, dtype=dtype)
    assert_lanes_agree(target, "reference", {size: {"m": 16, "n": 15, "k": 14}[size] for size in target.sizes})


@pytest.mark.parametrize(("n", "count"), [(6, 5), (6, 300), (40, 7)])
@pytest.mark.slow
def test_axes_broadcast(n, count):
    step = dlalang.load(f"{TEXTBOOK}:kalman", threads=2)
    p, h, r = definite(2, count, n, n), RANDOM.normal(size=(count, 3, n)), definite(3, 3)
    x, z = RANDOM.normal(size=(2, count, n)), RANDOM.normal(size=(2, 1, 3))
    gain = p @ h.mT @ np.linalg.inv(h @ p @ h.mT + r)
    expected = np.tril(p - gain @ h @ p) + np.triu(p, 1), x + np.matvec(gain, z - np.matvec(h, x))
    for _ in range(2):  # The door repeats the call.
        for found, wanted in zip(step(p.copy(), h, r, x.copy(), z), expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.parametrize("count", [0, 1, 4, 1000])
def test_scalars_and_outputs_have_stack_axes(count):
    text = """
        operation f(in a: scalar, in x: [n], out r: scalar, out y: [n]):
            ensures r == a * x' * x
            ensures y == a * x
    """
    f, x = dlalang.loads(text), RANDOM.normal(size=(count, 5))
    for a in (2, 2, np.arange(count), np.arange(count) / 2, np.arange(count) / 4):
        r, y = f(a, x)
        np.testing.assert_allclose(r, a * (x * x).sum(axis=1))
        np.testing.assert_allclose(y, (a * x.T).T)


@pytest.mark.parametrize(("n", "threads"), [(3, 1), (3, 2), (30, 1), (30, 2)])
def test_a_breakdown_names_the_first_place(n, threads):
    chol, stack = dlalang.load("chol", threads=threads).compile(), definite(30, 200, n, n)
    stack[7, 5, 2, 2] = stack[29, 0, 0, 0] = -1
    for array in (stack.copy(), stack.copy()):
        with pytest.raises(dlalang.NumericalError, match=r"in problem \[7, 5\] of the stack, A is not pos") as caught:
            chol(array)
        assert (caught.value.index, caught.value.info) == ((7, 5), 3)
        np.testing.assert_allclose(np.tril(array[7, :5]), np.linalg.cholesky(stack[7, :5]))


def test_extreme_numbers_take_the_ordinary_code():
    stack = RANDOM.normal(size=(MANY, 4, 4))
    scales = np.ones((MANY, 1, 1))
    scales[[3, 100, 258], 0, 0] = 1e-310, 1e300, 1e-170
    for name in ("lu", "qr"):
        function = dlalang.load(name).compile()
        np.testing.assert_allclose(np.triu(function(stack * scales)[0]) / scales, np.triu(function(stack + 0)[0]), 1e-9)


def test_an_operation_without_lanes_loops():
    a = np.triu(RANDOM.random((MANY, 3, 3))) + np.eye(3)
    b, c = np.triu(RANDOM.random((2, 2))) + np.eye(2), RANDOM.random((MANY, 3, 2))
    sylv = dlalang.load("sylv").compile()
    x = sylv(a, b, c.copy())
    np.testing.assert_allclose(a @ x + x @ b, c)
    a[9, 1, 0] = a[9, 2, 1] = 1
    with pytest.raises(
        ValueError, match=r"in problem \[9\] of the stack, A is not a Schur form: \[1, 0\] and \[2, 1\]"
    ):
        sylv(a, b, x)
    np.testing.assert_allclose(np.triu(a) @ x + x @ b, c)


@pytest.mark.parametrize(
    ("left", "right", "message"),
    [((4, 3, 3), (5, 3, 2), "do not broadcast: L has \\(4,\\), B has \\(5,\\)"), ((4, 3, 3), (3, 2), "B is written")],
)
def test_bad_stacks(left, right, message):
    with pytest.raises(ValueError, match=message):
        dlalang.load("chol_solve").compile()(np.ones(left), np.ones(right))


@pytest.mark.parametrize(("name", "sizes"), [("lu", {"m": 5, "n": 3}), ("chol_solve", {"n": 20, "k": 2, "b": 8})])
def test_times_of_a_stack(name, sizes):
    target = dlalang.load(name, threads=1)
    algorithm = target.variants()[-1]
    (measured,), (predicted,) = (ask(algorithm, stack=MANY, **sizes) for ask in (target.run, target.predict))
    (single,) = target.run(algorithm, **sizes)
    assert measured.residual < 30
    assert predicted.interval[0] < predicted.seconds.median < predicted.interval[1]
    for result in (measured, predicted):
        assert result.gflops * result.seconds.median == pytest.approx(MANY * single.gflops * single.seconds.median)


def test_a_stack_on_the_command_line(dlac):
    status, out, _ = dlac("run chol n=3 --alg chol1 --stack 1000")
    assert (status, "a stack of 1,000" in out) == (0, True)
    for line, cause in (
        ("run chol n=3 --stack 0", "a stack of 0 problems"),
        ("run chol n=3 --stack 9 --trace", "takes no"),
        ("run chol n=300 --stack 1000000000", "memory"),
        ("predict ab,bc->ac a=b=c=3 --stack 9", "one more index"),
    ):
        status, _, err = dlac(line)
        assert status
        assert cause in err


def test_a_block_size_may_be_called_stack():
    text = "operation f(inout A: [n, n])\nalgorithm a for f:\n"
    text += "    traverse A along south by stack:\n        A1 := 2 * A1\n"
    assert dlalang.loads(text).run(n=9, stack=4)[0].sizes == {"n": 9, "stack": 4}
