"""How long measurements may wait for a calm machine."""

import math

from dlalang import limits

_BASE = 0.5
"""Seconds of waiting, for each unit of patience, that even the shortest measurement gets."""
LAST_CHANCE = 1.5
"""The same for one that is not taken again later, as models are. Disturbed spells often last three seconds."""
_SERIES = 2
"""A series may wait so many times as long as one measurement of all its work."""


class Patience:
    """Of a series of measurements that answer one question, such as the rounds in which a model is refined."""

    def __init__(self, waits: bool = True, base: float = _BASE) -> None:
        self.work, self.waited, self.base = 0.0, 0.0 if waits else math.inf, base

    def allowed(self, work: float) -> float:
        """The seconds of waiting for the next one, which would take `work` seconds on a calm machine."""
        return max(min(self._seconds(work), _SERIES * self._seconds(self.work + work) - self.waited), 0)

    def spend(self, work: float, elapsed: float) -> None:
        self.work += work
        self.waited += max(elapsed - work, 0)

    def _seconds(self, work: float) -> float:
        return limits.patience() * (math.sqrt(work) + self.base)
