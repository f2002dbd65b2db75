"""Chooses the domains to model for a set of calls: the cheapest of a few ways to box them in."""

import numpy as np

from dlalang.dtypes import Ints
from dlalang.models.cases import Case
from dlalang.models.config import Config
from dlalang.models.domains import Domain
from dlalang.models.effort import guess_seconds
from dlalang.models.refine import Task

_WIDEST_RATIO = 10
"""One polynomial rarely fits sizes that differ by more, and the small ones cost little to measure."""
_SMALL = 8
_PER_POINT = 1e-4
_REUSE = 2.0
"""A box also serves later questions, so it may cost this much more than its points alone."""
_MOST_SLICES = 40


def cover(case: Case, points: Ints, config: Config) -> list[Task]:
    """Points are distinct columns."""
    return _Cover(case, config).cheapest(points)[1]


class _Cover:
    def __init__(self, case: Case, config: Config) -> None:
        self.case, self.config = case, config

    def cost(self, points: Ints) -> float:
        return float((guess_seconds(self.case, points) + _PER_POINT).sum())

    def cheapest(self, points: Ints, slices: int = _MOST_SLICES) -> tuple[float, list[Task]]:
        """A block size is the same in most calls: a slice at that value is far cheaper than a box around it."""
        best = self.boxes(points)
        if points.shape[1] > 2 and slices:
            modes = [np.unique(row, return_counts=True) for row in points]
            shares = [counts.max() if len(values) > 1 else 0 for values, counts in modes]
            d = int(np.argmax(shares))
            if shares[d] > 2 and shares[d] * _MOST_SLICES >= points.shape[1]:
                inside = points[d] == modes[d][0][modes[d][1].argmax()]
                parts = (self.cheapest(points[:, inside], slices // 4), self.cheapest(points[:, ~inside], slices - 1))
                best = min(best, (parts[0][0] + parts[1][0], parts[0][1] + parts[1][1]), key=lambda way: way[0])
        return best

    def boxes(self, points: Ints) -> tuple[float, list[Task]]:
        domain = Domain.around(points) if len(points) else Domain((), ())
        ratios = [high / max(low, _SMALL) for low, high in zip(*domain, strict=True)]
        if max(ratios, default=0) > _WIDEST_RATIO:
            d = int(np.argmax(ratios))
            return self.split(points, d, domain.upper[d] // (_WIDEST_RATIO - 2))
        for d, (low, high) in enumerate(zip(*domain, strict=True)):
            if low < _SMALL and high > 3 * _SMALL:
                return self.split(points, d, _SMALL - 1)
        task = Task(self.case, domain, self.config, points)
        whole, alone = self.cost(task.points()), _REUSE * self.cost(points)
        if whole <= alone:
            return whole, [task]
        return alone, [Task(self.case, Domain(tuple(p), tuple(p)), self.config) for p in points.T.tolist()]

    def split(self, points: Ints, dimension: int, last_small: int) -> tuple[float, list[Task]]:
        small = points[dimension] <= last_small
        (first_cost, first), (second_cost, second) = (self.boxes(points[:, small]), self.boxes(points[:, ~small]))
        return first_cost + second_cost, first + second
