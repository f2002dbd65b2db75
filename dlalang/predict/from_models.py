"""Predicts programs by adding up the models of their calls.

Minimum, median, maximum and mean are sums. Deviations add in squares. For tasks, a simulated schedule scales the sums.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from dlalang import limits
from dlalang.dtypes import Floats, Ints
from dlalang.measure.task_costs import TaskCosts
from dlalang.models.cases import CACHE_STATES, Case
from dlalang.models.catalogue import Catalogue, distinct
from dlalang.models.layouts import LAYOUTS, coarse, layout_of
from dlalang.models.pieces import MEDIAN, STD
from dlalang.notices import warn_once
from dlalang.predict.drift import drifting_calls, layout_shares
from dlalang.predict.estimators import DEFAULT, ESTIMATORS
from dlalang.predict.moved_cuts import mixture, moves_cuts
from dlalang.predict.schedules import Schedule, schedules
from dlalang.program.counting import counted
from dlalang.program.expand import Batch, Trace, expand
from dlalang.program.folding import folded
from dlalang.program.frames import TooManyCallsError
from dlalang.program.ir import TILE, Mode, Program

_RUN_SECONDS, _THREADED = (1e-4, 1e-3), (0.04, 0.02)
"""The deviation that comes of not knowing which core has last used an operand. It weighs less in a longer run, unless
that consists of tasks."""


class Request(NamedTuple):
    program: Program
    values: Mapping[str, Ints]
    """Sizes and block sizes, with an entry for each problem."""
    caches: tuple[int, ...]
    cores: int = 1
    costs: TaskCosts | None = None
    """If the program has tasks."""


class Prediction(NamedTuple):
    """An entry for each problem."""

    seconds: Floats
    """A column for each statistic."""
    uncertainty: Floats
    """Of the median, relative, from the models alone."""
    doubt: Floats
    """The relative deviation that disturbances have left."""
    extrapolated: Floats
    """The share of the time that was scaled up from smaller calls."""


class Demand(NamedTuple):
    """Calls of one case, each of which counts with a weight."""

    request: int
    batch: Batch
    case: Case
    chosen: Ints
    """Among the calls of the batch."""
    weight: Floats
    trace: Trace


class Timed(NamedTuple):
    demand: Demand
    seconds: Floats
    """A row for each chosen call, weighted."""
    uncertainty: Floats
    doubt: Floats
    extrapolated: Floats


def demands(requests: Sequence[Request], estimator: str, merges: bool = False, even: bool = False) -> list[Demand]:
    """With `even`, no cut is taken to move, and no block to drift."""
    found, total = [], 0
    weigh = ESTIMATORS[estimator]
    for number, (given, values, caches, cores, _) in enumerate(requests):
        program = weigh.to_weigh(given, cores)
        if merges and not weigh.needs_regions:
            trace = (folded if program.has_tasks else counted)(program, values)
        else:
            trace = expand(program, values, weigh.needs_regions or program.has_tasks)
        if (total := total + sum(len(batch.problem) for batch in trace.batches)) > limits.CALLS:
            raise TooManyCallsError(
                f"these algorithms make more than the limit of {limits.CALLS:,} calls: use fewer or larger blocks"
            )
        tallest = np.max(
            [np.broadcast_to(b.shape[0].evaluate(values), trace.counts.shape) for b in program.entry.operands], axis=0
        )
        layouts = layout_of(tallest, program.dtype)
        present, is_moved = sorted(set(layouts.tolist())), moves_cuts(program) and not even
        drifting = [] if even else drifting_calls(program)
        for batch, weights in zip(trace.batches, weigh.weights(program, values, trace, caches, cores), strict=True):
            case, nonempty = Case.of(batch.call, program.dtype), batch.nonempty()
            parts = [(batch, state, weight) for state, weight in weights.items()]
            if is_moved:
                parts = [(some, state, share * weight) for some, share in mixture(batch) for _, state, weight in parts]
            for layout in present:
                active = nonempty & (layouts[batch.problem] == layout) if len(present) > 1 else nonempty
                shares = layout_shares(LAYOUTS[layout], batch.call in drifting)
                for (some, state, weight), (name, share) in product(parts, shares):
                    if len(chosen := np.flatnonzero(active & (weight > 0))):
                        exact = case._replace(layout=name, cache=CACHE_STATES[state])
                        found.append(Demand(number, some, exact, chosen, share * weight[chosen], trace))
    return found


def points_by_case(wanted: Sequence[Demand]) -> dict[Case, tuple[Ints, Ints]]:
    """The distinct calls of each case, and the place among them of every call, demand after demand."""
    columns: dict[Case, list[Ints]] = {}
    for demand in wanted:
        columns.setdefault(demand.case, []).append(demand.batch.sizes[:, demand.chosen])
    return {case: distinct(np.concatenate(parts, axis=1)) for case, parts in columns.items()}


def by_catalogue(wanted: Sequence[Demand], catalogue: Catalogue) -> list[tuple[Catalogue, Sequence[Demand]]]:
    """Only plain calls have all threads."""
    if catalogue.store.setup.threads == 1:
        return [(catalogue, wanted)]
    plain = [demand for demand in wanted if demand.batch.mode is Mode.PLAIN]
    alone = [demand for demand in wanted if demand.batch.mode is not Mode.PLAIN]
    return [(catalogue, plain), (catalogue.for_one_thread(), alone)] if alone else [(catalogue, plain)]


def _is_covered(wanted: Sequence[Demand], catalogue: Catalogue) -> bool:
    for own, some in by_catalogue(wanted, catalogue):
        missing = own.missing({case: columns for case, (columns, _) in points_by_case(some).items()})
        if any(points.shape[1] for points in missing.values()):
            return False
    return True


def _answerable(requests: Sequence[Request], catalogue: Catalogue, estimator: str, merges: bool) -> list[Demand]:
    """Imported models cannot be added to. Those of the first release know no Schur forms and fewer layouts, and by
    default are warm."""
    wanted = demands(requests, estimator, merges)
    if catalogue.machine or _is_covered(wanted, catalogue):
        return wanted
    for name in (estimator, "warm") if estimator == DEFAULT else (estimator,):
        some = demands(requests, name, merges, even=True)
        first = [d._replace(case=d.case._replace(schur=(), layout=coarse(d.case.layout))) for d in some]
        for older in (some, first):
            if _is_covered(older, catalogue):
                warn_once(
                    "the imported models know fewer cases than this release would measure, so nearby ones stand in"
                )
                return older
    return wanted


def time_calls(requests: Sequence[Request], catalogue: Catalogue, estimator: str, merges: bool = False) -> list[Timed]:
    wanted = _answerable(requests, catalogue, estimator, merges)
    return [timed for own, some in by_catalogue(wanted, catalogue) for timed in _timed(some, own, catalogue)]


def _timed(wanted: Sequence[Demand], catalogue: Catalogue, asked: Catalogue) -> list[Timed]:
    """All times are at the clock rate of the set-up that was asked about, as its runs are."""
    points = points_by_case(wanted)
    estimates = catalogue.estimate({case: columns for case, (columns, _) in points.items()})
    pace = catalogue.profile().pace_at_rate_of(asked.profile())
    used = dict.fromkeys(points, 0)
    timed = []
    for demand in wanted:
        first = used[demand.case]
        used[demand.case] = first + len(demand.chosen)
        places = points[demand.case][1][first : used[demand.case]]
        statistics, *others = (column[places] for column in estimates[demand.case])
        timed.append(Timed(demand, statistics * (pace * demand.weight[:, None]), *others))
    return timed


def by_position(trace: Trace, timed: Sequence[Timed]) -> Floats:
    """The median of each call, or of each folded task."""
    seconds = np.zeros(int(trace.counts.sum()))
    for (_, batch, _, chosen, *_), times, *_ in timed:
        np.add.at(seconds, batch.position[chosen], times[:, MEDIAN] * batch.repeats[chosen])
    for span in trace.spans:
        if span.holders is not None:
            holders = span.holders[span.calls > 0]
            seconds[span.position[span.calls > 0]] = seconds[span.position[holders]] / np.bincount(holders)[holders]
    return seconds


def scheduled(request: Request, trace: Trace, seconds: Floats) -> list[Schedule]:
    if not request.costs:
        return []
    tiles = np.broadcast_to(request.values[TILE], trace.counts.shape)
    return schedules(request.program, trace, tiles, seconds, request.cores, request.costs)


def _saved_by_tasks(request: Request, timed: Sequence[Timed], count: int) -> Floats:
    """The seconds for each problem."""
    saved = np.zeros(count)
    if request.costs and timed:
        seconds = by_position(trace := timed[0].demand.trace, timed)
        for graph in scheduled(request, trace, seconds):
            saved[graph.problem] += seconds[graph.first[0] : graph.end[-1]].sum() - graph.seconds
    return saved


def deviation_of_threads(program: Program, cores: int, seconds: Floats) -> Floats:
    if cores == 1 or program.entry.mode is Mode.SERIAL:
        return np.zeros_like(seconds)
    if program.has_tasks:
        return np.full_like(seconds, max(_THREADED))
    return np.asarray(np.interp(seconds, _RUN_SECONDS, _THREADED))


def predict(requests: Sequence[Request], catalogue: Catalogue, estimator: str) -> list[Prediction]:
    counts = [max(map(len, request.values.values()), default=1) for request in requests]
    sums = [np.zeros((7, count)) for count in counts]
    misfits: list[dict[str, Floats]] = [{} for _ in requests]
    times: list[list[Timed]] = [[] for _ in requests]
    for timed in time_calls(requests, catalogue, estimator, merges=True):
        (number, batch, case, chosen, *_), seconds, uncertainty, doubt, extrapolated = timed
        times[number].append(timed)
        problem, count, repeats = batch.problem[chosen], counts[number], batch.repeats[chosen]
        median, variance = seconds[:, MEDIAN] * repeats, seconds[:, STD] ** 2 * repeats
        rows = (*seconds.T[:STD] * repeats, variance, median * doubt, median * extrapolated, median * uncertainty)
        *totals, misfit = (np.bincount(problem, row, count) if count > 1 else row.sum(keepdims=True) for row in rows)
        sums[number] += totals
        # The errors of one kernel's model pull the same way, those of different kernels do not.
        misfits[number][case.kernel] = misfits[number].get(case.kernel, np.zeros(count)) + misfit
    predictions = []
    for request, own, total, misfit in zip(requests, times, sums, misfits, strict=True):
        total[STD] = np.sqrt(total[STD])
        median = np.maximum(total[MEDIAN], 1e-300)
        of_models = np.sqrt(sum(part**2 for part in misfit.values())) / median
        uncertainty = np.hypot(of_models, deviation_of_threads(request.program, request.cores, median))
        elapsed = median - _saved_by_tasks(request, own, len(median))
        seconds = total[:5] * (elapsed / median) * catalogue.profile().interrupted(elapsed)
        predictions.append(Prediction(seconds.T, uncertainty, *total[5:] / median))
    return predictions
