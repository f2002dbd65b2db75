"""The best algorithm and block sizes for each problem, among those that pass verification."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dlalang.codegen.inline.padded import LARGEST
from dlalang.engine.predicting import predicted
from dlalang.engine.ranking import ranked
from dlalang.engine.results import Result
from dlalang.engine.verifying import SWITCH, Failure, Order, first_failure, order_of
from dlalang.errors import NumericalError
from dlalang.notices import progress, warn_once
from dlalang.program.ir import Mode
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Candidate, Source
from dlalang.sources.sweep import Sweep
from dlalang.tuning.refinements import refinements
from dlalang.tuning.search import BlockSearch

_REFINED = 2
"""So many of a family, for each problem, are tried in further compositions."""
_LEADING, _RUNNERS_UP = 6, 3


class Outcome(NamedTuple):
    winners: list[Result]
    """One for each problem."""
    others: list[Result]
    """The next few, each at its best block sizes. They need not be verified."""
    leaders: Sequence[str] = ()
    """The best few of the family."""


def on_same_problem(source: Source, result: Result, results: Iterable[Result]) -> list[Result]:
    """The fastest first."""
    same = (other for other in results if all(other.sizes[size] == result.sizes[size] for size in source.sizes))
    return sorted(same, key=lambda other: other.seconds.median)


def is_searched(source: Source, sweep: Sweep) -> bool:
    """Whether block sizes are left to the tuner, and not listed."""
    return sweep.length == sweep.distinct(name for name in source.sizes if name in sweep.columns).length


def contest(source: Source, sweep: Sweep, orders: Sequence[Order]) -> Outcome:
    """Among the family and its refinements, or among the algorithms that were asked for."""
    candidates, asked = source.shortlist(sweep), source.options.algorithms
    orders = orders or _orders(source, sweep)
    is_trusted = isinstance(source, OperationSource) and source.is_ours and not asked
    failures = {} if is_trusted and is_searched(source, sweep) else _failures(source, candidates, orders)
    if failures and (asked or len(failures) == len(candidates)):
        raise NumericalError(f"{next(iter(failures.values()))}; {SWITCH}")
    candidates = _without(failures, candidates)
    if not isinstance(source, OperationSource) or not is_searched(source, sweep):
        results = ranked(source, predicted(source, candidates))
        return Outcome([r for r in results if r.rank == 1], [r for r in results if 1 < r.rank <= 1 + _RUNNERS_UP])
    if asked:
        return _decided(source, sweep, orders, candidates)
    refined, leaders = _refined(source, sweep, {candidate.name: candidate for candidate in candidates})
    return _decided(source, sweep, orders, _named(source, refined, sweep, Mode.PLAIN))._replace(leaders=leaders)


def rematch(
    source: OperationSource,
    sweep: Sweep,
    orders: Sequence[Order],
    leaders: Sequence[str],
    winners: Sequence[str],
    mode: Mode,
) -> Outcome:
    """Among the leaders of a contest, with inline kernels and refined, and its winners, all in one mode."""
    variants = source.with_options(cores=None).choosing(leaders).variants()
    names = list(dict.fromkeys((variant if variant.inline else variant.inlined()).name for variant in variants))
    candidates = dict(zip(names, _named(source, names, sweep, mode), strict=True))
    refined, _ = _refined(source, sweep, candidates)
    return _decided(source, sweep, orders, _named(source, [*refined, *winners], sweep, mode))


def final(source: OperationSource, sweep: Sweep, orders: Sequence[Order], names: Sequence[str]) -> Outcome:
    """Among these alone."""
    return _decided(source, sweep, orders, _named(source, names, sweep, Mode.PLAIN))


def _refined(source: OperationSource, sweep: Sweep, candidates: dict[str, Candidate]) -> tuple[list[str], list[str]]:
    """The best after a first look with their refinements, and the leaders. The keys are names without a mode."""
    search = BlockSearch(source, sweep)
    promising = search.promising(list(candidates.values()), _REFINED)
    plain = [name for name, candidate in candidates.items() if candidate.name in promising]
    best = source.with_options(cores=None).choosing(plain).variants()
    names = [name for variant in best for name in (variant.name, *refinements(variant, source.module.algorithms))]
    is_small = any(min(problem.values(), default=0) <= LARGEST for problem in search.problems)
    if source.operation.base and is_small and not search.fixed:
        names.append("inline(base)")
    return names, list(dict.fromkeys([*promising, *search.on_the_longest(_LEADING)]))


def _decided(source: OperationSource, sweep: Sweep, orders: Sequence[Order], candidates: list[Candidate]) -> Outcome:
    """Further compositions take long to compile, so they are verified only if they win, as the library's own are."""
    search, orders = BlockSearch(source, sweep), orders or _orders(source, sweep)
    while failures := _failures(source, winners := search.winners(candidates), orders):
        if len(failures) == len(candidates):
            raise NumericalError(f"{next(iter(failures.values()))}; {SWITCH}")
        candidates = _without(failures, candidates)
    results = ranked(source, predicted(source, winners, apart=True))
    results.sort(key=lambda result: search.problems.index({size: result.sizes[size] for size in source.sizes}))
    others = search.runners_up(_RUNNERS_UP)
    return Outcome(results, ranked(source, predicted(source, others, apart=True)) if others else [])


def _orders(source: Source, sweep: Sweep) -> list[Order]:
    return sorted({order_of(source, problem) for problem in sweep.distinct(source.sizes).rows()})


def _named(source: OperationSource, names: Sequence[str], sweep: Sweep, mode: Mode) -> list[Candidate]:
    names = [variant.unless_in_a_mode(mode).name for variant in source.choosing(names).variants()]
    return [source.candidate(program, sweep) for program in source.choosing(names).programs(sweep)]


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
