"""Compositions that the tuner tries beyond an operation's family."""

from dlalang.blocked.checked import Algorithm, Algorithms
from dlalang.blocked.family import Variant, spelling


def refinements(variant: Variant, algorithms: Algorithms) -> list[str]:
    """With inline kernels; and then with a second level, a recursion or an unblocked algorithm as its base."""
    solver, found = variant.solver, [] if variant.inline else [variant.inlined().name]
    if (
        isinstance(solver, Algorithm)
        and [part.name for part in variant.parts] == ["base"]
        and variant.parts[0].operation is variant.operation
    ):
        for inner in (a for a in algorithms[variant.operation].values() if a.is_derived == solver.is_derived):
            is_unblocked = not inner.blocks and not inner.slots
            if is_unblocked or (not solver.is_recursive and (inner is solver or inner.is_recursive)):
                found.append(f"inline({spelling(solver.name)}({spelling(inner.name)}))")
    return found
