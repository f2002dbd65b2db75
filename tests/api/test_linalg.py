"""dlalang.linalg beside numpy.linalg."""

import inspect
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import dlalang
from dlalang import linalg

RANDOM = np.random.default_rng(0)
CALLS = {
    "cholesky": lambda module, a: module.cholesky(definite(a)),
    "upper": lambda module, a: module.cholesky(definite(a), upper=True),
    "solve": lambda module, a: module.solve(a, a[..., :3] + 1),
    "vector": lambda module, a: module.solve(a, np.arange(a.shape[-1], dtype=a.dtype)),
    "broadcast": lambda module, a: module.solve(a, np.ones((2, *[1] * (a.ndim - 2), a.shape[-1], 2), a.dtype)),
    "inv": lambda module, a: module.inv(a),
    "det": lambda module, a: module.det(a),
    "slogdet": lambda module, a: module.slogdet(a),
    **{
        f"{mode} {label}": lambda module, a, mode=mode, part=part: module.qr(a[..., *part], mode)
        for mode in ("reduced", "complete", "r")
        for label, part in {"square": np.s_[:, :], "tall": np.s_[:, ::2], "wide": np.s_[::3, :]}.items()
    },
}


def definite(a):
    """Neither triangle is the other's mirror image."""
    return (a / (4 * a.shape[-1] * np.abs(a).max()) + np.eye(a.shape[-1])).astype(a.dtype)


def normal(shape, dtype):
    real, imaginary = RANDOM.normal(size=(2, *shape)) / shape[-1] ** 0.5
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


@pytest.fixture
def in_numpy(monkeypatch):
    """Our code is loaded, and takes the first call of each shape. Gives the calls that NumPy gets."""
    calls, forward = [], linalg._in_numpy
    monkeypatch.setattr(linalg, "_PATIENCE", 0)
    monkeypatch.setattr("dlalang.arrays.shipped._AT_ONCE", 0)
    monkeypatch.setattr(linalg, "_in_numpy", lambda *given, **named: calls.append(given) or forward(*given, **named))
    return calls


def assert_same(found, expected):
    assert type(found) is type(expected)
    for ours, theirs in zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]:
        assert (type(ours), ours.dtype, ours.shape) == (type(theirs), theirs.dtype, theirs.shape)
        share = 1e-9 if np.finfo(theirs.dtype).bits == 64 else 1e-6
        np.testing.assert_allclose(
            ours, theirs, rtol=share, atol=share * np.nanmax(np.abs(np.asarray(theirs)), initial=0)
        )


@pytest.mark.parametrize("dtype", ["f8", "c16", "f4", "c8"])
@pytest.mark.parametrize("name", CALLS)
def test_results_are_numpys(name, dtype, in_numpy):
    for shape in [(1, 1), (2, 2), (7, 7), (65, 65), (150, 150), (13, 1, 1), (3, 7, 3, 3), (19, 16, 16), (3, 17, 17)]:
        a = normal(shape, dtype)
        for given in (a, a.mT):
            before = given.copy()
            assert_same(CALLS[name](linalg, given), CALLS[name](np.linalg, given))
            assert (given == before).all()
    assert not in_numpy


@pytest.mark.parametrize("name", ["cholesky", "solve", "inv", "reduced square"])
def test_the_librarys_routines_serve_threads(name, in_numpy, monkeypatch):
    monkeypatch.setenv("DLALANG_THREADS", "2")
    monkeypatch.setattr("dlalang.arrays.shipped._THREADED", 90)
    a = normal((91, 91), "f8")
    assert_same(CALLS[name](linalg, a), CALLS[name](np.linalg, a))
    assert not in_numpy


@pytest.mark.parametrize(
    "given",
    [
        np.array([[2, 1], [1, 3]]),
        [[2, 1], [1, 3]],
        np.array([[2, 1], [1, 3]], ">f8"),
        np.array([[2.0, 1], [1, 3]]).view(np.matrix),
        np.eye(2, dtype="f2"),
        np.eye(2, dtype=object),
        np.zeros((0, 0)),
        np.zeros((0, 3, 3)),
        np.ones(3),
        np.ones((2, 3)),
        np.diag([1.0, 0, 1]),
        np.array([np.eye(2), np.zeros((2, 2)), -np.eye(2)]),
        np.array([[1, 0], [0, np.nan]]),
        np.eye(40) * 1e-300,
        np.eye(40) * 1e100,
        np.diag([1e200, 1e200, 1e-200, 1e-199]),
    ],
    ids=lambda given: f"{type(given).__name__}{np.shape(given)}",
)
@pytest.mark.parametrize("name", ["cholesky", "solve", "inv", "det", "slogdet", "qr"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::PendingDeprecationWarning")
def test_odd_input_has_numpys_outcome(name, given, in_numpy):
    arguments = (given, given) if name == "solve" else (given,)
    try:
        expected = getattr(np.linalg, name)(*arguments)
    except (TypeError, np.linalg.LinAlgError) as error:
        with pytest.raises(type(error)) as caught:
            getattr(linalg, name)(*arguments)
        assert str(caught.value) == str(error)
    else:
        assert_same(getattr(linalg, name)(*arguments), expected)


def test_signatures_are_numpys():
    for name in set(linalg.__all__) - {"LinAlgError"}:
        ours, theirs = (inspect.signature(getattr(module, name)).parameters for module in (dlalang.linalg, np.linalg))
        assert [p.replace(annotation=p.empty) for p in ours.values()] == list(theirs.values())


def test_the_first_call_loads_nothing():
    program = "import sys, dlalang; dlalang.linalg.det([[1]]); assert 'dlalang.arrays' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(("operation", "names"), [("chol", ["cholesky", "upper"]), ("lu", ["solve", "det"])])
def test_what_was_tuned_is_used(operation, names, in_numpy, monkeypatch):
    from dlalang.arrays import shipped

    target, found, look = dlalang.load(operation, threads=1), [], shipped._tuned_code
    target.tune(**dict.fromkeys(target.sizes, 30))
    monkeypatch.setenv("DLALANG_THREADS", "1")
    monkeypatch.setattr(shipped, "_tuned_code", lambda *given: found.append(look(*given)) or found[-1])
    for name in names:
        for a in (normal((33, 33), "f8"), normal((5, 5), "f8")):
            assert_same(CALLS[name](linalg, a), CALLS[name](np.linalg, a))
    assert [code is not None for code in found] == [True, False] * 2
    assert not in_numpy


@pytest.mark.parametrize("stack", [(), (9,)])
def test_singular_matrices_that_fused_arithmetic_would_pass(stack, in_numpy):
    general = [np.array([[a, a], [b, b]], float) for a in range(1, 10) for b in range(1, 10)]
    cases = [("inv", a) for a in (*general, np.arange(1.0, 10).reshape(3, 3))]
    for name, a in [*cases, ("cholesky", np.array([[10, -9, 4], [-9, 9, -6], [4, -6, 8.0]]))]:
        outcomes = []
        for module in (np.linalg, linalg):
            with suppress(np.linalg.LinAlgError):
                outcomes.append(getattr(module, name)(np.tile(a, (*stack, 1, 1))))
        assert len(outcomes) in (0, 2), a
