"""Predicts nests of loops as weighted sums of micro-benchmarks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Floats
from dlalang.errors import InputError, suggestion
from dlalang.measure.timing import statistics
from dlalang.models import pace
from dlalang.models.catalogue import Catalogue
from dlalang.models.pieces import MEDIAN, STD
from dlalang.native.setup import Machine
from dlalang.predict.nests import harness, stages, windows
from dlalang.predict.nests.benchmarks import Share
from dlalang.predict.nests.sites import number, tree_of
from dlalang.program.ir import Program

DEFAULT = "window"
ESTIMATORS = (*stages.STAGES, DEFAULT)
REPETITIONS = 5
_KEPT_WORKSPACE = 16 << 20
_FRESH_MEMORY = 1.2e-10
"""Seconds per byte for the system to provide workspace larger than the runtime keeps."""
_MISFIT = 0.07
"""Of micro-benchmarks to whole runs, as a relative deviation."""


class Prediction(NamedTuple):
    seconds: Floats
    """The five statistics."""
    uncertainty: float
    doubt: float
    parts: list[tuple[Share, float]]
    """Each with its median time."""


def shares_of(program: Program, estimator: str, caches: tuple[int, ...]) -> list[Share]:
    """The program's sizes must be known."""
    if estimator not in ESTIMATORS:
        raise InputError(f"'{estimator}' is not an estimator for contractions: {suggestion(estimator, ESTIMATORS)}")
    tree = tree_of(program)
    if estimator == DEFAULT:
        return list(windows.shares(tree, program.dtype, caches))
    return list(stages.shares(tree, program.dtype, estimator, caches))


def predict(
    programs: Sequence[Program],
    machine: Machine,
    caches: tuple[int, ...],
    estimator: str = DEFAULT,
    repetitions: int = REPETITIONS,
    catalogue: Catalogue | None = None,
) -> list[Prediction]:
    """For the usual clock rate of the machine if a catalogue knows it, else for the present one."""
    shares = [shares_of(program, estimator, caches) for program in programs]
    places = {
        benchmark: place for place, benchmark in enumerate(dict.fromkeys(s.benchmark for some in shares for s in some))
    }
    measured, doubts = np.zeros((0, 5)), np.zeros(0)
    if places:
        if catalogue:
            catalogue.profile()  # It knows the calm level.
        timings = harness.measure(list(places), repetitions, machine)
        if catalogue:
            pace.record(catalogue.store, timings)
        measured = statistics(timings.at_clock(catalogue.profile().seconds_per_cycle) if catalogue else timings.seconds)
        doubts = timings.doubt
    predictions = []
    for program, some in zip(programs, shares, strict=True):
        own = [places[share.benchmark] for share in some]
        rows = measured[own] / np.array([share.calls for share in some])[:, None]
        counts = np.array([share.weight for share in some])
        workspace = sum(number(buffer.size) for buffer in program.entry.workspace) * program.dtype.itemsize
        seconds = counts @ rows + workspace * _FRESH_MEMORY * (workspace > _KEPT_WORKSPACE)
        seconds[STD] = np.sqrt(counts @ rows[:, STD] ** 2)
        noise = (
            np.linalg.norm(counts * np.minimum(rows[:, STD], rows[:, MEDIAN] / 4))
            / max(seconds[MEDIAN], 1e-300)
            / np.sqrt(repetitions)
        )
        doubt = float(counts * rows[:, MEDIAN] @ doubts[own] / max(seconds[MEDIAN], 1e-300))
        parts = list(zip(some, rows[:, MEDIAN].tolist(), strict=True))
        predictions.append(Prediction(seconds, float(np.hypot(noise, _MISFIT)), doubt, parts))
    return predictions
