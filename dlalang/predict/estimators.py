"""Estimators: how much the model of each cache state counts for a call."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Floats, Ints
from dlalang.program.expand import Trace
from dlalang.program.ir import Program

WARM, OUTER, COLD = range(3)
Weights = list[dict[int, Floats]]
"""For each batch and cache state, the weight of each call."""


class Estimator(NamedTuple):
    weights: Callable[[Program, Mapping[str, Ints], Trace], Weights]
    needs_regions: bool = False


def _always(state: int) -> Estimator:
    return Estimator(lambda program, values, trace: [{state: np.ones(len(b.problem))} for b in trace.batches])


ESTIMATORS = {"warm": _always(WARM), "outer": _always(OUTER), "cold": _always(COLD)}
DEFAULT = "warm"
