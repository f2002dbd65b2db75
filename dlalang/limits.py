"""The largest jobs that are accepted. docs/limits.md lists them for users."""

SOURCE_BYTES = 1 << 20
NESTING = 40
"""Of expressions, statements, compositions and `use`."""
FAMILY = 20_000
"""Algorithms handled at once."""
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
RANGE = 100_000
"""Values in a range, and points in a sweep."""
SIZE = 2**31 - 1
"""BLAS takes sizes as 32-bit integers."""
PROBLEM_BYTES = 1 << 42
"""Of the operands of a problem that is predicted."""
INDICES = 26
"""Distinct indices of a declared contraction."""
REPETITIONS = 100_000
MEMORY_SHARE = 0.8
"""Of the memory that is available."""
