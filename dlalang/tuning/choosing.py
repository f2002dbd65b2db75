"""The best algorithm and block sizes for each problem, among those that pass verification."""

from collections.abc import Sequence

from dlalang.codegen.inline.padded import LARGEST
from dlalang.engine.predicting import predict, predicted
from dlalang.engine.ranking import ranked
from dlalang.engine.results import Result
from dlalang.engine.verifying import SWITCH, Failure, Order, first_failure, order_of
from dlalang.errors import NumericalError
from dlalang.notices import progress, warn_once
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Candidate, Source
from dlalang.sources.sweep import Sweep
from dlalang.tuning.refinements import refinements
from dlalang.tuning.search import BlockSearch

_REFINED = 2
"""So many of a family, for each problem, are tried in further compositions."""
_MARGIN = 1.05


def tune(source: Source, sweep: Sweep, orders: Sequence[Order] = ()) -> list[Result]:
    """The winners hold for the `orders` of sizes, by default for those of the problems."""
    candidates = source.shortlist(sweep)
    problems = list(sweep.distinct(source.sizes).rows())
    orders = orders or sorted({order_of(source, problem) for problem in problems})
    is_searched = sweep.length == len(problems)
    is_trusted = isinstance(source, OperationSource) and source.is_ours and not source.options.algorithms
    failures = {} if is_searched and is_trusted else _failures(source, candidates, orders)
    if failures and (source.options.algorithms or len(failures) == len(candidates)):
        raise NumericalError(f"{next(iter(failures.values()))}; {SWITCH}")
    candidates = _without(failures, candidates)
    if not isinstance(source, OperationSource) or not is_searched:  # No block size is left to search.
        return [result for result in ranked(source, predicted(source, candidates)) if result.rank == 1]
    search = BlockSearch(source, problems, sweep.columns.keys() - set(source.sizes))
    if not source.options.algorithms:
        best = source.choosing(search.promising(candidates, _REFINED)).variants()
        names = [name for variant in best for name in (variant.name, *refinements(variant, source.module.algorithms))]
        is_small = any(min(problem.values(), default=0) <= LARGEST for problem in problems)
        if source.operation.base and is_small and not search.fixed:
            names.append("inline(base)")
        candidates = [source.candidate(program, sweep) for program in source.choosing(names).programs(sweep)]
    # Further compositions take long to compile, so they are verified only if they win, as the library's own are.
    while failures := _failures(source, winners := search.winners(candidates), orders):
        if len(failures) == len(candidates):
            raise NumericalError(f"{next(iter(failures.values()))}; {SWITCH}")
        candidates = _without(failures, candidates)
    results = ranked(source, predicted(source, winners))
    return sorted(results, key=lambda result: problems.index({size: result.sizes[size] for size in source.sizes}))


def best(
    source: OperationSource, sweep: Sweep, orders: Sequence[Order] = (), with_reference: bool = True
) -> list[Result]:
    """The tuned algorithm for each problem, unless it is hardly faster than the library's own routine."""
    winners = tune(source, sweep, orders)
    if not (with_reference and source.operation.reference) or source.options.algorithms:
        return winners
    if failure := first_failure(source, "reference", orders or [order_of(source, w.sizes) for w in winners]):
        warn_once(f"{failure}; it is left out")
        return winners
    pairs = zip(winners, predict(source.choosing(["reference"]), sweep.distinct(source.sizes)), strict=True)
    return [ours if ours.seconds.median * _MARGIN < theirs.seconds.median else theirs for ours, theirs in pairs]


def _failures(source: Source, candidates: Sequence[Candidate], orders: Sequence[Order]) -> dict[str, Failure]:
    quick, found = source.with_options(backend="jit"), {}
    with progress("verifying", len(candidates)) as advance:
        for candidate in candidates:
            if failure := first_failure(quick, candidate.name, orders):
                found[candidate.name] = failure
            advance(1)
    return found


def _without(failures: dict[str, Failure], candidates: Sequence[Candidate]) -> list[Candidate]:
    for failure in failures.values():
        warn_once(f"{failure}; it is left out")
    return [candidate for candidate in candidates if candidate.name not in failures]
