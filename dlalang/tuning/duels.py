"""A few runs of a predicted winner beside the library's own routine.

On several threads rough models scatter by a sixth, and the best of many predictions is often one that errs.
"""

from collections.abc import Sequence

from dlalang.engine import attempts
from dlalang.engine.results import Result
from dlalang.errors import NumericalError
from dlalang.measure.patience import Patience
from dlalang.measure.timing import Job, medians, time_jobs
from dlalang.native.executable import compiled
from dlalang.sources.operations import OperationSource
from dlalang.sources.sweep import Sweep

_RUNS = 5
_MARGIN = 1.08
"""Many threaded calls lose more than one does while the cores are far apart."""
_BEYOND_DOUBT = 2
_LONGEST = 1.0
"""Seconds for a run."""


def decided(source: OperationSource, pairs: Sequence[tuple[Result, Result]]) -> list[Result]:
    """Of each pair the first, if it is clearly faster than the second."""
    chosen = [ours for ours, _ in pairs]
    places = [place for place, pair in enumerate(pairs) if _is_open(*pair)]
    if not places:
        return chosen
    try:
        jobs = [job for place in places for job in _jobs(source, pairs[place])]
        timings = time_jobs(jobs, _RUNS, source.options.machine, patience=Patience(waits=False))
    except NumericalError:  # Generated input need not suit an operation at every size.
        return chosen
    for place, (ours, theirs) in zip(places, medians(timings.cycles).reshape(-1, 2), strict=True):
        if ours * _MARGIN > theirs:
            chosen[place] = pairs[place][1]
    return chosen


def _is_open(ours: Result, theirs: Result) -> bool:
    return ours is not theirs and theirs.seconds.median < min(_BEYOND_DOUBT * ours.seconds.median, _LONGEST)


def _jobs(source: OperationSource, pair: tuple[Result, Result]) -> list[Job]:
    problem, jobs = source.problem(pair[0].sizes, {}), []
    for result in pair:
        (program,) = source.choosing([result.algorithm]).programs(Sweep.of(result.sizes))
        executable = compiled(program, source.options.machine.blas, "jit")
        jobs.append(attempts.job(problem, executable, result.sizes)._replace(guess=result.seconds.median))
    return jobs
