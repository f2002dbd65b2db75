"""From times to ranked results, and from two rankings to their agreement."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from statistics import fmean
from typing import Any, NamedTuple, TypeVar

from dlalang.engine.results import Accuracy, Comparison, Result, Statistics
from dlalang.errors import InputError
from dlalang.measure.evidence import TRUSTED
from dlalang.measure.timing import RESTLESS
from dlalang.models.pieces import MEDIAN
from dlalang.notices import warn_once
from dlalang.sources.source import Source

T = TypeVar("T")
_NINE_IN_TEN = 1.645
_MISFIT = 0.026
"""What a sum of isolated calls misses of a whole run, as a relative deviation."""
_IN_DOUBT = (
    "some of the timings behind this prediction are in doubt, mostly for lack of a calm machine, "
    "so intervals are wider: a later prediction measures them again if it finds calm, usually after a minute"
)


class Entry(NamedTuple):
    algorithm: str
    sizes: dict[str, int]
    seconds: Sequence[float]
    """The five statistics."""
    flops: float
    uncertainty: float | None = None
    """Only of a prediction."""
    extras: tuple[tuple[str, Any], ...] = ()
    """Further fields of the result."""
    doubt: float = 0.0
    """The relative deviation that disturbances have left in it."""


def by_problem(items: Iterable[T], problem: Sequence[str], sizes: Callable[[T], dict[str, int]]) -> list[list[T]]:
    groups: dict[tuple[int, ...], list[T]] = {}
    for item in items:
        groups.setdefault(tuple(map(sizes(item).__getitem__, problem)), []).append(item)
    return list(groups.values())


def ranked(source: Source, entries: Iterable[Entry]) -> list[Result]:
    """Problem after problem, the fastest first."""
    groups, results = by_problem(entries, source.sizes, lambda entry: entry.sizes), []
    peak = source.options.peak
    for group in groups:
        group.sort(key=lambda entry: entry.seconds[MEDIAN])
        best = group[0]
        if any(entry.doubt > TRUSTED for entry in group) and not source.options.rough:
            warn_once(RESTLESS if best.uncertainty is None else _IN_DOUBT)
        for rank, entry in enumerate(group, 1):
            median, extras = entry.seconds[MEDIAN], dict(entry.extras)
            extras["doubt"] = entry.doubt
            if entry.uncertainty is not None:
                width = math.exp(_NINE_IN_TEN * math.hypot(entry.uncertainty, _MISFIT, entry.doubt))
                both = (entry.uncertainty, entry.doubt, best.uncertainty or 0, best.doubt)
                gap = math.exp(_NINE_IN_TEN * math.hypot(*both, _MISFIT / 2))
                extras |= {
                    "interval": (median / width, median * width),
                    "tied": rank > 1 and median <= best.seconds[MEDIAN] * gap,
                }
            gflops = entry.flops / median / 1e9 if median else 0.0
            results.append(
                Result(entry.algorithm, entry.sizes, Statistics(*entry.seconds), gflops, gflops / peak, rank, **extras)
            )
    return results


def _identity(result: Result) -> tuple[object, ...]:
    return result.algorithm, *result.sizes.items()


def compare(predicted: Iterable[Result], measured: Iterable[Result], problem: Sequence[str]) -> Accuracy:
    """Runs that were cut short count only in the yield, by the time that they took at least."""
    runs, pairs = {_identity(result): result for result in measured}, []
    for guess in predicted:
        run = runs[_identity(guess)]
        error = guess.seconds.median / run.seconds.median - 1
        pairs.append(Comparison(guess.algorithm, guess.sizes, guess, run, error, error))
    groups = by_problem(pairs, problem, lambda pair: pair.sizes)
    yields = [min(pair.measured.seconds.median for pair in some) / some[0].measured.seconds.median for some in groups]
    if not (pairs := [pair for pair in pairs if not pair.measured.cut_short]):
        raise InputError("every run was cut short, so there is nothing to compare: raise --time-limit")
    groups = by_problem(pairs, problem, lambda pair: pair.sizes)
    orders = [a.measured.rank < b.measured.rank for group in groups for a, b in combinations(group, 2)]
    mean_error = fmean(abs(pair.error) for pair in pairs)
    return Accuracy(pairs, mean_error, mean_error, fmean(orders or [1]), fmean(yields))
