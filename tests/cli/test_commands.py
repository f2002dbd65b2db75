"""Each command, on small problems."""

import csv
import io
from pathlib import Path

import pytest
from helpers import SOLVE

from dlalang.cli.main import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command, dlac):
    status, out, _ = dlac(f"{command} --help")
    assert status == 0
    assert f"dlac {command}" in out.partition("example")[2]


def test_predictions_are_ranked_and_ordered(dlac):
    results = dlac.json("predict chol n=5,100,203 b=32")["results"]
    assert [r["rank"] for r in results] == [1, 2, 3, 4] * 3
    for result in results:
        seconds, (low, high) = result["seconds"], result["interval"]
        assert 0 < seconds["min"] <= seconds["median"] <= seconds["max"]
        assert low < seconds["median"] < high
        n = result["sizes"]["n"]
        assert result["gflops"] == pytest.approx(n * (n + 1) * (2 * n + 1) / 6 / seconds["median"] / 1e9)


def test_a_prediction_is_the_sum_of_its_calls(dlac):
    line = "chol --alg chol3 n=203 b=32"
    (explained,), (predicted,) = dlac.json(f"explain {line}")["results"], dlac.json(f"predict {line}")["results"]
    assert sum(call["seconds"] for call in explained["calls"]) == pytest.approx(predicted["seconds"]["median"])
    assert explained["critical_path"] == [call["position"] for call in explained["calls"]]


def test_independent_calls_are_off_the_critical_path(dlac):
    (explained,) = dlac.json("explain chol --alg chol2 n=96 b=32")["results"]
    gemm = next(call for call in explained["calls"] if call["kernel"].startswith("dgemm"))
    assert gemm["position"] - 1 not in gemm["after"]
    assert explained["critical_seconds"] < explained["seconds"]
    assert dlac("explain chol --alg chol2 n=96 b=32 --dot").out.startswith('digraph "chol2" {')


@pytest.mark.parametrize("estimator", ["warm", "outer", "cold", "distance", "split", "smooth", "levels"])
def test_estimators(estimator, dlac):
    (result,) = dlac.json(f"predict chol --alg chol3 n=96 b=32 --cache 8K,32K --estimator {estimator}")["results"]
    assert result["seconds"]["median"] > 0


def test_a_new_operation_needs_only_its_file(dlac):
    Path("solve.dla").write_text(SOLVE)
    assert "gemm" in dlac("check solve.dla").out
    accuracy = dlac.json("accuracy solve.dla n=100 k=30 b=32")
    assert accuracy["results"][0]["measured"]["residual"] < 30
    assert accuracy["mean_error"] == abs(accuracy["results"][0]["error"])


def test_a_wrong_algorithm_fails_and_writes_nothing(dlac):
    Path("solve.dla").write_text(SOLVE.replace("B2 - L21", "B2 + L21"))
    status, _, err = dlac("run solve.dla n=50 k=7 b=8 --output B=x.npy")
    assert (status, "fails verification" in err, Path("x.npy").exists()) == (1, True, False)


def test_tune_gives_a_winner_that_runs(dlac):
    winners = dlac.json("tune chol n=40,100")["results"]
    assert [winner["sizes"]["n"] for winner in winners] == [40, 100]
    sizes = [f"{name}={value}" for name, value in winners[1]["sizes"].items()]
    assert dlac.json("run chol", *sizes, "--alg", winners[1]["algorithm"])["results"][0]["residual"] < 30


def test_trace(dlac):
    (trace,) = dlac.json("run chol --alg chol3 n=96 b=32 --trace")["traces"]
    assert [call["kernel"].split()[0] for call in trace["calls"]] == ["dpotf2", "dtrsm", "dsyrk"] * 3
    (trace,) = dlac.json("accuracy chol --alg chol3 n=64 b=32 --trace")["traces"]
    assert {"repeated", "warm", "cold", "aware", "distance", "split", "smooth"} <= trace["estimators"].keys()
    assert trace["estimators"]["footprint"] == trace["estimators"]["warm"]


def test_contractions(dlac):
    line = "ai,ibc->abc a=b=c=20 i=8 --family loops --kernel gemm"
    assert len(dlac.json(f"accuracy {line}")["results"]) == 2
    assert "set-up" in dlac(f"explain {line}").out
    assert dlac.json(f"tune {line}")["results"][0]["algorithm"].endswith("-gemm")
    assert "row-major" in dlac(f"predict {line}").out


def test_time_limit(dlac):
    status, _, err = dlac("run ai,ibc->abc a=b=c=200 i=8 --alg abc-dot --time-limit 0.001")
    assert (status, "cut short: abc-dot" in err) == (0, True)


def test_csv(dlac):
    rows = list(csv.DictReader(io.StringIO(dlac("predict chol n=100 b=32 --csv").out)))
    assert {row["algorithm"] for row in rows} >= {"chol1", "chol2", "chol3"}


def test_two_threads(dlac):
    content = dlac.json("run chol n=300 b=64 --threads 2")
    assert content["setup"]["threads"] == 2
    assert all(result["residual"] < 30 for result in content["results"])


REFUSED = {
    "predict chol n=10000000": "limit",
    "run chol n=200000": "memory",
    "predict chol n=100 b=0": "at least 1",
    "predict chol n=-5": "negative",
    "run chol n=3000000000": "BLAS takes sizes up to",
    "predict chol n=1:1000000000:1": "limit",
    "calls chol n=700000 b=1": "limit",
    "predict chol": "needs a value for n",
    "predict chol m=5": "no size 'm'",
    "predict chol n=1.5": "whole number",
    "predict chool n=5": "did you mean 'chol'",
    "accuracy ai,ibc->abc a=b=c=200 i=8 --alg abc-dot --time-limit 0.001": "every run was cut short",
    "perdict chol": "did you mean 'predict'",
    "predict chol n=5 --alg chol33": "did you mean 'chol3'",
    "predict chol n=5 --threads 0": "threads",
    "predict chol n=5 --dtype q": "q",
    "predict chol n=5 --blas /no/such/library.so": "/no/such/library.so",
    "predict chol n=5 --plot x.gif": ".png",
    "predict missing.dla n=5": "missing.dla",
    "variants abcdefghijklmnoA,ApqrstuvwxyzBCD->abcdefghijklmnopqrstuvwxyzBCD": "30 indices",
}


@pytest.mark.parametrize("line", REFUSED)
def test_refusals(line, dlac):
    status, out, err = dlac(line)
    assert (status, out) == (2, "")
    assert REFUSED[line] in " ".join(err.split())
