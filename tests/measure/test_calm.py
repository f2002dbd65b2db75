"""What the gate learns from its probes, on synthetic readings. A new process has learned nothing yet."""

import subprocess
import sys

PRELUDE = """
from ctypes import c_double, c_uint64
from dlalang.measure import gate
from dlalang.native import runtime
native = runtime.library()
gate.recall(1.05)
def read(loads):
    for number, load in enumerate(loads):
        native.dla_learn_load(c_double(load), c_uint64(10**9 + 1000 * number))
    print(round(gate.calm_load(), 3))
"""


def printed(code):
    return subprocess.run([sys.executable, "-c", PRELUDE + code], capture_output=True, text=True, check=True).stdout


def test_only_lower_loads_that_agree_correct_the_calm_level():
    assert printed("read([0.5, 0.9, 0.7] * 20); read([1.5] * 50); read([0.9] * 50)").split() == ["1.05", "1.05", "0.9"]


def test_cores_are_far_apart_only_once_they_have_been_near():
    assert (
        printed("print([native.dla_is_far(c_double(ns)) for ns in (700, 720, 100, 700, 250)])") == "[0, 0, 0, 1, 0]\n"
    )
