"""Nothing with a postcondition is tuned, built or called before it has passed on small problems."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SOLVE, load_source, operands

import dlalang
from dlalang import places
from dlalang.dtypes import DType
from dlalang.engine import attempts
from dlalang.sources import modules

HEAD = "operation f(in L: lower [n, n], inout B: [n, k]):\n    ensures L * B == old(B)\n"
WRONG = "algorithm a for f:\n    traverse L along southeast, B along south by b:\n        B1 := inv(L11) * B1\n"
RIGHT = WRONG.replace(" a ", " whole ") + "        B2 -= L21 * B1\n"


@pytest.mark.parametrize(
    "line", ["run f.dla n=100 k=5", "accuracy f.dla n=9 k=5", "tune f.dla n=100 k=5", "build f.dla n=120"]
)
def test_commands_refuse_a_missing_update(line, dlac):
    Path("f.dla").write_text(HEAD + WRONG)
    status, _, err = dlac(line)
    assert (status, "fails verification" in err) == (1, True)
    assert not list(Path().glob("tuned/lib/*.so"))
    assert dlac(f"{line} --no-verify").status == 0


def test_python_refuses_and_leaves_the_arrays_alone(tmp_path):
    target = load_source(tmp_path, HEAD + WRONG)
    lower, right = np.tril(np.ones((5, 5))), np.ones((5, 2))
    for call in (target, target.compile(b=128), lambda *_: target.tune(n=5, k=2)):
        with pytest.raises(dlalang.NumericalError, match=r"a fails verification on a small problem \(n=\d+ k=\d+ b="):
            call(lower, right)
    assert (right == 1).all()
    assert target.run(n=5, k=2)[0].residual > 30
    load_source(tmp_path, HEAD + WRONG, verify=False).compile(b=128)(lower, right)
    np.testing.assert_allclose(lower @ right, 1)


def test_a_wrong_member_of_a_family_is_left_out(dlac):
    Path("f.dla").write_text(HEAD + WRONG + RIGHT)
    assert "whole" in dlac.json("tune f.dla n=40 k=5")["results"][0]["algorithm"]
    assert dlac("tune f.dla n=40 k=5 --alg a --alg whole").status == 1


FAULTS = {
    "a fixed stride": (HEAD + WRONG.replace("by b", "by 200"), "d"),
    "a fixed crossover": (SOLVE.replace("by b", "by half until 64").replace("B2 - L21", "B2 + L21"), "d"),
    "a missing conjugate": (
        HEAD.replace("L * B", "L' * B")
        + "algorithm a for f:\n    traverse L along northwest, B along north by 1:\n"
        + "        B1 := B1 / L11\n        B0 -= L10' * B1\n",
        "z",
    ),
    "forgotten pivots behind an inverse": (
        "operation f(inout A: [n, n], inout B: [n, k], out p: pivots [n]):\n    ensures B == inv(old(A)) * old(B)\n"
        "algorithm a for f:\n    getrf(A, p)\n    B := inv(unit_lower(A)) * B\n    B := inv(upper(A)) * B\n",
        "s",
    ),
    "a positive diagonal taken for granted": (
        "operation f(in L: lower [n, n], inout B: [n, k]):\n    ensures L * B == old(B)\nalgorithm a for f:\n"
        "    traverse L along southeast, B along south by 1:\n"
        "        B1 := B1 / sqrt(L11 * L11)\n        B2 -= L21 * B1\n",
        "d",
    ),
    "a wrong part under an operation without a postcondition": (
        HEAD + "    base a\n" + WRONG + "operation g(in L: lower [n, n], inout B: [n, k])\n"
        "algorithm outer for g:\n    B := f(L, B)\n",
        "d",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_that_hide(fault, tmp_path):
    source, dtype = FAULTS[fault]
    target = load_source(tmp_path, source, ":g" if "operation g" in source else "", dtype=dtype)
    with pytest.raises(dlalang.NumericalError, match="fails verification"):
        target.compile()(**operands(target, {"n": 4, "k": 2}))


def test_a_fault_of_one_shape_stops_only_that_shape(dlac):
    """This LU leaves out the columns past the last panel."""
    source = "use lu\nalgorithm left for lu:\n    traverse A along southeast, p along south by b:\n"
    updates = ("laswp([A01; A11; A21], p0)", "A01 := inv(unit_lower(A00)) * A01", "[A11; A21] -= [A10; A20] * A01")
    updates += ("[A11; A21], p1 := lu([A11; A21])", "laswp([A10; A20], p1)")
    Path("f.dla").write_text(source + "".join(f"        {update}\n" for update in updates))
    factorise = dlalang.load("f.dla").compile("left")
    assert factorise(np.eye(5, 3))[1].tolist() == [0, 1, 2]
    with pytest.raises(dlalang.NumericalError, match="fails verification"):
        factorise(np.eye(3, 5))
    assert dlac("build f.dla --alg left n=24").status == 1


@pytest.mark.parametrize("dtype", "sdcz")
def test_an_operation_that_needs_tame_input(dtype, tmp_path):
    source = places.bundled("algorithms").joinpath("lu_nopivot.dla").read_text().replace("dominant", "")
    factors = load_source(tmp_path, source, dtype=dtype).compile()(np.array([[2, 1], [1, 2]], DType(dtype).numpy))
    np.testing.assert_allclose(factors, [[2, 1], [0.5, 1.5]])


def test_a_pass_is_remembered_for_its_type_and_text(tmp_path, empty_home, monkeypatch):
    tried, verify = [], attempts.run_once
    monkeypatch.setattr(attempts, "run_once", lambda *arguments: tried.append(1) or verify(*arguments))

    def trials(source, dtype):
        tried.clear()
        load_source(tmp_path, source).compile()(np.eye(3, dtype=dtype), np.ones((3, 2), dtype))
        return len(tried)

    assert [bool(trials(HEAD + RIGHT, dtype)) for dtype in "ddff"] == [True, False, True, False]
    with pytest.raises(dlalang.NumericalError):
        trials(HEAD.replace("L * B", "L' * B") + RIGHT, "d")


@pytest.mark.parametrize("name", modules.library_names())
def test_the_library_has_no_warnings(name):
    assert modules.load_library(name, DType.Z).warnings() == []
