"""Classes of problems that share one tuned algorithm, in built libraries and in calls from Python alike."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

from dlalang.kernels.expr import Expr, maximum, minimum, symbol

SQUARE = (24, 56, 120, 248, 504, 1016, 2040)
"""The sizes that are tuned for. Powers of two would have leading dimensions that are unusually slow.
Larger sizes would take several times as long to model, and rarely change the choice."""
_THIN, _LONG, _RATIO = (1, 4, 56, 184), 8184, 8
_MIDDLING = 72
"""Stands for a vector or two that are too short for the thin classes."""
_GRIDS = {1: SQUARE, 2: (24, 120, 504, 2040), 3: (24, 184, 1016), 4: (56, 504), 5: (56, 504), 6: (56, 504)}
"""By the number of sizes."""
_MOST_CLASSES = 256


class SizeClass(NamedTuple):
    conditions: tuple[Expr, ...]
    """None of them is negative for a problem of the class. The first class that fits counts."""
    typical: dict[str, int]


@cache
def size_classes(sizes: tuple[str, ...], points: tuple[int, ...] = SQUARE) -> list[SizeClass]:
    """With two sizes and the usual points, tall and wide problems have classes of their own."""
    if not sizes:
        return [SizeClass((), {})]
    found = []
    for long, short in (sizes, sizes[::-1]) if len(sizes) == 2 and points == SQUARE else ():
        for point, bound in zip(_THIN, [*_bounds(_THIN), 2 * _THIN[-1]], strict=True):
            conditions = (symbol(long) - _RATIO * symbol(short), symbol(long) - SQUARE[3], bound - symbol(short))
            found.append(SizeClass(conditions, {name: _LONG if name == long else point for name in sizes}))
        is_vector = (symbol(long) - _RATIO * symbol(short), _bounds(_THIN)[0] - symbol(short))
        found.append(SizeClass(is_vector, {name: _MIDDLING if name == long else _THIN[0] for name in sizes}))
    measure = (minimum if len(sizes) == 2 else maximum)(*map(symbol, sizes))
    limits = [*((bound - measure,) for bound in _bounds(points)), ()]
    return found + [
        SizeClass(conditions, dict.fromkeys(sizes, point)) for conditions, point in zip(limits, points, strict=True)
    ]


def grid_classes(sizes: tuple[str, ...], points: tuple[int, ...] = SQUARE) -> list[SizeClass]:
    """Each size has classes of its own, as the order of a product needs."""
    if points == SQUARE:
        points = _GRIDS.get(len(sizes), ())
    if not 1 < len(points) ** len(sizes) <= _MOST_CLASSES:
        return size_classes(sizes, points or SQUARE)
    bounds, found = dict(zip(points, _bounds(points), strict=False)), []
    for typical in (dict(zip(sizes, choice, strict=True)) for choice in product(points, repeat=len(sizes))):
        found.append(
            SizeClass(tuple(bounds[at] - symbol(name) for name, at in typical.items() if at in bounds), typical)
        )
    return found


def is_thin(typical: Mapping[str, int]) -> bool:
    """Whether it stands for tall or wide problems, which the other classes can take too."""
    return not {_LONG, _MIDDLING}.isdisjoint(typical.values()) and not set(_THIN).isdisjoint(typical.values())


def close_class(sizes: Mapping[str, int]) -> tuple[int, ...]:
    """The same for problems whose sizes each lie within one half of an octave."""
    return tuple((size * size).bit_length() for size in sizes.values())


def _bounds(points: Sequence[int]) -> list[int]:
    return [math.isqrt(smaller * larger) for smaller, larger in pairwise(points)]


def typical_problem(sizes: Mapping[str, int]) -> dict[str, int]:
    classes = size_classes(tuple(sizes))
    return next(c.typical for c in classes if all(condition.evaluate(sizes) >= 0 for condition in c.conditions))
