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
    """Narrower vectors have two ports. Whether those of AVX-512 have one or two shows beside them, since a busy
    sibling thread slows both alike."""
    if isa.width < 64 or cpu.widest_isa().width < 64:
        return nominal(isa).fma
    measure = runtime.library().dla_fma_cycles
    measure.restype = ctypes.c_double
    ratios = sorted(measure(b"avx512") / measure(b"avx2") for _ in range(3))
    return 0.5 if ratios[1] < 1.5 else 1.0


def _line_cycles() -> bytes:
    _, inner, *_, last = (*cpu.host().caches, cpu.host().caches[-1])
    measure, isa = runtime.library().dla_line_cycles, cpu.widest_isa()
    measure.restype = ctypes.c_double
    sweeps = (3 * inner, max(min(4 * last, 128 << 20), 6 * inner))
    found = [measure(isa.name.encode(), ctypes.c_int64(size)) for size in sweeps]
    return json.dumps([round(cycles, 1) for cycles in found] if all(found) else nominal(isa)[1:]).encode()
