"""The vector instructions that generated kernels are shaped for."""

from typing import NamedTuple

LINE = 64
"""Bytes in a cache line."""


class Isa(NamedTuple):
    name: str
    width: int
    """Bytes in a vector."""
    registers: int
    features: tuple[str, ...]
    """That a processor needs for it, as NumPy calls them."""
    level: str
    """What LLVM calls the least such processor."""
    flags: tuple[str, ...] = ()
    """For a C compiler."""


class Rates(NamedTuple):
    """In cycles, for one core."""

    fma: float
    """A fused multiply-add of whole vectors, among many."""
    outer_line: float
    """Reading a line from the last cache."""
    memory_line: float


_AVX2 = ("-mavx2", "-mfma", "-mbmi", "-mbmi2")
_AVX512 = (*_AVX2, "-mavx512f", "-mavx512vl", "-mavx512dq", "-mavx512bw")
ISAS = {
    isa.name: isa
    for isa in (
        Isa("avx512", 64, 32, ("AVX512F", "AVX512VL", "AVX512DQ", "AVX512BW", "AVX512CD"), "x86-64-v4", _AVX512),
        Isa("avx2", 32, 16, ("AVX2", "FMA3"), "x86-64-v3", _AVX2),
        Isa("neon", 16, 32, ("ASIMD",), "generic"),
        Isa("sse2", 16, 16, ("SSE2",), "generic"),
    )
}
"""The best first. A kernel of any shape compiles for any processor, only not equally well."""


def shipped(architecture: str) -> list[Isa]:
    """Those that the runtime has kernels for, the best first."""
    names = {"x86_64": ("avx512", "avx2", "sse2"), "aarch64": ("neon",)}.get(architecture, ("sse2",))
    return [ISAS[name] for name in names]
