"""Predicts programs by adding up the models of their calls.

Minimum, median, maximum and mean are sums. Deviations add in squares.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dlalang import limits
from dlalang.dtypes import Floats, Ints
from dlalang.errors import InputError
from dlalang.models.cases import CACHE_STATES, LAYOUTS, Case, layout_of
from dlalang.models.catalogue import Catalogue, distinct
from dlalang.models.pieces import MEDIAN, STD
from dlalang.notices import warn_once
from dlalang.predict.estimators import DEFAULT, ESTIMATORS
from dlalang.program.counting import counted
from dlalang.program.expand import Batch, expand
from dlalang.program.ir import Program

_THREADED = 0.04
"""The deviation that comes of not knowing which core has last used an operand."""


class Request(NamedTuple):
    program: Program
    values: Mapping[str, Ints]
    """Sizes and block sizes, with an entry for each problem."""
    caches: tuple[int, ...]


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


class Timed(NamedTuple):
    demand: Demand
    seconds: Floats
    """A row for each chosen call, weighted."""
    uncertainty: Floats
    doubt: Floats
    extrapolated: Floats


def demands(requests: Sequence[Request], estimator: str, merges: bool = False) -> list[Demand]:
    found, total = [], 0
    weigh = ESTIMATORS[estimator]
    for number, (program, values, caches) in enumerate(requests):
        is_counted = merges and not weigh.needs_regions
        trace = counted(program, values) if is_counted else expand(program, values, weigh.needs_regions)
        if (total := total + sum(len(batch.problem) for batch in trace.batches)) > limits.CALLS:
            raise InputError(
                f"these algorithms make more than the limit of {limits.CALLS:,} calls: use fewer or larger blocks"
            )
        tallest = np.max(
            [np.broadcast_to(b.shape[0].evaluate(values), trace.counts.shape) for b in program.entry.operands], axis=0
        )
        layouts = layout_of(tallest, program.dtype)
        present = sorted(set(layouts.tolist()))
        for batch, weights in zip(trace.batches, weigh.weights(program, values, trace, caches), strict=True):
            case, nonempty = Case.of(batch.call, program.dtype), batch.nonempty()
            for layout in present:
                active = nonempty & (layouts[batch.problem] == layout) if len(present) > 1 else nonempty
                for state, weight in weights.items():
                    if len(chosen := np.flatnonzero(active & (weight > 0))):
                        exact = case._replace(layout=LAYOUTS[layout], cache=CACHE_STATES[state])
                        found.append(Demand(number, batch, exact, chosen, weight[chosen]))
    return found


def points_by_case(wanted: Sequence[Demand]) -> dict[Case, tuple[Ints, Ints]]:
    """The distinct calls of each case, and the place among them of every call, demand after demand."""
    columns: dict[Case, list[Ints]] = {}
    for demand in wanted:
        columns.setdefault(demand.case, []).append(demand.batch.sizes[:, demand.chosen])
    return {case: distinct(np.concatenate(parts, axis=1)) for case, parts in columns.items()}


def _is_covered(wanted: Sequence[Demand], catalogue: Catalogue) -> bool:
    missing = catalogue.missing({case: columns for case, (columns, _) in points_by_case(wanted).items()})
    return not any(points.shape[1] for points in missing.values())


def _answerable(requests: Sequence[Request], catalogue: Catalogue, estimator: str, merges: bool) -> list[Demand]:
    """Imported models cannot be added to. Those of the first release know no Schur forms, and by default are warm."""
    wanted = demands(requests, estimator, merges)
    if catalogue.machine or _is_covered(wanted, catalogue):
        return wanted
    for some in [wanted, demands(requests, "warm", merges)] if estimator == DEFAULT else [wanted]:
        triangular = [demand._replace(case=demand.case._replace(schur=())) for demand in some]
        for older in (some, triangular):
            if _is_covered(older, catalogue):
                warn_once(
                    "the imported models know fewer cases than this release would measure, so nearby ones stand in"
                )
                return older
    return wanted


def time_calls(requests: Sequence[Request], catalogue: Catalogue, estimator: str, merges: bool = False) -> list[Timed]:
    wanted = _answerable(requests, catalogue, estimator, merges)
    points = points_by_case(wanted)
    estimates = catalogue.estimate({case: columns for case, (columns, _) in points.items()})
    pace = catalogue.profile().pace
    used = dict.fromkeys(points, 0)
    timed = []
    for demand in wanted:
        first = used[demand.case]
        used[demand.case] = first + len(demand.chosen)
        places = points[demand.case][1][first : used[demand.case]]
        statistics, *others = (column[places] for column in estimates[demand.case])
        timed.append(Timed(demand, statistics * (pace * demand.weight[:, None]), *others))
    return timed


def predict(requests: Sequence[Request], catalogue: Catalogue, estimator: str) -> list[Prediction]:
    counts = [max(map(len, request.values.values()), default=1) for request in requests]
    sums = [np.zeros((7, count)) for count in counts]
    misfits: list[dict[str, Floats]] = [{} for _ in requests]
    for (number, batch, case, chosen, _), seconds, uncertainty, doubt, extrapolated in time_calls(
        requests, catalogue, estimator, merges=True
    ):
        problem, count, repeats = batch.problem[chosen], counts[number], batch.repeats[chosen]
        median, variance = seconds[:, MEDIAN] * repeats, seconds[:, STD] ** 2 * repeats
        rows = (*seconds.T[:STD] * repeats, variance, median * doubt, median * extrapolated, median * uncertainty)
        *totals, misfit = (np.bincount(problem, row, count) if count > 1 else row.sum(keepdims=True) for row in rows)
        sums[number] += totals
        # The errors of one kernel's model pull the same way, those of different kernels do not.
        misfits[number][case.kernel] = misfits[number].get(case.kernel, np.zeros(count)) + misfit
    predictions = []
    for total, misfit in zip(sums, misfits, strict=True):
        total[STD] = np.sqrt(total[STD])
        median = np.maximum(total[MEDIAN], 1e-300)
        uncertainty = np.sqrt(sum(part**2 for part in misfit.values())) / median
        if catalogue.store.setup.threads > 1:
            uncertainty = np.hypot(uncertainty, _THREADED)
        seconds = total[:5] * catalogue.profile().interrupted(median)
        predictions.append(Prediction(seconds.T, uncertainty, *total[5:] / median))
    return predictions
