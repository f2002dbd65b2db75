"""Counters and cores, as the machine really offers them."""

import os
import struct
from pathlib import Path

import pytest
from helpers import python

from dlalang.experiments import samples
from dlalang.measure import counters, sampler
from dlalang.native import cpu, runtime


@pytest.mark.parametrize(
    ("after", "events"), [((1100, 300, 300), 1000), ((1100, 500, 200), 4000), ((100, 500, 100), -1)]
)
def test_a_multiplexed_counter_is_scaled(after, events):
    """A pipe gives what perf would: the count, and the times for which it was enabled and running."""
    reading, writing = os.pipe()
    os.write(writing, struct.pack("6q", 100, 100, 100, *after))
    nothing = [sampler.step(runtime.address("dla_nothing"))]
    assert sampler.sample(sampler.table_of(nothing), [0], [reading]).events.tolist() == [[events]]
    os.close(reading)
    os.close(writing)


def test_a_counter_without_a_turn_is_no_zero():
    assert counters.counted(["cycles", "branches"], [-1, 0]) == {"branches": 0}
    _, found = samples.read(Path(__file__).parent.parent / "stored/samples-1.jsonl")
    pair = [found[0] | {"counters": {}}, found[0] | {"counters": {"branches": 8}, "repetition": 1}]
    assert samples.summarise(pair)[0]["metrics"]["branches"]["min"] == 8


def test_context_switches_are_counted_or_left_out_for_an_ordinary_user():
    program = """
        import os, time
        from dlalang.measure import counters
        from dlalang.native import runtime
        runtime.library()
        if os.getuid() == 0:
            os.setuid(65534)
        descriptor = counters.open_counter("context-switches")
        time.sleep(0.01)
        print(descriptor is None or any(os.read(descriptor, 24)[:8]))
    """
    assert python(program) == "True"


def test_hardware_threads_of_one_core_count_once(tmp_path, monkeypatch):
    for number in range(4):
        (folder := tmp_path / f"cpu{number}/topology").mkdir(parents=True)
        (folder / "thread_siblings_list").write_text("0-1" if number < 2 else "2-3")
    monkeypatch.setattr(cpu, "_SYSFS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(4)))
    monkeypatch.setattr(cpu, "allowed_cores", cpu.allowed_cores.__wrapped__)
    assert list(map(cpu.cores_under, (1, 2, 4, 8))) == [1, 2, 2, 2]
