"""Predicts nests of loops as weighted sums of micro-benchmarks."""

from collections.abc import Iterator, Mapping, Sequence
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
from dlalang.predict.nests.benchmarks import Benchmark, Share
from dlalang.predict.nests.sites import number, tree_of
from dlalang.program.ir import Program

DEFAULT = "window"
ESTIMATORS = (*stages.STAGES, DEFAULT)
REPETITIONS = 5
_FINALISTS, _CLOSE, _FINAL = 6, 1.3, 4
"""Up to so many algorithms within this ratio of the fastest are timed again, with so many times the repetitions."""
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


class _Measured(NamedTuple):
    seconds: Floats
    doubt: float


def shares_of(program: Program, estimator: str, caches: tuple[int, ...], seconds: float = 0.0) -> list[Share]:
    """The program's sizes must be known. `seconds` is a first estimate of its time."""
    if estimator not in ESTIMATORS:
        raise InputError(f"'{estimator}' is not an estimator for contractions: {suggestion(estimator, ESTIMATORS)}")
    tree = tree_of(program)
    if estimator == DEFAULT:
        return list(windows.shares(tree, program.dtype, caches, seconds))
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
    estimates = [0.0] * len(programs)
    if estimator == DEFAULT:  # The length of a window, and how long its operands wait, follow from a rough time.
        estimates = _rough_seconds(programs, machine, caches)
    shares = [shares_of(p, estimator, caches, seconds) for p, seconds in zip(programs, estimates, strict=True)]
    benchmarks = _distinct(shares)
    measured = dict(zip(benchmarks, _measure(benchmarks, repetitions, machine, catalogue), strict=True))

    def summed() -> list[Prediction]:
        return [_summed(program, some, measured, repetitions) for program, some in zip(programs, shares, strict=True)]

    if estimator == DEFAULT and (rivals := _rivals(summed())):
        measured.update(zip(rivals, _measure(rivals, _FINAL * repetitions, machine, catalogue), strict=True))
    return summed()


def in_sequence(steps: Sequence[Prediction]) -> Prediction:
    if len(steps) == 1:
        return steps[0]
    rows = np.array([step.seconds for step in steps])
    seconds = rows.sum(axis=0)
    seconds[STD] = np.linalg.norm(rows[:, STD])
    shares = rows[:, MEDIAN] / max(seconds[MEDIAN], 1e-300)
    uncertainty, doubt = shares @ np.array([(step.uncertainty, step.doubt) for step in steps])
    return Prediction(seconds, float(uncertainty), float(doubt), [part for step in steps for part in step.parts])


def _rivals(predictions: Sequence[Prediction]) -> list[Benchmark]:
    """Those of the leaders, if there is a contest. A neighbour in the shared cache may have slowed one of them."""
    leaders = sorted(predictions, key=lambda prediction: prediction.seconds[MEDIAN])[:_FINALISTS]
    close = [leader for leader in leaders if leader.seconds[MEDIAN] < _CLOSE * leaders[0].seconds[MEDIAN]]
    return _distinct([[share for share, _ in leader.parts] for leader in close]) if len(close) > 1 else []


def _distinct(shares: Sequence[Sequence[Share]]) -> list[Benchmark]:
    return list(dict.fromkeys(share.benchmark for some in shares for share in some))


def _rough_seconds(programs: Sequence[Program], machine: Machine, caches: tuple[int, ...]) -> list[float]:
    """From one sample of each window, as it comes."""
    shares = [shares_of(program, DEFAULT, caches) for program in programs]
    benchmarks = _distinct(shares)
    seconds = dict(zip(benchmarks, harness.measure(benchmarks, 1, machine, raw=True).seconds[:, 0], strict=True))
    return [float(sum(share.weight * seconds[share.benchmark] for share in some)) for some in shares]


def _measure(
    benchmarks: Sequence[Benchmark], repetitions: int, machine: Machine, catalogue: Catalogue | None
) -> Iterator[_Measured]:
    profile = catalogue and catalogue.profile()
    timings = harness.measure(benchmarks, repetitions, machine)
    if catalogue:
        pace.record(catalogue.store, timings)
    seconds = timings.at_clock(profile.seconds_per_cycle) if profile else timings.seconds
    return map(_Measured, statistics(seconds), timings.doubt.tolist())


def _summed(
    program: Program, shares: Sequence[Share], measured: Mapping[Benchmark, _Measured], repetitions: int
) -> Prediction:
    rows = np.array([measured[share.benchmark].seconds / share.calls for share in shares]).reshape(-1, 5)
    counts, doubts = np.array([share.weight for share in shares]), [measured[s.benchmark].doubt for s in shares]
    workspace = sum(number(buffer.size) for buffer in program.entry.workspace) * program.dtype.itemsize
    seconds = counts @ rows + workspace * _FRESH_MEMORY * (workspace > _KEPT_WORKSPACE)
    seconds[STD] = np.sqrt(counts @ rows[:, STD] ** 2)
    median = max(seconds[MEDIAN], 1e-300)
    noise = np.linalg.norm(counts * np.minimum(rows[:, STD], rows[:, MEDIAN] / 4)) / median / np.sqrt(repetitions)
    doubt = float(counts * rows[:, MEDIAN] @ np.array(doubts) / median)
    parts = list(zip(shares, rows[:, MEDIAN].tolist(), strict=True))
    return Prediction(seconds, float(np.hypot(noise, _MISFIT)), doubt, parts)
