"""Call sequences, with the worked values of Peise's dissertation."""

from collections import Counter

import numpy as np
import pytest
from helpers import source_of

import dlalang
from dlalang.program.counting import counted
from dlalang.program.expand import expand
from dlalang.sources.sweep import Sweep


def test_triangular_inversion(dlac):
    calls = dlac.json("calls trinv --alg trinv1 n=800 b=300")["calls"]
    assert [(c["kernel"], c["flags"], *c["sizes"].values()) for c in calls] == [
        call
        for m, n in ((300, 0), (300, 300), (200, 600))
        for call in (("dtrmm", "RLNN", m, n), ("dtrsm", "LLNN", m, n), ("dtrti2", "LN", m))
    ]
    assert calls[1]["scalars"] == {"alpha": -1}


def test_cost_of_triangular_inversion():
    target = dlalang.load("trinv")
    assert source_of(target).flops(source_of(target).candidates(Sweep.of({"n": 800})))({"n": 800}) == 170_986_800


def test_qr(dlac):
    calls = dlac.json("calls qr --alg qr1 m=n=1568 b=32")["calls"]
    counts = Counter(c["kernel"] for c in calls if c["library"] and all(c["sizes"].values()))
    assert counts == {"dgeqr2": 49, "dlarft": 48, "dcopy": 48 * 32, "dtrmm": 48 * 3, "dgemm": 48 * 2}
    assert counts.total() == 1873


def test_block_sizes_by_layer(dlac):
    calls = dlac.json("calls sylv --alg 'm1(n2)' m=10 n=7 b=6 b_2=4")["calls"]
    assert [tuple(c["sizes"].values()) for c in calls if c["kernel"] == "dtrsyl"] == [(6, 4), (6, 3), (4, 4), (4, 3)]


def test_recursion_halves_down_to_the_crossover(dlac):
    calls = dlac.json("calls chol --alg chol_recursive n=100 b=30")["calls"]
    assert [c["sizes"]["n"] for c in calls if c["kernel"] == "dpotf2"] == [16, 16, 24, 24, 20]


@pytest.mark.parametrize(
    ("name", "algorithm"), [("lu", "lu1(lu_recursive)"), ("sylv", "diag3(m1, base, m2)"), ("qr", "qr1")]
)
def test_many_problems_at_once(name, algorithm):
    (program,) = source_of(dlalang.load(name)).choosing([algorithm]).programs(Sweep({}))
    random = np.random.default_rng(0)
    values = {size: random.integers(0, 40, 12) for size in "mn"} | {
        b: random.integers(1, 12, 12) for b in program.blocks
    }

    def sequence(chosen):
        return [(batch.call.kernel, *batch.sizes[:, column]) for batch, column in expand(program, chosen).in_order()]

    assert sequence(values) == [call for p in range(12) for call in sequence({k: v[p] for k, v in values.items()})]


def test_merged_sub_problems_stand_for_the_same_calls():
    source = source_of(dlalang.load("lyapunov"))
    for _, program, sweep, _ in source.candidates(Sweep.of({"n": [37, 300], "b": 8})):
        whole, merged = expand(program, sweep.columns), counted(program, sweep.columns)
        tallies = [Counter(), Counter()]
        for tally, trace in zip(tallies, (whole, merged), strict=True):
            for batch in trace.batches:
                for problem, sizes, repeats in zip(batch.problem, batch.sizes.T, batch.repeats, strict=True):
                    tally[batch.call, problem, *sizes] += repeats
        assert tallies[0] == tallies[1]
        assert (whole.counts == merged.counts).all()
        assert sum(len(batch.problem) for batch in merged.batches) < whole.counts.sum() / 5
