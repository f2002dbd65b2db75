"""The vector instructions that generated kernels are shaped for."""

from typing import NamedTuple

LINE = 64
"""Bytes in a cache line."""


class Isa(NamedTuple):
    name: str
    width: int
    """Bytes in a vector."""
    registers: int
    feature: str
    """What Linux calls it."""


ISAS = {
    isa.name: isa
    for isa in (
        Isa("avx512", 64, 32, "avx512vl"),
        Isa("avx2", 32, 16, "avx2"),
        Isa("neon", 16, 32, "asimd"),
        Isa("sse2", 16, 16, "sse2"),
    )
}
"""The best first. Any of them compiles for any processor, only not equally well."""
