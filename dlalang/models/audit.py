"""Tests stored models at fresh points, and casts doubt on the pieces that fail."""

from collections.abc import Sequence

import numpy as np

from dlalang.dtypes import Floats, Ints
from dlalang.measure.evidence import TRUSTED
from dlalang.measure.timing import medians
from dlalang.models import pieces
from dlalang.models.cases import Case, allowed
from dlalang.models.store import Store
from dlalang.models.workbench import Workbench
from dlalang.native.setup import Machine

_POINTS = 8
_FAR_OFF = 0.1


def fresh_errors(store: Store, machine: Machine, cases: Sequence[Case]) -> dict[Case, float]:
    """The mean relative error of each model at new points, drawn at random from its pieces."""
    drawn = {case: _drawn(store, case) for case in cases}
    keys = [(case, tuple(point)) for case, points in drawn.items() for point in points.T.tolist()]
    times, _, doubts, _ = Workbench(machine, store).measure(keys, 7)
    errors = {}
    for case, measured, doubt in zip(
        cases, medians(times).reshape(-1, _POINTS), doubts.reshape(-1, _POINTS), strict=True
    ):
        owner = pieces.owners(store.pieces(case), drawn[case])
        inside = owner >= 0
        estimated = pieces.evaluate(store.pieces(case), drawn[case][:, inside], owner[inside])[:, pieces.MEDIAN]
        misses, is_calm = np.abs(estimated / measured[inside] - 1), doubt[inside] <= TRUSTED
        errors[case] = float(misses.sum() / max(len(misses), 1))
        _cast_doubt(store, case, owner[inside][is_calm], misses[is_calm])
    return errors


def _drawn(store: Store, case: Case) -> Ints:
    random, model = np.random.default_rng(), store.pieces(case)
    domains = [model[number].domain for number in random.integers(len(model), size=_POINTS)]
    return allowed(case, np.array([random.integers(low, high, endpoint=True) for low, high in domains], np.int64).T)


def _cast_doubt(store: Store, case: Case, owner: Ints, misses: Floats) -> None:
    """Their intervals widen, until a prediction measures them again."""
    failed = []
    for number in np.unique(owner).tolist():
        piece, miss = store.pieces(case)[number], float(np.median(misses[owner == number]))
        if miss > max(_FAR_OFF, 3 * piece.uncertainty):
            failed.append(piece._replace(doubt=miss))
    if failed:
        store.add(case, failed)
