"""The workbench's requests: who may make them, which files they reach, and the jobs that they start."""

import time
import tomllib

import pytest
from helpers import ROOT, SOLVE, finish

from dlalang.workbench.rewriting import rewritten

DGEMM = "dgemm N N n n n 1 A n B n 1 C n"
STUDY = {"repetitions": 2, "range": {"n": [8, 16]}, "series": [{"calls": [DGEMM]}]}
HERE = {"name": "study.toml", "jobs": None, "slurm": None, "resumes": None}


def awaited(workbench, is_reached=lambda job: job["state"] != "running"):
    for _ in range(1200):
        if is_reached(job := workbench.ask("job")):
            return job
        time.sleep(0.1)
    pytest.fail(str(job))


def test_only_its_own_page_is_answered(workbench):
    token, bearer = workbench.token, {"Authorization": f"Bearer {workbench.token}"}
    assert workbench.url.startswith("http://127.0.0.1:")
    assert workbench.request("GET", f"/?token={token}")[0] == 200
    assert workbench.request("POST", "/api/files", **bearer, Origin=workbench.url.partition("/?")[0])[0] == 200
    refused = [
        workbench.request("GET", "/"),
        workbench.request("GET", f"/?token={token[:-1]}%C3%A9"),
        workbench.request("GET", f"/?token={token}", Host="rebound.example"),
        workbench.request("GET", f"/?token={token}", Host="localhost.rebound.example"),
        workbench.request("POST", "/api/files"),
        workbench.request("POST", f"/api/files?token={token}"),
        workbench.request("POST", "/api/files", Authorization="Bearer "),
        workbench.request("POST", "/api/files", **bearer, Origin="http://other.example"),
        workbench.request("POST", "/api/files", **bearer, Origin="http://127.0.0.1:1"),
        workbench.request("POST", "/api/files", **bearer, Origin="null"),
    ]
    assert [status for status, _ in refused] == [403] * len(refused)
    assert workbench.request("GET", f"/shell.js?token={token}")[0] == workbench.post("__init__")[0] == 404
    assert workbench.post("results", names=3)[0] == workbench.request("POST", "/api/job", "{", **bearer)[0] == 400


def test_paths_stay_in_the_folder(workbench):
    secret = workbench.folder.parent / "secret.dla"
    secret.write_text("hidden words\n")
    (workbench.folder / "link.dla").symlink_to(secret)
    (workbench.folder / "up").symlink_to(secret.parent)
    for name in ("../secret.dla", str(secret), "link.dla", "up/secret.dla", "up/new.dla", "a\0.dla"):
        assert workbench.post("open_algorithm", name=name)[0] == 403
        assert workbench.post("save_algorithm", name=name, text="", known="", replaces=True)[0] == 403
    assert workbench.post("results", names=["../other.jsonl"])[0] == 403
    assert workbench.post("run", **HERE | {"resumes": "../other.jsonl"}, settings=STUDY)[0] == 403
    assert workbench.post("run", **HERE, settings=STUDY | {"blas": "/usr/lib/libblas.so"})[0] == 403
    assert workbench.post("save_algorithm", name="run.sh", text="", known="", replaces=True)[0] == 400
    (mark,) = workbench.ask("review", name="a.dla", text='use "../secret.dla"\n', dtype="d")["marks"]
    assert "outside the folder" in mark["message"]
    workbench.ask("run", **HERE, settings={"series": [{"target": "link.dla"}]})
    assert "outside the folder" in awaited(workbench)["error"]
    assert sorted(path.name for path in secret.parent.iterdir()) == ["secret.dla", "work"]
    assert secret.read_text() == "hidden words\n"


def test_saving_loses_nothing(workbench):
    path = workbench.folder / "study.toml"
    for example in sorted(ROOT.glob("examples/*.toml")):
        path.write_text(text := example.read_text())
        opened = workbench.ask("open_experiment", name=path.name)
        settings, saving = (
            opened["settings"],
            {"name": path.name, "text": text, "known": opened["stamp"], "replaces": False},
        )
        assert "error" not in str(workbench.ask("form", name=path.name, settings=settings)), example
        workbench.ask("save_experiment", **saving, settings=settings)
        assert path.read_text() == text
        settings |= {"repetitions": 7, "blas": "embedded"}
        settings["series"][0]["cold"] = True
        settings["series"].append({"target": "chol", "sizes": {"n": 64}})
        workbench.ask("save_experiment", **saving, settings=settings)
        assert tomllib.loads(path.read_text()) == settings
        assert path.read_text().count("#") == text.count("#")
        assert workbench.post("save_experiment", **saving, settings=STUDY)[0] == 409


def test_comments_stay_with_their_series():
    first = '# One.\n[[series]]\ntarget = "chol"\n\n'
    second = '# Two.\n[[series]]\ncalls = [\n  "ddot 8 x 1 y 1",  # Short.\n]\n'
    assert (
        rewritten(first + second, {"series": [{"calls": ["ddot 9 x 1 y 1"]}]}).strip()
        == second.replace("8", "9").strip()
    )
    inside_out = first + "[range]  # Late.\nn = [1]\n"
    assert rewritten(inside_out, {"series": [{"target": "chol"}], "range": {"n": [2]}}) == inside_out.replace("1", "2")


def test_sizes_are_carried(workbench):
    call = DGEMM
    for parameter, value in (("m", "2 * n"), ("k", "64"), ("ldC", "4000"), ("transA", "T"), ("m", "n+1")):
        call = workbench.ask("change_call", call=call, parameter=parameter, value=value)
    assert call == "dgemm T N n+1 n 64 1 A 64 B 64 1 C 4000"
    assert workbench.ask("change_call", call=call, parameter="ldC", value="").endswith("C n+1")
    for size, cause in (("n/3", "not a whole number"), ("q", "no variable"), ("2*w", "the word 'a'")):
        settings = {"range": {"n": [8], "w": ["a"]}, "series": [{"calls": [f"ddot {size} x 1 y 1"]}]}
        error = workbench.ask("form", name="a.toml", settings=settings)["series"][0]["error"]
        assert (cause in error, "elements" in error) == (True, False)
    (series,) = workbench.ask("form", name="a.toml", settings=STUDY | {"series": [{"calls": [call]}]})["series"]
    assert [field["shape"] for field in series["calls"][0] if field["shape"]] == ["64 × n+1", "64 × n", "n+1 × n"]


def test_a_crash_ends_only_the_job(workbench):
    workbench.ask("run", **HERE, settings={"series": [{"calls": ["dlascl G 0 0 1 2 1 1000 A[8] 100000000 0"]}]})
    assert "ended early" in awaited(workbench)["error"]
    output = workbench.ask("run", **HERE, settings=STUDY)["output"]
    assert awaited(workbench)["state"] == "done"
    assert [len(line["points"]) for line in workbench.ask("results", names=[output])["lines"]] == [2]


def test_one_job_at_a_time_stops_and_resumes(workbench):
    endless = STUDY | {"repetitions": 100_000}
    output = workbench.ask("run", **HERE, settings=endless)["output"]
    assert "is running" in workbench.post("run", **HERE, settings=STUDY)[1]
    awaited(workbench, lambda job: job.get("doing") == "study" and job["share"] > 1e-4)
    assert workbench.ask("stop")["state"] == "stopped"
    assert workbench.ask("form", name="study.toml", settings=endless)["resumes"] == output
    workbench.ask("run", **HERE | {"resumes": output}, settings=STUDY)
    assert awaited(workbench)["state"] == "done"
    assert workbench.ask("files")["results"] == [output]


def test_steps_follow_the_traversal(workbench):
    asked = {"name": "a.dla", "text": SOLVE, "dtype": "d", "subject": "solve", "algorithm": "eager"}
    steps = workbench.ask("steps", **asked, values={"n": 5, "k": 2, "b": 2})["steps"]
    assert [(step["line"], *step["turns"]) for step in steps] == [(line, turn) for turn in (1, 2, 3) for line in (7, 8)]
    touched = [(box["operand"], box["start"], box["extent"], box["is_written"]) for box in steps[3]["touched"]]
    assert touched == [("L", [4, 2], [1, 2], False), ("B", [2, 0], [2, 2], False), ("B", [4, 0], [1, 2], True)]
    assert "from 1 to" in workbench.ask("steps", **asked, values={"b": 0})["error"]


def test_a_taken_port_is_an_error(workbench):
    finished = finish("serve", "--port", workbench.url.split(":")[2].partition("/")[0])
    assert (finished.returncode, finished.stdout) == (2, "")
    assert "cannot listen" in finished.stderr
