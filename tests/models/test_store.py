"""Stored models, and what can happen to them."""

import json
import os
import resource
import signal
import time
from pathlib import Path

import pytest
from helpers import ROOT, finish, start

SMALL = ("predict", "chol", "--alg", "chol3", "n=96", "b=32", "--json")
LONG = ("models", "build", "trinv", "n=56:600:32", "b=16:96:16", "--bound", "0")


def model_files(home):
    return sorted(home.glob("models/*/*.model.json"))


def test_export_and_import_to_predict_elsewhere(dlac, empty_home, monkeypatch):
    (here,) = json.loads(dlac("", *SMALL).out)["results"]
    dlac.json("models export node.json")
    archive = json.loads(Path("node.json").read_text())
    for part in (*archive["profiles"], *archive["models"]):
        part["setup"]["cpu"] = "another processor"
    Path("node.json").write_text(json.dumps(archive))
    monkeypatch.setenv("DLALANG_HOME", "laptop")
    dlac.json("models import node.json")
    assert json.loads(dlac("", *SMALL, "--setup", "another").out)["results"] == [here]
    assert "export again" in dlac("predict lu m=n=96 --setup another").err


def test_a_stored_archive_of_version_1_loads(dlac, empty_home):
    dlac.json("models import", ROOT / "tests/stored/models-1.json")
    (result,) = json.loads(dlac("", *SMALL, "--estimator", "warm", "--setup", "EPYC").out)["results"]
    assert result["seconds"]["median"] == pytest.approx(2.0853729e-05)


def test_an_archive_with_warm_models_alone_still_predicts(dlac, empty_home):
    line = "predict chol --alg chol3 n=400 b=200"
    assert dlac.json(line, "--estimator", "warm")["results"] == dlac.json(line, "--setup", "1 thread")["results"]


def test_an_archive_without_schur_forms_and_short_layouts_still_predicts(dlac, empty_home, monkeypatch):
    line = "predict sylv --alg base m=n=40"
    here = dlac.json(line)["results"]
    dlac.json("models export node.json")
    archive = json.loads(Path("node.json").read_text())
    for model in archive["models"]:
        del model["case"]["schur"]
        model["case"]["layout"] = model["case"]["layout"].removeprefix("short-")
    Path("node.json").write_text(json.dumps(archive))
    monkeypatch.setenv("DLALANG_HOME", "laptop")
    dlac.json("models import node.json")
    assert dlac.json(line, "--setup", "1 thread")["results"] == here


def test_a_profile_without_cycles_is_completed(empty_home):
    finish(*SMALL)
    (path,) = empty_home.glob("models/*/profile.json")
    kept = {
        key: value for key, value in json.loads(path.read_text()).items() if key not in ("cycles", "calm", "interrupts")
    }
    path.write_text(json.dumps(kept))
    assert finish("run", *SMALL[1:]).returncode == 0
    assert json.loads(path.read_text())["cycles"] > 0


def test_a_stored_home_of_version_1_loads(dlac, monkeypatch):
    monkeypatch.setenv("DLALANG_HOME", str(ROOT / "tests/stored/home-1"))
    assert [model["kernel"] for model in dlac.json("models list")["results"]] == ["dpotf2"]


def test_a_truncated_file_is_measured_again(empty_home):
    finish(*SMALL)
    path = model_files(empty_home)[0]
    path.write_text(path.read_text()[:200])
    outcome = finish(*SMALL)
    assert (outcome.returncode, "damaged" in outcome.stderr) == (0, True)
    assert json.loads(path.read_text())["pieces"]


def test_a_newer_version_is_refused_and_kept(empty_home):
    finish(*SMALL)
    path = model_files(empty_home)[0]
    path.write_text(newer := json.dumps(json.loads(path.read_text()) | {"version": 99}))
    outcome = finish(*SMALL)
    assert (outcome.returncode, "upgrade" in outcome.stderr, path.read_text()) == (2, True, newer)


def test_a_changed_pace_is_noticed(empty_home):
    finish(*SMALL)
    (path,) = empty_home.glob("models/*/profile.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"paces": [1e-6], "settled": 1e-6, "checked": 0}))
    assert "rebuild" in finish(*SMALL).stderr
    assert min(json.loads(path.read_text())["paces"]) > 1e-6


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
@pytest.mark.slow
def test_a_stopped_build_keeps_what_is_finished(how, status, empty_home):
    process = start(*LONG, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
    while not model_files(empty_home) and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(how)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status
    listed = finish("models", "list", "--json")
    assert json.loads(listed.stdout)["results"]
    assert not listed.stderr


def test_two_builds_at_once_both_count(empty_home):
    lines = [(*SMALL[:4], f"n={n}", f"b={b}") for n, b in ((96, 32), (400, 200))]
    for process in [start(*line) for line in lines]:
        process.communicate(timeout=120)
    before = [path.read_bytes() for path in model_files(empty_home)]
    assert [finish(*line).returncode for line in lines] == [0, 0]
    assert [path.read_bytes() for path in model_files(empty_home)] == before


def test_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    outcome = finish(*SMALL, env=os.environ | {"DLALANG_HOME": str(tmp_path / "file/home")})
    assert (outcome.returncode, "cannot save models" in outcome.stderr) == (0, True)


def test_a_full_disk_spoils_nothing(empty_home):
    finish(*SMALL)
    before = [path.read_bytes() for path in model_files(empty_home)]
    finish(*SMALL[:4], "n=200", "b=48", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert [path.read_bytes() for path in model_files(empty_home)] == before


def test_code_is_private_and_checked(empty_home):
    line = ("run", *SMALL[1:], "--reps", "1")
    finish(*line)
    (folder,) = empty_home.glob("code-*")
    assert folder.stat().st_mode & 0o777 == 0o700
    for path in folder.glob("*/*"):
        path.write_bytes(path.read_bytes()[:100])
    assert finish(*line).returncode == 0


def test_a_build_in_jobs(dlac, empty_home):
    built = dlac.json("models build chol --alg chol3 n=96 b=32 --jobs 2")["results"]
    assert sorted(model["kernel"] for model in built if model["pieces"]) == ["dpotf2", "dsyrk", "dtrsm"]
