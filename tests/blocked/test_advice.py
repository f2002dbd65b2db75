"""Reads of what was never written, and hints that keep the mathematics."""

from pathlib import Path

import pytest
from helpers import load_source

import dlalang

HEAD = """operation f(in A: [n, n], inout B: [n, n], in L: lower [n, n], in S: symmetric lower [n, n]{})
algorithm a for f:
"""


def source(*lines, more=""):
    return HEAD.format(more) + "".join(f"    {line}\n" for line in lines)


@pytest.mark.parametrize(
    "lines",
    [
        ["local W: [n, n]", "W += A * B", "B := W"],
        ["local W: [n, n]", "traverse A along east, B along south by b:", "    W += A1 * B1", "B := W"],
        ["local W: [n, n]", "lower(W) := L", "traverse W along southeast, B along southeast by b:", "    B12 := W12"],
        ["local W: [1]", "B := W * B"],
        ["local W: pivots [n]", "laswp(B, W)"],
    ],
)
def test_reading_an_unwritten_local_is_an_error(lines, tmp_path):
    with pytest.raises(dlalang.CompileError, match="reads W, which has not been written") as caught:
        load_source(tmp_path, source(*lines))
    assert len(caught.value.diagnostics) == 1


@pytest.mark.parametrize(
    ("lines", "more", "line", "message"),
    [
        (["C += A * B"], ", out C: [n, n]", 3, "reads the 'out' operand C before"),
        (["B := A"], ", out C: [n, n]", 2, "never writes the 'out' operand C"),
        (["lower(C) := L"], ", out C: [n, n]", 2, "writes only a part of the 'out' operand C"),
        (["local G: lower [n, n]", "G := A * A'", "B := G * B"], "", 5, "only its lower half"),
        (["local W: [n, n]", "lower(W) := L", "B := W"], "", 5, "may read elements of W"),
    ],
)
def test_warnings(lines, more, line, message, dlac):
    Path("f.dla").write_text(source(*lines, more=more))
    status, out, err = dlac("check f.dla")
    assert (status, "no errors, 1 warning" in out, f"f.dla:{line}:" in err, ": warning: " in err) == (
        0,
        True,
        True,
        True,
    )
    (warning,) = dlac.json("check f.dla")["warnings"]
    assert (warning["line"], message in warning["message"]) == (line, True)
    assert message in dlac("variants f.dla").err


@pytest.mark.parametrize(
    "lines",
    [
        ["local W: [n, n]", "W := 0 * W + A * B", "B := W"],
        ["local G: symmetric lower [n, n]", "local W: [n, n]", "G := A * A'", "W := G * B", "B := W"],
        ["local G: lower [n, n]", "G := A * A'", "potf2(L, G)", "B := inv(G) * B"],
        ["local W: [n, n]", "traverse W along south, B along south by b:", "    W1 := B1", "    B0 := W0"],
    ],
)
def test_right_programs_get_no_warning(lines, dlac):
    Path("f.dla").write_text(source(*lines))
    assert dlac.json("check f.dla")["warnings"] == []


def hint(folder, *lines):
    with pytest.raises(dlalang.CompileError) as caught:
        load_source(folder, source(*lines), dtype="z")
    return caught.value.diagnostics[0].hint


@pytest.mark.parametrize(
    ("line", "misleading"),
    [
        ("B := upper(L) * B", "lower("),
        ("geql2(B, B)", "did you mean"),
        ("gerq2(B, B)", "did you mean"),
        ("gemm3m(N, N, 1, A, A, 1, B)", "did you mean"),
        ("zsyrk(L, N, 1, A, 1, B)", "type letter"),
        ("B := pinv(L) * B", "did you mean"),
        ("B := 2 * sqrtm(A)", "did you mean"),
        ("B := A^T", "A'"),
        ("local W: skew symmetric lower [n, n]", "did you mean"),
    ],
)
def test_no_hint_changes_the_mathematics(line, misleading, tmp_path):
    assert misleading not in hint(tmp_path, line)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("GEMM(N, N, 1, A, A, 1, B)", "did you mean 'gemm'?"),
        ("zherk(L, N, 1, A, 1, B)", "leave out the type letter: herk"),
        ("B := upper(S) * B", "write lower(S)', which is the same"),
        ("B := L^-1 * B", "write inv(L)"),
        ("local W: symetric lower [n, n]", "did you mean 'symmetric lower'?"),
    ],
)
def test_equivalent_hints_stay(line, advice, tmp_path):
    assert hint(tmp_path, line) == advice
