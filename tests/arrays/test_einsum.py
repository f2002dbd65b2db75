"""einsum, tensordot and plan, as NumPy's users expect them."""

import multiprocessing
import pickle
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import opt_einsum
import pytest
from helpers import ROOT

import dlalang
from dlalang.arrays.door import door

RANDOM = np.random.default_rng(0)


def array(*shape, dtype=np.float64):
    return RANDOM.uniform(-4, 4, shape).astype(dtype)


def assert_same(found, expected):
    assert type(found) is type(expected)
    assert (np.shape(found), np.result_type(found)) == (np.shape(expected), np.result_type(expected))
    np.testing.assert_allclose(np.asarray(found, complex), np.asarray(expected, complex), rtol=1e-3, atol=1e-3)


CALLS = {
    "implicit": (("ij,jk", array(9, 20), array(20, 11)), {}),
    "capitals sort first": (("aj,jB", array(9, 20), array(20, 11)), {}),
    "spaces": ((" i j , j -> i ", array(40, 20), array(20)), {}),
    "ellipsis": (("...ij,...jk->...ik", array(3, 1, 9, 5), array(4, 5, 7)), {}),
    "implicit ellipsis": (("i...,i", array(30, 4, 9), array(30)), {}),
    "broadcast index": (("ij,ij->i", array(40, 1), array(40, 30)), {}),
    "broadcast output": (("ij,ij->ij", array(40, 1), array(1, 30)), {}),
    "interleaved": ((array(9, 20), [0, 30], array(20, 11), [30, ...], [..., 0]), {}),
    "trace": (("ii", array(600, 600)), {}),
    "diagonal": (("iij,jk->ik", array(9, 9, 20), array(20, 7)), {}),
    "view": (("ij->ji", array(40, 30)), {}),
    "sum": (("ijk->j", array(9, 20, 11)), {}),
    "summed in one": (("ijx,jky->ik", array(9, 20, 3), array(20, 11, 2)), {}),
    "scalar": ((",ij->ij", 2.5, array(40, 30)), {}),
    "lists": (("i,i", [1.0, 2.0], [3.0, 4.0]), {}),
    "chain": (("ij,jk,kl,l->i", array(9, 20), array(20, 11), array(11, 30), array(30)), {}),
    "own path": (
        ("ij,jk,kl", array(9, 20), array(20, 11), array(11, 30)),
        {"optimize": ["einsum_path", (1, 2), (0, 1)]},
    ),
    "mixed types": (("ij,jk", array(9, 20, dtype=np.float32), array(20, 11, dtype=np.complex128)), {}),
    "integers with floats": (("ij,jk", array(9, 20, dtype=np.int32), array(20, 11, dtype=np.float32)), {}),
    "dtype": (("ij,jk", array(9, 20), array(20, 11)), {"dtype": "f4", "casting": "same_kind"}),
    "big-endian": (("ij,jk", array(9, 20, dtype=">f8"), array(20, 11)), {}),
    "unaligned": (("ij,jk", np.frombuffer(b"x" + array(180).tobytes(), offset=1).reshape(9, 20), array(20, 11)), {}),
    "field": (("ij,jk", np.ones((9, 20), [("a", "c16"), ("b", "f8")])["a"], array(20, 11)), {}),
    "empty": (("ij,jk", array(90, 0), array(0, 11)), {}),
    **{kind: (("ij,jk", array(9, 20, dtype=kind), array(20, 11, dtype=kind)), {}) for kind in ("i8", "?", "f2", "O")},
}


@pytest.mark.parametrize("name", CALLS)
def test_same_as_numpy(name, mode):
    arguments, keywords = CALLS[name]
    for _ in range(4):
        assert_same(dlalang.einsum(*arguments, **keywords), np.einsum(*arguments, **keywords))


@pytest.mark.parametrize("order", "CFAK")
@pytest.mark.parametrize("given", "CF")
def test_order(order, given, mode):
    a, b = (np.asarray(array(*shape), order=given) for shape in ((9, 20), (20, 11)))
    assert dlalang.einsum("ij,jk", a, b, order=order).strides == np.einsum("ij,jk", a, b, order=order).strides


def test_out(mode):
    a, b = array(30, 30), array(30, 30)
    for out in (np.empty((30, 30)), np.empty((60, 30))[::-2], np.empty((30, 30), ">f8"), np.empty((30, 30), complex)):
        for _ in range(4):
            assert dlalang.einsum("ij,jk->ik", a, b, out=out, casting="unsafe") is out
            np.testing.assert_allclose(out, a @ b, atol=1e-12)
    for _ in range(4):
        expected = a @ b
        dlalang.einsum("ij,jk->ik", a, b, out=a)
        np.testing.assert_allclose(a, expected)


@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        (("ij,jk", array(9, 20), array(21, 11)), {}),
        (("ij,jk->iz", array(9, 20), array(20, 11)), {}),
        (("ij,jk->ii", array(20, 20), array(20, 20)), {}),
        (("ij,jk", array(9, 20)), {}),
        (("i.j,jk", array(9, 20), array(20, 11)), {}),
        (("...j,jk->k", array(9, 20), array(20, 11)), {}),
        (("ii,i", array(30, 1), array(30)), {}),
        (("ij,jk", array(9, 20), array(20, 11)), {"out": array(9, 12)}),
        (("ij,jk", array(9, 20), array(20, 11)), {"out": np.broadcast_to(0.0, (9, 11))}),
        (("ij,jk", array(9, 20), array(20, 11)), {"out": array(9, 11, dtype="f4")}),
        (("ij,jk", array(9, 20), array(20, 11)), {"dtype": "f4"}),
        (("ij,jk", array(9, 20), array(20, 11)), {"order": "Z"}),
        ((array(9, 20), [0, 99]), {}),
        ((), {}),
    ],
)
def test_errors_are_numpys_and_ours(arguments, keywords, mode):
    with pytest.raises((ValueError, TypeError)) as theirs:
        np.einsum(*arguments, **keywords)
    with pytest.raises(theirs.type) as ours:
        dlalang.einsum(*arguments, **keywords)
    assert isinstance(ours.value, dlalang.Error)


def test_more_than_two_to_the_31_elements(monkeypatch):
    monkeypatch.setenv("DLALANG_EINSUM", "tiled")
    memory = np.zeros(2**31 + 64, np.float32)  # Only the pages that are touched exist.
    rows = np.lib.stride_tricks.as_strided(memory, (3, 40), (2**32, 4))
    rows[...] = np.arange(120).reshape(3, 40)
    assert dlalang.einsum("ij,j", rows, np.ones(40, np.float32)).tolist() == [780, 2380, 3980]
    many = np.broadcast_to(np.ones(2**12), (2**19 + 1, 2**12))
    assert dlalang.einsum("ij,j->", many, np.ones(2**12)) == many.size


@pytest.mark.parametrize("axes", [0, 1, ([1, 0], [0, 2]), (-1, 0), ([], [])])
def test_tensordot(axes, mode):
    a, b = array(7, 9, 9), array(9, 4, 7)
    assert_same(dlalang.tensordot(a, b, axes), np.tensordot(a, b, axes))
    with pytest.raises(dlalang.Error, match="shape-mismatch"):
        dlalang.tensordot(a, b, 2)


def test_as_a_backend_of_opt_einsum(mode):
    operands = array(9, 20, 3), array(20, 11), array(11, 9, 3)
    assert_same(
        opt_einsum.contract("ijb,jk,klb->lib", *operands, backend="dlalang"), np.einsum("ijb,jk,klb->lib", *operands)
    )


@pytest.mark.parametrize("dtype", ["f4", "c16", "i8"])
def test_plan(dtype):
    a, b = array(40, 8, dtype=dtype), array(8, 30, 20, dtype=dtype)
    product = np.einsum("ai,ibc->abc", a, b)
    plan = dlalang.plan("ai,ibc->abc", a, b)
    assert ("left to NumPy" if dtype == "i8" else "chose ") in str(plan)
    assert_same(plan(a, b), product)
    out, alpha = np.ones(product.shape, dtype, "F"), 2 + 1j if dtype == "c16" else 2
    assert_same(plan(a, b, out=out, alpha=alpha, beta=-3), alpha * product - 3)
    out[...] = np.nan if dtype != "i8" else 9
    assert_same(plan(a, b, out=out, alpha=alpha), alpha * product)
    with pytest.raises(ValueError, match="shapes"):
        plan(a[1:], b)


def test_a_plan_can_be_pickled():
    a, b = array(33, 21), array(21, 17)
    plan = dlalang.plan(a, [0, 1], b, [1, 2], order="F")
    copy = pickle.loads(pickle.dumps(plan))
    assert str(copy) == str(plan) and copy(a, b).flags.f_contiguous
    assert_same(copy(a, b), a @ b)


@pytest.mark.parametrize("text", ["ij,kj->ik", "ji,jk->ki", "bij,bkj->bik", "ijb,kjb->kbi", "aij,bkj->aibk", "ij,jk"])
@pytest.mark.parametrize("dtype", ["d", "F"])
def test_a_tensor_times_itself(text, dtype):
    sizes = {"i": 203, "j": 203 if text == "ij,jk" else 70, "a": 2, "b": 2}
    x = array(*(sizes[index] for index in text.partition(",")[0]), dtype=dtype)
    x = x + 1j * x[::-1] if dtype == "F" else x
    for given in (x, x[::-1]):
        assert_same(dlalang.einsum(text, given, given), np.einsum(text, given, given.copy(), optimize=True))


def test_subclasses_take_the_fast_path():
    class Tagged(np.ndarray):
        pass

    a = array(60, 60).view(Tagged)
    door.sites.clear()
    assert_same(dlalang.einsum("ij,jk,kl", a, a, a), np.einsum("ij,jk,kl", a, a, a, optimize=False))
    assert_same(dlalang.tensordot(a, a.astype("f"), 1), np.tensordot(a, a.astype("f"), 1))
    assert sum(site.calls for site in door.sites.values()) == 3


@pytest.mark.parametrize("limit", ["1000000000", "600"])
@pytest.mark.slow
def test_random_networks(limit, monkeypatch):
    """With broadcasting, diagonals and mixed types, whole and in slices."""
    monkeypatch.setenv("DLALANG_MEMORY_LIMIT", limit)
    monkeypatch.setattr("dlalang.arrays.slicing._LEAST", 0)
    for seed in range(300):
        generator = random.Random(seed)
        sizes = {index: generator.choice([1, 3, 7, 9, 11]) for index in "abcde"}
        terms = ["".join(generator.choices("abcde", k=generator.randint(0, 4))) for _ in range(generator.randint(1, 5))]
        used = sorted(set("".join(terms)))
        text = ",".join(terms) + "->" + "".join(generator.sample(used, generator.randint(0, len(used))))
        operands = []
        for term in terms:
            own = {index: size if generator.random() < 0.9 else 1 for index, size in sizes.items()}
            operands.append(array(*map(own.get, term), dtype=generator.choice(["f8", "f8", "f8", ">f8", "i1", "c16"])))
        operands[0] = operands[0] + np.zeros(())
        expected = np.einsum(text, *operands)
        found = dlalang.einsum(text, *operands)
        assert_same(found, expected)
        assert found.strides == expected.strides, (seed, text)
        out, before = np.ones(expected.shape, generator.choice([expected.dtype, ">c16"]), "F"), expected
        if seed % 10 == 0:
            monkeypatch.setenv("DLALANG_EINSUM", "reproducible")  # Plans tune nothing then.
            dlalang.plan(text, *operands, out=out)(*operands, out=out, alpha=2, beta=-3)
            monkeypatch.delenv("DLALANG_EINSUM")
            before = 2 * expected - 3
        else:
            dlalang.einsum(text, *operands, out=out)
        np.testing.assert_allclose(out, before, atol=1e-8, err_msg=f"{seed} {text}")


def test_an_intermediate_is_laid_out_for_its_next_step():
    door.sites.clear()
    a, b, c = array(6, 7, 5), array(5, 8, 9), array(30, 31, 8, 6)
    path = ["einsum_path", (0, 1), (0, 1)]
    expected = np.einsum("ijx,xkl,mnki->mnjl", a, b, c, optimize=True)
    assert_same(dlalang.einsum("ijx,xkl,mnki->mnjl", a, b, c, optimize=path, order="C"), expected)
    *_, last = door.sites.values()
    assert sorted(extent for extent, *_ in last.problem[-1]) == [8 * 6, 7 * 9, 30 * 31]  # A plain matrix product.


@pytest.mark.parametrize("route", ["auto", "numpy"])
@pytest.mark.slow
def test_numpys_own_tests(route):
    """The routes that compile take a minute, and .ci/run has them."""
    finished = subprocess.run([sys.executable, ROOT / "scripts/numpy_einsum_tests.py", route], capture_output=True)
    assert finished.returncode == 0, finished.stdout.decode()[-3000:]


def test_plans_are_kept_on_disk(monkeypatch):
    a, b = array(33, 21), array(21, 17)
    first = str(dlalang.plan("ij,jk", a, b))
    monkeypatch.setattr("dlalang.sources.families.sized.drafts", None)
    assert str(dlalang.plan("ij,jk", a, b)) == first


def threaded_product(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 150, 150))
    return all(np.allclose(dlalang.einsum("ij,kj->ki", a, b), b @ a.T) for _ in range(20))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_python_threads_and_fork(monkeypatch):
    monkeypatch.setenv("DLALANG_EINSUM", "tiled")
    monkeypatch.setenv("DLALANG_THREADS", "3")
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(threaded_product, range(8)))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert all(pool.map_async(threaded_product, range(4)).get(60))
