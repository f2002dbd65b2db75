"""Access distances in blocked algorithms, and the weights that follow from them."""

import numpy as np
import pytest
from helpers import load_source, source_of

import dlalang
from dlalang.engine.predicting import modelled_calls
from dlalang.predict.distances import access_distances
from dlalang.predict.estimators import COLD, DEFAULT, ESTIMATORS, OUTER, ROUGH
from dlalang.predict.moved_cuts import mixture
from dlalang.program.expand import expand
from dlalang.sources.sweep import Sweep

SOURCE = """operation f(inout A: [n, n], inout B: [n, n], inout C: [n, n])
algorithm one for f:
    A := 2 * A
    B := 2 * B
    A := 3 * A
    A := 4 * A
    C := 2 * C
"""


def test_a_distance_is_what_was_touched_in_between(tmp_path):
    ((_, program, sweep, _),) = source_of(load_source(tmp_path, SOURCE)).candidates(Sweep.of({"n": 64}))
    accesses = access_distances(program, sweep.columns, expand(program, sweep.columns, regions=True))
    matrices = [float(access.distances[0, 0]) / (64 * 64 * 8) for access in accesses]
    assert matrices == [3, 3, 2, 1, 3]


def test_smoothing():
    distances = np.array([0, 1000, 2000], np.float32)
    expected = [(1 + np.tanh(4)) / 2, 0.5, (1 - np.tanh(2)) / 2]
    assert ESTIMATORS["smooth"].in_cache(distances, 1000) == pytest.approx(expected, rel=1e-4)
    assert ESTIMATORS["distance"].in_cache(distances, 1000).tolist() == [1, 0.5, 0]


def test_the_footprint_decides_between_warm_and_outer(tmp_path):
    ((_, program, sweep, _),) = source_of(load_source(tmp_path, SOURCE)).candidates(Sweep.of({"n": [20, 200, 700]}))
    weights = ESTIMATORS["footprint"].weights(
        program, sweep.columns, expand(program, sweep.columns), (1 << 20, 1 << 25)
    )
    warm, outer = weights[0].values()
    assert warm[0] == outer[2] == 1 and 0 < warm[1] == 1 - outer[1] < 1


@pytest.mark.parametrize(
    ("operation", "n", "k", "cold"),
    [
        ("lu_solve", 3000, 1, 1),
        ("lu_solve", 3000, 500, 0),
        ("lu_solve", 1000, 1, 0),
        ("lu_solve", 1750, 1, 1),
        ("chol_solve", 1750, 1, 0),
    ],
)
@pytest.mark.parametrize("estimator", [DEFAULT, ROUGH])
def test_one_pass_over_more_than_the_last_cache_is_cold(operation, n, k, cold, estimator):
    source = source_of(dlalang.load(operation)).choosing([f"{operation}_blocked"])
    ((_, program, sweep, _),) = source.candidates(Sweep.of({"n": n, "k": k, "b": 64}))
    trace = expand(program, sweep.columns)
    weights = ESTIMATORS[estimator].weights(program, sweep.columns, trace, (1 << 20, 1 << 25))
    products = [some for batch, some in zip(trace.batches, weights, strict=True) if batch.call.kernel.name == "gemm"]
    assert products and all(np.all(some.get(COLD, 0) == cold) for some in products)
    assert all(np.allclose(sum(some.values()), 1) for some in weights)


def test_schur_forms_have_models_of_their_own():
    cases = {
        dtype: modelled_calls(source_of(dlalang.load("sylv", dtype=dtype)).choosing(["base"]), Sweep.of({"m=n": 8}))
        for dtype in "dz"
    }
    assert [case.schur for some in cases.values() for case in some] == [("A", "B"), ()]


@pytest.mark.parametrize(
    ("algorithm", "cores", "least_outer"), [("chol3", 1, 0), ("chol3", 2, 0.25), ("tasks(chol3)", 2, 1)]
)
def test_other_cores_take_the_operands_of_small_calls_away(algorithm, cores, least_outer):
    assert outer_shares("chol", algorithm, "syrk", {"n": 1000, "b": 32}, cores).min() == least_outer


def outer_shares(operation, algorithm, kernel, sizes, cores):
    ((_, program, sweep, _),) = source_of(dlalang.load(operation)).choosing([algorithm]).candidates(Sweep.of(sizes))
    trace = expand(program, sweep.columns)
    weights = ESTIMATORS["footprint"].weights(program, sweep.columns, trace, (1 << 20, 1 << 30), cores)
    pairs = zip(trace.batches, weights, strict=True)
    return np.concatenate([some[OUTER] for batch, some in pairs if batch.call.kernel.name == kernel])


@pytest.mark.parametrize(("cores", "most"), [(1, 0), (2, 1)])
def test_threads_share_the_operands_of_a_large_call_that_one_cache_would_hold(cores, most):
    assert outer_shares("chol", "chol3", "syrk", {"n": 270, "b": 32}, cores).max() == most


@pytest.mark.parametrize(("kernel", "most"), [("symv", 0.25), ("syr2k", 1)])
def test_matrix_vector_steps_keep_their_matrix_near(kernel, most):
    shares = outer_shares("tridiag", "tridiag_blocked", kernel, {"n": 2000, "b": 32}, 1)
    assert shares.max() == pytest.approx(most, rel=0.05)


@pytest.mark.parametrize(("dtype", "sizes"), [("d", {31, 32}), ("z", {32})])
def test_real_schur_forms_make_some_blocks_shorter(dtype, sizes):
    source = source_of(dlalang.load("sylv", dtype=dtype)).choosing(["m1(n1)"])
    calls = modelled_calls(source, Sweep.of({"m=n": 96, "b": 32}))
    assert {m for case, points in calls.items() if case.kernel == "trsyl" for m in points[0].tolist()} == sizes


def test_shorter_blocks_do_the_same_work():
    source = source_of(dlalang.load("sylv")).choosing(["m1(n1)"])
    ((_, program, sweep, _),) = source.candidates(Sweep.of({"m=n": 100, "b": 32}))
    for batch in expand(program, sweep.columns).batches:
        volume = sum(weight * some.sizes.prod(axis=0) for some, weight in mixture(batch))
        assert volume == pytest.approx(batch.sizes.prod(axis=0))
