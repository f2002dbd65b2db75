"""Predicted times: sums of models for blocked algorithms, micro-benchmarks for loop nests."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from dlalang.dtypes import Ints
from dlalang.engine.ranking import Entry, by_problem, ranked
from dlalang.engine.results import Result
from dlalang.errors import InputError, suggestion
from dlalang.models.cases import Case
from dlalang.notices import warn_once
from dlalang.predict import estimators, from_models
from dlalang.program.ir import with_sizes
from dlalang.sources.source import Candidate, Source
from dlalang.sources.sweep import Sweep

if TYPE_CHECKING:
    from dlalang.predict.nests import from_benchmarks


def predict(source: Source, sweep: Sweep) -> list[Result]:
    candidates = source.candidates(sweep)  # Composed or generated, as programs.
    entries = predicted(source, candidates)  # Expanded into calls, each with its time.
    return ranked(source, entries)


def predicted(source: Source, candidates: Sequence[Candidate], apart: bool = False) -> Iterator[Entry]:
    """With `apart`, the limit of calls holds for each candidate, and not for their sum."""
    flops = source.flops(candidates)
    if source.is_nest:
        for group in by_problem(candidates, source.sizes, lambda candidate: candidate.sweep.only("predict")):
            sizes = group[0].sweep.only("predict")
            for candidate, (times, uncertainty, doubt, _) in zip(group, by_benchmarks(source, group), strict=True):
                yield Entry(candidate.name, sizes, times.tolist(), flops(sizes), uncertainty, doubt=doubt)
        return
    groups = [[candidate] for candidate in candidates] if apart else [candidates]
    predictions = [prediction for group in groups for prediction in by_models(source, group)]
    for (name, _, sweep, _), prediction in zip(candidates, predictions, strict=True):
        columns = (column.tolist() for column in prediction)
        for sizes, seconds, uncertainty, doubt, scaled in zip(sweep.rows(), *columns, strict=True):
            yield Entry(name, sizes, seconds, flops(sizes), uncertainty, (("extrapolated", scaled),), doubt)


def by_models(source: Source, candidates: Sequence[Candidate]) -> list[from_models.Prediction]:
    return from_models.predict(requests(source, candidates), source.options.catalogue, estimator(source))


def by_benchmarks(source: Source, candidates: Sequence[Candidate]) -> "list[from_benchmarks.Prediction]":
    from dlalang.predict.nests import from_benchmarks  # It brings the compiler, which models can do without.

    options = source.options
    if options.cores:
        raise InputError("--cores simulates tasks(...), which contractions do not have: use --threads")
    if options.elsewhere:
        raise InputError("a contraction is predicted from micro-benchmarks, which must run on the machine itself")
    nests = [[with_sizes(nest, c.sweep.only("predict")) for nest in c.steps or [c.program]] for c in candidates]
    predictions = from_benchmarks.predict(
        [nest for some in nests for nest in some],
        options.machine,
        options.cache_sizes,
        options.estimator or from_benchmarks.DEFAULT,
        options.repetitions or from_benchmarks.REPETITIONS,
        options.catalogue,
    )
    remaining = iter(predictions)
    return [from_benchmarks.in_sequence([next(remaining) for _ in some]) for some in nests]


def modelled_calls(source: Source, sweep: Sweep) -> dict[Case, Ints]:
    """The calls that predictions for this sweep would look up."""
    demands = from_models.demands(requests(source, source.candidates(sweep)), estimator(source))
    (_, own), *alone = from_models.by_catalogue(demands, source.options.catalogue)
    if alone:
        warn_once("the calls of tasks(...) and serial(...) are left out: build their models with --threads 1")
    return {case: points for case, (points, _) in from_models.points_by_case(own).items()}


def requests(source: Source, candidates: Sequence[Candidate]) -> list[from_models.Request]:
    options = source.options
    caches, cores = options.cache_sizes, options.cores or options.setup.threads
    return [
        from_models.Request(program, sweep.columns, caches, cores, options.task_costs if program.has_tasks else None)
        for _, program, sweep, _ in candidates
    ]


def estimator(source: Source) -> str:
    name = source.options.estimator or estimators.DEFAULT
    if name not in estimators.ESTIMATORS:
        raise InputError(f"'{name}' is not an estimator for {source.name}: {suggestion(name, estimators.ESTIMATORS)}")
    return name
