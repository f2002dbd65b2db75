"""Measured and predicted times for a stack of problems, as a call from Python would run it."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np

from dlalang.arrays.recipes import Arrangement, Native, Recipe
from dlalang.arrays.routines import MANY, Routine
from dlalang.dtypes import Array
from dlalang.engine import attempts, running
from dlalang.engine.predicting import predicted
from dlalang.engine.ranking import Entry, by_problem, ranked
from dlalang.engine.results import Result
from dlalang.errors import InputError
from dlalang.measure import sampler
from dlalang.measure.timing import SHORT_RUN, Job
from dlalang.native import cpu
from dlalang.sources.operation_problem import OperationProblem, shape_of
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep

_DISTINCT = 13
"""Problems, which then repeat. Their pivots differ from lane to lane."""
_MOST = 1 << 40
_SAMPLE_BYTES = 64 << 20
"""A stack this large comes from memory, as all longer ones do."""
_UNCERTAINTY = 0.05


class _Stack:
    def __init__(self, source: OperationSource, native: Native, sizes: dict[str, int], count: int) -> None:
        """Small matrices are row-major, as NumPy's are. Larger ones are column-major, as in any other run."""
        cpu.require_memory(2 * count * _bytes(source, sizes), f"running this stack of {source.name}")
        self.operands = source.operation.operands
        self.problems = [source.problem(sizes, {}, seed) for seed in range(min(count, _DISTINCT))]
        given = [problem.inputs() for problem in self.problems]
        self.arrays: dict[str, Array] = {}
        for operand in self.operands:
            turn = np.asarray if native.in_lanes or operand.rank < 2 else np.matrix_transpose
            distinct = np.ascontiguousarray(turn(np.stack([arrays[operand.name] for arrays in given])))
            self.arrays[operand.name] = turn(distinct[np.arange(count) % len(given)])
        self.originals = {name: self.arrays[name].copy("K") for name in source.writes if name in source.reads}
        outputs = set(source.writes) - set(source.reads)
        self.recipe = Recipe(native, Arrangement(self.arrays, (count,), outputs, ()), source.options.machine.threads)

    def residual(self) -> float | None:
        """The largest."""
        self.recipe.apply(self.arrays)
        ratios = [self._residual(place, problem) for place, problem in enumerate(self.problems)]
        return max((ratio for ratio in ratios if ratio is not None), default=None)

    def _residual(self, place: int, problem: OperationProblem) -> float | None:
        problem.take_outputs({name: array[place :: len(self.problems)][-1] for name, array in self.arrays.items()})
        return attempts.residual_of(problem)

    def job(self) -> Job:
        timed = sampler.step(*self.recipe.native_call(self.arrays), keeps=self)
        return Job(timed, attempts.restoring(self.arrays, self.originals), short=SHORT_RUN, pooled=True)


def run(source: Source, sweep: Sweep, count: int) -> list[Result]:
    source, results = _checked(source, count), []
    for group in by_problem(_entries(source, sweep, count), source.sizes, lambda entry: entry.sizes):
        results += ranked(source, [_measured(source, e, _in_lanes(source, e, count), count) for e in group])
    return results


def predict(source: Source, sweep: Sweep, count: int) -> list[Result]:
    """Code in lanes calls no kernel, so a short stack serves as its micro-benchmark."""
    source, entries = _checked(source, count), []
    for entry in _entries(source, sweep, count):
        if native := _in_lanes(source, entry, count):
            sample = min(count, max(_SAMPLE_BYTES // _bytes(source, entry.sizes), MANY))
            timed = _scaled(_measured(source, entry, native, sample), count / sample)
            entries.append(timed._replace(uncertainty=_UNCERTAINTY, extras=(("extrapolated", 1 - sample / count),)))
        else:
            entries.append(_from_models(source, entry, count))
    return ranked(source, entries)


def stackable(source: Source) -> OperationSource:
    if not isinstance(source, OperationSource):
        raise InputError(f"{source.name} is a contraction: for a stack, give its tensors one more index")
    return source


def _checked(given: Source, count: int) -> OperationSource:
    source = stackable(given)
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= _MOST:
        raise InputError(f"a stack of {count!r} problems is not possible: give a whole number from 1 to {_MOST:,}")
    if source.options.elsewhere:
        raise InputError("a stack is predicted with micro-benchmarks, which must run on the machine itself")
    return source


def _entries(source: OperationSource, sweep: Sweep, count: int) -> Iterator[Entry]:
    """Without their times."""
    flops = source.flops(candidates := source.candidates(sweep))
    for candidate in candidates:
        yield from (Entry(candidate.name, sizes, [0.0] * 5, count * flops(sizes)) for sizes in candidate.sweep.rows())


def _bytes(source: OperationSource, sizes: dict[str, int]) -> int:
    shapes = (shape_of(operand, sizes) for operand in source.operation.operands)
    return max(sum(rows * columns for rows, columns in shapes), 1) * source.options.dtype.itemsize


def _in_lanes(source: OperationSource, entry: Entry, count: int) -> Native | None:
    return Routine(source, entry.algorithm, {}).in_lanes(entry.sizes) if count >= MANY else None


def _measured(source: OperationSource, entry: Entry, native: Native | None, count: int) -> Entry:
    stack = _Stack(source, native or Routine(source, entry.algorithm, {}).native(entry.sizes), entry.sizes, count)
    entry = entry._replace(extras=(("residual", stack.residual()), ("cut_short", None)))
    return next(running.timed([entry], [stack.job()], source.options))


def _from_models(source: OperationSource, entry: Entry, count: int) -> Entry:
    """The threads take a problem each, if there are enough."""
    threads = source.options.machine.threads
    is_spread = count % threads == 0 or count > 2 * threads
    one = source.choosing([entry.algorithm]).with_options(threads=1 if is_spread else threads)
    (alone,) = predicted(one, one.candidates(Sweep.of(entry.sizes)))
    return _scaled(alone, -(-count // threads) if is_spread else count)._replace(flops=entry.flops)


def _scaled(entry: Entry, factor: float) -> Entry:
    return entry._replace(seconds=[factor * seconds for seconds in entry.seconds])
