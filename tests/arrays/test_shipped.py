"""The shipped kernels and their planner against NumPy: every plan that a search finds, on made-up machines."""

import math
import random
import string

import numpy as np
import pytest
from tensors import assert_close, strided

import dlalang
from dlalang.arrays.door import configure, door
from dlalang.dtypes import DType
from dlalang.kernels.isa import ISAS
from dlalang.native import cpu


@pytest.fixture(autouse=True)
def usual_settings_afterwards():
    assert dlalang.einsum
    yield
    configure()


def random_case(generator):
    is_sum = generator.random() < 0.2
    kinds = ["AC", "A"] if is_sum else generator.sample(["AC", "BC", "AB", "AC", "BC", "AB", "ABC", "A", "B"], 5)
    count = generator.choice([1, 2, 3, 3, 4, 4, 5, 6, 9, 15])
    extents = [2, 2, 2, 3] if count > 6 else [1, 2, 3, 4, 5, 7, 8, 16, 19, 35, 64, 130, 1100, 40000]
    while math.prod(sizes := [generator.choice(extents) for _ in range(count)]) > 300_000:
        pass
    holders = {index: generator.choice(kinds) for index in string.ascii_lowercase[:count]}
    terms = [[index for index in holders if tensor in holders[index]] for tensor in ("AC" if is_sum else "ABC")]
    return ["".join(generator.sample(term, len(term))) for term in terms], dict(zip(holders, sizes, strict=True))


def gemm_like_case(generator):
    """Every element is used a hundred times or more, so it goes by panels."""
    sizes, holders, letters = {}, {}, iter(string.ascii_lowercase)
    for kind in ("AC", "BC", "AB"):
        for extent in generator.choice([(101,), (130,), (17, 6), (3, 5, 7), (2, 67)]):
            index = next(letters)
            sizes[index], holders[index] = extent, kind
    terms = [[index for index in holders if tensor in holders[index]] for tensor in "ABC"]
    return ["".join(generator.sample(term, len(term))) for term in terms], sizes


def streamed_case(generator):
    """Matrices times up to three vectors, elementwise products and dot products."""
    sizes = {"a": generator.choice([5, 8, 15, 70]), "b": generator.choice([130, 257, 1100]), "c": 2, "d": 3}
    forms = ["ab,b", "cab,cb", "ab,a,b", "ab,ca,cb", "ab,ad,db", "dab,da,db", "cab,a,cb", "acb,ca,b"]
    forms += ["ab,ab,ab", "ab,a,ab", "ab,b,ab", "cb,db,cdb", "ab,ab,b", "cab,cab,cb", "ba,ba,b", "ab,ab,", "acb,cab,c"]
    return generator.choice(forms).split(","), sizes


def tensor(term, sizes, dtype, generator, is_plain, may_repeat=True):
    shape = [sizes[index] for index in term]
    return strided(shape, dtype, generator, may_repeat, is_plain or len(shape) > 6)


@pytest.mark.parametrize("batch", range(12))
def test_every_plan_is_correct(batch):
    for seed in range(50 * batch, 50 * batch + 50):
        check_all_plans(seed, random_case)


def test_panels_are_correct():
    for seed in range(20):
        check_all_plans(seed, gemm_like_case)


def site_of(terms, *shapes):
    settings = {"isa": cpu.shipped_isa(cpu.vector_isa()).name, "caches": (1 << 15, 1 << 19, 1 << 25)}
    settings |= {"rates": (0.5, 3.0, 30.0), "memory_limit": 1 << 30, "threads": 1, "blas_threads": 0}
    door.configure(**settings, is_off=False, reproducible=False, first_review=math.inf)
    sites = []
    assert door.contract(terms, tuple(np.ones(shape, "f") for shape in shapes), None, False, 0, sites)
    return sites[-1]


def test_panels_are_left_out_where_the_output_would_half_fill_the_vectors():
    site = site_of((b"akc", b"kb", b"abc"), (120, 1500, 2), (1500, 200), (120, 200, 2))
    cycles = [door.describe(plan)["cycles"] for plan in site.alternatives()]
    assert door.describe(site.plan)["cycles"] < 1.2 * min(cycles)


def test_long_dots_are_left_to_the_processors_prefetcher():
    site = site_of((b"ab", b"b", b"a"), (100, 60_000), (60_000,), (100,))
    assert door.describe(site.plan)["fetched"] == (0, 0, 0)


def test_streams_are_correct():
    for seed in range(250):
        check_all_plans(seed, streamed_case)


def check_all_plans(seed, draw):
    generator = random.Random(seed)
    scale = generator.choice([1, 4, 32])
    door.configure(
        isa=cpu.shipped_isa(generator.choice(list(ISAS.values()))).name,
        caches=(scale << 10, scale << 14, scale << 17),
        rates=(generator.choice([0.5, 8.0]), 3.0, 30.0),
        memory_limit=generator.choice([0, 1 << 30]),
        threads=generator.choice([1, 2, 5]),
        blas_threads=0,
        is_off=False,
        reproducible=False,
        first_review=math.inf,
    )
    terms, sizes = draw(generator)
    dtype, is_plain = generator.choice(list(DType)).numpy, generator.random() < 0.6
    inputs = [tensor(term, sizes, dtype, generator, is_plain) for term in terms[:-1]]
    out = tensor(terms[-1], sizes, dtype, generator, is_plain, may_repeat=False)
    text, before = ",".join(terms[:-1]) + "->" + terms[-1], out.copy()
    alpha = generator.choice([None, None, np.array(-1.5 + 2j if dtype.kind == "c" else 2.5, dtype)])
    adds = generator.random() < 0.3
    product = np.einsum(text, *(array.astype(complex) for array in inputs))
    expected = (1 if alpha is None else alpha) * product + adds * before
    arguments, sites = (tuple(term.encode() for term in terms), (*inputs, out), alpha, adds, 0), []
    assert door.contract(*arguments, sites)
    for plan in [sites[-1].plan, *sites[-1].alternatives()]:
        sites[-1].plan = plan
        out[...] = before if adds else np.nan
        assert door.contract(*arguments, None)
        assert_close(out, expected, f"seed {seed}: {text} {sizes} {door.describe(plan)}")


def test_the_layout_of_a_result_is_numpys():
    for seed in range(1500):
        generator = random.Random(seed)
        sizes = {index: generator.choice([1, 2, 3]) for index in "abcDE"}
        terms = ["".join(generator.choices(list(sizes), k=generator.randint(0, 4))) for _ in range(2)]
        used = sorted(set("".join(terms)))
        text = ",".join(terms) + "->" + "".join(generator.sample(used, generator.randint(0, len(used))))
        inputs = [tensor(term, sizes, np.float64, generator, False) for term in terms]
        order = generator.choice("KKKKKACF")
        found, expected = dlalang.einsum(text, *inputs, order=order), np.einsum(text, *inputs, order=order)
        assert found.strides == expected.strides, (seed, text, order)


def test_long_sums_of_streams_stay_accurate():
    matrix, ones = np.full((300_000, 64), 0.1, "f"), np.ones(300_000, "f")
    for arguments in (("ab->b", matrix), ("ab,a->b", matrix, ones), ("ab,ab->b", matrix, np.ones_like(matrix))):
        assert np.allclose(dlalang.einsum(*arguments), 30_000, rtol=3e-5)
