"""Models that only have to rank candidates. They take a fraction of the time, and last until the process ends."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

from dlalang.dtypes import Floats, Ints
from dlalang.models.cases import Case
from dlalang.models.catalogue import Catalogue
from dlalang.models.config import Config
from dlalang.models.effort import LONGEST, affordable
from dlalang.models.pieces import Piece
from dlalang.models.records import Profile
from dlalang.models.store import Store, store_for
from dlalang.native.setup import Machine

if TYPE_CHECKING:
    from dlalang.models.workbench import Workbench

_MOST_HELD = 1 << 30
_CONFIG = Config(oversampling=1, repetitions=2)
_LONGEST = 0.004
_MOST_BYTES = 160 << 20


class _Overlay(Store):
    """What is added stays out of the stored models, which predictions rely on."""

    def __init__(self, stored: Store) -> None:
        super().__init__(stored.folder.parent, stored.setup)
        self._beneath = stored

    def add(self, case: Case, new: list[Piece], superseded: Callable[[Piece], bool] = lambda piece: False) -> None:
        self._models[case] = [*(piece for piece in self.pieces(case) if not superseded(piece)), *new]

    def profile(self) -> Profile | None:
        return self._beneath.profile()

    def set_profile(self, profile: Profile, replaced: Profile | None = None) -> None:
        self._beneath.set_profile(profile, replaced)


class _Rough(Catalogue):
    checks, hurries = 0, True
    _last: "Workbench | None" = None

    def for_one_thread(self) -> Catalogue:
        assert self.machine
        return rough_catalogue(self.machine._replace(threads=1))

    def workbench(self, machine: Machine) -> "Workbench":
        """Filling fresh operands would take a good part of the time."""
        from dlalang.models.workbench import Workbench

        if not self._last or self._last.bytes_held() > _MOST_HELD:
            # Two threads can have the speed of one for seconds, which would decide how they are used.
            self._last = Workbench(machine, self.store, waits=machine.threads > 1, fewest=1)
        return self._last

    def affordable(self, case: Case, points: Ints) -> tuple[Ints, Floats]:
        """A whole factorisation reaches its final rate much later than a kernel does."""
        return affordable(case, points, LONGEST if case.spec.replaceable else _LONGEST, _MOST_BYTES)


@cache
def rough_catalogue(machine: Machine) -> Catalogue:
    return _Rough(_Overlay(store_for(machine.setup)), machine, lambda case: _CONFIG, budget=0.0)
