"""What the gate learns from its probes, on synthetic readings. A new process has learned nothing yet."""

import subprocess
import sys

import pytest

PRELUDE = """
from ctypes import c_double, c_uint64
from dlalang.measure import gate
from dlalang.native import runtime
native = runtime.library()
gate.recall(1.05)
def read(loads, apart=1000):
    for number, load in enumerate(loads):
        native.dla_learn_load(c_double(load), c_uint64(10**9 + apart * number))
    print(round(gate.calm_load(), 3))
"""


def printed(code, before=""):
    command = [sys.executable, "-c", before + PRELUDE + code]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_only_lower_loads_that_agree_correct_the_calm_level():
    assert printed("read([0.5, 0.9, 0.7] * 20); read([1.5] * 50); read([0.9] * 50)").split() == ["1.05", "1.05", "0.9"]


@pytest.mark.parametrize(("is_known", "level"), [(True, "1.05"), (False, "12.0")])
def test_a_steady_load_becomes_the_calm_level_only_on_an_unknown_core(is_known, level):
    known = f"from dlalang.native import cpu; cpu.is_four_wide = lambda: {is_known}"
    assert printed("read([12.0] * 2000, apart=10**6)", before=known).strip() == level


def are_far(round_trips):
    return [int(word) for word in printed(f"print(*(native.dla_is_far(c_double(ns)) for ns in {round_trips}))").split()]


def test_cores_are_far_apart_only_once_they_have_been_near():
    assert are_far([700, 720, 100, 250, 700, 150]) == [0, 0, 0, 0, 1, 0]


def test_a_lucky_round_trip_does_not_bring_far_cores_together():
    assert are_far([70, 400, 210, 230, 380, 210, 100, 210]) == [0, 1, 1, 1, 1, 1, 0, 0]


def test_middling_round_trips_count_as_near_when_they_last():
    assert are_far([70, 400] + [210] * 50)[-5:] == [0] * 5
