"""Adaptive refinement: sample a domain, fit it, and split it while the fit is worse than the noise explains.

All domains advance together, so that the repetitions of each point are spread over the whole round.
This module takes no times itself: it is handed a function that does.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Floats, Ints
from dlalang.measure.evidence import TRUSTED, is_outdated
from dlalang.measure.timing import STATISTICS, statistics
from dlalang.models import pieces
from dlalang.models.cases import Case, allowed
from dlalang.models.config import Config
from dlalang.models.domains import Domain
from dlalang.models.pieces import Piece

Point = tuple[Case, tuple[int, ...]]


class Measured(NamedTuple):
    """An entry for each point."""

    times: Floats
    """A column for each repetition, with NaN for those that were set aside."""
    cost: Floats
    """In seconds, without waiting."""
    doubt: Floats
    calm: float
    """The load that counted as calm."""


Measure = Callable[[Sequence[Point], int], Measured]
"""From points and a number of repetitions."""

_NOISE_ALLOWANCE = {"average": 1.2, "p90": 2.2, "max": 3.0}
"""How many standard errors each error measure may reach by noise alone."""
_OUTLIER = 3.0


class Task(NamedTuple):
    case: Case
    domain: Domain
    config: Config
    wanted: Ints | None = None
    """If given, only parts of the domain that hold some of these points are refined and kept."""
    checks: int = 0
    """Points off the grid, which test the fit and have no part in it."""
    most_doubt: float = np.inf
    """A piece with more is dropped, for the one that it would replace is better."""

    def degrees(self) -> tuple[int, ...]:
        return tuple(d + self.config.overfitting for d in self.case.spec.degrees(self.case.flags))

    def counts(self) -> tuple[int, ...]:
        return tuple(degree + 1 + self.config.oversampling for degree in self.degrees())

    def points(self) -> Ints:
        return allowed(self.case, self.domain.grid(self.counts(), self.config.grid))

    def fresh_points(self) -> Ints:
        """The same for each call."""
        lower, upper = self.domain
        random = np.random.default_rng([*lower, *upper])
        drawn = random.integers(lower, upper, (self.checks if lower != upper else 0, len(lower)), endpoint=True)
        points = allowed(self.case, drawn.T)
        return points[:, self.domain.contains(points)]

    def halves(self) -> list["Task"]:
        halves = self.domain.split(self.config.width) or ()
        if self.wanted is None:
            return [self._replace(domain=half) for half in halves]
        inside = [self.wanted[:, half.contains(self.wanted)] for half in halves]
        return [self._replace(domain=h, wanted=w) for h, w in zip(halves, inside, strict=True) if w.shape[1]]


def refine(tasks: Sequence[Task], measure: Measure, budget: float | None) -> Iterator[list[tuple[Case, Piece]]]:
    """Gives the pieces of each round, which supersede the larger ones of earlier rounds.

    After `budget` seconds of measuring nothing more is split. By default splitting may cost as much as the first round.
    It also ends when the calm does, since finer pieces from disturbed samples are worse than coarse ones.
    """
    samples, first_doubt = _Samples(measure), None
    while tasks:
        samples.take(
            [
                (point, task)
                for task in tasks
                for point in _keys(task, task.points()) + _keys(task, task.fresh_points())
            ],
            again=False,
        )
        fits = [_Fit(task, samples) for task in tasks]
        doubt = float(np.mean([fit.piece.doubt for fit in fits]))
        if first_doubt is None:
            first_doubt = doubt
        if doubt > first_doubt + TRUSTED:
            return
        if budget is None:
            budget = max(2 * samples.spent, 1.0)
        if samples.spent < budget:
            samples.take([(point, fit.task) for fit in fits if not fit.is_good for point in fit.outliers], again=True)
            fits = [fit if fit.is_good else _Fit(fit.task, samples) for fit in fits]
        fits = [fit for fit in fits if fit.piece.doubt <= fit.task.most_doubt]
        yield [(fit.task.case, fit.piece) for fit in fits]
        left, tasks = budget - samples.spent, []
        for fit in sorted((fit for fit in fits if not fit.is_good), key=lambda fit: fit.expense / fit.piece.error):
            if (halves := fit.task.halves()) and len(halves) * fit.expense < left:
                left -= len(halves) * fit.expense
                tasks += halves


def _keys(task: Task, points: Ints) -> list[Point]:
    return [(task.case, tuple(point)) for point in points.T.tolist()]


class _Samples:
    """All times so far. A point that a finer grid has again is not measured again."""

    def __init__(self, measure: Measure) -> None:
        self.measure = measure
        self.times: dict[Point, Floats] = {}
        self.cost: dict[Point, float] = {}
        self.doubt: dict[Point, float] = {}
        self.calm: dict[Point, float] = {}

    @property
    def spent(self) -> float:
        return sum(self.cost.values())

    def take(self, wanted: list[tuple[Point, Task]], again: bool) -> None:
        for repetitions in {task.config.repetitions for _, task in wanted}:
            chosen = (p for p, task in wanted if task.config.repetitions == repetitions and again == (p in self.times))
            if points := list(dict.fromkeys(chosen)):
                *columns, calm = self.measure(points, repetitions)
                for point, times, cost, doubt in zip(points, *columns, strict=True):
                    self.add(point, times[~np.isnan(times)], float(doubt), calm)
                    self.cost[point] = self.cost.get(point, 0.0) + float(cost)

    def add(self, point: Point, times: Floats, doubt: float, calm: float) -> None:
        """Times from calm and from disturbed spells are not mixed."""
        before = self.doubt.get(point, np.inf)
        if doubt + TRUSTED < before or is_outdated(self.calm[point], calm):
            self.times[point], self.doubt[point], self.calm[point] = times, doubt, calm
        elif doubt <= before + TRUSTED:
            self.times[point] = np.concatenate([self.times[point], times])


class _Fit:
    def __init__(self, task: Task, samples: _Samples) -> None:
        self.task, config = task, task.config
        keys = _keys(task, task.points())
        points = np.array([sizes for _, sizes in keys], np.int64).reshape(len(keys), -1).T
        measured, noise = _summarise([samples.times[key] for key in keys])
        distinct = map(len, task.domain.axes(task.counts(), config.grid))
        degrees = tuple(min(degree, count - 1) for degree, count in zip(task.degrees(), distinct, strict=True))
        piece = pieces.fit(task.domain, degrees, points, measured)
        column = STATISTICS.index(config.statistic)
        errors = np.abs(piece.evaluate(points)[:, column] / measured[:, column] - 1)
        error = float(
            {"average": np.mean(errors), "max": errors.max(), "p90": np.quantile(errors, 0.9)}[config.measure]
        )
        # The polynomial absorbs part of the noise, the more the fewer points it has to spare.
        visible = noise * np.sqrt(max(1 - len(piece.coefficients) / len(keys), 0))
        self.is_good = error <= max(config.bound, _NOISE_ALLOWANCE[config.measure] * visible)
        self.outliers = [key for key, e in zip(keys, errors, strict=True) if e > max(config.bound, _OUTLIER * visible)]
        off_grid = task.fresh_points()
        if fresh := _keys(task, off_grid):
            found = _summarise([samples.times[key] for key in fresh])[0][:, column]
            misses = np.abs(piece.evaluate(off_grid)[:, column] / found - 1)
            if misses.mean() > _OUTLIER * max(config.bound, noise):
                self.is_good, self.outliers = False, self.outliers + fresh
            error = max(error, float(misses.mean()))
        self.expense = sum(samples.cost[key] for key in keys)
        doubt, calm = sum(samples.doubt[key] for key in keys) / len(keys), max(samples.calm[key] for key in keys)
        self.piece = piece._replace(error=error, noise=noise, cost=self.expense, doubt=doubt, calm=calm)


def _summarise(rows: list[Floats]) -> tuple[Floats, float]:
    """The statistics of each point, and the relative standard error of a median, pooled over the points."""
    measured, spreads = np.empty((len(rows), 5)), []
    for length in {len(row) for row in rows}:
        chosen = [number for number, row in enumerate(rows) if len(row) == length]
        times = np.array([rows[number] for number in chosen])
        measured[chosen] = statistics(times)
        # The median difference of two samples is 0.954 deviations, whatever outliers there are.
        first, second = np.triu_indices(min(length, 16), 1)
        spreads.append(np.abs(np.log(times[:, first] / times[:, second])).ravel() / 0.954 * 1.25 / np.sqrt(length))
    pooled = np.concatenate(spreads)
    return measured, float(np.median(pooled)) if len(pooled) else 0.0
