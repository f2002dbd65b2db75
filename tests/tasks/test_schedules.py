"""Simulated schedules. The times are made up, so that the rules show."""

import networkx
import numpy as np
import pytest
from helpers import source_of

import dlalang
from dlalang.measure.task_costs import TaskCosts
from dlalang.predict.schedules import schedules
from dlalang.program.expand import expand
from dlalang.program.graph import dependencies
from dlalang.sources.sweep import Sweep

FREE = TaskCosts(0, 0, 0, 1, 2)


def simulated(name, algorithm, cores, costs=FREE, **sizes):
    ((_, program, sweep, _),) = source_of(dlalang.load(name)).choosing([algorithm]).candidates(Sweep.of(sizes))
    trace = expand(program, sweep.columns, regions=True)
    seconds = np.random.default_rng(0).uniform(1, 2, trace.counts.sum())
    return trace, schedules(program, trace, sweep.columns["tile"], seconds, cores, costs)


@pytest.mark.parametrize(
    ("name", "algorithm", "sizes"),
    [
        ("chol", "tasks(chol_recursive)", {"n": 90}),
        ("lu", "tasks(lu3)", {"m": 70, "n": 60}),
        ("qr", "tasks(qr1)", {"m": 70, "n": 50}),
        ("sylv", "tasks(m2(n2))", {"m": 50, "n": 40}),
        ("spd_inverse", "tasks(three_sweeps(chol3, trinv3, lauum2))", {"n": 60}),
    ],
)
@pytest.mark.parametrize("cores", [1, 3, 1000])
def test_no_task_starts_before_what_it_needs(name, algorithm, sizes, cores):
    """The dependencies here come from other code, which compares boxes and not addresses."""
    trace, (graph,) = simulated(name, algorithm, cores, b=10, tile=16, **sizes)
    ends = graph.begins + graph.durations
    for pair in networkx.transitive_closure_dag(dependencies(trace)).edges:
        earlier, later = np.searchsorted(graph.first, pair, "right") - 1
        assert earlier == later or ends[earlier] <= graph.begins[later] + 1e-9
    work, chain = graph.durations.sum(), graph.durations[graph.critical_path()].sum()
    assert max(work / cores, chain) - 1e-6 <= graph.seconds <= work / cores + chain * (1 - 1 / cores) + 1e-6


def test_sweeps_and_panels_overlap():
    _, (whole,) = simulated("spd_inverse", "tasks(three_sweeps(chol3, trinv3, lauum2))", 1000, n=160, b=16, tile=16)
    _, apart = simulated(
        "spd_inverse", "three_sweeps(tasks(chol3), tasks(trinv3), tasks(lauum2))", 1000, n=160, b=16, tile=16
    )
    assert len(apart) == 3
    assert whole.seconds < 0.9 * sum(graph.seconds for graph in apart)


def test_costs_add():
    sizes = {"n": 200, "b": 16, "tile": 16}
    (free,), (costly,) = (simulated("chol", "tasks(chol3)", 2, c, **sizes)[1] for c in (FREE, TaskCosts(5, 1, 0, 1, 2)))
    assert 1 <= (costly.seconds - free.seconds - 5) / len(free.first) < 3  # Comparisons count too.
    _, (slowed,) = simulated("chol", "tasks(chol3)", 2, FREE._replace(contention=1.5), **sizes)
    assert 1.4 < slowed.seconds / free.seconds <= 1.5


def test_finding_dependencies_takes_no_longer_for_each_task_of_a_large_graph():
    def per_task(n):
        _, (graph,) = simulated("sylv", "tasks(m2(n2))", 1, FREE._replace(creation=1), m=n, n=n, b=4, tile=8)
        return (graph.seconds - graph.durations.sum()) / len(graph.first)

    assert per_task(128) < 1.5 * per_task(32)


@pytest.mark.slow
def test_more_cores(dlac):
    line = "predict chol --alg chol3 n=640 b=32 tile=32 --cores"
    one, many = (dlac.json(line, cores) for cores in (1, 16))
    assert many["simulation"]["cores"] == 16
    assert many["results"][0]["algorithm"] == "tasks(chol3)"
    assert many["results"][0]["seconds"]["median"] < one["results"][0]["seconds"]["median"]
    assert "a simulation of 16 cores\nIt assumes" in dlac(line, 16).out


@pytest.mark.slow
def test_explain_draws_the_schedule(dlac, tmp_path):
    line = "explain chol --alg chol3 n=320 b=32 tile=32 --cores 3"
    text = dlac(line, "--plot", "schedule.svg").out
    assert all(words in text for words in ("core 2", "idle", "critical path", "A11 := chol(A11)"))
    assert "critical path" in (tmp_path / "schedule.svg").read_text()
    (record,) = dlac.json(line)["results"]
    assert record["schedule"]["critical_seconds"] <= record["seconds"] == record["schedule"]["seconds"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict chol n=100 --cores 0", "cannot be simulated"),
        ("predict ij,jk->ik i=j=k=9 --cores 2", "contractions do not have"),
        ("run chol n=100 --alg 'tasks(chol1, chol2)'", "tasks takes one algorithm"),
        ("run chol n=100 --alg 'tasks(chol1)' tile=0", "tile"),
        ("run chol n=100 --alg 'tasks(chol1)' --trace", "--trace takes no tasks"),
    ],
)
def test_refusals(line, message, dlac):
    outcome = dlac(line)
    assert outcome.status == 2
    assert message in outcome.err
