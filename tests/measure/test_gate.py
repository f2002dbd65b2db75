"""The gate on the real machine, and what commands say about it."""

import ctypes
import json
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import finish

import dlalang
from dlalang.measure import gate, sampler
from dlalang.measure.evidence import TRUSTED, Sample
from dlalang.measure.timing import Job, time_jobs
from dlalang.native import runtime
from dlalang.native.setup import Machine

SMALL = ("predict", "chol", "--alg", "chol3", "n=96", "b=32", "--json")


@pytest.fixture
def never_calm():
    """No core reads a load as low as this."""
    gate.calm_load()
    level = ctypes.c_double.in_dll(runtime.library(), "dla_gate")
    before, level.value = level.value, 1e-3
    yield
    level.value = before


def change_pieces(home, change):
    for path in home.glob("models/*/*.model.json"):
        model = json.loads(path.read_text())
        path.write_text(json.dumps(model | {"pieces": list(map(change, model["pieces"]))}))


def stored_pieces(home):
    return [piece for path in home.glob("models/*/*.model.json") for piece in json.loads(path.read_text())["pieces"]]


@pytest.mark.parametrize("seconds", [1e-5, 1e-2])
def test_waiting_ends_on_a_machine_that_is_never_calm(seconds, never_calm, monkeypatch):
    monkeypatch.setenv("DLALANG_PATIENCE", "0.2")
    timings = time_jobs([Job(sampler.idle(seconds))], 3, Machine.of(None, 1))
    assert timings.doubt[0] > TRUSTED and np.nanmin(timings.seconds) > 0


@pytest.mark.parametrize("seconds", [1e-5, 5e-3])
def test_a_sample_holds_the_load_that_was_read_around_it(seconds):
    table = sampler.table_of([sampler.idle(seconds)])
    with gate.opened(Machine.of(None, 1)) as opened:
        samples, _ = opened.take(table, [gate.Trial([0], seconds > 1e-3, False, False)] * 20, 0)
    assert 0.1 < min(sample.load for sample in samples) < 30


def test_raw_samples_all_count(never_calm):
    timings = time_jobs([Job(sampler.idle(1e-4))], 7, Machine.of(None, 1), raw=True)
    assert not np.isnan(timings.seconds).any()
    assert (timings.doubt[0], timings.disturbed[0]) == (0, 0)


@pytest.mark.parametrize("stands_alone", [False, True])
def test_a_short_job_that_stands_alone_is_retaken_until_its_samples_agree(stands_alone, monkeypatch):
    cycles, taken = iter([100, 102, 102.5, 102.9, 100.5]), []

    def take(self, table, trials, patience):
        return [Sample(1e-5, next(cycles), 0, 0, 1, np.zeros(0))], [0]

    monkeypatch.setenv("DLALANG_PATIENCE", "100")
    monkeypatch.setattr(gate.Gate, "take", take)
    monkeypatch.setattr(gate, "calm_share", lambda: 1.0)
    job = Job(sampler.idle(1e-5), guess=1e-5, stands_alone=stands_alone, observe=taken.append)
    time_jobs([job], 4, Machine.of(None, 1))
    assert len(taken) == 4 + stands_alone


def test_a_run_reports_what_was_set_aside(dlac):
    (gated,), (raw,) = (dlac.json(f"run chol --alg chol3 n=200 {option}")["results"] for option in ("", "--raw"))
    assert 0 <= gated["disturbed"] < 1 and raw["disturbed"] == 0
    assert gated["doubt"] >= 0 and raw["doubt"] == 0
    assert dlalang.load("chol", raw=True).run("chol3", n=50)[0].disturbed == 0
    with pytest.raises(TypeError, match="raw is no size"):
        dlalang.load("chol").run("chol3", n=50, raw=True)


def test_raw_and_gated_samples_of_an_experiment_are_not_mixed(dlac):
    Path("e.toml").write_text('repetitions = 2\n[[series]]\ntarget = "chol"\nsizes = { n = 40 }\n')
    assert {record["disturbed"] for record in dlac.json("experiment e.toml --raw")["results"]} == {0}
    assert "another experiment" in dlac("experiment e.toml").err


def test_interrupted_threads_still_give_the_right_result():
    (result,) = dlalang.load("chol", threads=2).run("chol3", n=700)
    assert result.residual < 30 and result.seconds.median > 0


def test_a_program_keeps_its_own_use_of_the_signal():
    calls = []
    before = signal.signal(signal.SIGRTMAX - 3, lambda *_: calls.append(1))
    try:
        assert time_jobs([Job(sampler.idle(5e-3))], 2, Machine.of(None, 1)).seconds[0, 0] > 0
        signal.pthread_kill(threading.get_ident(), signal.SIGRTMAX - 3)
        assert calls == [1]
    finally:
        signal.signal(signal.SIGRTMAX - 3, before or signal.SIG_DFL)


def test_a_bad_patience_is_refused(dlac, monkeypatch):
    monkeypatch.setenv("DLALANG_PATIENCE", "much")
    outcome = dlac("run chol n=20")
    assert (outcome.status, "DLALANG_PATIENCE" in outcome.err) == (2, True)


@pytest.mark.parametrize("change", [{"doubt": 0.2}, {"calm": 50.0}, {"calm": 0}])
@pytest.mark.slow
def test_pieces_in_doubt_widen_the_interval(change, empty_home):
    finish(*SMALL)
    change_pieces(empty_home, lambda piece: piece | change)
    outcome = finish(*SMALL)
    (result,) = json.loads(outcome.stdout)["results"]
    assert result["interval"][1] > 1.13 * result["seconds"]["median"]
    assert "in doubt" in outcome.stderr


@pytest.mark.parametrize("is_calm", [False, True])
def test_pieces_in_doubt_are_measured_again_once_it_is_calm(is_calm, dlac, empty_home, monkeypatch):
    finish(*SMALL)
    change_pieces(empty_home, lambda piece: piece | {"doubt": 0.9})
    monkeypatch.setenv("DLALANG_PATIENCE", "0.01")
    monkeypatch.setattr(gate, "is_calm", lambda machine: is_calm)
    assert dlac("", *SMALL).status == 0
    assert {piece["doubt"] < 0.9 for piece in stored_pieces(empty_home)} == {is_calm}


def test_a_model_that_is_far_off_at_fresh_points_falls_into_doubt(dlac, empty_home, monkeypatch):
    finish(*SMALL)
    change_pieces(empty_home, lambda piece: piece | {"coefficients": (9 * np.array(piece["coefficients"])).tolist()})
    monkeypatch.setattr("dlalang.models.audit.TRUSTED", 1)
    dlac.json("models show dpotf2")
    assert max(piece["doubt"] for piece in stored_pieces(empty_home)) > 1


def test_an_experiment_sets_aside_samples_that_are_in_more_doubt(dlac):
    Path("e.toml").write_text(
        'repetitions = 3\n[[series]]\ntarget = "chol"\nalgorithms = ["chol3"]\nsizes = { n = 40 }\n'
    )
    dlac.json("experiment e.toml --raw")
    header, *lines = Path("e.samples.jsonl").read_text().splitlines()
    changes = ({"seconds": 1.0, "doubt": 0.04}, {"seconds": 5.0, "doubt": 0.1}, {"seconds": 1.2, "doubt": 0.05})
    changed = [json.dumps(json.loads(line) | change) for line, change in zip(lines, changes, strict=True)]
    Path("e.samples.jsonl").write_text("\n".join([header, *changed, ""]))
    (record,) = dlac.json("experiment e.toml --raw")["results"]
    assert (record["metrics"]["seconds"]["max"], record["disturbed"]) == (1.2, pytest.approx(1 / 3))
    assert "doubt" in dlac("experiment e.toml --raw").out
