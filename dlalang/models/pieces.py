"""Polynomial pieces: fitting them by relative least squares, and evaluating a set of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Floats, Ints
from dlalang.measure.evidence import is_outdated
from dlalang.models.domains import Domain

MIN, MEDIAN, MAX, MEAN, STD = range(5)
_UNGATED = 0.08
"""The doubt in a piece that was measured without the gate, or before it knew the calm machine."""


class Piece(NamedTuple):
    """Five polynomials over a domain, one for each statistic. Times are in yardsticks."""

    domain: Domain
    degrees: tuple[int, ...]
    coefficients: Floats
    """A row for each monomial, a column for each statistic."""
    floor: float
    """No time is estimated below this."""
    error: float = 0.0
    """Of the fit at its points, relative."""
    noise: float = 0.0
    """The standard error of the points themselves, relative."""
    points: int = 0
    cost: float = 0.0
    """Seconds spent on measuring."""
    doubt: float = 0.0
    """The relative deviation that disturbances have left in the points."""
    calm: float = 0.0
    """The load that then counted as calm, or 0."""

    def doubt_at(self, calm: float) -> float:
        """Given the load that counts as calm now."""
        return max(self.doubt, _UNGATED) if not self.calm or is_outdated(self.calm, calm or self.calm) else self.doubt

    def scaled(self, factor: float) -> "Piece":
        return self._replace(coefficients=self.coefficients * factor, floor=self.floor * factor)

    def evaluate(self, points: Ints) -> Floats:
        """A row for each point. The statistics come out positive and in their natural order."""
        values = basis(points, self.domain, self.degrees) @ self.coefficients
        values[:, MEDIAN] = np.maximum(values[:, MEDIAN], self.floor)
        median = values[:, MEDIAN]
        values[:, MIN] = np.clip(values[:, MIN], median / 2, median)
        values[:, MAX] = np.maximum(values[:, MAX], median)
        values[:, MEAN] = np.clip(values[:, MEAN], values[:, MIN], values[:, MAX])
        values[:, STD] = np.clip(values[:, STD], 0, values[:, MAX] - values[:, MIN])
        return values

    @property
    def uncertainty(self) -> float:
        """Relative. Noise averages out over the points; what it does not explain of the error stays."""
        misfit = max(self.error**2 - self.noise**2, 0)
        return math.sqrt(misfit + self.noise**2 * len(self.coefficients) / max(self.points, 1))


def basis(points: Ints, domain: Domain, degrees: tuple[int, ...]) -> Floats:
    """All products of powers up to the degrees, the last size varying fastest. Sizes are mapped to [0, 1]."""
    monomials = np.ones((points.shape[1], 1))
    for row, low, high, degree in zip(points, *domain, degrees, strict=True):
        if degree:
            powers = np.vander((row - low) / max(high - low, 1), degree + 1, increasing=True)
            monomials = (monomials[:, :, None] * powers[:, None, :]).reshape(len(row), -1)
    return monomials


def fit(domain: Domain, degrees: tuple[int, ...], points: Ints, statistics: Floats) -> Piece:
    """Minimises the squared error relative to each time. The deviation, which may be 0, is weighted by the mean."""
    monomials = basis(points, domain, degrees)
    columns = []
    for statistic, values in enumerate(statistics.T):
        scale = statistics[:, MEAN] if statistic == STD else values
        columns.append(np.linalg.lstsq(monomials / scale[:, None], values / scale, rcond=1e-10)[0])
    return Piece(
        domain, degrees, np.stack(columns, axis=1), float(statistics[:, MEDIAN].min()) / 2, points=len(monomials)
    )


def owners(pieces: Sequence[Piece], points: Ints) -> Ints:
    """The piece for each point, or -1. Where pieces overlap the smallest wins, then the newest."""
    found = np.full(points.shape[1], -1)
    if not pieces or not len(found):
        return found
    lower, upper = (np.array(ends).reshape(len(pieces), -1) for ends in zip(*(p.domain for p in pieces), strict=True))
    near = np.flatnonzero(((lower <= points.max(axis=1)) & (upper >= points.min(axis=1))).all(axis=1))
    volume = ((upper + 1.0) / (lower + 1.0)).prod(axis=1)
    for number in near[np.argsort(-volume[near], kind="stable")].tolist():
        found[pieces[number].domain.contains(points)] = number
    return found


def evaluate(pieces: Sequence[Piece], points: Ints, owner: Ints) -> Floats:
    """The statistics at points that all have an owner."""
    values = np.empty((len(owner), 5))
    order = np.argsort(owner, kind="stable")
    for chosen in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1) if len(order) else ():
        values[chosen] = pieces[owner[chosen[0]]].evaluate(points[:, chosen])
    return values
