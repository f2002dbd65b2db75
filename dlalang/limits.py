"""The largest jobs that are accepted. docs/limits.md lists them for users."""

import os

from dlalang.errors import InputError

SOURCE_BYTES = 1 << 20
NESTING = 40
"""Of expressions, statements, compositions and `use`."""
FACTORS = 100
"""In one product."""
FAMILY = 20_000
"""Algorithms handled at once."""
EQUATION_TERMS = 24
"""Of an equation that algorithms are derived from, once it is multiplied out."""
EQUATION_FACTORS = 6
CUT_SIZES = 3
"""That one derived algorithm cuts at once."""
INVARIANTS = 64
"""For one choice of sizes to cut."""
SUB_PROBLEMS = 8
"""Operations that one derivation declares."""
GENERATED = 2_000
"""Algorithms of the family `loops` that are handled at once."""
PROCEDURES = 500
"""Distinct algorithms within one composition."""
CALLS = 20_000_000
"""Kernel calls in one expansion."""
LISTED_CALLS = 1_000_000
"""Kernel calls that are printed or traced one by one."""
GRAPH_CALLS = 50_000
"""Kernel calls that are explained."""
CORES = 4096
"""That are simulated."""
RANGE = 100_000
"""Values in a range, and points in a sweep."""
SIZE = 2**31 - 1
"""BLAS takes sizes as 32-bit integers."""
PROBLEM_BYTES = 1 << 42
"""Of the operands of a problem that is predicted."""
INDICES = 26
"""Distinct indices of a declared contraction."""
TENSORS = 26
"""Its factors."""
REPETITIONS = 100_000
MEMORY_SHARE = 0.8
"""Of the memory that is available."""


def temporary_bytes() -> int:
    """For the copies and intermediate results of one contraction."""
    return _bytes_from("DLALANG_MEMORY_LIMIT", 1 << 30)


def cache_bytes() -> int:
    """Of compiled code and tuned choices on disk."""
    return _bytes_from("DLALANG_CACHE_LIMIT", 256 << 20)


def patience() -> float:
    """A measurement of a second may wait about so many for a calm machine."""
    text = os.environ.get("DLALANG_PATIENCE") or "5"
    if not text.replace(".", "", 1).isdecimal() or len(text) > 18:
        raise InputError(f"DLALANG_PATIENCE is '{text}': give a factor such as 5, or 0 for no waiting")
    return float(text)


def _bytes_from(variable: str, default: int) -> int:
    text = os.environ.get(variable) or str(default)
    if not text.isdecimal() or len(text) > 18:
        raise InputError(f"{variable} is '{text}': give a number of bytes")
    return int(text)
