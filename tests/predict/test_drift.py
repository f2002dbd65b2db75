"""Matrix-vector calls whose matrix moves by a row in each step."""

import numpy as np
import pytest
from helpers import source_of

import dlalang
from dlalang.kernels.isa import LINE
from dlalang.models.cases import Case
from dlalang.models.workbench import Workbench
from dlalang.predict.from_models import Request, demands
from dlalang.sources.sweep import Sweep


def weights_of(operation, algorithm, sizes, **options):
    """By kernel and layout, for a single call."""
    ((_, program, sweep, _),) = source_of(dlalang.load(operation)).choosing([algorithm]).candidates(Sweep.of(sizes))
    found = demands([Request(program, sweep.columns, (1 << 15, 1 << 20, 1 << 25))], "warm", **options)
    return {(demand.case.kernel, demand.case.layout): demand.weight[0] for demand in found}


@pytest.mark.parametrize(
    ("n", "own", "other"), [(96, "short-aligned", "short-drifting"), (601, "unaligned", "drifting")]
)
def test_a_drifting_call_is_shared_between_two_layouts(n, own, other):
    weights = weights_of("lu_nopivot", "lu_nopivot_unblocked", {"n": n})
    assert {layout: weight for (kernel, layout), weight in weights.items() if "ger" in kernel} == {own: 0.5, other: 0.5}


@pytest.mark.parametrize(
    ("operation", "algorithm", "sizes", "options"),
    [
        ("chol", "chol3", {"n": 96, "b": 8}, {}),
        ("chol", "chol_unblocked", {"n": 512}, {}),
        ("chol", "chol_unblocked", {"n": 96}, {"even": True}),
    ],
    ids=["blocked", "conflicting", "for older models"],
)
def test_other_calls_keep_their_layout(operation, algorithm, sizes, options):
    weights = weights_of(operation, algorithm, sizes, **options)
    assert len({layout for _, layout in weights}) == 1
    assert set(weights.values()) == {1}


def test_no_column_of_a_drifting_operand_starts_a_cache_line():
    case = Case("trmv", "d", ("L", "N", "N"), (), ("1",), "drifting")
    matrix = Workbench(None, None).operand(case, case.spec.operands[0], 0, 64, 64, {"n": 64})
    assert matrix.shape == (64, 64)
    assert ((matrix.ctypes.data + matrix.strides[1] * np.arange(64)) % LINE).all()
