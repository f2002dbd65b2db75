"""When a piece that is in doubt may be measured again. Each try waits for calm, so they must not follow closely."""

import json
import os
import time
from typing import NamedTuple

from dlalang.measure.evidence import is_outdated
from dlalang.native import code_cache

_BETWEEN = 60.0
_MORE_CALM = 0.2


class Attempt(NamedTuple):
    """The circumstances in which a piece was measured."""

    moment: float
    calm_load: float
    calm_share: float

    def promises_more_than(self, last: "Attempt") -> bool:
        """After a minute, or once a disturbed spell has plainly ended."""
        has_calmed = self.calm_share > last.calm_share + _MORE_CALM or is_outdated(last.calm_load, self.calm_load)
        return has_calmed or self.moment - last.moment > _BETWEEN


def claims_turn(store: str) -> bool:
    """Of commands in quick succession, only the first may try."""
    process, moment = json.loads(code_cache.find(".repaired", store) or "[0, 0]")
    if process != os.getpid() and abs(time.time() - moment) < _BETWEEN:
        return False
    code_cache.store(".repaired", store, json.dumps([os.getpid(), time.time()]).encode())
    return True
