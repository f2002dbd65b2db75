"""The models of one set-up: looks times up, and first measures whatever is missing."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dlalang import limits
from dlalang.dtypes import Floats, Ints
from dlalang.errors import InputError
from dlalang.measure import gate
from dlalang.measure.evidence import TRUSTED
from dlalang.models import pace, pieces
from dlalang.models.cases import Case
from dlalang.models.config import Config
from dlalang.models.cover import cover
from dlalang.models.domains import Domain
from dlalang.models.effort import FOR_KERNELS, affordable
from dlalang.models.pieces import Piece
from dlalang.models.records import Profile
from dlalang.models.refine import Task, refine
from dlalang.models.retries import Attempt, claims_turn
from dlalang.models.store import Store, store_for
from dlalang.native.setup import Machine

if TYPE_CHECKING:
    from dlalang.models.workbench import Workbench

_one_builder = threading.RLock()
_attempts: dict[tuple[Store, Case, Domain], Attempt] = {}
"""The last of this process, for each piece."""


class Estimates(NamedTuple):
    """An entry for each call."""

    statistics: Floats
    """In yardsticks."""
    uncertainty: Floats
    """Relative."""
    doubt: Floats
    """The relative deviation that disturbances have left."""
    extrapolated: Floats
    """1 where the time is scaled up from a smaller call."""


def distinct(points: Ints) -> tuple[Ints, Ints]:
    """The distinct columns, and for each column its place among them."""
    spans = (points.max(axis=1, initial=0) + 1).tolist()
    if np.prod(spans, dtype=float) > 2.0**62:
        return np.unique(points, axis=1, return_inverse=True)
    keys = np.ravel_multi_index(tuple(points), spans) if spans else np.zeros(points.shape[1], np.int64)
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return points[:, first], places


class Catalogue:
    checks, hurries = 2, False

    def __init__(
        self,
        store: Store,
        machine: Machine | None,
        configure: Callable[[Case], Config] = lambda case: Config(),
        budget: float | None = None,
    ) -> None:
        """Without a machine, the models are those of another one, and nothing can be added."""
        self.store, self.machine, self.configure, self.budget = store, machine, configure, budget

    @classmethod
    def of(cls, machine: Machine) -> "Catalogue":
        return cls(store_for(machine.setup), machine)

    def for_one_thread(self) -> "Catalogue":
        """For calls inside tasks."""
        if self.store.setup.threads == 1:
            return self
        machine = self.machine and self.machine._replace(threads=1)
        return Catalogue(store_for(self.store.setup._replace(threads=1)), machine, self.configure, self.budget)

    def profile(self) -> Profile:
        profile = pace.current_profile(self.store, self.machine) if self.machine else self.store.profile()
        if profile is None:
            raise InputError(f"the models for {self.store.setup} lack the machine's profile: export them again")
        return profile

    def affordable(self, case: Case, points: Ints) -> tuple[Ints, Floats]:
        """A whole factorisation reaches its final rate much later than a kernel does, so it is scaled down less.
        So is any call for which a model is there."""
        larger, factor = affordable(case, points)
        if case.spec.replaceable:
            return larger, factor
        smaller, more = affordable(case, points, *FOR_KERNELS)
        if (more == factor).all():
            return larger, factor
        is_known = pieces.owners(self.store.pieces(case), larger) >= 0
        return np.where(is_known, larger, smaller), np.where(is_known, factor, more)

    def estimate(self, wanted: Mapping[Case, Ints]) -> dict[Case, Estimates]:
        """For each case, the calls are distinct columns of sizes."""
        with _one_builder:
            measurable = {case: self.affordable(case, points) for case, points in wanted.items()}
            owners = {case: pieces.owners(self.store.pieces(case), p) for case, (p, _) in measurable.items()}
            missing = {case: measurable[case][0][:, owner < 0] for case, owner in owners.items() if (owner < 0).any()}
            tasks = self.tasks(missing) + self.repairs(owners)
            self.build(tasks)
            calm, changed, found = self.profile().calm, {task.case for task in tasks}, {}
            for case, (points, factor) in measurable.items():
                model = self.store.pieces(case)
                owner = pieces.owners(model, points) if case in changed else owners[case]
                uncertainty, doubt = np.array([(p.uncertainty, p.doubt_at(calm)) for p in model]).T[:, owner]
                values = pieces.evaluate(model, points, owner) * factor[:, None]
                found[case] = Estimates(values, uncertainty, doubt, (factor > 1).astype(np.float64))
            return found

    def repairs(self, owners: Mapping[Case, Ints]) -> list[Task]:
        """For those of these pieces that are in doubt, if the machine is calm now."""
        if self.machine is None or self.hurries or not limits.patience():
            return []
        calm, tasks = self.profile().calm, []
        for case, owner in owners.items():
            for piece in (self.store.pieces(case)[number] for number in sorted(set(owner.tolist()) - {-1})):
                if piece.doubt_at(calm) > TRUSTED and self._is_due(case, piece.domain):
                    tasks.append(Task(case, piece.domain, self.configure(case), most_doubt=piece.doubt_at(calm)))
        if not tasks or not claims_turn(str(self.store.folder)):
            return []
        for task in tasks:
            _attempts[self.store, task.case, task.domain] = _now()
        return tasks if gate.is_calm(self.machine) else []

    def _is_due(self, case: Case, domain: Domain) -> bool:
        last = _attempts.get((self.store, case, domain))
        return last is None or _now().promises_more_than(last)

    def missing(self, wanted: Mapping[Case, Ints]) -> dict[Case, Ints]:
        measurable = {case: self.affordable(case, points)[0] for case, points in wanted.items()}
        return {case: p[:, pieces.owners(self.store.pieces(case), p) < 0] for case, p in measurable.items()}

    def tasks(self, wanted: Mapping[Case, Ints]) -> list[Task]:
        needed = ((case, distinct(points)[0]) for case, points in wanted.items() if points.shape[1])
        return [task for case, points in needed for task in cover(case, points, self.configure(case))]

    def workbench(self, machine: Machine) -> "Workbench":
        from dlalang.models.workbench import Workbench

        return Workbench(machine, self.store)

    def build(self, tasks: Sequence[Task]) -> None:
        """Saves after every round of refinement."""
        if not tasks:
            return
        if self.machine is None:
            case, domain = tasks[0].case, tasks[0].domain
            raise InputError(
                f"the models for {self.store.setup} do not cover {case} at {domain}: "
                "run 'dlac models build' for this problem on that machine, and export again"
            )
        checked = [task._replace(checks=self.checks) for task in tasks]
        for fitted in refine(checked, self.workbench(self.machine).measure, self.budget):
            by_case: dict[Case, list[Piece]] = {}
            for case, piece in fitted:
                by_case.setdefault(case, []).append(piece)
                _attempts[self.store, case, piece.domain] = _now()
            for case, new in by_case.items():
                halves = {piece.domain for piece in new}
                width = self.configure(case).width
                self.store.add(case, new, partial(_is_split_into, halves, width))


def _now() -> Attempt:
    return Attempt(time.monotonic(), gate.calm_load(), gate.calm_share())


def _is_split_into(halves: set[Domain], width: int, piece: Piece) -> bool:
    return not halves.isdisjoint(piece.domain.split(width) or ())
