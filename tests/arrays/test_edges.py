"""Long sums, huge extents, infinities, memory and layouts: the right value on every route."""

import tracemalloc

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import dlalang


@pytest.fixture(params=["auto", "reproducible", "tiled", "plan"])
def einsum(request, monkeypatch):
    """`auto` is a first call, `reproducible` the shipped kernels for good, and `tiled` the specialised ones."""
    if request.param == "plan":
        return lambda text, *arrays, **keywords: dlalang.plan(text, *arrays, **keywords)(
            *arrays, out=keywords.get("out")
        )
    monkeypatch.setenv("DLALANG_EINSUM", request.param)
    return dlalang.einsum


def test_a_hundred_million_terms(einsum):
    zeros = np.zeros((10000, 10000))
    assert einsum("ij,ij", zeros, zeros) == 0


@pytest.mark.parametrize("subscripts", ["i,i->", "i,i->i", "ij,j->i"])
def test_kernels_are_generated_for_any_extent(subscripts, dlac):
    sizes = ["i=300000000"] + (["j=2"] if "j" in subscripts else [])
    assert dlac(f"emit {subscripts} --family tiled", *sizes).status == 0


@pytest.mark.parametrize("dtype", ["f", "F"])
def test_long_sums_are_accurate(einsum, dtype):
    x = np.full(50_000_000 // np.dtype(dtype).itemsize * 4, 0.1, dtype)
    ones, total = np.broadcast_to(np.ones((), dtype), x.shape), len(x) / 10
    assert einsum("i->", x) == pytest.approx(total, rel=3e-6)
    assert einsum("i,i->", x, ones) == pytest.approx(total, rel=1e-5)
    assert einsum("i,i->", x, x) == pytest.approx(total / 10, rel=1e-5)
    assert einsum("ij->j", x.reshape(-1, 4)) == pytest.approx([total / 4] * 4, rel=1e-5)
    assert einsum("ij,ik->jk", *[x.reshape(-1, 4)] * 2) == pytest.approx(np.full((4, 4), total / 40), rel=1e-5)


def test_a_generated_kernel_adds_a_long_sum_in_blocks():
    x = np.full(20_000_000, 0.1, "f")
    dot = dlalang.load("i,i->", dtype="s")
    for name in (name for name in dot.variants(i=len(x)) if name.startswith("tiled")):
        assert dot.compile(name)(x, x) == pytest.approx(200_000, rel=3e-4), name  # Some thousand roundings.


@pytest.mark.parametrize("dtype", ["F", "D"])
def test_sums_and_copies_do_not_multiply(einsum, dtype):
    x = np.ones(513, dtype)
    x[100] = np.inf
    assert einsum("i->", x) == complex(np.inf, 0)
    matrix = np.stack([x] * 9)
    assert einsum("ij->i", matrix).tolist() == [complex(np.inf, 0)] * 9
    assert einsum("ij->j", matrix)[100] == complex(np.inf, 0)
    assert (einsum("ij->ji", matrix, out=np.empty((513, 9), dtype)) == matrix.T).all()


def peak_of(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("limit", "allowed"), [("", 8 << 20), ("2000000", 2_000_000)])
@pytest.mark.slow
def test_temporaries_stay_small(einsum, limit, allowed, monkeypatch):
    monkeypatch.setenv("DLALANG_MEMORY_LIMIT", limit)
    windows, column = sliding_window_view(np.ones((300, 300)), (20, 20)), np.ones((50_000, 16))
    cases = [
        (("ij,j", np.ones((4000, 2000), np.int8), np.ones(2000)), 2000),
        (("ijkl,kl->ij", windows, np.ones((20, 20))), 400),
        (("ijkl,kl->ij", sliding_window_view(np.ones((200, 200), "f"), (20, 20)), np.ones((20, 20))), 400),
        (("ni,nj,nk->ijk", column, column, column), 50_000),
    ]
    for arguments, expected in cases:
        function = dlalang.plan(*arguments) if einsum is not dlalang.einsum else None
        einsum(*arguments)  # A compiler's own memory is no temporary.
        found, peak = peak_of(lambda: function(*arguments[1:]) if function else einsum(*arguments))  # noqa: B023
        assert (found == expected).all() and peak - found.nbytes < allowed, arguments[0]


def test_an_output_of_another_type_is_written_in_slices(monkeypatch):
    monkeypatch.setenv("DLALANG_MEMORY_LIMIT", "2000000")
    x, out = np.arange(1500.0), np.empty((1500, 1500), ">f8")
    _, peak = peak_of(lambda: dlalang.einsum("i,j", x, x, out=out))
    assert peak < 2_000_000 and (out == np.outer(x, x)).all()


def test_an_output_between_the_inputs_elements_is_written_in_slices(monkeypatch):
    monkeypatch.setenv("DLALANG_MEMORY_LIMIT", "1000000")
    x = np.ones((40_000, 2, 20))
    _, peak = peak_of(lambda: dlalang.einsum("ij,jk", x[:, 0], np.ones((20, 20)), out=x[:, 1]))
    assert peak < 1_000_000 and (x[:, 0] == 1).all() and (x[:, 1] == 20).all()


def test_no_memory_at_all_still_ends(monkeypatch):
    monkeypatch.setenv("DLALANG_MEMORY_LIMIT", "0")
    assert (dlalang.einsum("pqrs,pi,qj,rk,sl->ijkl", np.ones((10,) * 4), *[np.ones((10, 10))] * 4) == 1e4).all()


def test_the_order_of_the_inputs_is_kept(einsum):
    x = np.ones((9, 9, 9)).transpose(1, 2, 0)
    assert einsum("ijk,ijk->ijk", x, x).strides == (72, 8, 648)
    assert einsum("ijk,ijk,ijk->ijk", x, x, x).strides == (72, 8, 648)


@pytest.mark.parametrize("dtype", ["d", "f"])
def test_more_axes_than_letters(einsum, mode, dtype):
    x = np.arange(1024.0).reshape([1] * 43 + [2] * 10)
    assert (einsum("...,...", x, x.astype(dtype)) == x * x).all()
    assert (dlalang.tensordot(x, x.T.astype(dtype), ([*range(53)], [*range(52, -1, -1)])) == (x * x).sum()).all()


def test_it_can_take_numpys_place(mode, monkeypatch):
    for name in ("einsum", "tensordot", "transpose"):
        monkeypatch.setattr(np, name, getattr(dlalang, name))
    for dtype in ("d", "i", "e"):
        for n in (2, 30):
            x = np.ones((n, n), dtype)
            assert np.einsum("ij,jk,kl", x, x, x, optimize=True)[0, 0] == n * n
            assert np.tensordot(x, x, 1)[0, 0] == n and np.transpose(x.tolist()).shape == (n, n)


@pytest.mark.parametrize("given", [np.ones((2, 3)), [[1, 2]]])
def test_a_bad_axis_is_numpys_error(given):
    with pytest.raises(np.exceptions.AxisError, match="axis 5 is out of bounds for array of dimension 2") as caught:
        dlalang.transpose(given, (0, 5))
    assert isinstance(caught.value, dlalang.Error)
