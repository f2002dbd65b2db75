"""How a contraction that keeps coming back finds its fastest way."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import python

import dlalang
from dlalang.arrays import racing
from dlalang.arrays.door import door


@pytest.fixture
def site(empty_home, monkeypatch):
    """A real problem's plans, on a site whose times a test makes up."""
    monkeypatch.setattr(racing, "_order_kernels", lambda: None)
    dlalang.einsum("aib,ci->abc", np.ones((70, 50, 60)), np.ones((40, 50)))
    (real,) = door.sites.values()
    fields = {name: getattr(real, name) for name in ("problem", "plan", "alternatives")}
    return lambda: SimpleNamespace(**fields, kernel=0, calls=0, seconds=0.0, least=math.inf, due=0.0, history=None)


def call(site, seconds_of, count):
    for _ in range(count):
        if site.seconds >= site.due:
            racing.review(site)
        seconds = seconds_of(site.plan)
        site.calls, site.seconds, site.least = site.calls + 1, site.seconds + seconds, min(site.least, seconds)


def test_a_faster_plan_wins_and_a_later_process_starts_with_it(site):
    first = site()
    fast = next(plan for plan in first.alternatives() if plan != first.plan)
    call(first, lambda plan: 0.008 if plan == fast else 0.01, 100)
    assert first.plan == fast
    later = site()
    call(later, lambda plan: 0.01, 1)
    assert later.plan == fast


def test_trials_lose_a_small_share(site):
    mine = site()
    usual = mine.plan
    call(mine, lambda plan: 0.01 if plan == usual else 0.02, 100)
    assert 1.0 < mine.seconds <= 1.07
    call(mine, lambda plan: 0.01 if plan == usual else 0.02, 200)
    assert mine.plan == usual and not mine.history.waiting


def test_the_first_calls_try_nothing(site):
    mine = site()
    usual, seen = mine.plan, set()
    call(mine, lambda plan: seen.add(plan) or 5.0, 3)
    assert seen == {usual}


_REPEATING = """
    import os, sys, time, numpy, dlalang
    from dlalang.arrays.door import door
    from dlalang.compiler import COMPILER, SHARE
    a, b = numpy.ones((70, 50, 60)), numpy.ones((40, 50))
    def call():
        assert (dlalang.einsum("aib,ci->abc", a, b)[::9, ::9] == 50).all()
    call()
    (site,) = door.sites.values()
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_by_a_helper_within_the_budget(empty_home):
    program = """
    while not (site.history and any(way.kernel for way in site.history.times)):
        call()
        assert COMPILER.background_seconds <= SHARE * site.seconds + 1
    print(COMPILER.background_seconds > 0, "llvmlite" in sys.modules or "lark" in sys.modules)
    """
    assert python(_REPEATING + program) == "True False"


@pytest.mark.slow
def test_a_later_process_loads_a_kernel_without_any_compiler(empty_home):
    python(_REPEATING + '\n    dlalang.plan("aib,ci->abc", a, b)')
    program = """
    while not site.kernel:
        call()
    call()
    print([name for name in sys.modules if name.split(".")[0] in ("llvmlite", "lark") or "contractions" in name])
    """
    assert python(_REPEATING + program, CC="none") == "[]"


def test_the_helper_ends_with_the_program(empty_home):
    program = """
    import os
    from dlalang.compiler import COMPILER
    COMPILER.start_helper("timeit", ["-n1", "-r1", "import time; time.sleep(100)"], 1.0)
    assert COMPILER.allowance(1000.0) == 0
    print(open(f"/proc/self/task/{os.getpid()}/children").read())
    """
    helper = int(python(program))
    waiting = f"""
    import pathlib, time
    status = pathlib.Path("/proc/{helper}/cmdline")
    print(any(time.sleep(0.1) or not status.exists() or not status.read_bytes() for _ in range(100)))
    """
    assert python(waiting) == "True"


def test_reproducible_results_depend_on_neither_history_nor_threads(empty_home):
    program = """
    import hashlib, numpy, dlalang
    random, digests = numpy.random.default_rng(0), set()
    cases = [("aib,ci->abc", (70, 500, 30), (40, 500)), ("ij,ij->", (900, 999), (900, 999))]
    cases += [("ij,ik", (99999, 5), (99999, 7))]
    cases = [(text, *map(random.standard_normal, shapes)) for text, *shapes in cases]
    for turn in range(30):
        results = [dlalang.plan(*case)(*case[1:]) if turn == 20 else dlalang.einsum(*case) for case in cases]
        digests.add(hashlib.sha256(b"".join(result.tobytes() for result in results)).hexdigest())
    print(*digests)
    """
    (digest,) = {python(program, DLALANG_EINSUM="reproducible", DLALANG_THREADS=threads) for threads in "123"}
    assert len(digest) == 64
