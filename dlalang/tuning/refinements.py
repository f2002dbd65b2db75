"""Compositions that the tuner tries beyond an operation's family."""

from dlalang.blocked.checked import RECURSION, Algorithm, Algorithms
from dlalang.blocked.family import Variant, spelling
from dlalang.program import ir


def is_recursive(algorithm: Algorithm) -> bool:
    return any(isinstance(s, ir.Invoke) and s.procedure == RECURSION for s in ir.walk(algorithm.procedure.body))


def refinements(variant: Variant, algorithms: Algorithms) -> list[str]:
    """With inline kernels; and then with a second level, a recursion or an unblocked algorithm as its base."""
    solver, found = variant.solver, [] if variant.inline else [variant.inlined().name]
    if (
        isinstance(solver, Algorithm)
        and [part.name for part in variant.parts] == ["base"]
        and variant.parts[0].operation is variant.operation
    ):
        for inner in algorithms[variant.operation].values():
            is_unblocked = not inner.blocks and not inner.slots
            if is_unblocked or (not is_recursive(solver) and (inner is solver or is_recursive(inner))):
                found.append(f"inline({spelling(solver.name)}({spelling(inner.name)}))")
    return found
