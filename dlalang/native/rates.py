"""The rates of this machine that the cost models of contractions need."""

import ctypes
import json
from functools import cache

from dlalang.kernels.isa import Isa, Rates
from dlalang.native import code_cache, cpu, runtime

_KEY = "line cycles"


def nominal(isa: Isa) -> Rates:
    """Of a usual server."""
    return Rates(1.0 if isa.width == 64 else 0.5, 3.0, 9.0)


def known(isa: Isa) -> Rates:
    """Without a noticeable wait: those of memory are nominal until `measured` has found them."""
    stored = code_cache.find(".rates", _KEY)
    return Rates(_fma_cycles(isa), *(json.loads(stored) if stored else nominal(isa)[1:]))


def measured(isa: Isa) -> Rates:
    """Takes a tenth of a second, once for each store."""
    return Rates(_fma_cycles(isa), *json.loads(code_cache.cached(".rates", _KEY, _line_cycles)))


@cache
def _fma_cycles(isa: Isa) -> float:
    """A processor has one port for them or two. A busy sibling thread can make it seem to have fewer."""
    measure = runtime.library().dla_fma_cycles
    measure.restype = ctypes.c_double
    return 0.5 if measure(cpu.shipped_isa(isa).name.encode()) < 0.85 else 1.0


def _line_cycles() -> bytes:
    _, inner, *_, last = (*cpu.host().caches, cpu.host().caches[-1])
    measure, isa = runtime.library().dla_line_cycles, cpu.widest_isa()
    measure.restype = ctypes.c_double
    sweeps = (3 * inner, max(min(4 * last, 128 << 20), 6 * inner))
    found = [measure(isa.name.encode(), ctypes.c_int64(size)) for size in sweeps]
    return json.dumps([round(cycles, 1) for cycles in found] if all(found) else nominal(isa)[1:]).encode()
