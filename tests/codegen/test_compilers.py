"""Vector code under every compiler that is installed, GCC before 12 among them."""

import json
import os
import shutil
from pathlib import Path

import pytest
from helpers import WARNINGS, finish

COMPILERS = [*(f"gcc-{version}" for version in (9, 10, 11)), "clang"]
compilers = pytest.mark.parametrize(
    "compiler",
    [pytest.param(c, marks=pytest.mark.skipif(not shutil.which(c), reason="not installed")) for c in COMPILERS],
)


@compilers
@pytest.mark.parametrize(
    "line",
    [
        "chol n=70 b=16 --alg inline(chol3(chol_unblocked)) --dtype z",
        "trinv n=70 b=16 --alg inline(trinv3) --dtype s",
        "iaj,jbi->ab a=21 b=30 i=j=17 --family ttgt,tiled --dtype c",
        "ai,ai->a a=21 i=70 --family tiled",
    ],
)
@pytest.mark.slow
def test_runs(line, compiler):
    outcome = finish("run", *line.split(), "--backend", "c", "--reps", 1, "--json", env=os.environ | {"CC": compiler})
    assert outcome.returncode == 0, outcome.stderr
    assert all(result["residual"] < 30 for result in json.loads(outcome.stdout)["results"])


@compilers
@pytest.mark.parametrize("isa", ["avx512", "sse2"])
@pytest.mark.slow
def test_no_warnings(isa, compiler, dlac, monkeypatch):
    monkeypatch.setenv("DLALANG_ISA", isa)
    Path("a.c").write_text(dlac("emit sygst --alg 'inline(sygst5)' --dtype c").out)
    Path("b.c").write_text(dlac("emit ai,ai->a a=21 i=70 --family tiled").out)
    assert os.spawnlp(os.P_WAIT, compiler, compiler, *WARNINGS[:-1], "-Wno-unused-function", "-c", "a.c", "b.c") == 0
