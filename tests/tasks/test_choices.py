"""Tuning, building and dlalang.linalg choose how to use the threads."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import python, source_of

import dlalang
from dlalang import limits
from dlalang.engine.predicting import predict, requests
from dlalang.predict import from_models
from dlalang.program.expand import expand
from dlalang.program.folding import folded
from dlalang.sources.sweep import Sweep
from dlalang.tuning import choosing, duels, threads
from dlalang.tuning.choosing import or_reference, outcome
from dlalang.tuning.search import BlockSearch


@pytest.mark.slow
def test_all_ways_compete():
    source = source_of(dlalang.load("chol", threads=2), rough=True)
    winners, others, _ = outcome(source, Sweep.of({"n": [8, 500]}))
    brief, long = ([r.algorithm for r in winners + others if r.sizes["n"] == n] for n in (8, 500))
    assert {name.partition("(")[0] for name in long} >= {"tasks", "serial", "inline"}
    assert not any(name.startswith("tasks") for name in brief)
    assert winners[1].seconds.median <= 1.03 * min(r.seconds.median for r in others if r.sizes["n"] == 500)


@pytest.mark.parametrize(("predicted", "cycles", "kept"), [(1.3, 1.2, True), (1.3, 1.02, False), (3, 0.5, True)])
def test_runs_overrule_a_close_prediction(predicted, cycles, kept, monkeypatch):
    source = source_of(dlalang.load("chol", threads=2), rough=True)
    ours, theirs = (predict(source.choosing([name]), Sweep.of({"n": 90}))[0] for name in ("chol3", "reference"))
    theirs = replace(theirs, seconds=replace(ours.seconds, median=predicted * ours.seconds.median))

    def time_jobs(*arguments, real=duels.time_jobs, **options):
        return real(*arguments, **options)._replace(cycles=np.array([[1.0], [cycles]]))

    monkeypatch.setattr(duels, "time_jobs", time_jobs)
    assert duels.decided(source, [(ours, theirs), (theirs, theirs)]) == [ours if kept else theirs, theirs]


@pytest.mark.parametrize(("n", "is_run"), [(8, True), (400, False)])
def test_runs_alone_decide_a_brief_problem(n, is_run, monkeypatch):
    source = source_of(dlalang.load("chol", threads=2), rough=True)
    (ours,) = predict(source.choosing(["chol3"]), Sweep.of({"n": n}))
    spoilt = replace(ours, seconds=replace(ours.seconds, median=1.0))
    monkeypatch.setattr(choosing, "BRIEF", 1e-4)
    monkeypatch.setattr(duels, "decided", lambda source, pairs: [first for first, _ in pairs])
    assert (or_reference(source, [spoilt], (), runs=True) == [spoilt]) is is_run


@pytest.mark.parametrize(("name", "n", "largest"), [("lu_inverse", 24, 32), ("lu_inverse", 90, 64), ("chol", 24, 16)])
def test_a_small_problem_without_a_base_case_may_take_one_step(name, n, largest):
    source, sweep = source_of(dlalang.load(name), rough=True), Sweep.of({"n": n})
    search = BlockSearch(source, sweep)
    search.winners(source.shortlist(sweep)[:1])
    assert max(size for choice in search.times for _, size in choice.blocks) == largest


@pytest.mark.parametrize(("seconds", "count"), [(0.03, 3), (1e-4, 1)])
def test_the_threads_get_a_second_chance_on_a_long_problem(seconds, count):
    (some,) = predict(source_of(dlalang.load("chol"), rough=True).choosing(["chol3"]), Sweep.of({"n": 90}))
    first, *beaten = (
        replace(some, algorithm=name, seconds=replace(some.seconds, median=factor * seconds))
        for name, factor in (("serial(chol3)", 1), ("tasks(chol3)", 1.5), ("chol3", 2))
    )
    assert threads._finalists(first, beaten, beaten) == [first, *beaten][:count]


@pytest.mark.parametrize(("option", "hint"), [("--cores 4", "--threads"), ("--alg tasks", "tasks(NAME)")])
def test_slips_get_a_hint(option, hint, dlac):
    assert hint in dlac(f"run chol n=20 {option}").err


@pytest.mark.slow
def test_a_given_tile_stays(dlac):
    (best,) = dlac.json("tune chol n=200 b=40 tile=80 --cores 4")["results"]
    assert best["algorithm"].startswith("tasks(")
    assert (best["sizes"]["b"], best["sizes"]["tile"]) == (40, 80)


@pytest.mark.slow
def test_a_build_has_rows_for_other_threads(dlac, monkeypatch):
    monkeypatch.setattr(threads, "_GAIN", 0.01)  # Beside other tests a second core may gain nothing.
    rows = dlac.json("build chol n=24,1600 --threads 1")["results"]
    assert [row["threads"] for row in rows if row["sizes"]["n"] == 24] == [1]
    *shared, alone = (row for row in rows if row["sizes"]["n"] == 1600)
    assert (alone["threads"], shared[-1]["threads"]) == (1, 2)
    assert [row["algorithm"].startswith("tasks(") for row in (alone, *shared)] == [False] + [True] * len(shared)


def test_folding_keeps_the_time_of_each_task():
    source = source_of(dlalang.load("lu"), rough=True).choosing(["tasks(lu3(lu_recursive))"])
    (request,) = requests(source, source.candidates(Sweep.of({"m": [90, 64], "n": 70, "b": 16, "b_2": 4, "tile": 32})))
    durations = []
    for merges, traced in ((False, lambda *given: expand(*given, regions=True)), (True, folded)):
        trace = traced(request.program, request.values)
        seconds = from_models.by_position(
            trace, from_models.time_calls([request], source.options.catalogue, "warm", merges)
        )
        graphs = from_models.scheduled(request, trace, seconds)
        durations.append((trace.counts.sum(), np.concatenate([graph.durations for graph in graphs])))
    assert durations[1][0] < durations[0][0]
    np.testing.assert_allclose(durations[1][1], durations[0][1])


def test_a_search_beyond_the_limit_of_calls_goes_in_portions(monkeypatch):
    source, sweep = source_of(dlalang.load("chol"), rough=True), Sweep.of({"n": 300})
    (expected,) = outcome(source, sweep).winners
    monkeypatch.setattr(limits, "CALLS", 150)
    assert outcome(source, sweep).winners[0].seconds.median == pytest.approx(expected.seconds.median, rel=0.5)


def test_linalg_on_many_threads():
    program = """
        import numpy as np, dlalang
        from dlalang.native import openmp
        random = np.random.default_rng(0)
        a = random.standard_normal((470, 470))
        for a in (a, a + 1j * a.T[::-1]):
            cases = {"cholesky": [a @ a.conj().T], "solve": [a, a[0]], "inv": [a], "slogdet": [a], "qr": [a]}
            for name, arguments in cases.items():
                ours, theirs = (getattr(module, name)(*arguments) for module in (dlalang.linalg, np.linalg))
                assert np.allclose(ours, theirs, atol=1e-7), name
        print(openmp._library.cache_info().currsize)
    """
    assert python(program, DLALANG_THREADS="16") == "1"
