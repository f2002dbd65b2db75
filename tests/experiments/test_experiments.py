"""dlac experiment and dlalang.experiment."""

import os
from pathlib import Path

import pytest
from helpers import ROOT

import dlalang
from dlalang.experiments import definition, runner, samples
from dlalang.experiments.fanout import Fanout

GEMM = {"calls": ["dgemm N N n n n 1 A n B n 1 C n"]}
STUDY = {"repetitions": 3, "range": {"n": "8:24:8"}, "series": [GEMM]}


def test_metrics():
    results = dlalang.experiment(STUDY)
    assert [(r["values"]["n"], r["repetitions"]) for r in results] == [(8, 3), (16, 3), (24, 3)]
    metrics = results[0]["metrics"]
    assert metrics.keys() == {"seconds", "cycles", "gflops", "efficiency", "bandwidth", "intensity"}
    assert metrics["gflops"]["max"] * metrics["seconds"]["min"] == pytest.approx(2 * 8**3 / 1e9)


def test_kinds_of_series():
    series = [
        GEMM | {"label": "cold", "cold": ["A"]},
        {"label": "summed", "sum": {"k": "0:n-1:4"}, "parallel": True, "calls": ["dscal 4 2 x+k 1"]},
        {"target": "chol", "algorithms": ["chol3"], "sizes": {"b": 4}},
        {"target": "ai,ib->ab", "algorithms": ["ab-dot"], "sizes": {"a": "n", "b": "n", "i": 3}},
    ]
    results = dlalang.experiment(STUDY | {"range": {"n": [8]}, "threads": [1, 2], "series": series})
    assert [r["setup"]["threads"] for r in results] == [1, 2] * 4


@pytest.mark.parametrize("jobs", [None, 2])
def test_an_interrupted_experiment_resumes(jobs, tmp_path):
    path = tmp_path / "samples.jsonl"
    dlalang.experiment(STUDY, path)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text(kept := "".join(lines[:5]) + lines[5][:30])
    assert [r["repetitions"] for r in dlalang.experiment(STUDY, path, jobs=jobs)] == [3, 3, 3]
    assert path.read_text().startswith(kept)
    with pytest.raises(dlalang.Error, match=r"samples\.jsonl"):
        dlalang.experiment(STUDY | {"series": [{"calls": ["dscal n 2 x 1"]}]}, path)


def test_samples_of_different_processors_stay_apart():
    _, found = samples.read(ROOT / "tests/stored/samples-1.jsonl")
    moved = [sample | {"setup": sample["setup"] | {"cpu": "another"}} for sample in found]
    assert [r["repetitions"] for r in samples.summarise(found + moved)] == [2] * 4


def test_a_failed_job_is_named(tmp_path):
    results, (failure,) = Fanout(2, None).run(os.path.getsize, [(__file__,), ("no such file",)], 1, tmp_path)
    assert (len(results), failure.startswith("job 2 failed"), "no such file" in failure) == (1, True, True)


def test_a_starting_file_runs(dlac):
    assert dlac("experiment study.toml --new dtrsm zherk chol").status == 0
    assert dlac("experiment study.toml --new dgemm").status == 2
    Path("study.toml").write_text(Path("study.toml").read_text().replace("64:1024:64", "16"), "utf-16")
    assert len(dlac.json("experiment study.toml --reps 2")["results"]) == 6


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.stem)
def test_examples(path):
    example = definition.read(path)
    point = {name: [value] for name, value in next(example.points()).items() if name != "threads"}
    small = definition.checked(example.settings | {"range": point, "repetitions": 1}, path.parent)
    assert len(runner.run(small, None, None)) >= len(example.series)


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        ("", "repetitons = 3", "did you mean 'repetitions'"),
        ("", "[[series]]\ncalls = ['dscal n 2 x 1']", "'n'"),
        ("", "[[series]\n", "line 1"),
        ("--slurm 'partition=a;b'", "[[series]]\ncalls = ['dscal 4 2 x 1']", "not an option for sbatch"),
    ],
)
def test_refusals(options, text, message, dlac):
    Path("study.toml").write_text(text)
    status, _, err = dlac(f"experiment study.toml {options}")
    assert status == 2
    assert message in err


def test_a_refused_call_gives_no_sample():
    with pytest.raises(dlalang.NumericalError, match="dtbmv refused argument 7"):
        dlalang.experiment(STUDY | {"series": [{"calls": ["dtbmv L N N 4 2 A[16] 1 x[4] 1"]}]})
