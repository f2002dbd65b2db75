"""Boxes of sizes: where they are sampled, and how they are split."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Array, Ints

STRIDE = 8
"""Samples lie this far apart, or a multiple of it: libraries have artefacts in between."""


class Domain(NamedTuple):
    """Both ends belong to it."""

    lower: tuple[int, ...]
    upper: tuple[int, ...]

    @classmethod
    def around(cls, points: Ints) -> "Domain":
        """Points are columns."""
        return cls(tuple(points.min(axis=1).tolist()), tuple(points.max(axis=1).tolist()))

    def contains(self, points: Ints) -> Array:
        inside = np.ones(points.shape[1], bool)
        for row, low, high in zip(points, self.lower, self.upper, strict=True):
            inside &= (row >= low) & (row <= high)
        return inside

    def axes(self, counts: tuple[int, ...], kind: str) -> list[tuple[int, ...]]:
        return [axis(low, high, count, kind) for low, high, count in zip(self.lower, self.upper, counts, strict=True)]

    def grid(self, counts: tuple[int, ...], kind: str) -> Ints:
        points = list(product(*self.axes(counts, kind)))
        return np.array(points, np.int64).reshape(len(points), -1).T

    def split(self, width: int) -> tuple["Domain", "Domain"] | None:
        """In the middle of the relatively largest dimension, among those wider than `width`."""
        wide = [d for d, (low, high) in enumerate(zip(*self, strict=True)) if high - low > max(width, 1)]
        if not wide:
            return None
        d = max(wide, key=lambda d: self.upper[d] / max(self.lower[d], 1))
        length = self.upper[d] - self.lower[d]
        middle = self.lower[d] + ((length + STRIDE) // (2 * STRIDE) * STRIDE if length > STRIDE else length // 2)
        return (
            Domain(self.lower, (*self.upper[:d], middle, *self.upper[d + 1 :])),
            Domain((*self.lower[:d], middle, *self.lower[d + 1 :]), self.upper),
        )

    def __str__(self) -> str:
        return " x ".join(str(low) if low == high else f"{low}..{high}" for low, high in zip(*self, strict=True))


@lru_cache(maxsize=4096)
def axis(low: int, high: int, count: int, kind: str) -> tuple[int, ...]:
    """Up to `count` sizes with both ends. Below 24 every size counts, so nothing is rounded there."""
    even = np.linspace(0, 1, count)
    shares = even if kind == "cartesian" else (1 - np.cos(np.pi * even)) / 2
    stride = STRIDE if high > 3 * STRIDE else 1
    inner = low + np.round(shares[1:-1] * (high - low) / stride).astype(int) * stride
    return tuple(sorted({low, high, *np.minimum(inner, high).tolist()}))
