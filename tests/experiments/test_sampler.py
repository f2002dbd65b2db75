"""dlac sample."""

import numpy as np
import pytest
from helpers import finish


def sample(script, *options, **keywords):
    return finish("sample", *options, stdin=script, **keywords)


def test_buffers_offsets_helpers_and_silent_calls(tmp_path):
    script = """\
dmalloc A 16
doffset A 10 corner
 dmemset 4 4 2 A 4
   # an indented comment

dscal 2 1.5 corner 1
dgemm N N 8 8 8 1 [64] 8 [64] 8 0 [64] 8
 dwritefile out.bin 4 4 A 4 0
print before the results
"""
    outcome = sample(script, cwd=tmp_path)
    first, *cycles = outcome.stdout.splitlines()
    assert (outcome.returncode, first, len(cycles)) == (0, "before the results ", 2)
    assert all(int(count) > 0 for count in cycles)
    assert np.fromfile(tmp_path / "out.bin").tolist() == [2] * 10 + [3, 3] + [2] * 4


def test_a_region_gives_one_line(tmp_path):
    script = "dmalloc x 2\ndoffset x 1 y\n dmemset 2 1 1 x 2\n"
    script += "{omp\n{seq\ndscal 1 2 x 1\ndscal 1 3 x 1\n}\ndscal 1 5 y 1\n}\n dwritefile out.bin 2 1 x 2 0\n"
    assert len(sample(script, "--threads", 2, cwd=tmp_path).stdout.splitlines()) == 1
    assert np.fromfile(tmp_path / "out.bin").tolist() == [6, 5]


def test_routines_known_only_from_the_headers():
    outcome = sample("dsyev V L 8 [64] 8 [8] [200] 200 0\nzgemv N 2 2 1,1 [8] 2 [4] 1 0,0 [4] 1\n")
    assert (outcome.returncode, len(outcome.stdout.splitlines())) == (0, 2)


def test_a_counter_is_counted_or_named_as_missing():
    outcome = sample("set_counters PAPI_L3_TCM\ndscal 8 2 [8] 1\n")
    assert outcome.returncode == 0
    assert len(outcome.stdout.split()) == (1 if "PAPI_L3_TCM" in outcome.stderr else 2)


def test_errors_have_line_numbers_and_the_rest_runs():
    outcome = sample("dgemmm N\ndmalloc A 10\ndscal 11 2 A 1\ndscal 1 2 B 1\ndscal 10 2 A 1\n")
    assert (outcome.returncode, len(outcome.stdout.splitlines())) == (2, 1)
    first, second, third = outcome.stderr.splitlines()
    assert (":1: error" in first, "did you mean 'dgemm" in first) == (True, True)
    assert (":3: error" in second, "needs 11 elements" in second) == (True, True)
    assert ":4: error: there is no buffer 'B'" in third


def test_a_crash_is_named():
    outcome = sample("dscal 1 2 [1] 1\ngo\ndlarnv 1 1,1,1,1 2000000000 [1]\n")
    assert (outcome.returncode, len(outcome.stdout.splitlines())) == (1, 1)
    assert ":3: error: this call crashed" in outcome.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.slow
def test_saved_forms(encoding, tmp_path):
    (path := tmp_path / "größe 1.calls").write_bytes("# größe\r\n\r\ndscal\t8 -2 [8] 1  ".encode(encoding))
    outcome = sample("", path)
    assert (outcome.returncode, len(outcome.stdout.splitlines())) == (0, 1)


@pytest.mark.parametrize("info", ["0", "[1]", "info"])
def test_a_refused_call_has_no_time(info):
    refused, taken = (f"dposv L 4 1 [16] {ld} [16] 4 {info}\n" for ld in (3, 4))
    outcome = sample("imalloc info 1\n" + refused + taken)
    assert (outcome.returncode, len(outcome.stdout.splitlines())) == (2, 1)
    assert outcome.stderr.startswith("<stdin>:2: error: dposv refused its argument 5")


def test_a_refusal_by_a_routine_without_info():
    outcome = sample("dscal 1 2 [1] 1\ndtbmv L N N 4 2 [16] 1 [4] 1\n")
    assert (outcome.returncode, len(outcome.stdout.splitlines())) == (2, 1)
    assert ":2: error: dtbmv refused its argument 7" in outcome.stderr


def test_a_breakdown_is_told():
    outcome = sample("dpotrf L 1 -1 1 0\n")
    assert (outcome.returncode, ":1: warning: dpotrf gave info = 1" in outcome.stderr) == (0, True)
