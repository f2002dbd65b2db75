"""Calls that overwrite what the library's threads have read."""

import numpy as np
import pytest
from helpers import load_source, source_of

import dlalang
from dlalang.engine.predicting import modelled_calls
from dlalang.predict.from_models import deviation_of_threads
from dlalang.predict.sharing import with_shared_outputs
from dlalang.program.expand import expand
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep

SOURCE = """operation f(inout A: [n, n], inout B: [n, n], inout C: [n, n])
algorithm one for f:
    C := C + A * B
    A := 2 * A
    A := 3 * A
    C := 4 * C
    B := 5 * B
"""


def calls_of(target, algorithm, sizes, marks=with_shared_outputs):
    ((_, program, sweep, _),) = source_of(target).choosing([algorithm]).candidates(Sweep.of(sizes))
    calls = expand(marks(program), sweep.columns).in_order()
    return [(batch.call, batch.sizes[:, column].tolist()) for batch, column in calls]


def shared_bases(operation, algorithm, sizes):
    calls = calls_of(dlalang.load(operation), algorithm, sizes)
    return [call.output_is_shared for call, _ in calls if call.kernel.name in ("trti2", "inline_trti2", "potf2")]


@pytest.mark.parametrize(("n", "expected"), [(32, [False, True, False, False, True]), (31, [False] * 5)])
def test_only_the_first_write_after_a_threaded_read_is_shared(tmp_path, n, expected):
    assert [call.output_is_shared for call, _ in calls_of(load_source(tmp_path, SOURCE), "one", {"n": n})] == expected


def test_a_step_whose_solve_is_empty_or_small_shares_nothing():
    assert shared_bases("trinv", "trinv5", {"n": 200, "b": 64}) == [False, True, True, True]
    assert shared_bases("trinv", "trinv1", {"n": 70, "b": 64}) == [False, False]


def test_a_recursion_passes_a_shared_block_on_to_its_base_case():
    assert shared_bases("trinv", "trinv5(trinv_recursive)", {"n": 128, "b": 64, "b_2": 64}) == [False, True]


@pytest.mark.parametrize(
    ("operation", "algorithm"),
    [("chol", "chol3"), ("trinv", "inline(trinv5)"), ("trinv", "serial(trinv5)"), ("trinv", "tasks(trinv5)")],
)
def test_without_a_threaded_read_before_it_no_base_case_is_shared(operation, algorithm):
    found = shared_bases(operation, algorithm, {"n": 200, "b": 64})
    assert found and not any(found)


@pytest.mark.parametrize(
    ("operation", "algorithm"),
    [("trinv", "trinv3(trinv_recursive)"), ("lauum", "lauum1(lauum2)"), ("sygst", "sygst3"), ("lu", "lu_recursive")],
)
def test_the_calls_stay_the_same(operation, algorithm):
    target, sizes = dlalang.load(operation), {"m=n" if operation == "lu" else "n": 300}
    marked, plain = calls_of(target, algorithm, sizes), calls_of(target, algorithm, sizes, lambda program: program)
    assert [(call.kernel, call.flags, some) for call, some in marked] == [(c.kernel, c.flags, s) for c, s in plain]


@pytest.mark.parametrize(
    ("threads", "estimator", "is_shared"), [(2, "footprint", True), (1, "footprint", False), (2, "warm", False)]
)
def test_the_default_estimator_asks_for_shared_models_on_several_threads(threads, estimator, is_shared):
    source = open_source("trinv", Options(threads=threads, estimator=estimator, algorithms=("trinv5",)))
    calls = modelled_calls(source, Sweep.of({"n": 200, "b": 64}))
    assert [case.kernel for case in calls if case.cache == "shared"] == ["trti2"] * is_shared


def test_shared_models_are_measured_and_stored(empty_home):
    (result,) = dlalang.load("trinv", threads=2).predict("trinv5", n=128, b=64)
    assert np.isfinite(result.seconds.median) and result.seconds.median > 0
    assert [path for path in empty_home.rglob("*.model.json") if '"shared"' in path.read_text()]


@pytest.mark.parametrize(
    ("algorithm", "cores", "expected"),
    [("chol3", 1, [0, 0]), ("serial(chol3)", 2, [0, 0]), ("chol3", 2, [0.04, 0.02]), ("tasks(chol3)", 2, [0.04, 0.04])],
)
def test_threads_widen_the_interval_of_short_runs_and_of_tasks_most(algorithm, cores, expected):
    ((_, program, _, _),) = source_of(dlalang.load("chol")).choosing([algorithm]).candidates(Sweep.of({"n": 500}))
    assert deviation_of_threads(program, cores, np.array([1e-5, 1.0])).tolist() == expected
