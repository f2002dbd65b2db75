"""The analysis of nests of loops, with the worked values of Peise's dissertation."""

import math

import numpy as np
import pytest
from helpers import source_of

import dlalang
from dlalang.engine.predicting import predict
from dlalang.measure.timing import Timings
from dlalang.native import jit
from dlalang.native.executable import compiled
from dlalang.native.setup import Machine
from dlalang.predict.nests import from_benchmarks, harness
from dlalang.predict.nests.benchmarks import invocations
from dlalang.predict.nests.replicas import guess_seconds
from dlalang.program.ir import with_sizes
from dlalang.sources.sweep import Sweep

SIZES = {"a": 400, "b": 400, "c": 400, "i": 8}
CACHES = (32 << 10, 1 << 20, 6 << 20)


def shares(algorithm, stage, subscripts="ai,ibc->abc", sizes=SIZES):
    (candidate,) = source_of(dlalang.load(subscripts, order="F")).choosing([algorithm]).candidates(Sweep.of(sizes))
    return from_benchmarks.shares_of(with_sizes(candidate.program, sizes), stage, CACHES)


def test_access_distances_and_setup():
    (share,) = shares("ca-gemv", "distance")
    assert dict(share.distances) == {"B[:,:,c]": 0, "A[a,:]": 166_400, "C[a,:,c]": 65_283_200}
    assert share.setup == ("816,632 remote", "A[a,:]", "163,200 remote", "B[:,:,c]")
    assert share.weight == 400 * 400


def test_prefetching_makes_the_setup_needless():
    (share,) = shares("ca-gemv", "prefetch")
    assert share.setup == () and {distance for _, distance in share.distances} == {0}


def test_prefetching_fails_once_in_eight():
    ordinary, failing = shares("ca-gemv", "failure")
    assert (ordinary.weight, failing.weight) == (140_000, 20_000)
    assert failing.setup == shares("ca-gemv", "distance")[0].setup


def test_first_iterations():
    ordinary, first = (share for share in shares("ci-ger", "first") if share.call == "dger")
    assert (ordinary.weight, first.weight) == (400 * 7, 400)
    assert dict(ordinary.distances)["C[:,:,c]"] == 0 and dict(first.distances)["C[:,:,c]"] == 65_283_200


def test_a_copy_is_found_by_the_kernel_after_it():
    found = {s.call: dict(s.distances) for s in shares("i'-gemv", "distance", "iaj,ji->a", dict.fromkeys("aij", 100))}
    assert found["dgemv N"]["At[:,:]"] == 0
    assert found["dgemv N"]["C[:]"] == 2 * 100 * 100


@pytest.mark.parametrize("stage", from_benchmarks.ESTIMATORS[:5])
@pytest.mark.parametrize("algorithm", ["cab-dot", "aib-axpy", "bi-ger"])
def test_weights_add_up(algorithm, stage):
    counted = sum(share.weight for share in shares(algorithm, stage) if not share.call.startswith("inline"))
    assert counted == pytest.approx({"cab-dot": 400**3, "aib-axpy": 400 * 8 * 400, "bi-ger": 400 * 8}[algorithm])


@pytest.mark.parametrize(("names", "rounds"), [(["c-gemm", "b-gemm"], [1, 5, 20]), (["c-gemm", "abc-dot"], [1, 5])])
def test_close_leaders_are_timed_again(names, rounds, monkeypatch):
    asked = []

    def measure(benchmarks, repetitions, machine, raw=False):
        asked.append(repetitions)
        seconds = np.array([[guess_seconds(b.timed, b.dtype)] * repetitions for b in benchmarks])
        return Timings(seconds, seconds, seconds[..., :0], 0 * seconds[:, 0], 0 * seconds[:, 0])

    monkeypatch.setattr(harness, "measure", measure)
    sizes = dict.fromkeys("abc", 40) | {"i": 8}
    candidates = source_of(dlalang.load("ai,ibc->abc", order="F")).choosing(names).candidates(Sweep.of(sizes))
    from_benchmarks.predict([with_sizes(c.program, sizes) for c in candidates], Machine.of(None, 1), CACHES)
    assert asked == rounds


def test_equal_benchmarks_are_shared(monkeypatch):
    measured, measure = [], harness.measure
    monkeypatch.setattr(
        harness, "measure", lambda benchmarks, *rest: measured.extend(benchmarks) or measure(benchmarks, *rest)
    )
    target = source_of(dlalang.load("ai,ibc->abc", order="F"), estimator="repeat", kernels=("dot",))
    assert len(predict(target, Sweep.of({"a=b=c": 20, "i": 8}))) == 6 and len(measured) == 1


@pytest.mark.parametrize("stage", from_benchmarks.ESTIMATORS)
@pytest.mark.slow
def test_tensors_larger_than_memory(stage):
    target = source_of(dlalang.load("ai,ibc->abc", order="F"), estimator=stage, repetitions=1)
    results = predict(
        target.choosing(["ab-gemv", "c-gemm", "aib-axpy", "gemm(a,bc,i)"]), Sweep.of({"a=b=c": 6000, "i": 8})
    )
    assert all(1 < result.seconds.median < 1e6 for result in results)


def test_short_calls_are_timed_in_bursts_on_lines_of_their_own():
    (share,) = (share for share in shares("acb-dot", "distance") if share.call == "ddot")
    (call,) = invocations(share.benchmark.timed)
    (output,) = (operand for operand in call.operands if operand.written)
    assert share.calls == math.prod(output.extents) > 100
    assert min(output.strides) >= 8 and share.benchmark.rehearsed


def test_the_other_slices_of_a_burst_are_part_of_an_operands_distance():
    sizes = dict.fromkeys("aij", 48)
    (share,) = (share for share in shares("ia-dot", "distance", "iaj,ji->a", sizes) if share.call == "ddot")
    distance = dict(share.distances)["A[i,a,:]"]
    swept = sum(step.extents[0] for step in share.benchmark.setup if step.action == "remote")
    lines = share.calls * 48
    assert lines * 8 > 0.9 * distance and swept + lines * 8 <= distance


def test_a_window_waits_as_long_as_its_operand_does():
    window = max(windows_of("iaj,ji->a", "j-gemv", dict.fromkeys("aij", 70), 2e-3), key=lambda share: share.weight)
    waits = [step.extents[0] for step in window.benchmark.setup if step.action == "wait"]
    assert 1000 <= max(waits) <= 1500  # The rest passes in the benchmark itself.


def test_an_output_that_every_iteration_updates_is_young_when_it_is_cleared():
    clearing, *_ = windows_of("ai,ibc->abc", "ic-ger", dict.fromkeys("abc", 70) | {"i": 8}, 3e-3)
    assert sum(step.extents[0] for step in clearing.benchmark.setup if step.action == "wait") <= 500


def test_a_minor_operand_makes_no_one_wait():
    updates = max(
        windows_of("ai,ibc->abc", "ic-ger", dict.fromkeys("abc", 70) | {"i": 8}, 3e-3), key=lambda share: share.weight
    )
    assert "wait" not in [step.action for step in updates.benchmark.setup]


def test_remote_memory_is_written_if_the_output_is_most_of_it():
    sizes = dict.fromkeys("aij", 70)
    assert not any(share.benchmark.dirties for share in windows_of("iaj,ji->a", "j-gemv", sizes, 2e-3))
    assert all(share.benchmark.dirties for share in windows_of("ia,j->iaj", "a-ger", sizes, 2e-3))


def test_a_benchmark_is_compiled_as_thoroughly_as_its_algorithm(monkeypatch):
    asked, load = [], jit.load
    monkeypatch.setattr(jit, "load", lambda *arguments: asked.append(arguments[-1]) or load(*arguments))
    share = max(windows_of("ai,ibc->abc", "cab-dot", {"a": 7, "b": 9, "c": 11, "i": 5}, 0), key=lambda s: s.weight)
    compiled.cache_clear()
    harness.measure([share.benchmark], 1, Machine.of(None, 1), raw=True)
    assert True in asked


def windows_of(subscripts, algorithm, sizes, seconds, caches=CACHES):
    (candidate,) = source_of(dlalang.load(subscripts, order="F")).choosing([algorithm]).candidates(Sweep.of(sizes))
    return from_benchmarks.shares_of(with_sizes(candidate.program, sizes), "window", caches, seconds)


def test_the_previous_iterations_place_what_they_share_with_a_window():
    share = max(windows_of("ia,cib->cba", "abc-dot", {"a": 99, "b": 44, "c": 114, "i": 85}, 0), key=lambda s: s.weight)
    assert share.benchmark.lead > 0
    assert "B" not in [step.buffer for step in share.benchmark.setup]


def test_each_operand_of_a_window_waits_for_its_own_time():
    sizes = {"a": 29, "b": 100, "c": 114, "i": 25}
    shares = windows_of("ia,cib->cba", "aci-axpy", sizes, 0.05, (1 << 15, 1 << 20, 1 << 25))
    setup = max(shares, key=lambda share: share.weight).benchmark.setup
    places = {step.buffer: place for place, step in enumerate(setup) if step.action == "use"}
    output, matrix = (sum(s.extents[0] for s in setup[places[name] :] if s.action == "wait") for name in "CB")
    assert 0 < matrix < output
