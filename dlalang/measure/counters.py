"""Event counters by their PAPI or perf names. They count the calling thread only."""

import ctypes
import errno
import os
from collections.abc import Iterable

from dlalang.errors import InputError, suggestion
from dlalang.native import runtime
from dlalang.notices import warn_once

_HARDWARE, _SOFTWARE, _CACHE = 0, 1, 3
_L1_DATA, _L1_CODE, _LAST, _DATA_TLB, _CODE_TLB = range(5)
_WRITE, _MISS = 1 << 8, 1 << 16
_EVENTS = {
    "PAPI_TOT_CYC cycles": (_HARDWARE, 0),
    "PAPI_TOT_INS instructions": (_HARDWARE, 1),
    "PAPI_L3_TCA cache-references": (_HARDWARE, 2),
    "PAPI_L3_TCM cache-misses": (_HARDWARE, 3),
    "PAPI_BR_INS branches": (_HARDWARE, 4),
    "PAPI_BR_MSP branch-misses": (_HARDWARE, 5),
    "PAPI_STL_ICY stalled-cycles-frontend": (_HARDWARE, 7),
    "PAPI_RES_STL stalled-cycles-backend": (_HARDWARE, 8),
    "PAPI_REF_CYC ref-cycles": (_HARDWARE, 9),
    "PAPI_L1_DCA PAPI_L1_DCR PAPI_LD_INS": (_CACHE, _L1_DATA),
    "PAPI_L1_DCW PAPI_SR_INS": (_CACHE, _L1_DATA | _WRITE),
    "PAPI_L1_DCM PAPI_L1_LDM": (_CACHE, _L1_DATA | _MISS),
    "PAPI_L1_STM": (_CACHE, _L1_DATA | _WRITE | _MISS),
    "PAPI_L1_ICM": (_CACHE, _L1_CODE | _MISS),
    "PAPI_L3_DCR": (_CACHE, _LAST),
    "PAPI_L3_LDM PAPI_L3_DCM": (_CACHE, _LAST | _MISS),
    "PAPI_TLB_DM": (_CACHE, _DATA_TLB | _MISS),
    "PAPI_TLB_IM": (_CACHE, _CODE_TLB | _MISS),
    "task-clock": (_SOFTWARE, 1),
    "page-faults": (_SOFTWARE, 2),
    "context-switches": (_SOFTWARE, 3),
    "cpu-migrations": (_SOFTWARE, 4),
}
EVENTS = {name: event for names, event in _EVENTS.items() for name in names.split()}


def require_known(name: str) -> None:
    if name not in EVENTS and not name.startswith("PAPI_"):
        raise InputError(f"'{name}' is not a counter: {suggestion(name, EVENTS)}")


def open_counter(name: str) -> int | None:
    """A file descriptor. If this machine cannot count the event, that is said, and there is none."""
    require_known(name)
    if name not in EVENTS:
        warn_once(f"the counter {name} is left out: Linux has no portable event for it")
        return None
    kind, config = EVENTS[name]
    descriptor: int = runtime.library().dla_open_counter(kind, ctypes.c_uint64(config))
    if descriptor < 0:
        cause = f"this machine does not offer it ({os.strerror(-descriptor)})"
        if -descriptor in (errno.EACCES, errno.EPERM):
            cause = "this user may not count it; see the setting kernel.perf_event_paranoid"
        warn_once(f"the counter {name} is left out: {cause}")
        return None
    return descriptor


def counted(names: Iterable[str], counts: Iterable[float]) -> dict[str, int]:
    """Without the counters that had no turn on the hardware during the call."""
    found = {}
    for name, count in zip(names, counts, strict=True):
        if count >= 0:
            found[name] = int(count)
        else:
            warn_once(f"the counter {name} had no turn during some calls: count fewer events at once")
    return found
