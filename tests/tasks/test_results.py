"""tasks(X) computes what X does, whatever the schedule."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_only_stored_part_changed, operands, python, source_of

import dlalang
from dlalang.codegen import tasks
from dlalang.native.executable import compiled
from dlalang.program.conditions import nearby
from dlalang.sources import modules

CROWD = 16
PRODUCTS = """
operation products(in A: [m, n], in S: symmetric {uplo} [m, m], in T: {uplo} [m, m], in U: {uplo} [n, n], in x: [n],
                   inout B: [m, n], inout C: symmetric {uplo} [m, m], inout D: [m, n], inout y: [m])

algorithm all for products:
    B := 2 * inv(T) * B
    B := B * inv(U)'
    D := 3 * T' * D
    D := D * U
    B := inv(T)' * B
    D := S * B - D
    C := 2 * C + A * B' + B * A'
    C -= D * D'
    y := 2 * y + D * x
"""


def results(target, algorithm, sizes, **blocks):
    arrays = operands(target, sizes)
    found = target.compile(algorithm, **blocks)(**arrays)
    assert_only_stored_part_changed(target, arrays)
    return found if isinstance(found, tuple) else (found,)


def assert_same(first, second, tolerance=0.0):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance * np.nanmax(abs(other), initial=0))


@pytest.mark.parametrize("name", modules.library_names())
@pytest.mark.slow
def test_the_library(name):
    dtype = "dz"[len(name) % 2]
    alone, crowded = (dlalang.load(name, dtype=dtype, threads=count, verify=False) for count in (1, CROWD))
    sizes = nearby(source_of(alone).operation.requires, dict(zip(alone.sizes, (83, 71, 47), strict=False)))
    for algorithm in dict.fromkeys([alone.variants()[0], alone.variants()[-1]]):
        expected = results(alone, f"tasks({algorithm})", sizes, b=7, tile=12)
        assert_same(expected, results(alone, algorithm, sizes, b=7), 1e-9)
        for _ in range(3):
            assert_same(results(crowded, f"tasks({algorithm})", sizes, b=7, tile=12), expected)


@pytest.mark.parametrize(("uplo", "dtype", "backend"), [("lower", "z", "jit"), ("upper", "d", "c")])
def test_each_cut(uplo, dtype, backend):
    target = dlalang.loads(PRODUCTS.format(uplo=uplo), dtype=dtype, threads=CROWD, backend=backend)
    for m, n, tile in ((0, 3, 2), (3, 0, 2), (1, 1, 1), (23, 41, 2), (40, 17, 8), (9, 9, 100)):
        expected = results(target, "all", {"m": m, "n": n})
        assert_same(results(target, "tasks(all)", {"m": m, "n": n}, tile=tile), expected, 1e-10)


@pytest.mark.parametrize(
    "algorithm",
    ["tasks(inline(chol3(chol_recursive)))", "chol2(tasks(chol1))", "tasks(chol3(serial(chol2)))", "serial(chol3)"],
)
def test_compositions(algorithm):
    (result,) = dlalang.load("chol", threads=3).run(
        algorithm, n=150, b=40, **{"tile": 16} if "tasks" in algorithm else {}
    )
    assert result.residual < 30


@pytest.mark.slow
def test_more_tasks_than_a_window():
    assert dlalang.load("chol", threads=CROWD).run("tasks(chol3)", n=300, b=3, tile=3)[0].residual < 30


@pytest.mark.slow
def test_a_derived_algorithm():
    text = "operation root(inout A: upper [n, n]):\n    ensures A * A == old(A)\n"
    assert dlalang.loads(text, threads=CROWD).run("tasks(derived_recursive)", n=90, b=8, tile=16)[0].residual < 30


@pytest.mark.parametrize("lost", ["READS", "WRITES"])
def test_a_missing_dependency_shows(lost, monkeypatch):
    """The comparison of `test_the_library`, on code that does not declare its reads, or its writes."""
    sizes, declare = {"n": 83}, getattr(tasks, lost)
    expected = results(dlalang.load("chol", verify=False), "tasks(chol3)", sizes, b=7, tile=12)
    monkeypatch.setattr(tasks, lost, lambda graph, start, *extents: declare(graph, start, 0, 0, 0))
    monkeypatch.setattr("dlalang.arrays.routines.compiled", compiled.__wrapped__)
    faulty = dlalang.load("chol", threads=CROWD, verify=False)
    with pytest.raises((AssertionError, dlalang.NumericalError), match=r"Not equal to tolerance|not positive"):
        assert_same(results(faulty, "tasks(chol3)", sizes, b=7, tile=12), expected)


@pytest.mark.parametrize(("name", "algorithm"), [("chol", "chol3"), ("trinv", "trinv3"), ("trinv", "trinv_recursive")])
def test_the_first_column_of_a_breakdown(name, algorithm):
    function = dlalang.load(name, threads=CROWD).compile(f"tasks({algorithm})", b=8, tile=8)
    for _ in range(20):
        a = np.eye(100, order="F")
        a[37, 37] = a[90, 90] = 0
        with pytest.raises(dlalang.NumericalError) as caught:
            function(a)
        assert caught.value.info == 38


def test_several_callers():
    target = dlalang.load("lu", threads=4)
    function, sizes = target.compile("tasks(lu3)", b=16, tile=16), {"m": 200, "n": 200}
    expected = function(**operands(target, sizes))
    with ThreadPoolExecutor(6) as pool:
        for found in pool.map(lambda _: function(**operands(target, sizes)), range(24)):
            assert_same(found, expected)


def test_fork_and_limits():
    program = """
        import os, numpy, threadpoolctl, dlalang
        chol = dlalang.load("chol").compile("tasks(chol3)", b=32, tile=32)
        def is_right():
            return numpy.allclose(chol(numpy.eye(300, order="F") * 4), 2 * numpy.eye(300))
        def threads():
            return len(os.listdir("/proc/self/task"))
        with threadpoolctl.threadpool_limits(1):
            chol(numpy.eye(2, order="F"))
            before = threads()
            assert is_right() and threads() == before
        assert is_right() and threads() > before
        if not (child := os.fork()):
            os._exit(0 if is_right() and is_right() else 1)
        print(os.waitpid(child, 0)[1], is_right())
    """
    assert python(program, DLALANG_THREADS="3") == "0 True"


def test_a_users_own_names_win():
    text = "use chol\nalgorithm tasks for chol:\n    traverse A along southeast by tile:\n        A11 := chol(A11)\n"
    text += "        A21 := A21 * inv(lower(A11))'\n        A22 -= A21 * A21'\n"
    (result,) = dlalang.loads(text).run("tasks(chol2)", n=50, b=8)
    assert result.sizes == {"n": 50, "tile": 8, "b_2": 8}
