"""The best algorithm, block sizes and use of the threads for each problem."""

from collections.abc import Sequence

from dlalang.engine.predicting import predict
from dlalang.engine.results import Result
from dlalang.engine.verifying import Order, first_failure, order_of
from dlalang.notices import warn_once
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep
from dlalang.tuning import duels
from dlalang.tuning.contest import Outcome, contest
from dlalang.tuning.threads import BRIEF, Sharing, has_choice

_MARGIN = 1.05


def outcome(source: Source, sweep: Sweep, orders: Sequence[Order] = ()) -> Outcome:
    """The winners hold for the `orders` of sizes, by default for those of the problems."""
    options = source.options
    if not isinstance(source, OperationSource) or not has_choice(source, sweep):
        return contest(source, sweep, orders)
    if options.cores:
        return Sharing(source, sweep, orders).simulated(options.cores)
    if options.setup.threads == 1:
        return contest(source, sweep, orders)
    return Sharing(source, sweep, orders).on_all_threads()


def tune(source: Source, sweep: Sweep, orders: Sequence[Order] = ()) -> list[Result]:
    return outcome(source, sweep, orders).winners


def best(source: OperationSource, sweep: Sweep, orders: Sequence[Order] = ()) -> list[Result]:
    return or_reference(source, tune(source, sweep, orders), orders)


def or_reference(
    source: OperationSource, winners: list[Result], orders: Sequence[Order], runs: bool = False
) -> list[Result]:
    """The library's own routine takes the place of a winner that is hardly faster.

    With `runs`, a gain must show in them too. They alone decide brief problems, whose models spoil easily.
    """
    if not source.operation.reference or source.options.algorithms:
        return winners
    if failure := first_failure(source, "reference", orders or [order_of(source, w.sizes) for w in winners]):
        warn_once(f"{failure}; it is left out")
        return winners
    problems = Sweep.from_rows([{size: winner.sizes[size] for size in source.sizes} for winner in winners])
    references = predict(source.choosing(["reference"]), problems)
    pairs = []
    for ours, theirs in zip(winners, references, strict=True):
        is_faster = ours.seconds.median * _MARGIN < theirs.seconds.median
        is_left_to_runs = runs and theirs.seconds.median < BRIEF
        pairs.append((ours if is_faster or is_left_to_runs else theirs, theirs))
    return duels.decided(source, pairs) if runs else [chosen for chosen, _ in pairs]
