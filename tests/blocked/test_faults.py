"""Numerical failures come through the blocking with their place in the whole matrix."""

import numpy as np
import pytest
from helpers import SOLVE, load_source, operands

import dlalang

backends = pytest.mark.parametrize("backend", ["c", "jit"])


@backends
@pytest.mark.parametrize("algorithm", ["chol1", "chol3", "chol_recursive", "chol3(chol_unblocked)", "chol2(chol3)"])
def test_not_positive_definite(algorithm, backend):
    chol = dlalang.load("chol", backend=backend)
    a = operands(chol, {"n": 60})["A"]
    a[37, 37] = -1
    with pytest.raises(np.linalg.LinAlgError, match=r"pivot 38 .*A\[37, 37\]") as caught:
        chol.compile(algorithm, b=8)(a)
    assert isinstance(caught.value, dlalang.Error) and caught.value.info == 38


@pytest.mark.parametrize("algorithm", [*dlalang.load("trinv").variants(), "trinv_unblocked"])
def test_singular_triangle(algorithm):
    trinv = dlalang.load("trinv")
    a = operands(trinv, {"n": 40})["A"]
    a[22, 22] = 0
    with pytest.raises(dlalang.NumericalError, match=r"singular.*A\[22, 22\]"):
        trinv.compile(algorithm, b=6)(a)


def test_the_culprit_may_be_an_input(tmp_path):
    solve = load_source(tmp_path, SOLVE)
    arrays = operands(solve, {"n": 30, "k": 4})
    arrays["L"][17, 17] = 0
    with pytest.raises(dlalang.NumericalError, match=r"L is singular.*L\[17, 17\]"):
        solve.compile(b=8)(**arrays)


@pytest.mark.parametrize("algorithm", dlalang.load("lu").variants())
def test_singular_lu(algorithm):
    a = np.random.default_rng(0).normal(size=(30, 30))
    a[:, 19] = 0
    with pytest.raises(dlalang.NumericalError) as caught:
        dlalang.load("lu").compile(algorithm, b=8)(a)
    assert caught.value.info == 20


@backends
def test_sylvester_flags(backend):
    solve = dlalang.load("sylv", backend=backend).compile("m1(n1)", b=4)
    a, b = np.diag(np.arange(1.0, 11)), np.diag(np.full(10, 20.0))
    b[6, 6] = -3
    with pytest.raises(dlalang.NumericalError, match="singular or nearly"):
        solve(a, b, np.ones((10, 10)))
    with pytest.raises(dlalang.NumericalError, match="overflow"):
        solve(1e-200 * a, 1e-200 * a, np.full((10, 10), 1e200))


def test_pivots_out_of_range(tmp_path):
    source = "operation swap(inout A: [m, n], in p: pivots [m])\nalgorithm all for swap:\n    laswp(A, p)\n"
    swap = load_source(tmp_path, source).compile()
    assert swap(np.eye(3), np.array([2, 1, 2])).tolist() == np.eye(3)[::-1].tolist()
    with pytest.raises(dlalang.NumericalError, match="pivot"):
        swap(np.eye(3), np.array([0, 3, 2]))
