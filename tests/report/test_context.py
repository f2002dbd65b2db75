"""Results say what they are, and what they stand beside."""

import json
import pickle
import subprocess
from pathlib import Path

import pytest
from helpers import SOLVE

import dlalang
from dlalang.errors import InputError
from dlalang.report.series import Point, chart_of, result_points


def test_tune_shows_the_library_and_the_runners_up(dlac):
    line = "tune chol --alg chol1 --alg chol2 --alg chol3 n=64,96 b=32"
    content, text = dlac.json(line), dlac(f"{line} --plot tuned.svg").out
    assert len(content["results"]) == 2
    assert [rival["problem"] for rival in content["rivals"]] == [0, 0, 0, 1, 1, 1]
    winner, library = content["results"][0], content["rivals"][2]
    gain = library["seconds"]["median"] / winner["seconds"]["median"]
    assert library["algorithm"] == "reference"
    assert next(row for row in text.splitlines() if "winner" in row).endswith(f" {gain:.2f}")
    assert [text.count(word) for word in ("Predicted", " runner-up ", "gain:")] == [1, 4, 1]


def test_tables_and_charts_say_what_they_hold(dlac):
    for command, word in (("predict", "Predicted"), ("run", "Measured"), ("accuracy", "Predicted and measured")):
        line = f"{command} chol --alg chol3 n=64,96 b=32"
        assert dlac(line).out.splitlines()[1].startswith(word.split()[0])
        assert chart_of(result_points(dlac.json(line))).caption.startswith(f"{word} at b=32 threads=1. Bands")
    assert "weight: from 1" in dlac("explain chol --alg chol3 n=64 b=32").out


def test_a_wrong_algorithm_is_marked(dlac):
    Path("wrong.dla").write_text(SOLVE.replace("B2 - L21", "B2 + L21"))
    line = "run wrong.dla n=32,64 k=8 b=16"
    (shown,) = chart_of(result_points(json.loads(dlac(f"{line} --json").out))).lines
    assert (shown.name, shown.is_wrong) == ("eager (FAILS verification)", True)
    assert dlac(line).out.count("FAILS") == 2


def test_results_print_as_short_tables():
    chol = dlalang.load("chol")
    results = chol.predict(n=range(32, 96, 8), b=32)
    study = dlalang.experiment({"repetitions": 1, "series": [{"label": "<b>", "calls": ["ddot 9 x 1 y 1"]}]})
    for shown in (results, results[:2], results[0], chol.accuracy("chol3", n=64, b=32), study):
        lines = repr(shown).splitlines()
        assert len(lines) < 26
        assert max(map(len, lines)) < 100
        assert shown._repr_html_().startswith("<table>")
        assert pickle.loads(pickle.dumps(shown)) == shown
    assert "and 12 more rows" in repr(results)
    assert isinstance(results, list)
    assert "<b>" not in study._repr_html_()


def test_bash_completes(dlac):
    script = dlac("completion bash").out + '_shtab_dlac; echo "${COMPREPLY[@]}"'
    for typed, completed in (("pred", "predict"), ("predict sylv", "sylv"), ("run chol --thr", "--threads")):
        start = f"COMP_WORDS=(dlac {typed}); COMP_CWORD={len(typed.split())}\n"
        assert (
            completed in subprocess.run(["bash", "-c", start + script], capture_output=True, text=True).stdout.split()
        )


def test_a_size_that_only_some_series_give_is_not_claimed_for_all():
    points = [Point(name, {"n": n} | more, {}, "") for name, more in (("one", {"b": 32}), ("two", {})) for n in (8, 9)]
    chart = chart_of(points)
    assert chart.fixed == {} and [line.name for line in chart.lines] == ["one, b=32", "two"]


def test_hints_fit_text_that_is_given_in_python():
    text = "operation f(inout A: [n, n])\noperation g(inout A: [n, n])\n"
    with pytest.raises(InputError, match="as in name='g'"):
        dlalang.loads(text)
    with pytest.raises(InputError, match=r"use dlalang\.loads"):
        dlalang.load(text)
