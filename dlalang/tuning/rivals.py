"""What a winner of tuning is shown beside: the next best, and the library's own routine."""

from dlalang.engine.predicting import predict
from dlalang.engine.results import Result
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep
from dlalang.tuning.contest import Outcome, on_same_problem

_RUNNERS_UP = 3


def rivals(source: Source, outcome: Outcome) -> list[list[Result]]:
    """For each winner."""
    library, found = _library(source, outcome.winners), []
    for winner in outcome.winners:
        taken = {winner.algorithm, "reference"}
        runners_up = []
        for other in on_same_problem(source, winner, outcome.others):
            if other.algorithm not in taken and other.seconds.median >= winner.seconds.median:
                runners_up.append(other)
                taken.add(other.algorithm)
        theirs = [] if winner.algorithm == "reference" else on_same_problem(source, winner, library)
        found.append([*runners_up[:_RUNNERS_UP], *theirs])
    return found


def _library(source: Source, winners: list[Result]) -> list[Result]:
    """Its threads cannot be simulated, and imported models need not cover it."""
    options = source.options
    if not isinstance(source, OperationSource) or not source.operation.reference or options.cores or options.elsewhere:
        return []
    problems = Sweep.from_rows([{size: winner.sizes[size] for size in source.sizes} for winner in winners])
    return predict(source.choosing(["reference"]), problems)
